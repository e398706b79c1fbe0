"""CBC."""

from __future__ import annotations

import re

from mgformats.dialects.listing import (
    Entry,
    Line,
    Listing,
    entry_of,
    status_of,
)

HEADER = re.compile(r"(.+?) - objective value +(\S+)")


def read(lines: list[Line]) -> Listing:
    """`index name value reduced-cost`, zeros optional. If rows are printed too, they come first."""
    reported, objective = HEADER.findall(lines[0].text)[0]
    status = status_of(reported, optimal="Optimal")
    entries: list[Entry] = []
    for line in lines[1:]:
        # Two stars flag a value outside its bounds; the caller's own check decides whether it matters.
        index, name, value, _ = Line(line.number, line.text.removeprefix("**")).fields(4, 4)
        entry = entry_of(line, name, value, index)
        if entries and entry.column == 0:
            entries.clear()
        entries.append(entry)
    return Listing("cbc", status, lines[0].value(objective), entries, dense=False)
