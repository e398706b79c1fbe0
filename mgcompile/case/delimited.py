"""A table as rows of text cells, and cutting delimited text into them."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mgcompile.case.cells import trim
from mgcompile.case.headings import Headings
from mgcompile.case.schema import TABLES
from mgcompile.case.text import read_text
from mgcompile.errors import Fault, InputError

WORKBOOKS = (".xlsx", ".xlsm")
HEADER_WITHIN = 50  # rows
MOST_ROWS = 1_100_000  # a full sheet, saved as text, fits
MOST_COLUMNS = 100_000
MOST_CELLS = 50_000_000

Row = tuple[int, list[str]]  # with its number as an editor shows it


@dataclass(frozen=True)
class Grid:
    file: str
    rows: list[Row]
    separator: str | None = None  # None for a sheet
    ends_mid_line: bool = False


@cache
def headings_of(table: str) -> Headings:
    return Headings(TABLES[table])


def known_columns(cells: list[str], table: str) -> int:
    return headings_of(table).score(cells)[0]


def refuse_above(limit: int, count: int, things: str, file: object) -> None:
    if count > limit:
        raise InputError(Fault(f"has {count:,} {things}; the limit is {limit:,}", str(file)))


def read_delimited(path: Path, table: str, encoding: str | None) -> Grid:
    text = read_text(path, encoding)
    # The header decides: unlike the data, it holds no decimal commas and no lists.
    head = [line[:10_000] for line in text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN]]
    known = headings_of(table)
    separator = max(",;\t|", key=lambda mark: max(sum(known.score(line.split(mark))) for line in head))
    return split_rows(text, path, separator)


def split_rows(text: str, path: Path, separator: str) -> Grid:
    refuse_above(MOST_ROWS, text.count("\n"), "rows, empty ones included", path)
    lines = text.split("\n")
    widths = [line.count(separator) + 1 for line in lines]
    refuse_above(MOST_COLUMNS, max(widths), "cells in one row", path)
    refuse_above(MOST_CELLS, sum(widths), "cells", path)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, row, tidy = [], 1, str.strip if text.isascii() else trim
    try:
        for cells in reader:
            # A stray quote swallows the rows after it, perhaps into a column that nobody reads.
            if reader.line_num > row and _swallows_rows(cells, separator):
                raise csv.Error("a quote opens here and is not closed on this row")
            if any(cells):
                rows.append((row, list(map(tidy, cells))))
            row = reader.line_num + 1
    except csv.Error as error:
        too_long = f"has a cell longer than the limit of {csv.field_size_limit():,} characters"
        message = too_long if "field limit" in str(error) else f"is not valid CSV: {error}"
        raise InputError(Fault(message, str(path), row)) from error
    return Grid(str(path), rows, separator, ends_mid_line=not text.endswith("\n"))


def _swallows_rows(cells: list[str], separator: str) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(len(cells) - 1, 3) for line in later_lines)
