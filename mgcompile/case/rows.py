"""The rows of a table that are not data: comments, units and totals."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from mgcompile.case import cells
from mgcompile.case import quantities as q
from mgcompile.case.cells import COMMENT, Notation, split_list
from mgcompile.case.delimited import Grid, Row
from mgcompile.case.diagnostics import Findings, some
from mgcompile.case.headings import Headings
from mgcompile.case.quantities import is_unit, split_unit, words
from mgcompile.case.schema import Column
from mgcompile.errors import Fault

TOTAL = re.compile(
    r"(?<![^\W_])(?:(?:grand ?|sub-?)?(?:totals?|tot|sums?|summe|gesamt|gesamtsumme|insgesamt|totale|totaal"
    r"|totalt|totaux|somme|suma|summa|soma|razem|celkem|toplam|итого|всего|[\u03c3∑])|合計|合计|总计|總計|합계)(?![^\W_])",
    re.IGNORECASE,
)
_ADDITIVE = (q.POWER, q.REACTIVE_POWER, q.APPARENT_POWER, q.ENERGY, q.MONEY, q.HOURS_A_YEAR)
_NUMERIC = re.compile(r"[-+\d.,|]+$")
_NUMBERED = re.compile(r"#\d")
_LATER_MARK = re.compile(rf"(?!#)(?:{COMMENT.pattern}|```)")  # those that format 1 did not have


@dataclass
class NamesInUse:
    """What the cells of `grids` may refer to. A name that another table uses is no comment and no label."""

    grids: list[Grid]
    own: list[str]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    @cached_property
    def _names(self) -> set[str]:  # most tables never ask
        return _names_in(self.grids) | set(self.own)


def _names_in(grids: Iterable[Grid]) -> set[str]:
    texts: set[str] = set()
    for row in (row for grid in grids for _, row in grid.rows if row):
        texts.update(row[1:] if COMMENT.match(row[0]) else row)
    texts.update([item for text in texts if "|" in text for item in split_list(text)])
    texts.update([text.partition(":")[2].strip() for text in texts if ":" in text])
    return texts | {cells.name(text) for text in texts if text.startswith("'") or text.endswith("0")}


def is_remark(row: list[str]) -> bool:
    """A comment in words, as opposed to a row of data with a comment mark before it."""
    start = next(filter(None, row), "")
    # The fence around text copied from a web page, or a rule of dashes.
    if start.startswith("```") or not any(text.strip("-=_[]") for text in row):
        return True
    return (
        bool(COMMENT.match(start))
        and not isinstance(start, cells.Spoiled)
        and not any(map(_NUMERIC.match, row[1:]))
    )


def commented_out(body: list[Row], first: int, in_use: Container[str]) -> set[int]:
    """The rows with a comment mark in column `first`, unless the mark is plainly part of a name."""
    starts = {row: texts[first] for row, texts in body if first < len(texts)}
    marked = {row: text for row, text in starts.items() if COMMENT.match(text)}
    if len(starts) > 1 and all(re.match(r"#\w", text) for text in starts.values()):
        return set()
    # Among 1 and 2, `#3` is a comment; among L1 and L2, it is "number 3".
    numbers = any(text[:1].isdigit() for text in starts.values())
    return {
        row for row, text in marked.items() if text not in in_use and (numbers or not _NUMBERED.match(text))
    }


def units_under(header: list[str], row: list[str], columns: Mapping[str, Column]) -> dict[int, str]:
    """The unit that `row` gives each column of numbers, if it is a row of units."""
    known = Headings(columns)
    units = {}
    for at, (heading, text) in enumerate(zip(header, row, strict=False)):
        match = known.match(heading)
        if match and columns[match.field].quantity and words(text):
            if not is_unit(words(text)) or re.search(r"\d(?!/)", text):
                return {}
            units[at] = text
    return units


def totals(
    body: list[Row],
    columns: Mapping[str, Column],
    position: Mapping[str, int],
    notation: Notation,
    in_use: Container[str] | None,
) -> list[int]:
    """The rows that add up others. A label alone is no proof, since a customer may be called Total.

    `in_use` is given for a table whose every name the other tables must mention.
    """

    def cell(texts: list[str], field: str) -> str:
        return texts[position[field]] if position.get(field, len(texts)) < len(texts) else ""

    def amount(texts: list[str], field: str) -> float:
        with suppress(ValueError):
            return sum(notation.number(split_unit(item)[0]) for item in split_list(cell(texts, field)))
        return 0.0

    def adds_up(texts: list[str], others: list[Row], least: int) -> bool:
        for field in additive:
            if total := amount(texts, field):
                parts = [part for _, other in others if (part := amount(other, field))]
                if len(parts) >= least and math.isclose(sum(parts), total, rel_tol=0.005):
                    return True
        return False

    name = next(iter(columns))
    additive = [field for field in position if columns[field].quantity in _ADDITIVE]
    needed = [field for field in position if columns[field].needed]
    found: list[int] = []
    start = 0
    for index, (_, texts) in enumerate(body):
        label = cell(texts, name) or " ".join(texts)
        labelled = TOTAL.search(label)
        if not labelled and index < len(body) - 1:
            continue
        stray = in_use is not None and label not in in_use and cells.name(label) not in in_use
        incomplete = stray or not all(cell(texts, f) for f in needed if labelled or not columns[f].range)
        if (in_use is not None and not stray) or not (labelled or incomplete):
            continue
        others = [row for at, row in enumerate(body) if at != index and at not in found]
        least = 1 if TOTAL.fullmatch(label) else 2
        if (labelled and incomplete) or any(adds_up(texts, r, least) for r in (others, body[start:index])):
            found.append(index)
            start = index + 1
        if len(found) == 50:
            break
    return found


def with_units(
    header: list[str], above: list[Row], body: list[Row], columns: Mapping[str, Column]
) -> tuple[list[str], list[Row]]:
    """The headings, joined by the units in a row next to them, and the rows that are left."""
    units = units_under(header, body[0][1], columns) if body else {}
    if units:
        body = body[1:]
    elif above:
        units = units_under(header, above[-1][1], columns)
    return [f"{text} ({units[at]})" if at in units else text for at, text in enumerate(header)], body


def marked_but_complete(body: list[Row], first: int, needed: Mapping[int, Column]) -> list[int]:
    """The rows that start with a comment mark other than #, and yet fill every needed column."""

    def fills(text: str, column: Column) -> bool:
        return any(map(str.isdigit, text)) if column.range else bool(text)

    return [
        row
        for row, texts in body
        if _LATER_MARK.match(next(filter(None, texts[first:]), ""))
        and all(at < len(texts) and fills(texts[at], column) for at, column in needed.items())
    ]


def without_comments(
    file: str,
    header: list[str],
    body: list[Row],
    first: int,
    in_use: Container[str],
    data: Iterable[int],
    findings: Findings,
) -> list[Row]:
    """`first` is the table's first column. The rows in `data` are kept, whatever they start with."""
    data = set(data)
    body = [(row, texts) for row, texts in body if row in data or (texts != header and not is_remark(texts))]
    if skipped := sorted(commented_out(body, first, in_use) - data):
        others = f" (also {some(map(str, skipped[1:]))})" if skipped[1:] else ""
        advice = "if the mark is part of a name, put an apostrophe before it"
        findings.warnings.append(Fault(f"is commented out{others}; {advice}", file, skipped[0]))
    gone = set(skipped)
    starts = {row: texts[first] for row, texts in body if row not in gone and first < len(texts)}
    kept = [row for row, text in starts.items() if text.startswith("#") and text not in in_use]
    if 0 < len(kept) < len(starts):
        message = f"{starts[kept[0]]!r} is read as a name; to comment the row out, put a space after the #"
        findings.warnings.append(Fault(message, file, kept[0]))
    return [(row, texts) for row, texts in body if row not in gone]
