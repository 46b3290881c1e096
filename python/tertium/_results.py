"""Models, tables, changes and explanations."""

import enum
import importlib
import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from . import _html, _native
from ._errors import InputError, RunError, warn
from ._settings import Value

Row = tuple[Value, ...]


class Truth(enum.Enum):
    """The value of an atom. `UNDEFINED` refuses to be a bool, so it never passes for yes or no."""

    FALSE = "false"
    UNDEFINED = "undefined"
    TRUE = "true"

    def __bool__(self) -> bool:
        if self is Truth.UNDEFINED:
            raise TypeError("an undefined atom is neither true nor false; compare with `is Truth.TRUE`")
        return self is Truth.TRUE


@dataclass(frozen=True)
class Explanation:
    """Why an atom has its value. As a string it is an indented tree."""

    truth: Truth
    text: str
    json: str = field(repr=False)
    dot: str = field(repr=False)

    def __str__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return _html.tree(self.text)

    def to_dict(self) -> dict[str, Any]:
        return dict(json.loads(self.json))


def explain(job: _native.Job, predicate: str, row: Row | None, depth: int | None, siblings: int | None) -> Explanation:
    return explanation(job.explain(predicate, row, depth, siblings))


def explanation(renderings: list[str]) -> Explanation:
    truth, text, as_json, dot = renderings
    return Explanation(Truth(truth), text, as_json, dot)


class Table:
    """Columns `arg1`, `arg2` and so on, and `truth`. Any library that reads Arrow streams takes it as it is."""

    def __init__(self, batch: _native.Batch) -> None:
        self._batch = batch

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self._batch.stream()

    def __len__(self) -> int:
        return len(self._batch)

    def to_pyarrow(self) -> Any:  # noqa: ANN401
        return importlib.import_module("pyarrow").table(self)

    def to_pandas(self) -> Any:  # noqa: ANN401
        return self.to_pyarrow().to_pandas()

    def to_polars(self) -> Any:  # noqa: ANN401
        return importlib.import_module("polars").DataFrame(self)


class Model:
    """The true and undefined atoms of the shown predicates. A predicate is named as `win` or `win/1`."""

    def __init__(self, job: _native.Job, model: _native.Model) -> None:
        self._job, self._model = job, model

    @property
    def predicates(self) -> list[str]:
        return [f"{name}/{arity}" for name, arity in self._model.predicates()]

    def _find(self, predicate: str) -> tuple[str, int]:
        found = [(name, arity) for name, arity in self._model.predicates() if predicate in (name, f"{name}/{arity}")]
        if len(found) != 1:
            raise InputError(f"`{predicate}` does not name one of the shown predicates: {', '.join(self.predicates)}")
        return found[0]

    def true(self, predicate: str) -> list[Row]:
        """The arguments of the true atoms, in order."""
        return self._model.rows(*self._find(predicate), True)

    def undefined(self, predicate: str) -> list[Row]:
        """The arguments of the undefined atoms, in order."""
        return self._model.rows(*self._find(predicate), False)

    def counts(self, predicate: str) -> tuple[int, int]:
        """The numbers of true and of undefined atoms."""
        return self._model.counts(*self._find(predicate))

    def value(self, predicate: str, *arguments: Value) -> Truth:
        return Truth(self._model.value(predicate, arguments))

    def table(self, predicate: str) -> Table:
        """The atoms that are not false, in order."""
        return Table(self._model.table(*self._find(predicate)))

    def why(
        self, predicate: str, *arguments: Value, depth: int | None = None, siblings: int | None = None
    ) -> Explanation:
        """Explains an atom of any predicate. This runs the program again, and reads its files again."""
        return explain(self._job, predicate, arguments, depth, siblings)

    def __str__(self) -> str:
        return self._model.text()

    def _repr_html_(self) -> str:
        tables = []
        for predicate in self.predicates:
            counts = self.counts(predicate)
            rows: list[tuple[Value, ...]] = []
            if sum(counts) <= _html.LARGEST_SHOWN:
                rows += [(*row, "true") for row in self.true(predicate)[: _html.SHOWN_ROWS]]
                rows += [(*row, "undefined") for row in self.undefined(predicate)[: _html.SHOWN_ROWS]]
            tables.append(_html.table(predicate, counts, rows))
        return "".join(tables)

    def __repr__(self) -> str:
        return f"<tertium.Model of {', '.join(self.predicates)}>"


class Change(NamedTuple):
    """A shown atom whose value a commit changed."""

    predicate: str
    arguments: Row
    before: Truth
    after: Truth


def changes(found: list[tuple[str, Row, str, str]]) -> list[Change]:
    return [Change(predicate, row, Truth(before), Truth(after)) for predicate, row, before, after in found]


class Live:
    """A model that follows its facts. Its threads end when it is closed, or at the end of a `with`."""

    def __init__(self, live: _native.Live) -> None:
        self._open: _native.Live | None = live
        self._warned = len(live.warnings())

    @property
    def _live(self) -> _native.Live:
        if self._open is None:
            raise RunError("this live model is closed")
        return self._open

    def insert(self, predicate: str, *arguments: Value) -> None:
        """Adds a fact at the next commit."""
        self._live.edit(predicate, arguments, True)

    def remove(self, predicate: str, *arguments: Value) -> None:
        """Removes a fact at the next commit."""
        self._live.edit(predicate, arguments, False)

    def discard(self) -> None:
        """Forgets the insertions and removals since the last commit."""
        self._live.discard()

    def commit(self) -> list[Change]:
        """Applies the insertions and removals, and returns what they changed, in order."""
        found, reports = self._live.commit(), self._live.warnings()
        new, self._warned = reports[self._warned :], len(reports)
        warn(new)
        return changes(found)

    def changes(self) -> list[Change]:
        """What the last commit changed. Before the first, that is the whole model."""
        return changes(self._live.changes())

    def value(self, predicate: str, *arguments: Value) -> Truth:
        return Truth(self._live.value(predicate, arguments))

    def query(self, pattern: str) -> list[tuple[Row, Truth]]:
        """The atoms that match a pattern such as `"win(X)"` and are not false, as of the last commit."""
        model = self._live.query(pattern)
        [(name, arity)] = model.predicates()
        return [
            (row, truth)
            for truth in (Truth.TRUE, Truth.UNDEFINED)
            for row in model.rows(name, arity, truth is Truth.TRUE)
        ]

    def why(
        self, predicate: str, *arguments: Value, depth: int | None = None, siblings: int | None = None
    ) -> Explanation:
        """Explains an atom as of the last commit."""
        return explanation(self._live.explain(predicate, arguments, depth, siblings))

    def close(self) -> None:
        self._open = None

    def __enter__(self) -> "Live":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
