"""Shortest paths and least labels, beside Soufflé's subsumption and DuckDB's `USING KEY`."""

import heapq
import re
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import generate
from measure import STOPPED, Command, Sample, median, run_once, table
from workload import Bench

# Beyond this many edges a search in Python takes too long, and the engines check each other.
LARGEST_SEARCHED = 200_000

DECLARATIONS = """.decl e(x: number, y: number, w: number)
.input e
.decl best(x: number, d: number) btree_delete
best(x, d) <= best(x, c) :- c < d.
.decl total(n: number, s: number)
.output total(IO=stdout)
total(n, s) :- n = count : best(_, _), s = sum d : best(_, d).
"""

QUERY = """set threads = 2;
create table e as from read_csv('e.facts', delim = '\t', header = false,
    columns = {{x: integer, y: integer, w: integer}});
with recursive best(x, d) using key (x) as (
    {start}
    union
    select e.y, min({step}) from best join e on e.x = best.x left join recurring.best as old on old.x = e.y
    where old.d is null or {step} < old.d group by e.y
) select count(*), sum(d) from best;
"""


@dataclass(frozen=True)
class Problem:
    name: str
    rules: str
    start: str
    step: str
    adds_weights: bool


PROBLEMS = [
    Problem(
        "shortest paths",
        "best(1, 0).\nbest(y, d + w) :- best(x, d), e(x, y, w).\n",
        "select 1, 0",
        "best.d + e.w",
        True,
    ),
    Problem(
        "least labels",
        "best(x, x) :- e(x, _, _).\nbest(y, d) :- best(x, d), e(x, y, _).\n",
        "select distinct x, x from e",
        "best.d",
        False,
    ),
]


def write_edges(bench: Bench, count: int) -> Path:
    """Each edge goes both ways, and weighs from 1 to 100."""
    pairs, file = bench.scratch / "pairs.csv", bench.scratch / "e.facts"
    bench.call("gen", "random", f"--n={count // 2}", f"--nodes={count // 10 + 1}", "-o", pairs)
    with pairs.open() as lines, file.open("w") as out:
        for number, line in enumerate(lines):
            source, target = line.rstrip().split(",")
            weight = 1 + number * 7919 % 100
            out.write(f"{source}\t{target}\t{weight}\n{target}\t{source}\t{weight}\n")
    return file


def search(problem: Problem, file: Path) -> tuple[int, int]:
    after: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for source, target, weight in (map(int, line.split()) for line in file.open()):
        after[source].append((target, weight if problem.adds_weights else 0))
    queue = [(0, 1)] if problem.adds_weights else sorted((node, node) for node in after)
    best: dict[int, int] = {}
    while queue:
        value, node = heapq.heappop(queue)
        if node not in best:
            best[node] = value
            for target, weight in after[node]:
                heapq.heappush(queue, (value + weight, target))
    return len(best), sum(best.values())


def total(sample: Sample) -> tuple[int, ...] | None:
    found = re.search(r"^(\d+)[\t,](\d+)$", sample.output, re.MULTILINE)
    return tuple(map(int, found.groups())) if found else None


def commands(bench: Bench, problem: Problem) -> Iterator[tuple[str, Command]]:
    (bench.scratch / "program.dl").write_text(DECLARATIONS + problem.rules)
    yield "**Tertium**", [bench.binary, "run", "program.dl", "-j2"]
    if shutil.which("souffle"):
        subprocess.run(["souffle", "-j2", "program.dl", "-o", "compiled"], cwd=bench.scratch, check=True)
        yield "Soufflé, compiled", ["./compiled", "-j2"]
    if shutil.which("duckdb"):
        yield "DuckDB", ["duckdb", "-csv", "-c", QUERY.format(start=problem.start, step=problem.step)]


def rows(bench: Bench) -> Iterator[list[str]]:
    count = bench.scaled(10_000_000)
    file = write_edges(bench, count)
    for problem in PROBLEMS:
        own = None
        for engine, command in commands(bench, problem):
            samples = [run_once(command, bench.scratch, bench.limit)]
            while len(samples) < bench.repeats and sum(sample.seconds for sample in samples) < bench.limit / 8:
                samples.append(run_once(command, bench.scratch, bench.limit))
            sample = median(samples)
            name = "" if own else f"{problem.name}, {generate.size(count)} random edges"
            own = own or sample
            ratio = f"{sample.seconds / own.seconds:.1f}"
            if sample.failure == STOPPED:
                yield [name, engine, f"over {sample.seconds:.0f} s", "", f"over {ratio}"]
                continue
            if sample.failure or total(sample) != (search(problem, file) if count <= LARGEST_SEARCHED else total(own)):
                raise SystemExit(f"{problem.name}, {engine}: {sample.failure or sample.output}")
            yield [name, engine, sample.time(), sample.memory(), ratio]


def report(bench: Bench) -> None:
    with bench.room() as room:
        table("Recursive minima", ["workload", "engine", "time", "peak memory", "times Tertium's"], rows(room))
