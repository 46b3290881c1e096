"""What `solve`, `watch` and `why` take: a program, facts and options."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Literal, Protocol, TypedDict

from . import _native
from ._errors import InputError
from ._frames import arrow_streams

Value = int | float | str | _native.Term
Path = str | PathLike[str]


class ArrowTable(Protocol):
    """A pandas, Polars, pyarrow or DuckDB table, or any other with Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


Rows = Iterable[Sequence[Value] | Value]
Program = str | PathLike[str] | Sequence[Path]
Facts = Mapping[str, Rows | Path | ArrowTable] | Path | None


class Options(TypedDict, total=False):
    """The keyword arguments. They mean what the flags of the same names do."""

    undefined: Mapping[str, Rows]
    constants: Mapping[str, Value]
    dialect: Literal["tertium", "clingo", "prolog", "souffle"]
    defines: Mapping[str, str]
    include_dirs: Sequence[Path]
    show: Sequence[str]
    query: str
    workers: int
    strategy: Literal["auto", "nested", "naive"]
    strict: bool
    memory_limit: int
    spill_dir: Path
    timeout: float
    header: bool
    separator: str
    quoting: Literal["standard", "none"]
    decimal: Literal[".", ","]
    encoding: str
    skip_lines: int
    skip_nulls: bool


@dataclass
class Settings:
    """`Options` with its defaults."""

    undefined: Mapping[str, Rows] = field(default_factory=dict)
    constants: Mapping[str, Value] = field(default_factory=dict)
    dialect: str | None = None
    defines: Mapping[str, str] = field(default_factory=dict)
    include_dirs: Sequence[Path] = ()
    show: Sequence[str] = ()
    query: str | None = None
    workers: int | None = None
    strategy: str = "auto"
    strict: bool = False
    memory_limit: int | None = None
    spill_dir: Path | None = None
    timeout: float | None = None
    header: bool | None = None
    separator: str | None = None
    quoting: str = "standard"
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    skip_nulls: bool = False

    def __post_init__(self) -> None:
        self.constants = dict(self.constants)
        self.defines = dict(self.defines)
        self.show = [self.show] if isinstance(self.show, str) else list(self.show)


def prepare(program: Program, facts: Facts, options: Options) -> _native.Job:
    settings = Settings(**options)
    if isinstance(program, str):
        if re.fullmatch(r"[^\s()%]+\.(lp|pl|P|dl|asp)", program):
            raise InputError(f"a str is the text of a program; to read a file, pass pathlib.Path({program!r})")
        job = _native.Job(program, [], settings)
    else:
        job = _native.Job(None, [program] if isinstance(program, PathLike) else list(program), settings)
    if isinstance(facts, str | PathLike):
        job.add_directory(facts)
        facts = None
    for predicate, source in (facts or {}).items():
        if isinstance(source, str | PathLike):
            job.add_file(predicate, source)
        elif streams := arrow_streams(source):
            for stream in streams:
                job.add_table(predicate, stream)
        elif isinstance(source, Iterable):
            job.add_rows(predicate, source, True)
        else:
            raise TypeError(f"the facts of `{predicate}` are not rows, a path or a table")
    for predicate, rows in settings.undefined.items():
        job.add_rows(predicate, rows, False)
    return job
