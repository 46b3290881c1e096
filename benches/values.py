"""Rules that make or compare values of the dictionary, which processes have to ask each other for."""

import bisect
import math
import random
from collections import defaultdict
from collections.abc import Iterator

from generate import size, write_rows
from measure import table
from scaling import cost_of_latency
from workload import Bench, Workload

# Milliseconds since 1970, which do not fit in a cell.
NOW = 1_700_000_000_000


def clocks(bench: Bench, count: int, ticks: int) -> Workload:
    ticks = bench.scaled(ticks)
    program = f"at(1..{count},{NOW + 1}). at(C,T+1) :- at(C,T), T < {NOW + ticks}."
    name = f"large integers, {size(ticks)} rounds of {count}"
    return bench.workload(name, program, {"at": (count * ticks, 0)})


def one_list(bench: Bench) -> Workload:
    length = bench.scaled(200_000)
    program = f"list(nil,1). list(c(N,L),N+1) :- list(L,N), N < {length}."
    return bench.workload(f"terms, {size(length)} rounds of 1", program, {"list": (length, 0)})


def all_lists(bench: Bench) -> Workload:
    digits = round(bench.scaled(1_000_000) ** (1 / 6))
    program = f"digit(1..{digits}). list(nil,0). list(c(D,L),N+1) :- list(L,N), N < 6, digit(D). #show list/2."
    lists = sum(digits**length for length in range(7))
    return bench.workload(f"terms, 6 rounds of up to {size(digits**6)}", program, {"list": (lists, 0)})


def products(bench: Bench) -> Workload:
    side = math.isqrt(bench.scaled(4_000_000))
    program = f"n(1..{side}). p(A*{NOW}+B) :- n(A), n(B). #show p/1."
    return bench.workload(f"large integers, {size(side**2)} in one pass", program, {"p": (side**2, 0)})


def distances(bench: Bench) -> Workload:
    side = math.isqrt(bench.scaled(90_000))
    program = ":- table far(_,min). far(0,0). far(Y,D+W) :- far(X,D), road(X,Y,W)."
    workload = bench.workload(f"decimal distances in a grid of {size(side**2)}", program, {"far": (side**2, 0)})
    generator = random.Random(1)
    roads = [(node, node + 1) for node in range(side**2) if (node + 1) % side]
    roads += [(node, node + side) for node in range(side**2 - side)]
    return write_rows(workload, "road", ((*road, generator.randrange(1, 100) / 8) for road in roads))


def connections(bench: Bench) -> Workload:
    count = bench.scaled(200_000)
    generator = random.Random(1)
    places = count // 20 + 1
    trips = [(*generator.choices(range(places), k=2), NOW + generator.randrange(10**9)) for _ in range(count)]
    leaving: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for start, end, time in trips:
        leaving[start].append((end, time))
    pairs = {(start, last) for start, end, time in trips for last, later in leaving[end] if time < later}
    program = "via(X,Z) :- trip(X,Y,T), trip(Y,Z,U), T < U."
    workload = bench.workload(f"comparing the times of {size(count)} trips", program, {"via": (len(pairs), 0)})
    return write_rows(workload, "trip", trips)


def totals(bench: Bench) -> Workload:
    groups = bench.scaled(200_000)
    program = "total(G,S) :- paid(G,_), S = #sum{ P : paid(G,P) }."
    workload = bench.workload(f"decimal sums of {size(groups)} groups", program, {"total": (groups, 0)})
    generator = random.Random(1)
    return write_rows(
        workload, "paid", ((row % groups, generator.randrange(10**6) + 0.25) for row in range(5 * groups))
    )


def windows(bench: Bench) -> Workload:
    count = bench.scaled(400_000)
    generator = random.Random(1)
    times = generator.sample(range(NOW, NOW + 1000 * count), count)
    ordered = sorted(times)
    pairs = sum(bisect.bisect_left(ordered, time + 500) - later for later, time in enumerate(ordered, start=1))
    program = "soon(S,T) :- at(S), at(T), S < T, T < S + 500."
    workload = bench.workload(f"windows among {size(count)} times", program, {"soon": (pairs, 0)})
    return write_rows(workload, "at", ([time] for time in times))


def workloads(bench: Bench) -> Iterator[Workload]:
    yield clocks(bench, 1, 200_000)
    yield one_list(bench)
    yield clocks(bench, 200, 3000)
    yield distances(bench)
    yield all_lists(bench)
    yield products(bench)
    yield connections(bench)
    yield windows(bench)
    yield totals(bench)


def row(bench: Bench, workload: Workload) -> list[str]:
    threads, processes = bench.compare((workload, []), (workload, ["-j1", "--processes=2"]))
    ratios = [processes.seconds / threads.seconds, cost_of_latency(bench, workload)]
    return [workload.name, threads.time(), threads.memory(), *(f"{ratio:.2f}" for ratio in ratios)]


def report(bench: Bench) -> None:
    header = ["workload", "2 threads", "peak memory", "2 processes, against that", "2 ms of latency, against none"]
    table("Computed values", header, (row(bench, workload) for workload in workloads(bench)))
