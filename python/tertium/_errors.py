"""Exceptions and warnings."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

# Whether it is only a note, its message, its rendering, and its file and line.
Report = tuple[bool, str, str, tuple[str, int] | None]


@dataclass(frozen=True)
class Diagnostic:
    """One finding. As a string it has its source line and hint."""

    message: str
    file: str | None
    line: int | None
    text: str

    def __str__(self) -> str:
        return self.text


class Error(Exception):
    """There is no result. `diagnostics` has everything that was found wrong."""

    def __init__(self, text: str, reports: Sequence[Report] = ()) -> None:
        super().__init__(text)
        self.diagnostics = [
            Diagnostic(message, place[0] if place else None, place[1] if place else None, rendering)
            for _, message, rendering, place in reports
        ]


class InputError(Error):
    """A bad program, or bad data."""


class RunError(Error):
    """The run failed: a limit, a timeout or a full disk."""


class TertiumWarning(UserWarning):
    """There is a model, but perhaps not of the program or data that was meant."""


def warn(reports: Sequence[Report]) -> None:
    """Warns at the line that called the caller."""
    for _, _, rendering, _ in reports:
        warnings.warn(rendering, TertiumWarning, stacklevel=3)
