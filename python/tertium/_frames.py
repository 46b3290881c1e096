"""Data frames and tables as Arrow streams."""

import math
import re
from collections.abc import Iterator
from typing import Any

# Any library's table. None of them is imported here.
Frame = Any

NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(?P<rest>(\.[0-9]+)?([eE][-+]?[0-9]+)?)")
INTEGERS = range(-(2**63), 2**63)


def arrow_streams(source: Frame) -> list[object]:
    """No streams if `source` is no table."""
    if hasattr(source, "reset_index"):
        # A pandas index is data only if it has a name.
        frame = source.to_frame() if hasattr(source, "to_frame") else source
        frame = frame.reset_index(drop=all(name is None for name in frame.index.names))
        return [part.__arrow_c_stream__() for part in uniform_parts(frame)]
    if hasattr(source, "to_frame"):
        source = source.to_frame()
    elif hasattr(source, "collect"):
        source = source.collect()
    return [source.__arrow_c_stream__()] if hasattr(source, "__arrow_c_stream__") else []


def is_mixed(column: Frame) -> bool:
    return column.dtype == object and {isinstance(value, str) for value in column.dropna()} == {True, False}


def as_field(value: object) -> int | float | str:
    """What a field of a CSV file with this value would be read as."""
    text = str(value)
    found = NUMBER.fullmatch(text)
    if found and found["rest"]:
        return float(text) if math.isfinite(float(text)) else text
    return int(text) if found and len(text) <= len(str(INTEGERS.start)) and int(text) in INTEGERS else text


def uniform_parts(frame: Frame) -> Iterator[Frame]:
    """The rows of a pandas frame, in parts whose columns each have one type, as Arrow needs."""
    mixed = [position for position in range(frame.shape[1]) if is_mixed(frame.iloc[:, position])]
    if not mixed:
        yield frame
        return
    frame = frame.set_axis([f"{position}: {name}" for position, name in enumerate(frame.columns)], axis="columns")
    kinds = []
    for name in frame.columns[mixed]:
        column = frame[name].to_numpy(copy=True)
        is_present = frame[name].notna().to_numpy()
        column[is_present] = [as_field(value) for value in column[is_present]]
        frame[name] = type(frame[name])(column, dtype=object)
        kinds.append(frame[name].map(lambda value: type(value).__name__))
    for _, part in frame.groupby(kinds):
        yield part.reset_index(drop=True)
