"""GLPK: `glpsol --write` and `glpsol --output`."""

from __future__ import annotations

import re
from itertools import islice, takewhile

from mgformats.dialects.listing import (
    Entry,
    Line,
    Listing,
    finite,
    lines_from,
    no_solution,
    text_after,
)
from mgformats.errors import FormatError

# By kind of solution: the status letters that mean a feasible point.
_RAW_STATUS = {
    "mip": {"o": "optimal", "f": "feasible"},
    "ipt": {"o": "optimal"},
    "bas": {"ff": "optimal", "fi": "feasible", "fu": "feasible"},
}
_RAW_COLUMN = {"mip": (3, 2), "ipt": (4, 2), "bas": (5, 3)}  # fields in a line, and the value's place
_PRINTED_STATUS = {"OPTIMAL": "optimal", "NON-OPTIMAL": "feasible", "FEASIBLE": "feasible"}
# What may stand between a name and its value: the mark of an integer, or a basis status.
_MARKS = ("*", "B", "NL", "NU", "NF", "NS")


def read_raw(lines: list[Line]) -> Listing:
    """An `s` line with the status, then `i` lines for rows and `j` lines for columns, by number from 1."""
    if lines[-1].text != "e o f":
        raise FormatError("the file is cut short")
    summary = next(lines_from(lines, lambda text: text.startswith("s "), "its status"))
    _, kind, _, _, *letters, objective = summary.fields(6, 7)
    if kind not in _RAW_STATUS:
        raise summary.error(f"{kind!r} is not a kind of GLPK solution")
    status = _RAW_STATUS[kind].get("".join(letters))
    if status is None:
        raise no_solution(text_after(lines, "c Status") or f"status {' '.join(letters)}")
    width, place = _RAW_COLUMN[kind]
    entries = []
    for line in lines:
        if line.text.startswith("j"):
            fields = line.fields(width, width)
            column = int(line.value(fields[1])) - 1
            entries.append(Entry(f"line {line.number}", None, column, line.value(fields[place])))
    return Listing("glpk", status, summary.value(objective), entries, dense=True)


def read_printed(lines: list[Line]) -> Listing:
    """Tables with six digits. After a name of over 12 characters, a row goes on in the next line."""
    if lines[-1].text != "End of output":
        raise FormatError("the file is cut short")
    reported = text_after(lines, "Status") or ""
    status = _PRINTED_STATUS.get(reported.removeprefix("INTEGER "))
    if status is None:
        raise no_solution(reported)
    table = lines_from(lines, lambda text: text.split()[:3] == ["No.", "Column", "name"], "the columns")
    rest = islice(table, 2, None)
    entries = []
    for line in takewhile(lambda line: line.text[0].isdigit(), rest):
        number, name, *cells = line.fields(2)
        cells = cells or next(rest, line).fields(1)
        value = next((cell for cell in cells if cell not in _MARKS), "")
        entries.append(Entry(f"line {line.number}", name, int(line.value(number)) - 1, line.value(value)))
    stated = re.search(r"(\S+) \(M", text_after(lines, "Objective") or "")
    objective = finite(stated[1], "the objective value") if stated else None
    return Listing("glpk", status, objective, entries, dense=True)
