"""Seeded random stratified programs, with each of clingo's constructs, against clingo itself."""

import os
import random
import subprocess
from pathlib import Path

import clingo

BINARY = os.environ.get("TERTIUM_BINARY", Path(__file__).parents[2] / "target/debug/tertium")
FIRST, LAST = map(int, os.environ.get("TERTIUM_SEEDS", "0..300").split(".."))

# `p` and `q` stand for predicates of earlier layers, `r` for one of any layer so far, and `K` for a number.
BINDERS = [
    "r(X,Y)",
    "r(Y,X)",
    "r(X,Z), p(Z,Y)",
    "p(X,_), Y = 1..K",
    "p(X,Z), Y = (Z;K)",
    "boxed(f(X,(Y,_)))",
    "boxed(Z), Z = f(Y,(_,X))",
    "p(X+1,Y), X >= 0",
    "p(X,_), Y = #count{ Z : q(X,Z) }",
    "p(X,_), Y = #sum{ Z,W : q(Z,W), W < X ; K }",
    "p(X,Z), q(Z,_), Y = #max{ W : q(Z,W) }",
    "p(X,Z), Y = |X-Z| \\ 3",
    "p(X,Z), Y = (X & Z) ? (X ^ K)",
    "p(X,Z), Y = (2**Z + ~X) / 5 \\ 4, 0 <= Z < 9",
]
TESTS = [
    "not p(X,Y)",
    "not p(Y,_)",
    "not not q(Y,X)",
    "not -p(X,Y)",
    "not boxed(f(X,(_,Y)))",
    "not q(X,(1;K))",
    "not q(1..K,Y)",
    "K < X <= 4",
    "X != Y",
    "(X,Y) < (Y,K)",
    "f(X) < g(Y,1)",
    "q(A,Y) : p(X,A)",
    "not q(A,X) : p(A,Y), A > K",
    "A < 4 : p(X,A)",
    "1 { p(X,A) : q(A,_) ; q(Y,K) } 2",
    "not 2 { q(A,Y) }",
    "not #sum{ A : p(A,X) } > K",
    "K <= #count{ A,B : p(A,B), B > X } < 6",
    "#min{ A : q(Y,A) } >= K",
]
HEADS = ["h(X,Y)", "h(X,Y)", "h(Y,X)", "h(X,(Y;K))", "h(X,0..1)", "h(X,Y;K,X)", "-h(X+10,Y)"]


def generate(seed):
    generator = random.Random(seed)

    def number():
        return str(generator.randrange(5))

    lines = [f"l0({number()},{number()})." for _ in range(10)] + ["boxed(f(X,(Y,X+Y))) :- l0(X,Y)."]
    for layer in range(1, 4):
        for _ in range(generator.randint(1, 3)):
            body = "; ".join([generator.choice(BINDERS), *generator.sample(TESTS, generator.randint(0, 2))])
            rule = f"{generator.choice(HEADS)} :- X < 10; {body}."
            if "r(" in body and (" : " in body or "{" in body):
                # What a condition or an aggregate shares must be bound outside the rule's own recursion.
                rule = rule[:-1] + "; X = 0..9; Y = 0..9."
            for letter, limit in (("p", layer), ("q", layer), ("r", layer + 1)):
                rule = rule.replace(f"{letter}(", f"l{generator.randrange(limit)}(")
            lines.append(rule.replace("h(", f"l{layer}(").replace("K", number()))
    if seed % 4 == 0:
        lines.append("#show. #show pair(X,g(Y)) : l3(X,Y). #show l2/2.")
    if seed % 5 == 0:
        lines.append(f":- l3({number()},{number()}).")
    return "\n".join(lines)


def answer_set(program):
    control = clingo.Control(["0", "--warn=none"])
    control.add(program)
    control.ground()
    with control.solve(yield_=True) as models:
        found = [{f"{symbol}." for symbol in model.symbols(shown=True)} for model in models]
    assert len(found) <= 1
    return found[0] if found else None


def test_stratified_programs_have_the_answer_set_as_their_model():
    derived = 0
    for seed in range(FIRST, LAST):
        program = generate(seed)
        command = [BINARY, "run", "-", "--dialect", "clingo", "-j1"]
        done = subprocess.run(command, input=program, capture_output=True, text=True, check=False, timeout=120)
        expected = answer_set(program)
        if expected is None:
            assert done.returncode == 1, program
            assert "violated" in done.stderr or "classical negation" in done.stderr, program
        else:
            assert (done.returncode, set(done.stdout.split())) == (0, expected), f"{seed}\n{program}\n{done.stderr}"
            derived += any(atom.startswith("l3") for atom in expected)
    assert derived > (LAST - FIRST) / 4
