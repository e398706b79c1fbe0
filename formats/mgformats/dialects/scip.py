"""SCIP and SCIP-SDP."""

from __future__ import annotations

import re

from mgformats.dialects.listing import (
    Line,
    Listing,
    entry_of,
    no_solution,
    status_of,
)
from mgformats.errors import FormatError

# SCIP adds columns of its own for indicator constraints.
SLACK = "indslack_"
# SCIP-SDP's names for the columns of a CBF model.
_UNNAMED = re.compile(r"x_([0-9]{1,18})")


def read(lines: list[Line]) -> Listing:
    """`name value (obj:cost)` for each nonzero."""
    status, objective, entries = "unknown", None, []
    for line in lines:
        label, _, rest = line.text.partition(":")
        if label == "solution status":
            status = status_of(rest.strip(), optimal="optimal solution found")
        elif label == "objective value":
            objective = line.value(rest.strip())
        elif label == "no solution available":
            raise no_solution(label)
        else:
            name, value, cost = line.fields(3, 3)
            if not re.fullmatch(r"\(obj:.+\)", cost):
                raise line.error(f"cannot read {cost!r}; is the file cut short or edited?")
            if not name.startswith(SLACK):
                entries.append(entry_of(line, name, value))
    if objective is None:
        raise FormatError("the objective value is missing; is the file cut short?")
    return Listing("scip", status, objective, entries, dense=False, unnamed=_UNNAMED)
