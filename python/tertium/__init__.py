"""The well-founded model of Datalog programs with recursion through negation.

>>> import tertium
>>> model = tertium.solve("win(X) :- move(X,Y), not win(Y).", facts={"move": [(1, 2), (2, 1), (3, 4)]})
>>> model.true("win"), model.undefined("win")
([(3,)], [(1,), (2,)])

A program is its text, a `pathlib.Path`, or a list of paths. Facts are a directory, or a mapping from
each predicate to its rows, its file or its table.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import _native
from ._errors import Diagnostic, Error, InputError, RunError, TertiumWarning, warn
from ._native import Term
from ._results import Change, Explanation, Live, Model, Table, Truth, explain
from ._settings import Facts, Options, Program, prepare

if TYPE_CHECKING:
    from typing_extensions import Unpack

__version__ = _native.VERSION

__all__ = [
    "Change",
    "Diagnostic",
    "Error",
    "Explanation",
    "InputError",
    "Live",
    "Model",
    "Options",
    "RunError",
    "Table",
    "Term",
    "TertiumWarning",
    "Truth",
    "solve",
    "watch",
    "why",
]


def solve(program: Program, facts: Facts = None, **options: Unpack[Options]) -> Model:
    """Computes the well-founded model."""
    job = prepare(program, facts, options)
    model = job.solve()
    warn(model.warnings())
    return Model(job, model)


def watch(program: Program, facts: Facts = None, **options: Unpack[Options]) -> Live:
    """Computes the model, and keeps it current as facts are inserted and removed."""
    live = prepare(program, facts, options).watch()
    warn(live.warnings())
    return Live(live)


def why(
    atom: str,
    program: Program,
    facts: Facts = None,
    *,
    depth: int | None = None,
    siblings: int | None = None,
    **options: Unpack[Options],
) -> Explanation:
    """Explains why an atom, such as `"win(1)"`, is true, undefined or false."""
    return explain(prepare(program, facts, options), atom, None, depth, siblings)
