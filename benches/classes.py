"""Classes of rules that need a rewrite or a join of their own, each beside its best spelling where it has one."""

import bisect
import math
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import generate
from generate import Edge, run_generator, size, write_rows
from measure import table
from workload import Bench, Workload


@dataclass(frozen=True)
class Case:
    workload: Workload
    best_spelling: str | None = None


def successors(edges: Iterable[Edge]) -> dict[int, set[int]]:
    found: dict[int, set[int]] = defaultdict(set)
    for source, target in edges:
        found[source].add(target)
    return found


def reached(after: dict[int, set[int]], start: int) -> set[int]:
    queue, seen = list(after[start]), set(after[start])
    for node in queue:
        new = after[node] - seen
        queue.extend(new)
        seen |= new
    return seen


def demand(bench: Bench) -> Iterator[Case]:
    count = bench.scaled(1_000_000)
    workload = run_generator(bench, bench.workload("", "", {}), "e.csv", "random", n=count, nodes=count // 4)
    workload.expected["out"] = (len(reached(successors(generate.read_edges(workload, "e.csv")), 1)), 0)
    for kind, body in [("left", "p(X,Y), e(Y,Z)"), ("right", "e(X,Y), p(Y,Z)"), ("double", "p(X,Y), p(Y,Z)")]:
        workload.program.write_text(f"p(X,Y) :- e(X,Y). p(X,Z) :- {body}. out(Y) :- p(1,Y).\n#show out/1.")
        named = Workload(
            f"`p(1,Y)` by {kind} recursion, {size(count)} random edges", workload.directory, workload.expected
        )
        yield Case(named, "out(Y) :- e(1,Y). out(Z) :- out(Y), e(Y,Z).")


def computed_keys(bench: Bench) -> Iterator[Case]:
    steps = bench.scaled(200_000)
    facts = f"time(1..{steps}). h(1..5,0). stop(0,0). #show h/2. "
    rule = "h(F,T) :- time(T), h(F,T-1), not stop(F,T)."
    workload = bench.workload(f"`{rule}`, {size(steps)} steps", facts + rule, {"h": (5 * steps + 5, 0)})
    yield Case(workload, facts + "h(F,T) :- h(F,S), T = S+1, time(T), not stop(F,T).")
    values = bench.scaled(1_000_000)
    for test in ("Y == X+1", "Y-1 == X+0"):
        facts = f"v(1..{values}). #show r/2. "
        workload = bench.workload(
            f"`{test}`, {size(values)} values", f"{facts} r(X,Y) :- v(X), v(Y), {test}.", {"r": (values - 1, 0)}
        )
        yield Case(workload, facts + "r(X,Y) :- v(X), Y = X+1, v(Y).")


def scattered_values(bench: Bench) -> list[int]:
    count = bench.scaled(1_000_000)
    return random.Random(1).sample(range(3 * count), count)


def near_values(bench: Bench) -> Workload:
    values = scattered_values(bench)
    ordered = sorted(values)
    pairs = sum(bisect.bisect_left(ordered, value + 3) - at - 1 for at, value in enumerate(ordered))
    program = "r(X,Y) :- v(X), v(Y), X < Y, Y < X+3."
    workload = bench.workload(f"`X < Y, Y < X+3`, {size(len(values))} values", program, {"r": (pairs, 0)})
    return write_rows(workload, "v", ([value] for value in values))


def swept(bench: Bench, aggregate: str, without_result: int) -> Workload:
    values = scattered_values(bench)
    name = f"`{aggregate}`, {size(len(values))} values"
    workload = bench.workload(name, f"r(X,N) :- v(X), N = {aggregate}.", {"r": (len(values) - without_result, 0)})
    return write_rows(workload, "v", ([value] for value in values))


def ranks(bench: Bench) -> Workload:
    return swept(bench, "#count{ Y : v(Y), Y < X }", without_result=0)


def ranges(bench: Bench) -> Iterator[Case]:
    yield Case(near_values(bench))
    values = scattered_values(bench)
    count = len(values)
    program = "beaten(X) :- v(X), v(Y), X < Y."
    workload = bench.workload(f"`{program}`, {size(count)} values", program, {"beaten": (count - 1, 0)})
    yield Case(write_rows(workload, "v", ([value] for value in values)))
    yield Case(ranks(bench))
    yield Case(swept(bench, "#min{ Y : v(Y), Y > X }", without_result=1))
    program = "r(G,X,N) :- v(G,X), N = #sum{ Y : v(G,Y), Y <= X }."
    workload = bench.workload(f"running totals of {size(count)} values in 1k groups", program, {"r": (count, 0)})
    yield Case(write_rows(workload, "v", ((number % 1000, value) for number, value in enumerate(values))))


def arithmetic(bench: Bench) -> Iterator[Case]:
    side = math.isqrt(bench.scaled(9_000_000))
    squares = Counter(number**2 % 97 for number in range(1, side + 1))
    pairs = sum(count * squares[(3 - square) % 97] for square, count in squares.items())
    test = "(X*X + Y*Y) mod 97 = 3"
    program = f"n(1..{side}). r(X,Y) :- n(X), n(Y), {test}. #show r/2."
    yield Case(bench.workload(f"`{test}`, {size(side**2)} pairs", program, {"r": (pairs, 0)}))
    eighths = [number / 8 for number in range(1, side + 1)]
    pairs = sum(x * x + y * y < 900.5 for x in eighths for y in eighths)
    test = "X*X + Y*Y < 900.5"
    program = f"n(1..{side}). d(X / 8.0) :- n(X). r(X,Y) :- d(X), d(Y), {test}. #show r/2."
    yield Case(bench.workload(f"`{test}`, {size(side**2)} pairs of decimals", program, {"r": (pairs, 0)}))


def triangles(bench: Bench, name: str, edges: list[Edge]) -> Workload:
    after = successors(edges)
    before = successors((target, source) for source, target in edges)
    count = sum(len(after[target] & before[source]) for source, target in set(edges))
    workload = bench.workload(f"triangles, {name}", "t(X,Y,Z) :- e(X,Y), e(Y,Z), e(Z,X).", {"t": (count, 0)})
    return write_rows(workload, "e", edges)


def skewed_triangles(bench: Bench) -> Workload:
    count = bench.scaled(2_000_000)
    generator = random.Random(1)
    ends = [int(count // 10 * generator.random() ** 3) for _ in range(2 * count)]
    return triangles(bench, f"{size(count)} skewed edges", list(zip(ends[::2], ends[1::2], strict=True)))


def triangles_at_a_hub(bench: Bench) -> Workload:
    spokes = bench.scaled(50_000)
    edges = [edge for node in range(1, spokes + 1) for edge in ((0, node), (node, 0), (node, node + 1))]
    return triangles(bench, f"a hub with {size(spokes)} spokes", edges)


def cycles(bench: Bench) -> Iterator[Case]:
    yield Case(skewed_triangles(bench))
    yield Case(triangles_at_a_hub(bench))


def transitivity(bench: Bench) -> Iterator[Case]:
    workload = generate.closure(bench, bench.scaled(15_000))
    linear = workload.program.read_text()
    workload.program.write_text("tc(X,Y) :- e(X,Y). tc(X,Z) :- tc(X,Y), tc(Y,Z).")
    yield Case(Workload(f"{workload.name}, by a transitive rule", workload.directory, workload.expected), linear)
    classes = bench.scaled(1000)
    program = "same(X,Y) :- e(X,Y). same(Y,X) :- same(X,Y). same(X,Z) :- same(X,Y), same(Y,Z)."
    workload = bench.workload(
        f"an equivalence with {size(classes)} classes of 100", program, {"same": (classes * 10_000, 0)}
    )
    write_rows(workload, "e", ((node, node - 1) for node in range(100 * classes) if node % 100))
    yield Case(
        workload,
        "l(X,Y) :- e(X,Y). l(Y,X) :- e(X,Y). same(X,Y) :- l(X,Y). same(X,Z) :- same(X,Y), l(Y,Z). #show same/2.",
    )


def mutual(bench: Bench) -> Iterator[Case]:
    """Each function is a path, with a few variables that are defined at its start and used at its end."""
    functions = bench.scaled(200)
    points = 2000
    variables = 20
    program = """
        live_in(V,P) :- used(V,P).
        live_in(V,P) :- live_out(V,P), not defined(V,P).
        live_out(V,P) :- next(P,Q), live_in(V,Q).
    """
    rows = functions * variables * (points - 1)
    name = f"liveness as `live_in` and `live_out`, {size(2 * rows)} rows"
    workload = bench.workload(name, program, {"live_in": (rows, 0), "live_out": (rows, 0)})
    ids = random.Random(1).sample(range(functions * points), functions * points)
    write_rows(workload, "next", ((ids[at - 1], ids[at]) for at in range(len(ids)) if at % points))
    for predicate, point in [("defined", 0), ("used", points - 1)]:
        places = ((own, ids[own // variables * points + point]) for own in range(functions * variables))
        write_rows(workload, predicate, places)
    yield Case(workload)


def labels(bench: Bench) -> Iterator[Case]:
    """The classes are a binary tree, in which class `c` has `c.bit_length()` above it, itself included."""
    things = bench.scaled(500_000)
    classes = 4000
    generator = random.Random(1)
    kinds = [generator.randrange(1, classes) for _ in range(things)]
    triples = sum(kind.bit_length() for kind in kinds) + sum(own.bit_length() - 1 for own in range(1, classes))
    program = "t(S,P,O) :- e(S,P,O). t(X,type,D) :- t(X,type,C), t(C,sub,D). t(A,sub,C) :- t(A,sub,B), t(B,sub,C). "
    workload = bench.workload(f"the classes of {size(things)} things, as triples", program, {"t": (triples, 0)})
    types = ((f"x{thing}", "type", f"c{kind}") for thing, kind in enumerate(kinds))
    write_rows(workload, "e", [*types, *((f"c{own}", "sub", f"c{own // 2}") for own in range(2, classes))])
    apart = """
        sub(A,B) :- e(A,sub,B). sub(A,C) :- sub(A,B), e(B,sub,C).
        t(S,P,O) :- e(S,P,O). t(A,sub,B) :- sub(A,B). t(X,type,D) :- e(X,type,C), sub(C,D). #show t/3.
    """
    yield Case(workload, apart)
    general = bench.respelled(workload, program + "t(S,Q,O) :- t(S,P,O), t(P,implies,Q).")
    yield Case(replace(general, name="the same, with a rule for any property"), apart)


def intersections(bench: Bench) -> Workload:
    """Each rule gives one of many small sets what two others share."""
    count = bench.scaled(1000)
    generator = random.Random(1)
    sets = [set(generator.sample(range(300), 40)) for _ in range(count // 3 + 1)]
    facts = [f"p{number}({member})." for number, members in enumerate(sets) for member in members]
    rules = [generator.choices(range(len(sets)), k=3) for _ in range(count)]
    total = -1
    while total < (total := sum(map(len, sets))):
        for head, left, right in rules:
            sets[head] |= sets[left] & sets[right]
    lines = [*facts, *(f"p{head}(X) :- p{left}(X), p{right}(X)." for head, left, right in rules)]
    expected = {f"p{head}": (len(sets[head]), 0) for head, _, _ in rules}
    return bench.workload(f"{count:,} rules with two recursive goals each", "\n".join(lines), expected)


def width(bench: Bench) -> Iterator[Case]:
    goals = ", ".join(f"not q(X+{step})" for step in range(1, 101))
    yield Case(
        bench.workload("100 negated recursive goals", f"n(1..300). q(X) :- n(X), {goals}. #show q/1.", {"q": (3, 0)})
    )
    count = 2 * bench.scaled(10_000)
    rules = "".join(f"p{rule + 1}(Y) :- p{rule}(X), e(X,Y).\n" for rule in range(count))
    program = f"{rules}p0(X) :- p{count}(X). p0(1). e(1,2). e(2,1). #show p{count}/1."
    yield Case(bench.workload(f"one loop through {count:,} predicates", program, {f"p{count}": (1, 0)}))
    yield Case(intersections(bench))


CLASSES: dict[str, Callable[[Bench], Iterator[Case]]] = {
    "demand": demand,
    "computed keys": computed_keys,
    "ranges": ranges,
    "arithmetic": arithmetic,
    "cyclic bodies": cycles,
    "transitivity": transitivity,
    "mutual recursion": mutual,
    "labels": labels,
    "wide programs": width,
}


def measure(bench: Bench, case: Case) -> list[str]:
    if case.best_spelling is None:
        sample = bench.time(case.workload)
        return [case.workload.name, sample.time(), sample.memory(), ""]
    written, best = bench.compare((case.workload, []), (bench.respelled(case.workload, case.best_spelling), []))
    return [case.workload.name, written.time(), written.memory(), f"{written.seconds / best.seconds:.2f}"]


def report(bench: Bench) -> None:
    def rows() -> Iterator[list[str]]:
        for name, cases in CLASSES.items():
            with bench.room() as room:
                yield from ([name, *measure(room, case)] for case in cases(room))

    table("Classes of rules", ["class", "workload", "time", "peak memory", "against the best spelling"], rows())
