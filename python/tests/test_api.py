import doctest
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import tertium
from tertium import Change, Truth

GAME = "win(X) :- move(X,Y), not win(Y)."
MOVES = {"move": [(1, 2), (2, 1), (3, 4)]}
ENDLESS = "n(0). n(X + 1) :- n(X)."
ROOT = Path(__file__).parents[2]


def test_the_examples_in_the_manual():
    for outcome in [doctest.testmod(tertium), doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False)]:
        assert outcome.attempted > 0 and outcome.failed == 0


@pytest.mark.parametrize("strategy", ["auto", "nested", "naive"])
def test_the_three_values(strategy):
    model = tertium.solve(GAME, facts=MOVES, strategy=strategy, workers=3)
    assert (model.true("win"), model.undefined("win/1"), model.counts("win")) == ([(3,)], [(1,), (2,)], (1, 2))
    assert [model.value("win", node) for node in (1, 3, 4, "x")] == [
        Truth.UNDEFINED,
        Truth.TRUE,
        Truth.FALSE,
        Truth.FALSE,
    ]
    assert str(model) == "win(1) :- undefined.\nwin(2) :- undefined.\nwin(3).\n"


def test_undefined_is_not_a_bool():
    assert Truth.TRUE and not Truth.FALSE
    with pytest.raises(TypeError):
        bool(Truth.UNDEFINED)


def test_values_keep_their_kinds():
    rows = iter([2.0, 1.5, "2", ["é\n"], (-(2**63),), True])
    model = tertium.solve("q(X) :- p(X). r :- q(n).", {"p": rows}, undefined={"p": ["maybe"]}, constants={"n": 2})
    assert model.true("q") == [(-(2**63),), (1.5,), (2,), ("2",), ("true",), ("é\n",)]
    assert (model.undefined("q"), model.true("r")) == ([("maybe",)], [()])


def test_programs_and_facts_from_paths():
    example = ROOT / "programs/win-not-win"
    assert tertium.solve(example / "program.lp", example / "facts").true("win") == [(3,)]
    assert tertium.solve(GAME, {"move": str(example / "facts/move.csv")}).true("win") == [(3,)]


def test_errors_carry_their_diagnostics():
    with pytest.raises(tertium.InputError, match="the variable `Y` is not bound") as raised:
        tertium.solve("q(1).\np(Y) :- q(X).")
    assert [(found.file, found.line) for found in raised.value.diagnostics] == [("<program>", 2)]
    with pytest.raises(tertium.RunError, match="timeout"):
        tertium.solve(ENDLESS, timeout=0.2)
    with pytest.raises(tertium.InputError, match="shown predicates: win/1"):
        tertium.solve(GAME, MOVES).true("wim")


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        ([(1, None)], TypeError),
        ([(1, 2**70)], OverflowError),
        ([(1, 2), (3,)], ValueError),
        ([(1, float("nan"))], tertium.InputError),
    ],
)
def test_bad_rows_are_refused(rows, error):
    with pytest.raises(error):
        tertium.solve(GAME, {"move": rows})


def test_warnings_are_python_warnings_or_errors():
    with pytest.warns(tertium.TertiumWarning, match="did you mean `moves?/2`"):
        tertium.solve(GAME, {"moves": [(1, 2)]})
    with pytest.raises(tertium.InputError):
        tertium.solve(GAME, strict=True)
    assert tertium.solve(GAME, {"move": []}, strict=True).true("win") == []


def test_live_updates():
    with tertium.watch(GAME, MOVES) as live:
        assert len(live.changes()) == 3
        live.remove("move", 1, 2)
        assert live.commit() == [
            Change("win", (1,), Truth.UNDEFINED, Truth.FALSE),
            Change("win", (2,), Truth.UNDEFINED, Truth.TRUE),
        ]
        live.insert("move", 1, "new")
        live.discard()
        assert (live.commit(), live.value("win", 2)) == ([], Truth.TRUE)
        with pytest.raises(tertium.InputError, match="no predicate `move/1`"):
            live.insert("move", 1)
    with pytest.raises(tertium.RunError, match="closed"):
        live.commit()


def test_explanations():
    why = tertium.solve(GAME, {"move": iter(MOVES["move"])}).why("win", 1)
    assert why.truth is Truth.UNDEFINED and str(why).startswith("win(1) is undefined\n  loop through negation")
    assert why == tertium.why("win(1)", GAME, MOVES)
    assert why.to_dict()["nodes"][0]["atom"] == "win(1)" and why.dot.startswith("digraph")


def test_other_threads_run_during_a_solve():
    done, ticks = threading.Event(), []

    def tick():
        while not done.wait(0.01):
            ticks.append(1)

    thread = threading.Thread(target=tick)
    thread.start()
    with pytest.raises(tertium.RunError):
        tertium.solve(ENDLESS, timeout=2, workers=1)
    done.set()
    thread.join()
    assert len(ticks) > 10


def test_ctrl_c_interrupts_and_the_process_lives_on():
    script = f"""
import os, signal, threading, tertium
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, os.kill, (os.getpid(), {signal.SIGINT.value})).start()
try:
    tertium.solve({ENDLESS!r})
except KeyboardInterrupt:
    print(tertium.solve("p :- not p.").value("p"))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120, check=True)
    assert (done.stdout, done.stderr) == ("Truth.UNDEFINED\n", "")
