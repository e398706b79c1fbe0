"""Each solver's way of writing a solution, parsed into the same listing of names and values."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import Any, NamedTuple

from mgformats.errors import FormatError

# SCIP's and Gurobi's ways of writing infinity.
_INFINITE = 1e20
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_CBC_HEADER = re.compile(r"(.+?) - objective value +(\S+)")
_GUROBI_OPTIMAL = 2
# SCIP adds columns of its own for indicator constraints.
_SCIP_SLACK = "indslack_"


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
        return _finite(text, f"line {self.number}")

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
    """`dense` says that the format lists every column, so that a missing one is a fault and not a zero."""

    solver: str
    status: str
    objective: float | None
    entries: list[Entry]
    dense: bool


def parse(text: str) -> Listing:
    """Tell the format from the content: suffixes such as `.sol` mean something else to each solver."""
    if text.lstrip().startswith("{"):
        return _json(text)
    lines = [Line(number, line.strip()) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    if not lines:
        raise FormatError("the file is empty")
    first = lines[0].text
    if first.startswith(("solution status:", "objective value:", "no solution available")):
        return _scip(lines)
    if first == "Model status":
        return _highs_raw(lines)
    if first == "Columns":
        return _highs_pretty(lines)
    if re.match(r"NAME\s*:", first):
        return _mosek(lines)
    if _CBC_HEADER.fullmatch(first):
        return _cbc(lines)
    if first.startswith(("#", "=obj=")) or re.fullmatch(rf"\w+\s+{_NUMBER.pattern}", first):
        # Nothing else would show that the last number lost digits.
        if not text.rstrip(" \t").endswith(("\n", "\r")):
            raise lines[-1].error("no line break follows, so it may be cut short; if it is whole, add one")
        return _pairs(lines)
    raise lines[0].error(
        f"{first[:60]!r} does not start a solution file of SCIP, HiGHS, Gurobi, MOSEK or CBC"
    )


def _scip(lines: list[Line]) -> Listing:
    """`name value (obj:cost)` for each nonzero."""
    status, objective, entries = "unknown", None, []
    for line in lines:
        label, _, rest = line.text.partition(":")
        if label == "solution status":
            status = _status(rest.strip(), optimal="optimal solution found")
        elif label == "objective value":
            objective = line.value(rest.strip())
        elif label == "no solution available":
            raise _no_solution(label)
        else:
            name, value, cost = line.fields(3, 3)
            if not re.fullmatch(r"\(obj:.+\)", cost):
                raise line.error(f"cannot read {cost!r}; is the file cut short or edited?")
            if not name.startswith(_SCIP_SLACK):
                entries.append(_entry(line, name, value))
    if objective is None:
        raise FormatError("the objective value is missing; is the file cut short?")
    return Listing("scip", status, objective, entries, dense=False)


def _highs_raw(lines: list[Line]) -> Listing:
    """Status, primal values, dual values, basis. A negative count of columns lists only the nonzeros."""
    if len(lines) < 4:
        raise FormatError("the file is cut short")
    status = _status(lines[1].text, optimal="Optimal")
    if lines[3].text != "Feasible":
        raise _no_solution(f"{lines[1].text}; primal solution: {lines[3].text}")
    rest = _from(lines, lambda text: text.startswith("# Columns"), "the columns")
    heading = next(rest)
    count = int(heading.value(heading.fields(3)[2]))
    dense = not (count < 0 or heading.text.endswith("sparse"))
    width = 2 if dense else 3
    entries = [_entry(line, *line.fields(width, width)[:2]) for line in islice(rest, abs(count))]
    if len(entries) < abs(count) or (dense and next(rest, None) is None):
        raise FormatError("the file is cut short")
    return Listing("highs", status, _labelled(lines, "Objective "), entries, dense)


def _highs_pretty(lines: list[Line]) -> Listing:
    """A table whose numbers are the bounds, the value and perhaps the dual, to six digits only."""
    status = _status(_label(lines, "Model status:") or "", optimal="Optimal")
    if _label(lines, "Objective value:") is None:
        raise FormatError("the file is cut short")
    entries = []
    for line in takewhile(lambda line: line.text != "Rows", lines[2:]):
        index, *cells, name = line.fields(4)
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell) or cell.endswith("inf")]
        if len(numbers) < 3:
            raise _no_solution("its table has no primal values")
        entries.append(_entry(line, name, numbers[2], index))
    return Listing("highs", status, _labelled(lines, "Objective value:"), entries, dense=True)


def _mosek(lines: list[Line]) -> Listing:
    """`.sol`, `.bas` and `.int`. A CBF model has no names, so MOSEK calls its columns X1, X2 and so on."""
    _status(_label(lines, "PROBLEM STATUS") or "", optimal="")
    status = _status((_label(lines, "SOLUTION STATUS") or "").removeprefix("INTEGER_"), optimal="OPTIMAL")
    rest = _from(lines, lambda text: text == "VARIABLES", "the variables")
    entries = []
    for line in takewhile(lambda line: line.text[0].isdigit(), islice(rest, 2, None)):
        index, name, _, value, *_ = line.fields(6)
        unnamed = index.isdecimal() and name == f"X{int(index) + 1}"
        entries.append(_entry(line, None if unnamed else name, value, index))
    return Listing("mosek", status, _labelled(lines, "PRIMAL OBJECTIVE"), entries, dense=True)


def _cbc(lines: list[Line]) -> Listing:
    """`index name value reduced-cost`, zeros optional. If rows are printed too, they come first."""
    reported, objective = _CBC_HEADER.findall(lines[0].text)[0]
    status = _status(reported, optimal="Optimal")
    entries: list[Entry] = []
    for line in lines[1:]:
        # Two stars flag a value outside its bounds; the caller's own check decides whether it matters.
        index, name, value, _ = Line(line.number, line.text.removeprefix("**")).fields(4, 4)
        entry = _entry(line, name, value, index)
        if entries and entry.column == 0:
            entries.clear()
        entries.append(entry)
    return Listing("cbc", status, lines[0].value(objective), entries, dense=False)


def _pairs(lines: list[Line]) -> Listing:
    """`name value` lines: every column in Gurobi's `.sol`; zeros optional after MIPLIB's `=obj=` line."""
    miplib = lines[0].text.startswith("=obj=")
    entries = [
        _entry(line, *line.fields(2, 2))
        for line in lines[miplib:]
        if not line.text.startswith(("#", _SCIP_SLACK))
    ]
    objective = _labelled(lines, "=obj=" if miplib else "# Objective value =")
    return Listing("miplib" if miplib else "gurobi", "unknown", objective, entries, dense=not miplib)


def _json(text: str) -> Listing:
    try:
        content = json.loads(text)
        if "SolutionInfo" in content:
            return _gurobi_json(content)
        if "Task/solutions" in content:
            return _mosek_json(content["Task/solutions"])
    except json.JSONDecodeError as error:
        raise FormatError(f"line {error.lineno}: broken JSON ({error.msg}); is it cut short?") from error
    except (AttributeError, KeyError, TypeError, RecursionError) as error:
        raise FormatError(f"the JSON is not laid out as a solution ({error!r})") from error
    raise FormatError("the JSON is not a solution file of Gurobi or MOSEK")


def _gurobi_json(content: dict[str, Any]) -> Listing:
    """Zeros are optional, and numbers may be quoted."""
    info = content["SolutionInfo"]
    if "ObjVal" not in info or info.get("SolCount") in (0, "0"):
        raise _no_solution(f"status {info['Status']}")
    entries = [
        Entry(f"Vars[{k}]", str(column["VarName"]), None, _finite(column["X"], f"Vars[{k}]"))
        for k, column in enumerate(content.get("Vars", []))
    ]
    status = "optimal" if _finite(info["Status"], "Status") == _GUROBI_OPTIMAL else "feasible"
    return Listing("gurobi", status, _finite(info["ObjVal"], "ObjVal"), entries, dense=False)


def _mosek_json(solutions: dict[str, Any]) -> Listing:
    """Up to three solutions, each a list of values in column order."""
    kind = next((kind for kind in ("integer", "basic", "interior") if kind in solutions), None)
    if kind is None:
        raise _no_solution("no solution is defined")
    solution = solutions[kind]
    _status(solution["prosta"], optimal="")
    status = _status(solution["solsta"].removeprefix("integer_"), optimal="optimal")
    entries = [Entry(f"xx[{k}]", None, k, _finite(x, f"xx[{k}]")) for k, x in enumerate(solution["xx"])]
    return Listing("mosek", status, None, entries, dense=True)


def _entry(line: Line, name: str | None, value: str, index: str | None = None) -> Entry:
    column = None if index is None else int(line.value(index))
    return Entry(f"line {line.number}", name, column, line.value(value))


def _finite(value: object, where: str) -> float:
    number = float(str(value)) if _NUMBER.fullmatch(str(value)) else math.nan
    if not abs(number) < _INFINITE:
        raise FormatError(f"{where}: {str(value)[:40]!r} is not a finite number with a decimal point")
    return number


def _status(reported: str, *, optimal: str) -> str:
    """Solvers print values even for a point that is no solution, so their verdict is read first."""
    if re.search(r"infeas|unbounded|ill_?posed|no integer solution", reported, re.IGNORECASE):
        raise _no_solution(reported)
    if reported.lower() in ("", "unknown", "not set"):
        return "unknown"
    return "optimal" if reported == optimal else "feasible"


def _no_solution(reported: str) -> FormatError:
    return FormatError(f"the solver reported no feasible solution ({reported})")


def _from(lines: list[Line], is_heading: Callable[[str], bool], what: str) -> Iterator[Line]:
    for position, line in enumerate(lines):
        if is_heading(line.text):
            return islice(lines, position, None)
    raise FormatError(f"the file ends before {what}; is it cut short?")


def _label(lines: list[Line], label: str) -> str | None:
    """What follows `label` on the first line that starts with it."""
    return next(
        (line.text[len(label) :].strip(" \t:") for line in lines if line.text.startswith(label)), None
    )


def _labelled(lines: list[Line], label: str) -> float | None:
    text = _label(lines, label)
    return _finite(text, "the objective value") if text else None
