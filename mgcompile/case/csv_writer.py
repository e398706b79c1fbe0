"""Writing CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence

from mgcompile.case.cells import guard
from mgcompile.runtime.files import PathLike, write_text


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Floats keep every bit, None and NaN are blank, and text that could be a formula stays text."""
    write_text(path, csv_text(header, rows))


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    stream = io.StringIO()
    plain = csv.writer(stream, lineterminator="\n")
    quoted = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in (header, *rows):
        texts = list(map(_cell, row))
        # A spreadsheet set to other separators would start a new cell, perhaps a formula, inside the text.
        splits = any(mark in text for text in texts for mark in ";\t\r")
        (quoted if splits else plain).writerow(texts)
    text = stream.getvalue()
    # Without the mark, Excel reads UTF-8 in the local code page.
    return text if text.isascii() else "\ufeff" + text


def number_text(value: float) -> str:
    """The shortest text that reads back as the same double."""
    return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return number_text(value)
    if isinstance(value, int):
        return str(value)
    return "" if value is None else guard(value) if isinstance(value, str) else _other(value)


def _other(value: object) -> str:
    item = getattr(value, "item", None)  # a numpy scalar
    return _cell(item()) if item else guard(str(value))
