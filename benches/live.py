"""`watch` and `why`, against a fresh `run`."""

import random
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import generate
from measure import Command, median, run_once, table
from workload import Bench, Counts, Workload, agrees, parse_counts

Row = tuple[int, ...]
FACTS_PER_COMMIT = 10


class Watcher:
    """A `tertium watch` whose changes are tallied, so that its model can be checked."""

    def __init__(self, bench: Bench, workload: Workload) -> None:
        command = [bench.binary, "watch", "-j2", *workload.inputs]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.counts: Counts = {}
        self.loading = self.exchange("")

    def exchange(self, lines: str) -> float:
        """Sends the lines, and returns the seconds until the whole answer has come."""
        assert self.process.stdin and self.process.stdout
        start, pieces = time.perf_counter(), [b"", b""]
        self.process.stdin.write(lines.encode())
        while not re.search(rb"% (commit \d+|done)\n$", (pieces[-2] + pieces[-1])[-40:]):
            pieces.append(self.process.stdout.read(1 << 16))
            if not pieces[-1] or pieces[-1].endswith(b"% rejected\n"):
                raise SystemExit("watch ended, or rejected a commit")
        seconds = time.perf_counter() - start
        for name, before, after in re.findall(r"(\w+)\(.*: (\w+) -> (\w+)", b"".join(pieces).decode()):
            true, undefined = self.counts.get(name, (0, 0))
            true += (after == "true") - (before == "true")
            self.counts[name] = (true, undefined + (after == "undefined") - (before == "undefined"))
        return seconds

    def memory(self) -> int:
        found = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())
        return int(found[1]) * 1024 if found else 0


def watch_row(
    bench: Bench, workload: Workload, predicate: str, invent: Callable[[random.Random], Row], commits: int
) -> list[str]:
    """Each commit removes five random facts and adds five, so the size stays as it is."""
    fresh, file, generator = bench.time(workload), workload.directory / "facts" / f"{predicate}.csv", random.Random(2)
    facts = file.read_text().split()
    present, watcher = set(facts), Watcher(bench, workload)
    if not agrees(watcher.counts, workload.expected):
        raise SystemExit(f"{workload.name}: watch starts from {watcher.counts}")
    window, times, early_memory = min(commits // 2, 1000), list[float](), 0
    for _ in range(commits):
        lines = ""
        for _ in range(FACTS_PER_COMMIT // 2):
            position = generator.randrange(len(facts))
            while (new := ",".join(map(str, invent(generator)))) in present:
                pass
            lines += f"-{predicate}({facts[position]}).\n+{predicate}({new}).\n"
            present.discard(facts[position])
            present.add(new)
            facts[position] = new
        times.append(watcher.exchange(lines + "commit.\n"))
        early_memory = watcher.memory() if len(times) == window else early_memory
    late_memory = watcher.memory()
    # Each asks for the facts with one value in their second column.
    asked = (facts[position].split(",") for position in generator.choices(range(len(facts)), k=101))
    lookups = [watcher.exchange(f"?- {predicate}(_,{row[1]}{',_' * (len(row) - 2)}).\n") for row in asked]
    watcher.process.communicate()
    file.write_text("\n".join(present))
    final = run_once([bench.binary, "run", *workload.inputs, "--count"], bench.scratch, bench.limit)
    if not agrees(watcher.counts, parse_counts(final.output)):
        raise SystemExit(f"{workload.name}: watch ends at {watcher.counts}, but run gives {final.output}")
    early, late = statistics.median(times[:window]), statistics.median(times[-window:])
    return [
        workload.name,
        fresh.time(),
        f"{watcher.loading:.1f} s, {early_memory / 2**20:,.0f} MiB",
        f"{early * 1000:.2f} ms",
        f"{statistics.quantiles(times[:window], n=100)[-1] * 1000:.2f} ms",
        f"{statistics.mean(times) * 1000:.2f} ms, {max(times) * 1000:.0f} ms",
        f"{fresh.seconds / early:.0f}",
        f"{statistics.median(lookups) * 1000:.2f} ms",
        f"{commits:,}",
        f"{late / early:.2f}, {late_memory / early_memory:.2f}",
    ]


def watching(bench: Bench) -> None:
    def rows() -> Iterator[list[str]]:
        commits, inner, ratings = bench.scaled(5_000), bench.scaled(5_000_000), bench.scaled(1_000_000)

        def downward_move(generator: random.Random) -> Row:
            source = generator.randint(1, inner)
            return source, generator.randint(source + 1, 2 * inner + 1)

        with bench.room() as room:
            yield watch_row(room, generate.tree(room, 2 * inner), "move", downward_move, commits)
        with bench.room() as room:
            trust = generate.trust(room, ratings)
            yield watch_row(
                room, trust, "rating", lambda generator: generate.random_rating(generator, ratings), commits
            )

    header = ["workload", "fresh run", "first load", "median commit", "99th percentile", "mean and slowest"]
    header.append("run against commit")
    table("Watching", [*header, "median lookup", "commits", "time and memory, last thousand against first"], rows())


def explaining(bench: Bench) -> None:
    def rows() -> Iterator[list[str]]:
        facts = bench.scaled(1_000_000)
        cases: list[tuple[Callable[[Bench, int], Workload], str]] = [
            (generate.tree, "win(1)"),
            (generate.random_game, "win(1)"),
            (generate.path, "win(1)"),
            (generate.cycle, "win(1)"),
            (generate.trust, "trusted(2)"),
        ]
        for make, atom in cases:
            with bench.room() as room:
                workload = make(room, facts)
                printing: Command = [room.binary, "run", "-j2", *workload.inputs]
                asking: Command = [room.binary, "why", "-j2", atom, *workload.inputs]
                rounds = [
                    [room.once(workload), *(run_once(each, room.scratch, room.limit) for each in (printing, asking))]
                    for _ in range(3 * room.repeats)
                ]
                count, run, why = (median(samples) for samples in zip(*rounds, strict=True))
                query = run_once([room.binary, "run", *workload.inputs, "--query", atom], room.scratch, room.limit)
                if run.failure or not why.output.startswith(f"{atom} is {query.output}"):
                    raise SystemExit(f"{workload.name}: {run.failure or why.failure or why.output[:200]}")
                yield [
                    workload.name,
                    f"`{atom} is {query.output.strip()}`",
                    why.time(),
                    *(f"{why.seconds / other.seconds:.1f}" for other in (run, count)),
                ]

    table("Explaining", ["workload", "atom", "`why`", "against `run`", "against `run --count`"], rows())
