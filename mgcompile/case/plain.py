"""Reading a whole column at once, where a program wrote it and nothing in it is wrong."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.schema import Column

_PLAIN = re.compile(r"[-+.0-9eE]*")
_PLAIN_LIST = re.compile(r"(?:-?[0-9]*+\.?[0-9]*+(?:\||$))*+")


def plain_columns(columns: Mapping[str, list[str]]) -> dict[str, Floats]:
    """The columns that hold nothing but numbers with a point, and blanks, which give NaN."""
    found = {}
    for field, texts in columns.items():
        if _PLAIN.fullmatch("".join(texts)):
            with suppress(ValueError):
                found[field] = np.array([float(text or "nan") for text in texts])
    return found


def are_plain_lists(texts: Iterable[str]) -> bool:
    return all(map(_PLAIN_LIST.fullmatch, texts))


def if_faultless(values: Floats, column: Column) -> Floats | None:
    """The values with their blanks filled, unless a cell needs a closer look."""
    blank = np.isnan(values)
    given = values[~blank]
    assert column.range is not None
    if len(given) and (column.range.objection(given.min()) or column.range.objection(given.max())):
        return None
    if column.blank is None:
        return None if blank.any() else values.copy()
    return np.where(blank, column.blank, values)
