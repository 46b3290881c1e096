"""The same game on other ids: what order, width and texts cost."""

from collections.abc import Iterator

import generate
from measure import Command, median, run_once, table
from workload import Bench, Workload


def as_triples(bench: Bench, iris: Workload) -> Workload:
    workload = bench.workload("the same, as N-Triples", "win(X) :- triple(X,_,Y), not win(Y).", iris.expected)
    with (iris.directory / "facts/move.csv").open() as rows, (workload.directory / "facts/moves.nt").open("w") as out:
        while block := "".join(rows.readlines(1 << 24)):
            out.write("<" + block.replace(",", "> <http://example.org/move> <").replace("\n", "> .\n<")[:-1])
    return workload


def rows(bench: Bench) -> Iterator[list[str]]:
    facts = bench.scaled(10_000_000)
    workloads = [generate.tree(bench, facts), *(generate.shuffled_tree(bench, facts, ids) for ids in generate.IDS)]
    workloads.append(as_triples(bench, workloads[-1]))
    samples = bench.compare(*((workload, []) for workload in workloads))
    for workload, sample in zip(workloads, samples, strict=True):
        others = bench.compare((workload, ["-j1", "--processes=2"]), (workload, ["--memory-limit=256MiB"]))
        printing: Command = ["sh", "-c", '"$@" > /dev/null', "sh", bench.binary, "run", "-j2", *workload.inputs]
        others.append(median([run_once(printing, bench.scratch, bench.limit) for _ in range(bench.repeats)]))
        ratios = [sample.seconds / samples[1].seconds, *(other.seconds / sample.seconds for other in others)]
        yield [workload.name, sample.time(), sample.memory(), *(f"{ratio:.2f}" for ratio in ratios)]


def report(bench: Bench) -> None:
    header = ["workload", "time", "peak memory", "against shuffled small integers"]
    with bench.room() as room:
        table("Ids", [*header, "2 processes", "under 256 MiB", "printed"], rows(room))
