"""What checkpoints cost, and what they save."""

import json
from collections.abc import Iterator

import generate
from measure import Command, run_once, table
from workload import Bench, Workload

KILLED_AT = 0.8


def row(bench: Bench, workload: Workload) -> list[str]:
    plain = bench.once(workload)
    # As often, for its length, as a run of five minutes saves by default.
    flags = ["--checkpoint=saved", f"--checkpoint-every={plain.seconds / 5:.3f}", "--stats=stats.json"]
    saving = bench.once(workload, *flags)
    command: Command = [bench.binary, "run", *workload.inputs, "--count", "-j2", *flags]
    run_once(command, bench.scratch, KILLED_AT * saving.seconds)
    rest = bench.once(workload, *flags)
    was_resumed = json.loads((bench.scratch / "stats.json").read_text())["resumed"]
    resumed = f"{rest.seconds / saving.seconds:.0%}" if was_resumed else "started over"
    return [workload.name, plain.time(), f"{saving.seconds / plain.seconds:.2f}", resumed]


def report(bench: Bench) -> None:
    def rows() -> Iterator[list[str]]:
        with bench.room() as room:
            yield row(room, generate.shuffled_tree(room, room.scaled(200_000_000)))
        with bench.room() as room:
            yield row(room, generate.closure_with_negation(room, room.scaled(1_000_000), 41))

    table("Checkpoints", ["workload", "time", "with five saves, against that", "resumed after a kill at 80%"], rows())
