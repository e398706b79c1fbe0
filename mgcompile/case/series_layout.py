"""Finding the header and the rows of data in a time series, as its source saved it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from mgcompile.case.cells import COMMENT, NO_VALUE, Spoiled, keyword
from mgcompile.case.delimited import WORKBOOKS, Grid, Row, split_rows
from mgcompile.case.quantities import is_unit, words
from mgcompile.case.rows import TOTAL
from mgcompile.case.stamps import is_stamp
from mgcompile.case.text import read_text
from mgcompile.errors import Fault, InputError

PREAMBLE_WITHIN = 200  # rows
NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)? ?%?")


@dataclass(frozen=True)
class Layout:
    """`numbers` and `stamps` are the places of the columns that mostly hold such cells."""

    file: str
    separator: str | None
    header_row: int | None
    headings: list[str]
    body: list[Row]
    numbers: list[int]
    stamps: list[int]
    notes: list[str]

    @property
    def rows(self) -> list[int]:
        return [row for row, _ in self.body]

    def heading(self, at: int) -> str:
        return _cell(self.headings, at) or f"column {at + 1}"

    def column(self, at: int) -> list[str]:
        return [_cell(texts, at) for _, texts in self.body]


def read_layout(path: Path, encoding: str | None) -> Layout:
    grid = _grid(path, encoding)
    rows = [(row, texts) for row, texts in grid.rows if any(texts) and not texts[0].startswith("```")]
    # The later rows show what the columns hold, whatever stands above the header.
    later = rows[min(len(rows) // 2, PREAMBLE_WITHIN) :]
    sample = [texts for _, texts in later[:: len(later) // 101 + 1]]
    kinds = [[_kind(_cell(texts, at)) for texts in sample] for at in range(max(map(len, sample), default=0))]
    stamps = [at for at, seen in enumerate(kinds) if 2 * seen.count("stamp") >= len(seen)]
    numbers = [at for at, seen in enumerate(kinds) if seen.count("number") > seen.count("text")]
    numbers = [at for at in numbers if at not in stamps]
    if not numbers:
        raise InputError(Fault("holds no column of numbers", grid.file))

    def shape(texts: list[str]) -> str:
        """Whether a row is "data", "text" such as a header, or something else."""
        found = [_kind(_cell(texts, at)) for at in (*stamps[:1], *numbers)]
        if "stamp" not in found and "number" not in found:
            return "text" if "text" in found else ""
        return "data" if "text" not in found and (found[0] == "stamp" or not stamps) else "mixed"

    shapes = [shape(texts) for _, texts in rows[:PREAMBLE_WITHIN]]
    header = _header_place(shapes, lone=len(stamps + numbers) == 1 and len(kinds) == 1)
    headings = [] if header is None else _headings(rows, shapes, header)
    start = 0 if header is None else header + 1
    repeated = None if header is None else rows[header][1]
    body = [(row, texts) for row, texts in rows[start:] if texts != repeated and not _is_comment(texts)]
    while body and not _reaches(body[0][1], stamps + numbers):  # a title, over a table with no header
        del body[0]
    notes = []
    while body and _is_footer(body[-1][1], shape(body[-1][1])):
        row, texts = body.pop()
        if any(map(NUMBER.fullmatch, texts)):
            notes.append(f"row {row} ({next(filter(None, texts))[:40]}) is no step, and is left out")
    if not body:
        raise InputError(Fault("holds no rows of data", grid.file))
    header_row = None if header is None else rows[header][0]
    if not stamps and len(kinds) == 1:
        _refuse_empty_rows(grid, body)
    return Layout(grid.file, grid.separator, header_row, headings, body, numbers, stamps, notes)


def _grid(path: Path, encoding: str | None) -> Grid:
    if path.suffix.lower() in WORKBOOKS:
        from mgcompile.case.workbook import read_longest_sheet

        grid = read_longest_sheet(path)
        rows = [(row, [getattr(text, "stamp", "") or text for text in texts]) for row, texts in grid.rows]
        return Grid(grid.file, rows)
    text = read_text(path, encoding)
    lines = [line for line in text.split("\n") if line.strip()]
    later = lines[min(len(lines) // 2, PREAMBLE_WITHIN) :]
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in later[:: len(later) // 101 + 1]]
    for mark in "\t;|,":
        if 2 * sum(mark in line for line in sample) > len(sample) and not _decimal_commas(mark, lines, later):
            return split_rows(text, path, mark)
    if sample and all(re.fullmatch(r"\S+( +[-\d]\S*)+", line) for line in sample[:-1] or sample):
        text = re.sub(r"(?m)^ +| +$", "", text)
        return split_rows(re.sub(r" +(?![(\[ ])", "\t", text), path, "\t")
    return split_rows(text, path, "\t")


def _decimal_commas(mark: str, lines: list[str], later: list[str]) -> bool:
    """Whether the file is one column of the likes of `0,454`, and not two of whole numbers."""
    plain = re.compile(r"\s*-?[\d.]+(?:,\d+(?:[eE][-+]?\d+)?)?\s*")
    if mark != "," or not all(map(plain.fullmatch, later[:-1])):
        return False
    heading = list(takewhile(lambda line: not plain.fullmatch(line), lines))[-1:]
    firsts = [line.partition(",")[0].strip() for line in later[:20]]
    counts = firsts[0].isdigit() and firsts == [str(int(firsts[0]) + k) for k in range(len(firsts))]
    return "," not in re.sub(r'"[^"]*"', "", heading[0]) if heading else not (counts and len(firsts) > 2)


def _cell(texts: list[str], at: int) -> str:
    return texts[at] if at < len(texts) else ""


def _kind(text: str) -> str:
    if isinstance(text, Spoiled) or keyword(text) in NO_VALUE:
        return ""
    return "stamp" if is_stamp(text) else "number" if NUMBER.fullmatch(text) else "text"


def _header_place(shapes: list[str], *, lone: bool) -> int | None:
    """The last row of text above the data. Beside other columns, a preamble may have a row like data."""
    run = 1 if lone else 3
    start = next((at for at in range(len(shapes)) if set(shapes[at : at + run]) == {"data"}), len(shapes))
    return next((at for at in reversed(range(start)) if shapes[at] == "text"), None)


def _headings(rows: list[Row], shapes: list[str], header: int) -> list[str]:
    texts = rows[header][1]
    units = all(is_unit(words(text)) for text in texts if words(text))
    if units and header and shapes[header - 1] == "text" and len(above := rows[header - 1][1]) >= len(texts):
        return [f"{name} ({unit})" if (unit := _cell(texts, at)) else name for at, name in enumerate(above)]
    return texts


def _is_comment(texts: list[str]) -> bool:
    first = texts[0]
    return bool(COMMENT.match(first)) and not isinstance(first, Spoiled) and not _is_bad_value(first)


def _is_bad_value(text: str) -> bool:
    return keyword(text) in NO_VALUE or bool(re.fullmatch(r"#[A-Z/0]+[!?]|[#*]{2,}", text))


def _reaches(texts: list[str], places: list[int]) -> bool:
    return any(_cell(texts, at) for at in places)


def _is_footer(texts: list[str], shape: str) -> bool:
    if any(is_stamp(text) for text in texts[:1]) and shape != "text":
        return False
    labelled = any(TOTAL.search(text) for text in texts) and not any(map(is_stamp, texts))
    in_words = shape == "text" and len(words(" ".join(texts))) > 1  # one word may stand for a lost value
    return labelled or in_words or (shape == "mixed" and _kind(texts[0]) != "number")


def _refuse_empty_rows(grid: Grid, body: list[Row]) -> None:
    """In a lone column an empty row is a missing value, unless every other row is empty."""
    filled = {row for row, texts in grid.rows if any(texts)}
    empty = [row for row in range(body[0][0], body[-1][0]) if row not in filled]
    if empty and len(empty) != len(body) - 1:
        raise InputError(Fault("is empty, which leaves a gap; fill it, or delete it", grid.file, empty[0]))
