"""The same game on other ids: what order, width and texts cost."""

from collections.abc import Iterator

import generate
from measure import Command, Sample, median, run_once, table
from workload import Bench, Workload


def as_triples(bench: Bench, iris: Workload) -> Workload:
    workload = bench.workload("the same, as N-Triples", "win(X) :- triple(X,_,Y), not win(Y).", iris.expected)
    with (iris.directory / "facts/move.csv").open() as rows, (workload.directory / "facts/moves.nt").open("w") as out:
        while block := "".join(rows.readlines(1 << 24)):
            out.write("<" + block.replace(",", "> <http://example.org/move> <").replace("\n", "> .\n<")[:-1])
    return workload


def each_way(bench: Bench, workload: Workload) -> list[Sample]:
    printing: Command = ["sh", "-c", '"$@" > /dev/null', "sh", bench.binary, "run", "-j2", *workload.inputs]
    return [
        bench.once(workload),
        bench.once(workload, "-j1", "--processes=2"),
        bench.once(workload, "--memory-limit=256MiB"),
        run_once(printing, bench.scratch, bench.limit),
    ]


def rows(bench: Bench) -> Iterator[list[str]]:
    facts = bench.scaled(10_000_000)
    workloads = [generate.tree(bench, facts), *(generate.shuffled_tree(bench, facts, ids) for ids in generate.IDS)]
    workloads.append(as_triples(bench, workloads[-1]))
    # All runs take turns, so that noise falls on both sides of each ratio.
    rounds = [[each_way(bench, workload) for workload in workloads] for _ in range(bench.repeats)]
    medians = [[median(way) for way in zip(*ways, strict=True)] for ways in zip(*rounds, strict=True)]
    small = medians[1][0]
    for workload, (plain, *others) in zip(workloads, medians, strict=True):
        ratios = [plain.seconds / small.seconds, *(other.seconds / plain.seconds for other in others)]
        yield [workload.name, plain.time(), plain.memory(), *(f"{ratio:.2f}" for ratio in ratios)]


def report(bench: Bench) -> None:
    header = ["workload", "time", "peak memory", "against shuffled small integers"]
    with bench.room() as room:
        table("Ids", [*header, "2 processes", "under 256 MiB", "printed"], rows(room))
