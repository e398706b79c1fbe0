"""MOSEK."""

from __future__ import annotations

from itertools import islice, takewhile
from typing import Any

from mgformats.dialects.listing import (
    Entry,
    Line,
    Listing,
    entry_of,
    finite,
    lines_from,
    no_solution,
    objective_after,
    status_of,
    text_after,
)


def read(lines: list[Line]) -> Listing:
    """`.sol`, `.bas` and `.int`. A CBF model has no names, so MOSEK calls its columns X1, X2 and so on."""
    status_of(text_after(lines, "PROBLEM STATUS") or "", optimal="")
    status = status_of(
        (text_after(lines, "SOLUTION STATUS") or "").removeprefix("INTEGER_"), optimal="OPTIMAL"
    )
    rest = lines_from(lines, lambda text: text == "VARIABLES", "the variables")
    entries = []
    for line in takewhile(lambda line: line.text[0].isdigit(), islice(rest, 2, None)):
        index, name, _, value, *_ = line.fields(6)
        unnamed = index.isdecimal() and name == f"X{int(index) + 1}"
        entries.append(entry_of(line, None if unnamed else name, value, index))
    return Listing("mosek", status, objective_after(lines, "PRIMAL OBJECTIVE"), entries, dense=True)


def read_json(solutions: dict[str, Any]) -> Listing:
    """Up to three solutions, each a list of values in column order."""
    kind = next((kind for kind in ("integer", "basic", "interior") if kind in solutions), None)
    if kind is None:
        raise no_solution("no solution is defined")
    solution = solutions[kind]
    status_of(solution["prosta"], optimal="")
    status = status_of(solution["solsta"].removeprefix("integer_"), optimal="optimal")
    entries = [Entry(f"xx[{k}]", None, k, finite(x, f"xx[{k}]")) for k, x in enumerate(solution["xx"])]
    return Listing("mosek", status, None, entries, dense=True)
