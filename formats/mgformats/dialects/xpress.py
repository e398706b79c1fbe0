"""Xpress: `.slx`, `.asc` and `.prt`."""

from __future__ import annotations

import csv
import re
import struct
from itertools import islice

from mgformats.dialects.listing import (
    Line,
    Listing,
    entry_of,
    lines_from,
    no_solution,
    objective_after,
    status_of,
)
from mgformats.errors import FormatError

_HEXADECIMAL = re.compile(r"0x[0-9a-fA-F]{16}")


def read_slx(lines: list[Line]) -> Listing:
    """`C name value` for each column; slacks, duals and reduced costs have other letters."""
    if lines[-1].text != "ENDATA":
        raise FormatError("the file is cut short")
    if len(lines) == 1:
        raise no_solution("it holds no values")
    entries = []
    for line in lines[1:-1]:
        if line.text.startswith(("NAME", "ENDATA")):
            raise line.error("a second solution starts here; write only the best one")
        kind, name, value = line.fields(3, 3)
        if _HEXADECIMAL.fullmatch(value):
            value = repr(struct.unpack(">d", bytes.fromhex(value[2:]))[0])
        if kind == "C":
            entries.append(entry_of(line, name, value))
    return Listing("xpress", "unknown", None, entries, dense=True)


def read_asc(lines: list[Line]) -> Listing:
    """CSV with the default fields: number, name, type, basis status, value, cost, bounds, reduced cost.

    The flag `q` leaves out every row and column that is 0. That shows as gaps in the numbers.
    """
    entries = []
    for line in lines:
        fields = [field.strip() for field in next(csv.reader([line.text[:1000]], skipinitialspace=True))]
        if len(fields) < 9:
            raise line.error(
                "it has too few fields; is the file cut short, or written with flags for fields?"
            )
        if fields[2] == "C":
            entries.append(entry_of(line, fields[1], fields[4]))
    has_gaps = lines[-1].value(fields[0]) > len(lines)
    sparse = has_gaps and bool(entries) and all(entry.value for entry in entries)
    return Listing("xpress", "unknown", None, entries, dense=not sparse)


def read_printed(lines: list[Line]) -> Listing:
    """Tables with six decimals: type, number, name, basis status, value, cost, reduced cost.

    The file says "Optimal solution found" even of a search that stopped early, so only a failure counts.
    """
    heading = lines_from(lines, lambda text: text.endswith("imization performed"), "the status")
    status_of("".join(line.text for line in islice(heading, 1, 2)), optimal="")
    entries = []
    for line in lines_from(lines, lambda text: text == "Columns Section", "the columns"):
        if not line.text.startswith(("Columns Section", "Number")):  # each page repeats the headings
            _, _, name, _, value, *_ = line.fields(6)
            entries.append(entry_of(line, name, value))
    objective = objective_after(lines, "Objective function value is")
    return Listing("xpress", "unknown", objective, entries, dense=True)
