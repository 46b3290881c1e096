"""How the work divides: threads against processes, latency, balance, and the nested form."""

import json
import math
import os
import random
import resource
import statistics
import subprocess
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import classes
import generate
from generate import size, write_rows
from measure import Command, Sample, median, run_once, table
from relay import free_ports, relay
from workload import Bench, Workload, of_case

Maker = Callable[[Bench], Workload]

MAKERS: list[Maker] = [
    lambda bench: generate.shuffled_tree(bench, bench.scaled(10_000_000)),
    lambda bench: generate.random_game(bench, bench.scaled(1_000_000)),
]


def through_relay(bench: Bench, workload: Workload, round_trip: float) -> Sample:
    """Process 1 dials process 0, so only its hosts file names the relay."""
    first, second, entrance = free_ports(3)
    direct, relayed = bench.scratch / "direct.txt", bench.scratch / "relayed.txt"
    with relay(entrance, first, round_trip):
        direct.write_text(f"127.0.0.1:{first}\n127.0.0.1:{second}\n")
        relayed.write_text(f"127.0.0.1:{entrance}\n127.0.0.1:{second}\n")
        flags = ["--count", "-j1", f"--hosts={relayed}", "--process=1", f"--timeout={bench.limit:.0f}s"]
        command: Command = [bench.binary, "run", *workload.inputs, *flags]
        with subprocess.Popen(command):
            return bench.once(workload, "-j1", f"--hosts={direct}", "--process=0")


def cost_of_latency(bench: Bench, workload: Workload) -> float:
    """Two processes with 2 ms added to each round trip, against none."""
    relayed = [[through_relay(bench, workload, delay) for delay in (0, 0.002)] for _ in range(bench.repeats)]
    near, far = (median(samples) for samples in zip(*relayed, strict=True))
    return far.seconds / near.seconds


