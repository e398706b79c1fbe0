"""HiGHS, in its own styles. Its imitations of GLPK are read as GLPK's."""

from __future__ import annotations

from itertools import islice, takewhile

from mgformats.dialects.listing import (
    NUMBER,
    Line,
    Listing,
    entry_of,
    lines_from,
    no_solution,
    objective_after,
    status_of,
    text_after,
)
from mgformats.errors import FormatError


def read_raw(lines: list[Line]) -> Listing:
    """Status, primal values, dual values, basis. A negative count of columns lists only the nonzeros."""
    if len(lines) < 4:
        raise FormatError("the file is cut short")
    status = status_of(lines[1].text, optimal="Optimal")
    if lines[3].text != "Feasible":
        raise no_solution(f"{lines[1].text}; primal solution: {lines[3].text}")
    rest = lines_from(lines, lambda text: text.startswith("# Columns"), "the columns")
    heading = next(rest)
    count = int(heading.value(heading.fields(3)[2]))
    dense = not (count < 0 or heading.text.endswith("sparse"))
    width = 2 if dense else 3
    entries = [entry_of(line, *line.fields(width, width)[:2]) for line in islice(rest, abs(count))]
    if len(entries) < abs(count) or (dense and next(rest, None) is None):
        raise FormatError("the file is cut short")
    return Listing("highs", status, objective_after(lines, "Objective "), entries, dense)


def read_pretty(lines: list[Line]) -> Listing:
    """A table whose numbers are the bounds, the value and perhaps the dual, to six digits only."""
    status = status_of(text_after(lines, "Model status:") or "", optimal="Optimal")
    if text_after(lines, "Objective value:") is None:
        raise FormatError("the file is cut short")
    entries = []
    for line in takewhile(lambda line: line.text != "Rows", lines[2:]):
        index, *cells, name = line.fields(4)
        numbers = [cell for cell in cells if NUMBER.fullmatch(cell) or cell.endswith("inf")]
        if len(numbers) < 3:
            raise no_solution("its table has no primal values")
        entries.append(entry_of(line, name, numbers[2], index))
    return Listing("highs", status, objective_after(lines, "Objective value:"), entries, dense=True)
