"""Processes, memory limits and file dialects: what each costs against a plain run."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import generate
from measure import median, table
from workload import Bench, Workload


def text_tree(bench: Bench, facts: int) -> Workload:
    workload = generate.tree(bench, facts)
    file = workload.directory / "facts/move.csv"
    file.write_bytes(b"n" + file.read_bytes().replace(b",", b",n").replace(b"\n", b"\nn")[:-1])
    return Workload(f"{workload.name}, as texts", workload.directory, workload.expected)


def process_rows(bench: Bench, workload: Workload, facts: int) -> Iterator[list[str]]:
    layouts = [(1, 2), (2, 1), (4, 1)]
    files = [bench.scratch / f"stats-{processes}.json" for processes, _ in layouts]
    flags = [[f"--processes={p}", f"-j{j}", f"--stats={file}"] for (p, j), file in zip(layouts, files, strict=True)]
    samples = bench.compare(*((workload, each) for each in flags))
    for (processes, workers), file, sample in zip(layouts, files, samples, strict=True):
        sent = sum(process["sent_bytes"] for process in json.loads(file.read_text())["processes"])
        yield [
            workload.name if processes == 1 else "",
            f"{processes} x {workers}",
            sample.time(),
            f"{sample.seconds / samples[0].seconds:.2f}",
            sample.memory(),
            f"{sample.peak_bytes / samples[0].peak_bytes:.0%}",
            f"{sample.peak_bytes / facts:.1f}",
            f"{sent / facts:.1f}",
        ]


def processes(bench: Bench) -> None:
    def rows() -> Iterator[list[str]]:
        facts = bench.scaled(10_000_000)
        for make in (generate.tree, generate.cycle, text_tree):
            with bench.room() as room:
                yield from process_rows(room, make(room, facts), facts)

    header = ["workload", "processes x workers", "time", "against one", "largest peak", "against one"]
    table("Processes on one machine", [*header, "peak bytes a fact", "bytes sent a fact"], rows())


def spilling(bench: Bench) -> None:
    def rows() -> Iterator[list[str]]:
        makers: list[Callable[[Bench], Workload]] = [
            lambda room: generate.tree(room, room.scaled(100_000_000)),
            lambda room: generate.closure_with_negation(room, room.scaled(1_000_000), 17),
        ]
        for make in makers:
            with bench.room() as room:
                workload, stats = make(room), room.scratch / "stats.json"
                free = room.once(workload)
                bound = room.once(workload, "--memory-limit=256MiB", f"--spill-dir={room.scratch}", f"--stats={stats}")
                spilled = json.loads(stats.read_text())["processes"][0]["spilled_bytes"]
                ratio = f"{bound.seconds / free.seconds:.2f}"
                yield [
                    workload.name,
                    free.time(),
                    free.memory(),
                    bound.time(),
                    bound.memory(),
                    ratio,
                    f"{spilled / 2**20:,.0f} MiB",
                ]

    header = ["workload", "time", "peak", "time under the limit", "peak under the limit", "slowdown", "written to disk"]
    table("Under `--memory-limit 256MiB`", header, rows())


def dialects(bench: Bench) -> None:
    """Loading time alone, as `--stats` reports it."""
    with bench.room() as room:
        workload = generate.tree(room, room.scaled(10_000_000))
        file, stats = workload.directory / "facts/move.csv", room.scratch / "stats.json"

        def loading(*flags: str) -> float:
            room.once(workload, f"--stats={stats}", *flags)
            return float(json.loads(stats.read_text())["seconds"]["loading"])

        told = ["--header=no", "--separator=,", "--decimal=point", "--encoding=utf-8"]
        times = [(loading(*told), loading()) for _ in range(3 * room.repeats)]
        fixed, recognised = (sorted(column)[len(column) // 2] for column in zip(*times, strict=True))
        messy = re.sub(rb",", b";", file.read_bytes()).replace(b"\n", b"\r\n")
        file.write_bytes(b"\xef\xbb\xbfAll the moves\r\n\r\nfrom;to\r\n" + messy)
        cases = [
            ("clean, with its dialect given by flags", fixed),
            ("clean, with its dialect recognised", recognised),
            (
                "byte-order mark, title, header, semicolons, CRLF",
                sorted(loading() for _ in range(room.repeats))[room.repeats // 2],
            ),
        ]
        rows = ([name, f"{seconds * 1000:.0f} ms", f"{seconds / fixed:.2f}"] for name, seconds in cases)
        table(f"Loading the moves of {workload.name}", ["file", "loading", "against the first"], rows)


def codecs(bench: Bench, abomonation: Path) -> None:
    with bench.room() as room:
        workload = generate.tree(room, room.scaled(10_000_000))
        builds = [room, replace(room, binary=abomonation.resolve())]
        rounds = [[build.once(workload, "--processes=2", "-j1") for build in builds] for _ in range(3 * room.repeats)]
        safe, unsound = (median(samples) for samples in zip(*rounds, strict=True))
        rows = [["safe", safe.time(), "1.00"], ["abomonation", unsound.time(), f"{unsound.seconds / safe.seconds:.2f}"]]
        table(f"Codecs on 2 processes: {workload.name}", ["codec", "time", "against the safe one"], rows)
