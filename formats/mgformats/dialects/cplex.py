"""CPLEX's XML: one solution, or a pool of them."""

from __future__ import annotations

import math
from xml.etree import ElementTree

from mgformats.dialects.listing import (
    Entry,
    Listing,
    finite,
    status_of,
)
from mgformats.errors import FormatError

# An optimal LP, an optimal MIP, and a pool that lists every solution. 102, optimal within the gap, is not.
_OPTIMAL = ("1", "101", "129")
# The values of `writeLevel` that keep only the integer columns, and the one that leaves out zeros.
_INTEGERS_ONLY, _NONZEROS_ONLY = ("2", "4"), "3"


def read(text: str) -> Listing:
    """Of a pool, the first solution with the least objective."""
    if "<!DOCTYPE" in text:  # CPLEX writes none, and its entities could expand without limit
        raise FormatError("the XML is not a solution file of CPLEX")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise FormatError(f"broken XML ({error}); is it cut short?") from error
    listings = [_listing(solution) for solution in root.iter("CPLEXSolution")]
    if not listings:
        raise FormatError("the XML is not a solution file of CPLEX")
    return min(listings, key=lambda listing: math.inf if listing.objective is None else listing.objective)


def _listing(solution: ElementTree.Element) -> Listing:
    header = next((element.attrib for element in solution.iterfind("header")), {})
    level = header.get("writeLevel")
    if level in _INTEGERS_ONLY:
        raise FormatError(
            "it lists only the integer columns, as a MIP start does; "
            "write a .sol file, after `set output writelevel 1`"
        )
    # Such a point may still be within the caller's tolerance.
    reported = header.get("solutionStatusString", "").replace("unscaled infeasibilities", "violations")
    status = status_of(reported, optimal=reported if header.get("solutionStatusValue") in _OPTIMAL else "")
    entries = []
    for count, variable in enumerate(solution.iterfind("variables/variable"), 1):
        where, name, index = f"variable {count}", variable.get("name"), variable.get("index")
        column = None if name is not None else int(finite(index, f"the index of {where}"))
        entries.append(Entry(where, name, column, finite(variable.get("value"), where)))
    stated = header.get("objectiveValue")
    objective = None if stated is None else finite(stated, "objectiveValue")
    return Listing("cplex", status, objective, entries, dense=level != _NONZEROS_ONLY)
