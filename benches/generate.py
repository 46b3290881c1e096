"""Generated workloads. Each answer comes from a formula or a direct search, never from Tertium."""

import random
from collections import defaultdict
from collections.abc import Iterable, Sequence

from workload import ROOT, Bench, Counts, Workload

Edge = tuple[int, int]


def example(name: str) -> str:
    return (ROOT / "programs" / name / "program.lp").read_text()


GAME = example("win-not-win")


def size(count: int) -> str:
    for unit, suffix in ((10**6, "M"), (10**3, "k")):
        if count >= unit:
            return f"{count / unit:.4g}{suffix}"
    return str(count)


def write_rows(workload: Workload, predicate: str, rows: Iterable[Sequence[object]]) -> Workload:
    with (workload.directory / "facts" / f"{predicate}.csv").open("w") as file:
        file.writelines(",".join(map(str, row)) + "\n" for row in rows)
    return workload


def run_generator(bench: Bench, workload: Workload, file: str, shape: str, **sizes: int) -> Workload:
    flags = [f"--{name}={value}" for name, value in sizes.items()]
    bench.call("gen", shape, *flags, "-o", workload.directory / "facts" / file)
    return workload


def read_edges(workload: Workload, file: str) -> list[Edge]:
    lines = (workload.directory / "facts" / file).read_text().split()
    return [(int(source), int(target)) for source, target in (line.split(",") for line in lines)]


def won_in_tree(inner: int) -> int:
    """Node i moves to 2i and 2i + 1, so won and lost nodes take turns in intervals."""
    won, first_lost = 0, inner + 1
    while first_lost > 1:
        # A node wins if its second child is lost, and loses if even its first child is won.
        first_won = max(first_lost // 2, 1)
        won += first_lost - first_won
        first_lost = (first_won + 1) // 2
    return won


def tree(bench: Bench, facts: int, file: str = "move.csv") -> Workload:
    workload = bench.workload(
        f"win-not-win, tree of {size(facts)}, in order", GAME, {"win": (won_in_tree(facts // 2), 0)}
    )
    return run_generator(bench, workload, file, "tree", n=facts // 2)


IDS = {"small": "small integers", "wide": "62-bit integers", "iri": "IRIs"}


def shuffled_tree(bench: Bench, facts: int, ids: str = "small", file: str = "move.csv") -> Workload:
    workload = bench.workload(
        f"win-not-win, shuffled tree of {size(facts)}, {IDS[ids]}", GAME, {"win": (won_in_tree(facts // 2), 0)}
    )
    bench.call(
        "gen", "tree", f"--n={facts // 2}", "--shuffle", f"--ids={ids}", "-o", workload.directory / "facts" / file
    )
    return workload


def cycle(bench: Bench, facts: int, file: str = "move.csv") -> Workload:
    workload = bench.workload(f"win-not-win, cycle of {size(facts)}", GAME, {"win": (0, facts)})
    return run_generator(bench, workload, file, "cycle", n=facts)


def path(bench: Bench, moves: int) -> Workload:
    workload = bench.workload(f"win-not-win, path of {size(moves)}", GAME, {"win": ((moves + 1) // 2, 0)})
    return run_generator(bench, workload, "move.csv", "chain", n=moves)


def solve_game(edges: Iterable[Edge]) -> tuple[int, int]:
    """Retrograde analysis: the numbers of won and of drawn positions."""
    before: dict[int, list[int]] = defaultdict(list)
    moves: dict[int, int] = defaultdict(int)
    for source, target in set(edges):
        before[target].append(source)
        moves[source] += 1
    lost = [node for node in before if node not in moves]
    ends, won = len(lost), set[int]()
    for node in lost:
        for winner in set(before[node]) - won:
            won.add(winner)
            for other in before[winner]:
                moves[other] -= 1
                if moves[other] == 0:
                    lost.append(other)
    return len(won), len(moves) - len(won) - (len(lost) - ends)


def random_game(bench: Bench, edges: int) -> Workload:
    workload = bench.workload(f"win-not-win, {size(edges)} random moves", GAME, {})
    run_generator(bench, workload, "move.csv", "random", n=edges, nodes=edges // 2)
    workload.expected["win"] = solve_game(read_edges(workload, "move.csv"))
    return workload


def closure_with_negation(bench: Bench, step: int, levels: int, file: str = "b.csv") -> Workload:
    """For an odd number of levels."""
    facts = step * levels
    counts = {"q": step * (levels - 1) // 2, "par": facts, "tc": facts * (levels + 1) // 2}
    name = f"closure with negation, n = {size(facts)}, k = {size(step)}"
    workload = bench.workload(name, example("closure-with-negation"), {key: (n, 0) for key, n in counts.items()})
    return run_generator(bench, workload, file, "chain", n=facts, k=step)


def closure(bench: Bench, edges: int) -> Workload:
    program = "tc(X,Y) :- e(X,Y).\ntc(X,Z) :- tc(X,Y), e(Y,Z).\n"
    workload = bench.workload(f"closure of {size(edges)} random edges", program, {})
    pairs = read_edges(run_generator(bench, workload, "e.csv", "random", n=edges, nodes=edges // 5 + 1), "e.csv")
    reached: dict[int, int] = defaultdict(int)
    total = -1
    while total < (total := sum(bits.bit_count() for bits in reached.values())):
        for source, target in pairs:
            reached[source] |= 1 << target | reached[target]
    workload.expected["tc"] = (total, 0)
    return workload


# Scores as members of a trading platform give them: mostly 1, and one in fifteen the worst.
SCORES = [1] * 56 + [2] * 16 + [3] * 7 + [5] * 6 + [10] * 4 + [-1] * 4 + [-10] * 7


def random_rating(generator: random.Random, ratings: int) -> tuple[int, int, int, int]:
    members = ratings // 6 + 2
    return (
        generator.randint(1, members),
        generator.randint(1, members),
        generator.choice(SCORES),
        generator.getrandbits(30),
    )


def solve_trust(ratings: Sequence[Sequence[int]]) -> Counts:
    praised: dict[int, list[int]] = defaultdict(list)
    for source, target, score, _ in ratings:
        if score > 0:
            praised[source].append(target)
    accusations = [(source, target) for source, target, score, _ in ratings if score == -10]

    def spread(blocked: set[int]) -> tuple[set[int], set[int]]:
        queue, trusted = [1], {1}
        for member in queue:
            new = set(praised[member]) - blocked - trusted
            queue.extend(new)
            trusted |= new
        return trusted, {target for source, target in accusations if source in trusted}

    known: tuple[set[int], set[int]] = (set(), set())
    while known != (following := spread((possible := spread(known[1]))[1])):
        known = following
    return {name: (len(known[at]), len(possible[at] - known[at])) for at, name in enumerate(["trusted", "accused"])}


def trust(bench: Bench, count: int) -> Workload:
    generator = random.Random(1)
    ratings = [random_rating(generator, count) for _ in range(count)]
    workload = bench.workload(
        f"web of trust, {size(count)} random ratings", example("web-of-trust"), solve_trust(ratings)
    )
    return write_rows(workload, "rating", ratings)