def processor_seconds(bench: Bench, workload: Workload, workers: int) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    bench.once(workload, f"-j{workers}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def work_of_many(bench: Bench, workload: Workload, cores: set[int]) -> float:
    """The processor time of 16 workers against 1, where both runs have only these cores."""
    all_cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    ratios = [
        processor_seconds(bench, workload, 16) / processor_seconds(bench, workload, 1) for _ in range(bench.repeats)
    ]
    os.sched_setaffinity(0, all_cores)
    return statistics.median(ratios)


def side_by_side(bench: Bench, workload: Workload) -> float:
    """What the machine itself takes from a second worker: one run beside another, against one alone."""
    alone = bench.once(workload, "-j1")
    command: Command = [bench.binary, "run", *workload.inputs, "--count", "-j1", f"--timeout={bench.limit:.0f}s"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL):
        return bench.once(workload, "-j1").seconds / alone.seconds


def division(bench: Bench, workload: Workload) -> list[str]:
    flags = [[], ["-j1"], ["-j1", "--processes=2"], ["-j1", "--processes=2", "--encrypt=always"]]
    two, one, processes, encrypted = bench.compare(*((workload, each) for each in flags))
    cores = os.sched_getaffinity(0)
    ratios = [one.seconds / two.seconds, processes.seconds / two.seconds]
    ratios += [encrypted.seconds / processes.seconds, cost_of_latency(bench, workload)]
    ratios += [work_of_many(bench, workload, cores), work_of_many(bench, workload, {min(cores)})]
    ratios.append(statistics.median(side_by_side(bench, workload) for _ in range(bench.repeats)))
    return [workload.name, two.time(), two.memory(), *(f"{ratio:.2f}" for ratio in ratios)]


def bytes_sent(bench: Bench, workload: Workload, workers: int) -> int:
    stats = bench.scratch / "stats.json"
    bench.once(workload, f"-j{workers}", "--processes=2", f"--stats={stats}")
    return sum(process["sent_bytes"] for process in json.loads(stats.read_text())["processes"])


def crowding(bench: Bench, workload: Workload) -> list[str]:
    """What the network costs processes with many workers each."""
    threads, processes = bench.compare((workload, ["-j32"]), (workload, ["-j16", "--processes=2"]))
    few, many = (bytes_sent(bench, workload, workers) for workers in (1, 16))
    ratio = processes.seconds / threads.seconds
    return [workload.name, processes.time(), f"{ratio:.2f}", f"{many / 2**20:.1f} MiB", f"{many / few:.1f}"]


def printed(bench: Bench, workload: Workload, command: str, lines: int) -> Sample:
    sample = run_once([bench.binary, command, "-j2", *workload.inputs], bench.scratch, bench.limit)
    if sample.failure or sample.output.count("\n") != lines:
        raise SystemExit(f"{workload.name}: {command} does not print {lines} lines: {sample.failure}")
    return replace(sample, output="")


def first_model(bench: Bench, workload: Workload) -> list[str]:
    """A `watch` whose input ends at once prints the model, and a line for its commit."""
    atoms = sum(true + undefined for true, undefined in workload.expected.values())
    turns = [
        [printed(bench, workload, "run", atoms), printed(bench, workload, "watch", atoms + 1)]
        for _ in range(bench.repeats)
    ]
    run, watch = (median(samples) for samples in zip(*turns, strict=True))
    return [f"{watch.time()}, {watch.memory()}", f"{watch.seconds / run.seconds:.1f}"]


def nesting(bench: Bench, workload: Workload) -> list[str]:
    auto, nested = bench.compare((workload, []), (workload, ["--strategy=nested"]))
    ratios = [nested.seconds / auto.seconds, nested.peak_bytes / auto.peak_bytes]
    return [
        workload.name,
        nested.time(),
        nested.memory(),
        *(f"{ratio:.1f}" for ratio in ratios),
        *first_model(bench, workload),
    ]


def two_games(bench: Bench) -> Workload:
    inner = bench.scaled(2_500_000)
    program = "win(G,X) :- move(G,X,Y), not win(G,Y)."
    workload = bench.workload(
        f"two games of {size(2 * inner)} moves", program, {"win": (2 * generate.won_in_tree(inner), 0)}
    )
    return write_rows(workload, "move", ((game, to // 2, to) for game in (1, 2) for to in range(2, 2 * inner + 2)))


def derived_games(bench: Bench) -> Workload:
    """No column of the facts has a frequent value."""
    inner = bench.scaled(2_500_000)
    program = """game(1..2).  move(G,X,Y) :- game(G), edge(X,Y).
        win(G,X) :- move(G,X,Y), not win(G,Y).  #show win/2."""
    workload = bench.workload("the same, made by a rule", program, {"win": (2 * generate.won_in_tree(inner), 0)})
    return write_rows(workload, "edge", ((to // 2, to) for to in range(2, 2 * inner + 2)))


def heavy_class(bench: Bench) -> Workload:
    things = bench.scaled(10_000_000)
    name = f"{size(things)} things, 90% of one class"
    workload = bench.workload(name, "r(X,D) :- type(X,C), sub(C,D).", {"r": (things, 0)})
    write_rows(workload, "sub", ((kind, kind + 1) for kind in range(1000)))
    return write_rows(workload, "type", ((thing, 0 if thing % 10 else thing // 10 % 1000) for thing in range(things)))


def pairs_at_hubs(bench: Bench) -> Workload:
    """No value has many of the rows, but one has most of the pairs."""
    count = bench.scaled(1_500_000)
    generator = random.Random(1)
    parents = [int(count // 3 * generator.random() ** 2.5) for _ in range(count)]
    pairs = sum(math.comb(children, 2) for children in Counter(parents).values())
    program = "r(P,X,Y) :- child(P,X), child(P,Y), X < Y."
    workload = bench.workload(f"pairs among {size(count)} children, most of one parent", program, {"r": (pairs, 0)})
    return write_rows(workload, "child", zip(parents, generator.sample(range(count), count), strict=True))


def largest_of_eight(bench: Bench, workload: Workload) -> list[float]:
    """Against the mean, in memory, rows and busy time."""
    stats = bench.scratch / "stats.json"
    bench.once(workload, "-j1", "--processes=8", f"--stats={stats}")
    processes = json.loads(stats.read_text())["processes"]
    measures = [
        [process["peak_memory_bytes"] for process in processes],
        *([process["workers"][0][key] for process in processes] for key in ("rows", "busy_seconds")),
    ]
    return [max(each) / statistics.mean(each) for each in measures]


def balance(bench: Bench) -> Iterator[list[str]]:
    for make in (two_games, derived_games, heavy_class, pairs_at_hubs):
        with bench.room() as room:
            workload = make(room)
            turns = [largest_of_eight(room, workload) for _ in range(bench.repeats)]
            yield [workload.name, *(f"{statistics.median(each):.2f}" for each in zip(*turns, strict=True))]


def each_workload(
    bench: Bench, makers: Sequence[Maker], cases: Sequence[Path], row: Callable[[Bench, Workload], list[str]]
) -> Iterator[list[str]]:
    for make in makers:
        with bench.room() as room:
            yield row(room, make(room))
    for case in cases:
        yield row(bench, of_case(case))


def report(bench: Bench, cases: Sequence[Path]) -> None:
    header = ["workload", "2 threads", "peak memory", "1 thread, against that", "2 processes, likewise"]
    more = ["encrypted, against plain", "2 ms of latency, against none", "processor time of 16 workers, against 1"]
    more += ["the same on one core", "1 thread beside another run, against alone"]
    makers = [*MAKERS, classes.intersections, classes.ranks]
    table("Threads and processes", [*header, *more], each_workload(bench, makers, cases, division))
    header = ["workload", "time", "against 32 threads", "bytes sent", "against 1 worker in each"]
    table("Two processes of 16 workers", header, each_workload(bench, MAKERS, cases, crowding))
    table("The largest of 8 processes, against the mean", ["workload", "memory", "rows", "busy time"], balance(bench))


def report_nested(bench: Bench, cases: Sequence[Path]) -> None:
    header = ["workload", "time", "peak memory", "time, against the default", "memory, likewise"]
    header += ["`watch`, to its first model", "against a `run` that prints it"]
    makers = [*MAKERS, classes.skewed_triangles, classes.triangles_at_a_hub, classes.near_values]
    table("`--strategy nested`", header, each_workload(bench, makers, cases, nesting))
