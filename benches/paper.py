#!/usr/bin/env python3
"""The paper's four experiments with their figures, and a fifth on real ids. Every answer is checked."""

import argparse
import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import generate
import plot
from measure import run_once, table
from workload import Bench, Workload, add_common_arguments, open_bench, parse_counts

MILLION = 1_000_000
Curves = dict[str, list[tuple[float, float]]]


def game(
    bench: Bench, make: Callable[[Bench, int, str], Workload], processes: list[int], curves: Curves
) -> Iterator[list[str]]:
    """The first row is the yardstick for the time per fact."""
    yardstick = 0.0
    for millions in (10, 125, 250, 500, 1000):
        with bench.room() as room:
            facts = 2 * room.scaled(millions * MILLION // 2)
            workload = make(room, facts, "move.csv")
            for count in processes if millions == 250 else [1]:
                flags = [f"--processes={count}", f"-j{max(2 // count, 1)}", "--memory-limit=20GiB"]
                sample = room.time(workload, *flags) if millions == 10 else room.once(workload, *flags)
                yardstick = yardstick or sample.seconds / facts
                per_fact = [f"{sample.seconds / facts * 1e9:.0f} ns", f"{sample.seconds / facts / yardstick:.2f}"]
                yield [generate.size(facts), str(count), sample.time(), sample.memory(), *per_fact]
                if count == 1 and millions > 10:
                    curves[f"default strategy, scale {bench.scale:g}"].append((millions, sample.seconds))


def closure(
    bench: Bench, points: list[tuple[float, int, int]], naive_scale: float, curves: Curves
) -> Iterator[list[str]]:
    """Each point is its place on the axis, its step k and its number of levels."""
    for x, step, levels in points:
        for scale in sorted({1.0, naive_scale}, reverse=True):
            with bench.room() as room:
                workload = generate.closure_with_negation(room, room.scaled(round(step * scale)), levels)
                strategies = ["auto", "naive"] if scale == naive_scale else ["auto"]
                samples = [
                    room.once(workload, f"--strategy={strategy}", f"--spill-dir={room.scratch}")
                    for strategy in strategies
                ]
                for strategy, sample in zip(strategies, samples, strict=True):
                    name = "default strategy" if strategy == "auto" else strategy
                    curves[f"{name}, scale {bench.scale * scale:g}"].append((x, sample.seconds))
                    ratio = f"{sample.seconds / samples[0].seconds:.1f}" if strategy == "naive" else ""
                    sizes = workload.name.split(", ", 1)[1]
                    yield [sizes, str(levels - 1), strategy, sample.time(), sample.memory(), ratio]


def from_a_pipe(bench: Bench) -> Iterator[list[str]]:
    """The generator shares the cores, and its time is included."""
    for millions, ids in ((1000, "wide"), (250, "iri")):
        inner = bench.scaled(millions * MILLION // 2)
        workload = bench.workload("", generate.GAME, {"win": (generate.won_in_tree(inner), 0)})
        stats = bench.scratch / "stats.json"
        feeding = f'"$0" gen tree --n={inner} --shuffle --ids={ids} | "$0" run "$@" -i move=- --count -j2'
        flags = ["--memory-limit=20GiB", f"--spill-dir={bench.scratch}", f"--stats={stats}"]
        sample = run_once(["sh", "-c", feeding, bench.binary, workload.program, *flags], bench.scratch, bench.limit)
        if sample.failure or parse_counts(sample.output) != workload.expected:
            raise SystemExit(f"{ids} ids: {sample.failure or sample.output}")
        report = json.loads(stats.read_text())
        sizes = [f"{report['seconds']['loading']:.0f} s", f"{report['processes'][0]['spilled_bytes'] / 2**30:.1f} GiB"]
        yield [generate.size(2 * inner), generate.IDS[ids], sample.time(), sample.memory(), *sizes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", type=int, choices=range(1, 6), default=range(1, 6), help="the experiments")
    parser.add_argument("--naive-scale", type=float, default=1, help="a further factor for the comparison with naive")
    parser.add_argument("--figures", type=Path, help="a directory to draw the figures in")
    add_common_arguments(parser, limit=3600)
    arguments = parser.parse_args()
    by_joins = [(levels - 1.0, round(125 * MILLION / levels), levels) for levels in (3, 5, 9, 17)]
    by_size = [(millions, round(millions * MILLION / 5), 5) for millions in (62.5, 125, 250, 500)]
    game_header = ["facts", "processes", "time", "largest peak", "time a fact", "against the first row"]
    closure_header = ["chain", "joins", "strategy", "time", "peak memory", "against the default"]
    facts_axis = "millions of facts at scale 1"
    with open_bench(arguments, repeats=5) as bench:
        for number in arguments.only:
            if number == 5:
                header = ["facts", "ids", "time", "peak memory", "of that, loading", "written to disk"]
                table("Win-not-win on shuffled trees", header, from_a_pipe(bench))
                continue
            curves: Curves = defaultdict(list)
            file, title, axis, header, rows = [
                (
                    "cycles",
                    "Win-not-win on cycles",
                    facts_axis,
                    game_header,
                    game(bench, generate.cycle, [1, 2, 4], curves),
                ),
                (
                    "trees",
                    "Win-not-win on trees",
                    facts_axis,
                    game_header,
                    game(bench, generate.tree, [1, 2, 4], curves),
                ),
                (
                    "joins",
                    "Closure with negation, n = 125M",
                    "joins in the chain",
                    closure_header,
                    closure(bench, by_joins, arguments.naive_scale, curves),
                ),
                (
                    "sizes",
                    "Closure with negation, k = n/5",
                    facts_axis,
                    closure_header,
                    closure(bench, by_size, arguments.naive_scale, curves),
                ),
            ][number - 1]
            table(title, header, rows)
            if arguments.figures:
                arguments.figures.mkdir(parents=True, exist_ok=True)
                plot.draw(arguments.figures / f"{file}.svg", title, axis, curves)


if __name__ == "__main__":
    main()
