"""Gurobi, and the MIPLIB format that its `.sol` files resemble."""

from __future__ import annotations

from typing import Any

from mgformats.dialects.listing import (
    INFINITE,
    NUMBER,
    Entry,
    Line,
    Listing,
    entry_of,
    finite,
    no_solution,
    objective_after,
)
from mgformats.dialects.scip import SLACK

_OPTIMAL = 2
_MIP_START = "a MIP start (.mst) lists only the integer columns, so have Gurobi write a .sol or .json file"


def read_pairs(lines: list[Line]) -> Listing:
    """`name value` lines: every column in Gurobi's `.sol`; zeros optional after MIPLIB's `=obj=` line."""
    miplib = lines[0].text.startswith("=obj=")
    entries = [
        entry_of(line, *line.fields(2, 2))
        for line in lines[miplib:]
        if not line.text.startswith(("#", SLACK))
    ]
    objective = objective_after(lines, "=obj=" if miplib else "# Objective value =")
    partial = _MIP_START if lines[0].text.startswith("# MIP start") else None
    solver = "miplib" if miplib else "gurobi"
    return Listing(solver, "unknown", objective, entries, dense=not miplib, partial=partial)


def read_json(content: dict[str, Any]) -> Listing:
    """Zeros are optional, and numbers may be quoted."""
    info = content["SolutionInfo"]
    if "ObjVal" not in info or info.get("SolCount") in (0, "0"):
        raise no_solution(f"status {info['Status']}")
    entries = [
        Entry(f"Vars[{k}]", str(column["VarName"]), None, finite(column["X"], f"Vars[{k}]"))
        for k, column in enumerate(content.get("Vars", []))
    ]
    status = "optimal" if finite(info["Status"], "Status") == _OPTIMAL else "feasible"
    objective, bound = finite(info["ObjVal"], "ObjVal"), _bound(info.get("ObjBound"))
    return Listing("gurobi", status, objective, entries, dense=False, bound=bound)


def _bound(stated: object) -> float | None:
    """A search that stopped before its first relaxation has an infinite one."""
    known = NUMBER.fullmatch(str(stated)) and abs(float(str(stated))) < INFINITE
    return float(str(stated)) if known else None
