"""What every solution file comes down to, and the helpers that read its lines."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from mgformats.errors import FormatError

# SCIP's and Gurobi's ways of writing infinity.
INFINITE = 1e20
NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Line(NamedTuple):
    """A line that is not blank."""

    number: int
    text: str

    def fields(self, least: int, most: int | None = None) -> list[str]:
        fields = self.text.split()
        if not least <= len(fields) <= (most or len(fields)):
            raise self.error(f"cannot read {self.text[:80]!r}; is the file cut short or edited?")
        return fields

    def value(self, text: str) -> float:
        return finite(text, f"line {self.number}")

    def error(self, message: str) -> FormatError:
        return FormatError(f"line {self.number}: {message}")


class Entry(NamedTuple):
    """One column's value. Files give the name, the index or both."""

    where: str
    name: str | None
    column: int | None
    value: float


@dataclass(frozen=True)
class Listing:
    """`dense` says that the format lists every column, so that a missing one is a fault and not a zero.

    `unnamed` matches the names, with their index, that the solver makes up for a model that has none.
    `partial` is the reason for missing columns, if the file is of a kind that leaves out values.
    """

    solver: str
    status: str
    objective: float | None
    entries: list[Entry]
    dense: bool
    bound: float | None = None
    unnamed: re.Pattern[str] | None = None
    partial: str | None = None


def entry_of(line: Line, name: str | None, value: str, index: str | None = None) -> Entry:
    column = None if index is None else int(line.value(index))
    return Entry(f"line {line.number}", name, column, line.value(value))


def finite(value: object, where: str) -> float:
    number = float(str(value)) if NUMBER.fullmatch(str(value)) else math.nan
    if not abs(number) < INFINITE:
        raise FormatError(f"{where}: {str(value)[:40]!r} is not a finite number with a decimal point")
    return number


def status_of(reported: str, *, optimal: str) -> str:
    """Solvers print values even for a point that is no solution, so their verdict is read first."""
    if re.search(r"infeas|unbounded|ill_?posed|no integer solution", reported, re.IGNORECASE):
        raise no_solution(reported)
    if reported.lower() in ("", "unknown", "not set"):
        return "unknown"
    return "optimal" if reported == optimal else "feasible"


def no_solution(reported: str) -> FormatError:
    return FormatError(f"the solver reported no feasible solution ({reported})")


def lines_from(lines: list[Line], is_heading: Callable[[str], bool], what: str) -> Iterator[Line]:
    for position, line in enumerate(lines):
        if is_heading(line.text):
            return islice(lines, position, None)
    raise FormatError(f"the file ends before {what}; is it cut short?")


def text_after(lines: list[Line], label: str) -> str | None:
    """What follows `label` on the first line that starts with it."""
    return next(
        (line.text[len(label) :].strip(" \t:") for line in lines if line.text.startswith(label)), None
    )


def objective_after(lines: list[Line], label: str) -> float | None:
    text = text_after(lines, label)
    return finite(text, "the objective value") if text else None
