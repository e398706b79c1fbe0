"""Each solver's way of writing a solution, parsed into the same listing of names and values."""

from __future__ import annotations

import json
import re
from collections.abc import Callable

from mgformats.dialects import cbc, cplex, glpk, gurobi, highs, mosek, scip, xpress
from mgformats.dialects.listing import NUMBER, Line, Listing
from mgformats.errors import FormatError

# How a file's first two lines start, and its reader.
_STARTS: list[tuple[str, Callable[[list[Line]], Listing]]] = [
    (r"solution status:|objective value:|no solution available", scip.read),
    (r"Model status(\n|$)", highs.read_raw),
    (r"Columns(\n|$)", highs.read_pretty),
    (r"NAME\s*:", mosek.read),
    (rf"{cbc.HEADER.pattern}(\n|$)", cbc.read),
    (r"c Problem:|s (mip|bas|ipt) ", glpk.read_raw),
    (r"Problem:", glpk.read_printed),
    (r"NAME\b.*\nC\s|ENDATA$", xpress.read_slx),
    (r'[0-9]+, *"[^"]*", *"[A-Z]",', xpress.read_asc),
    (r"Problem Statistics", xpress.read_printed),
]


def parse(text: str) -> Listing:
    """Tell the format from the content: suffixes such as `.sol` mean something else to each solver."""
    if text.lstrip().startswith("{"):
        return _json(text)
    if text.lstrip().startswith("<"):
        return cplex.read(text)
    lines = [Line(number, line.strip()) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    if not lines:
        raise FormatError("the file is empty")
    start = "\n".join(line.text for line in lines[:2])
    for pattern, read in _STARTS:
        if re.match(pattern, start):
            return read(lines)
    first = lines[0].text
    if first.startswith(("#", "=obj=")) or re.fullmatch(rf"\w+\s+{NUMBER.pattern}", first):
        # Nothing else would show that the last number lost digits.
        if not text.rstrip(" \t").endswith(("\n", "\r")):
            raise lines[-1].error("no line break follows, so it may be cut short; if it is whole, add one")
        return gurobi.read_pairs(lines)
    raise lines[0].error(
        f"{first[:60]!r} does not start a solution file of "
        "SCIP, HiGHS, Gurobi, MOSEK, CBC, GLPK, CPLEX or Xpress"
    )


def _json(text: str) -> Listing:
    try:
        content = json.loads(text)
        if "SolutionInfo" in content:
            return gurobi.read_json(content)
        if "Task/solutions" in content:
            return mosek.read_json(content["Task/solutions"])
    except json.JSONDecodeError as error:
        raise FormatError(f"line {error.lineno}: broken JSON ({error.msg}); is it cut short?") from error
    except (AttributeError, KeyError, TypeError, RecursionError) as error:
        raise FormatError(f"the JSON is not laid out as a solution ({error!r})") from error
    raise FormatError("the JSON is not a solution file of Gurobi or MOSEK")
