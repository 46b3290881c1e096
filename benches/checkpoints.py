"""What checkpoints cost, and what they save."""

import json
import random
from collections.abc import Iterator

import generate
from measure import Command, Sample, run_once, table
from workload import Bench, Workload

KILLED_AT = 0.8
DEGREE = 200


def dense_closure(bench: Bench) -> Workload:
    """Most of its time goes on deriving rows again. A ring among the edges lets every node reach every other."""
    nodes, generator = bench.scaled(20_000), random.Random(1)
    program = "tc(X,Y) :- e(X,Y), X != Y.\ntc(X,Z) :- tc(X,Y), e(Y,Z), X != Z."
    name = f"closure of {generate.size(nodes)} nodes with {DEGREE} edges each"
    workload = bench.workload(name, program, {"tc": (nodes * (nodes - 1), 0)})
    targets = ([(node + 1) % nodes, *generator.choices(range(nodes), k=DEGREE - 1)] for node in range(nodes))
    return generate.write_rows(workload, "e", ((node, target) for node, own in enumerate(targets) for target in own))


def saving(plain: Sample, saves: int) -> list[str]:
    """As often, for its length, as a run of that many minutes saves by default."""
    return ["--checkpoint=saved", f"--checkpoint-every={plain.seconds / saves:.3f}", "--stats=stats.json"]


def row(bench: Bench, workload: Workload) -> list[str]:
    plain = bench.once(workload)
    rarely = bench.once(workload, *saving(plain, 3))
    flags = saving(plain, 20)
    often = bench.once(workload, *flags)
    command: Command = [bench.binary, "run", *workload.inputs, "--count", "-j2", *flags]
    run_once(command, bench.scratch, KILLED_AT * often.seconds)
    rest = bench.once(workload, *flags)
    was_resumed = json.loads((bench.scratch / "stats.json").read_text())["resumed"]
    resumed = f"{rest.seconds / often.seconds:.0%}" if was_resumed else "started over"
    return [workload.name, plain.time(), *(f"{each.seconds / plain.seconds:.2f}" for each in (rarely, often)), resumed]


def report(bench: Bench) -> None:
    def rows() -> Iterator[list[str]]:
        with bench.room() as room:
            yield row(room, dense_closure(room))
        with bench.room() as room:
            yield row(room, generate.shuffled_tree(room, room.scaled(200_000_000)))
        with bench.room() as room:
            yield row(room, generate.closure_with_negation(room, room.scaled(1_000_000), 17))

    header = ["workload", "time", "saving each third, against that", "each twentieth", "resumed after a kill at 80%"]
    table("Checkpoints", header, rows())
