"""The same game on other ids: what order, width and texts cost."""

from collections.abc import Iterator

import generate
from measure import Command, median, run_once, table
from workload import Bench

KINDS = {"small": "small integers", "wide": "random 62-bit integers", "iri": "IRIs"}


def rows(bench: Bench) -> Iterator[list[str]]:
    facts = bench.scaled(10_000_000)
    ordered = generate.tree(bench, facts)
    shuffled = {name: generate.shuffled_tree(bench, facts, kind) for kind, name in KINDS.items()}
    workloads = {"consecutive integers, in order": ordered} | {
        f"{name}, shuffled": each for name, each in shuffled.items()
    }
    samples = bench.compare(*((workload, []) for workload in workloads.values()))
    for (name, workload), sample in zip(workloads.items(), samples, strict=True):
        processes = bench.time(workload, "-j1", "--processes=2")
        printing: Command = ["sh", "-c", '"$@" > /dev/null', "sh", bench.binary, "run", "-j2", *workload.inputs]
        printed = median([run_once(printing, bench.scratch, bench.limit) for _ in range(bench.repeats)])
        ratios = [
            sample.seconds / samples[1].seconds,
            *(other.seconds / sample.seconds for other in (processes, printed)),
        ]
        yield [name, sample.time(), sample.memory(), *(f"{ratio:.2f}" for ratio in ratios)]


def report(bench: Bench) -> None:
    header = ["ids", "time", "peak memory", "against shuffled small integers", "2 processes, against 2 threads"]
    with bench.room() as room:
        table("Ids", [*header, "printed, against `--count`"], rows(room))
