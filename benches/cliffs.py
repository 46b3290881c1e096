"""Classes of programs on which an engine can fall off a cliff: depth, body order, skew and dead rules."""

import itertools
import math
import random
from collections.abc import Callable, Iterator

import generate
from generate import GAME, run_generator, size, write_rows
from measure import table
from workload import Bench, Workload

REACHABILITY = "reached(1). reached(Y) :- reached(X), e(X,Y)."


def unfounded_chain(bench: Bench, steps: int) -> Workload:
    """Each step is true only once the loop of the step before has been found unfounded."""
    program = """
        loop(X) :- next(X,_), loop(X).
        loop(Y) :- next(X,Y), not step(X).
        step(X) :- next(X,_), not loop(X).
        #show step/1.
    """
    workload = bench.workload(f"an unfounded loop at each of {size(steps)} steps", program, {"step": (steps, 0)})
    return run_generator(bench, workload, "next.csv", "chain", n=steps)


def path_beside_cycle(bench: Bench, moves: int) -> Workload:
    name = f"a path of {size(moves)} beside as many undefined atoms"
    workload = bench.workload(name, GAME, {"win": ((moves + 1) // 2, moves)})
    ring = ((-node, -(node % moves + 1)) for node in range(1, moves + 1))
    return write_rows(workload, "move", itertools.chain(((node, node + 1) for node in range(1, moves + 1)), ring))


def shuffled_path(bench: Bench, moves: int) -> Workload:
    nodes = [f"n{node}" for node in range(moves + 1)]
    random.Random(1).shuffle(nodes)
    workload = bench.workload(f"a path of {size(moves)} texts, in no order", GAME, {"win": ((moves + 1) // 2, 0)})
    return write_rows(workload, "move", sorted(itertools.pairwise(nodes)))


def reachability(bench: Bench, edges: int) -> Workload:
    workload = bench.workload(f"reachability along {size(edges)} edges", REACHABILITY, {"reached": (edges + 1, 0)})
    return run_generator(bench, workload, "e.csv", "chain", n=edges)


def write_grid(workload: Workload, predicate: str, side: int) -> Workload:
    """Edges lead across and down from node 1, in a corner. The other nodes have shuffled ids."""
    ids = list(range(2, side * side + 1))
    random.Random(1).shuffle(ids)
    ids.insert(0, 1)
    across = ((ids[node], ids[node + 1]) for node in range(len(ids)) if (node + 1) % side)
    down = zip(ids, ids[side:], strict=False)
    return write_rows(workload, predicate, itertools.chain(across, down))


def grid_reachability(bench: Bench, edges: int) -> Workload:
    """Its rounds start thin and swell, and each meets a small part of a large index."""
    side = math.isqrt(edges // 2) + 1
    name = f"reachability in a grid of {size(edges)} edges, shuffled"
    return write_grid(bench.workload(name, REACHABILITY, {"reached": (side * side, 0)}), "e", side)


def grid_game(bench: Bench, moves: int) -> Workload:
    """A node is won if it is an odd number of moves from the last corner."""
    side = math.isqrt(moves // 2) + 1
    name = f"win-not-win, grid of {size(moves)}, shuffled"
    return write_grid(bench.workload(name, GAME, {"win": (side * side // 2, 0)}), "move", side)


GROWING: list[tuple[Callable[[Bench, int], Workload], int]] = [
    (generate.tree, 10_000_000),
    (generate.cycle, 10_000_000),
    (generate.path, 1_000_000),
    (generate.path, 10_000_000),
    (shuffled_path, 1_000_000),
    (unfounded_chain, 1_000_000),
    (path_beside_cycle, 1_000_000),
    (reachability, 1_000_000),
    (grid_reachability, 10_000_000),
    (grid_game, 10_000_000),
]


def growth(bench: Bench) -> Iterator[list[str]]:
    for make, facts in GROWING:
        with bench.room() as room:
            tenth = room.scaled(facts // 10)
            workload = make(room, 10 * tenth)
            small, large = room.compare((make(room, tenth), []), (workload, []))
            ratios = [f"{large.seconds / small.seconds:.1f}", f"{large.peak_bytes / small.peak_bytes:.1f}"]
            yield [workload.name, large.time(), large.memory(), *ratios]


def body_orders(bench: Bench) -> Iterator[list[str]]:
    nodes = bench.scaled(1_000_000)
    base = run_generator(bench, bench.workload("", "", {}), "e.csv", "random", n=2 * nodes, nodes=nodes)
    write_rows(
        write_rows(base, "n", ([node] for node in range(1, nodes + 1))), "few", ([node] for node in range(1, 101))
    )
    edges = set(generate.read_edges(base, "e.csv"))
    second = {(y, x) for x, y in edges if x <= 100}
    middles = {y for y, _ in second}
    pairs = {(x, z) for middle, z in edges if middle in middles for y, x in second if y == middle}
    for head, body, count in [
        ("r(X,Y)", ["n(X)", "n(Y)", "e(X,Y)"], len(edges)),
        ("r(X,Z)", ["few(X)", "e(X,Y)", "e(Y,Z)", "n(Z)"], len(pairs)),
    ]:
        runs = []
        for order in itertools.permutations(body):
            workload = bench.workload("", f"{head} :- {', '.join(order)}.", {"r": (count, 0)})
            (workload.directory / "facts").rmdir()
            (workload.directory / "facts").symlink_to(base.directory / "facts")
            runs.append((workload, list[str]()))
        samples = sorted(bench.compare(*runs), key=lambda sample: sample.seconds)
        ratio = f"{samples[-1].seconds / samples[0].seconds:.2f}"
        yield [f"`{head} :- {', '.join(body)}.`", str(len(runs)), samples[0].time(), samples[-1].time(), ratio]


def awkward(bench: Bench) -> Iterator[Workload]:
    partners = bench.scaled(1_000_000)
    program = "r(Y) :- a(K,X), b(K,Y), X < Y."
    workload = bench.workload(
        f"one key with {size(partners)} partners, for each of 200 rows", program, {"r": (partners, 0)}
    )
    write_rows(workload, "a", ((1, -row) for row in range(200)))
    yield write_rows(workload, "b", ((1, row) for row in range(1, partners + 1)))

    side = bench.scaled(1000)
    name = f"a join of {size(200 * side * side)} results, {size(side * side)} distinct"
    workload = bench.workload(name, "r(X,Z) :- a(X,Y), a(Z,Y).", {"r": (side * side, 0)})
    yield write_rows(workload, "a", itertools.product(range(side), range(200)))

    step = bench.scaled(1_000_000)
    chain = generate.closure_with_negation(bench, step, 5)
    bench.call("gen", "chain", f"--n={5 * step}", f"--k={step}", "--shuffle", "-o", chain.directory / "facts/b.csv")
    yield Workload(f"{chain.name}, shuffled", chain.directory, chain.expected)

    facts = bench.scaled(1_000_000)
    tree = generate.tree(bench, facts)
    yield tree
    tree.program.write_text(GAME + "pair(X,Y) :- move(X,_), move(Y,_).\n#show win/1.")
    yield Workload("the same, with a cross product that nothing shown needs", tree.directory, tree.expected)

    yield bench.workload("a program of three lines", GAME + "move(1,2).\nmove(2,3).", {"win": (1, 0)})
    rules = "".join(f"p{rule + 1}(Y) :- p{rule}(X), e(X,Y).\n" for rule in range(2000))
    facts_and_show = "p0(1). e(1,2). e(2,1). #show p2000/1."
    yield bench.workload("2,000 rules, one after the other", rules + facts_and_show, {"p2000": (1, 0)})
    yield bench.workload(
        "2,000 rules in one recursion", rules + "p0(X) :- p2000(X)." + facts_and_show, {"p2000": (1, 0)}
    )
    negated = rules.replace(":- p", ":- not p") + "p0(X) :- p2000(X)." + facts_and_show
    yield bench.workload("2,000 rules in one recursion through negation", negated, {"p2000": (1, 1)})


def report(bench: Bench) -> None:
    header = ["workload", "time", "peak memory", "time, against a tenth of the size", "memory, likewise"]
    table("Size and depth", header, growth(bench))
    with bench.room() as room:
        table("Body order", ["rule", "orders", "best", "worst", "worst against best"], body_orders(room))
    with bench.room() as room:
        timed = ((workload.name, room.time(workload)) for workload in awkward(room))
        rows = ([name, sample.time(), sample.memory()] for name, sample in timed)
        table("Skew, dead rules and many rules", ["workload", "time", "peak memory"], rows)
