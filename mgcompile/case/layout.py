"""Where a table's header is, what its headings are, and which of its rows are data."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass

from mgcompile.case import cells, rows
from mgcompile.case.delimited import HEADER_WITHIN, Grid, Row, headings_of
from mgcompile.case.diagnostics import MOST_SUGGESTIONS, Findings, some
from mgcompile.case.headings import FACTOR_HEADING, column_key, is_note, looks_like_factor, resembles
from mgcompile.case.model import Edition
from mgcompile.case.schema import TABLES, Column
from mgcompile.errors import Fault, InputError

# The apostrophes that the first edition left in a name, since it knew no comment marks to guard against.
_UNKNOWN_GUARD = r"(?='+(?:[#%!;*]|//))"
# Where a name starts: in a cell of its own, in a list of names, and in a heading such as load:BUS.
_IN_CELL, _IN_LIST, _IN_HEADING = (
    re.compile(f"({before}){_UNKNOWN_GUARD}") for before in ("^", r"^|\|\s*", r"^(?i:load)\s*:\s*")
)


@dataclass(frozen=True)
class Layout:
    """`header` is the row as it is written, and `headings` are what the columns are looked up by."""

    header_row: int
    header: list[str]
    headings: list[str]
    body: list[Row]


def find_layout(kind: str, grid: Grid, columns: Mapping[str, Column], findings: Findings) -> Layout:
    """The header is the row that names the most columns. A row of units next to it joins the headings."""
    filled, start = _find_header(grid, columns, headings_of(kind).score, findings)
    header_row, header = filled[start]
    headings, body = rows.with_units(header, filled[:start], filled[start + 1 :], columns)
    return Layout(header_row, header, headings, body)


def find_first_layout(kind: str, grid: Grid, findings: Findings) -> Layout:
    """The layout in the first edition, which knew each column only by its own name and converted no unit.

    Other headings are blanked and the names are respelled, so that the usual lookups give that edition's.
    """
    columns = TABLES[kind]

    def score(texts: list[str]) -> tuple[int, int]:
        return len(columns.keys() & set(map(column_key, texts))), 0

    filled, start = _find_header(grid, columns, score, findings)
    header_row, header = filled[start]
    headings = [_first_heading(kind, text) for text in header]
    absent = [field for field, column in columns.items() if field not in headings and not column.cosmetic]
    ignored = [text for text, heading in zip(header, headings, strict=True) if text and not heading]
    for count, text in enumerate(text for text in ignored if not is_note(text)):
        if any(resembles(text, field) for field in absent) or (kind == "states" and looks_like_factor(text)):
            findings.errors.append(Fault("unknown column", grid.file, header_row, text))
        elif count < MOST_SUGGESTIONS:
            findings.warnings.append(Fault("this column is ignored", grid.file, header_row, text))
    out = headings.index("out") if "out" in headings else None
    body = [
        (row, [_first_cell(text, _IN_LIST if at == out else _IN_CELL) for at, text in enumerate(texts)])
        for row, texts in filled[start + 1 :]
        if texts != header and not (texts[0].startswith("#") and rows.is_remark(texts))
    ]
    if kept := [row for row, texts in body if texts[0].startswith("#")]:
        others = f" (also {some(map(str, kept[1:]))})" if kept[1:] else ""
        message = f"starts with #, but has numbers, so the first rules of format 1 read it as data{others}"
        findings.warnings.append(Fault(message, grid.file, kept[0]))
    return Layout(header_row, header, headings, body)


def data_rows(
    grid: Grid,
    layout: Layout,
    needed: Mapping[int, Column],
    edition: Edition,
    in_use: Container[str],
    findings: Findings,
) -> tuple[list[Row], list[int]]:
    """The rows of data, and the numbers of those that are data although they start with a comment mark.

    `needed` has the place of each column that every row must fill.
    """
    first = 0 if grid.separator else next(at for at, text in enumerate(layout.header) if text)
    marked = [] if edition is Edition.SECOND else rows.marked_but_complete(layout.body, first, needed)
    if edition is Edition.FIRST:
        return layout.body, marked
    return rows.without_comments(
        grid.file, layout.header, layout.body, first, in_use, marked, findings
    ), marked


def _find_header(
    grid: Grid,
    columns: Mapping[str, Column],
    score: Callable[[list[str]], tuple[int, int]],
    findings: Findings,
) -> tuple[list[Row], int]:
    """The rows that are not empty, and the header's place among them."""
    filled = [(row, texts) for row, texts in grid.rows if any(texts)]
    scores = [score(texts) for _, texts in filled[:HEADER_WITHIN]]
    if max(scores, default=(0, 0))[0] < 2:
        needed = ", ".join(field for field, column in columns.items() if not column.optional)
        cause = "has no header row" if filled else "is empty"
        raise InputError(Fault(f"{cause}; it needs the columns {needed}", grid.file))
    start = scores.index(max(scores, key=sum))
    for row, texts in filled[:start]:
        data = sum(map(bool, texts)) >= 4 and sum(text[:1].isdigit() for text in texts) >= 2
        if data and not cells.COMMENT.match(texts[0]):
            findings.errors.append(Fault("looks like data, but stands above the header", grid.file, row))
    return filled, start


def _first_heading(kind: str, text: str) -> str:
    factor = FACTOR_HEADING.fullmatch(text)
    if kind == "states" and factor and factor[1].lower() == "load":
        return _first_cell(text, _IN_HEADING)
    return column_key(text) if column_key(text) in TABLES[kind] else ""


def _first_cell(text: str, names: re.Pattern[str]) -> str:
    if isinstance(text, cells.Exact):
        return cells.Exact(text)  # without the unit that its format shows
    if "'" in text and not isinstance(text, cells.Spoiled):
        return names.sub(r"\1'", text)
    return text
