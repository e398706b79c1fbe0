"""Reading a plan: the names of its closed lines and built units, from a file, a result or a list."""

from __future__ import annotations

import os
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case import cells
from mgcompile.case.diagnostics import Findings, nearest, warn
from mgcompile.case.model import Case
from mgcompile.case.settings import refuse_newer
from mgcompile.case.text import UNREADABLE, read_json
from mgcompile.errors import Fault, InputError
from mgcompile.plan.results import PLAN_FORMAT, Result

PlanLike = Result | Mapping[str, Any] | str | os.PathLike[str] | Iterable[str]

LARGEST_PLAN = 100_000_000  # bytes


def read_plan(case: Case, plan: PlanLike) -> Bools:
    """`u`: the lines in file order, then the candidate units. A folder stands for its `plan.json`."""
    file = None
    if isinstance(plan, str | os.PathLike):
        file = os.path.join(plan, "plan.json") if os.path.isdir(plan) else os.fspath(plan)
        plan = read_json(file, most_bytes=LARGEST_PLAN)
        if not isinstance(plan, dict):
            raise InputError(Fault('is not a plan, which is {"format": 1, "closed_lines": [...]}', file))
    elif isinstance(plan, Result):
        plan = {key: getattr(plan, key) for key in ("format", "status", "closed_lines", "built_units")}
    lines, units = (
        (_closed_lines(case, plan, file), _built_units(case, plan, file))
        if isinstance(plan, Mapping)
        else (plan, [])
    )
    candidates = [case.units.names[unit] for unit in case.units.candidates]
    findings, place = Findings(), Fault("", file, field="closed_lines")
    former = {name for earlier in case.earlier_readings for name in earlier.lines.names}
    closed = _chosen(case, lines, case.lines.names, "line", place, findings, former)
    built = _chosen(case, units, candidates, "candidate unit", replace(place, field="built_units"), findings)
    keys = set(map(str, plan)) - {"built"} if isinstance(plan, Mapping) and candidates else set()
    if "built_units" not in keys and (near := nearest("built_units", keys)):
        findings.errors.append(Fault(f"is missing; is it {near!r}?", file, field="built_units"))
    findings.raise_errors()
    return np.concatenate([closed, built])


def _chosen(
    case: Case,
    names: Any,
    known: Sequence[str],
    kind: str,
    place: Fault,
    findings: Findings,
    former: Container[str] = (),
) -> Bools:
    """Which of the `known` names are listed. `former` has the names that an earlier release read."""
    if isinstance(names, str | bytes | Mapping) or not isinstance(names, Iterable):
        raise InputError(replace(place, message=f"must be a list of {kind} names"))
    numbers = {name: number for number, name in enumerate(known)}
    closed = np.zeros(len(known), dtype=bool)
    for item in names:
        if isinstance(item, bool) or not isinstance(item, str | Real):
            message = f"{item!r:.60} is not a {kind} name"
        elif not isinstance(item, str) and item % 1 != 0:
            message = f"put the name {item} in quotes: as a number, 1.10 and 1.1 are the same"
        elif (name := item if item in numbers else cells.name(cells.trim(str(item)))) in numbers:
            closed[numbers[str(name)]] = True
            continue
        elif item in former or name in former:
            warn(replace(place, message=f"{item!r} is left out: the case has that {kind} only as a comment"))
            continue
        elif UNREADABLE in str(name):
            message = f"{name!r} is in an unknown code page; save the file as UTF-8"
        else:
            message = f"case {case.name} has no {kind} {name!r}{findings.suggest(str(name), numbers)}"
        findings.errors.append(replace(place, message=message))
    return closed


def _built_units(case: Case, plan: Mapping[str, Any], file: str | None) -> Any:
    """In format 1 this was one more key that a plan could carry, so there it cannot be an error."""
    units = plan.get("built_units", [])
    if case.format > 1 or plan.get("format", 1) not in (1, "1"):
        return units
    if not (isinstance(units, list | tuple) and len(units) == 0):
        warn(Fault("is ignored: the case has no candidate units", file, field="built_units"))
    return []


def _closed_lines(case: Case, plan: Mapping[str, Any], file: str | None) -> Any:
    version = plan.get("format", 1)
    newest = PLAN_FORMAT if case.format > 1 or "built_units" in plan else 1
    refuse_newer(version, newest, file)
    if isinstance(version, bool) or version not in (1, "1", newest, str(newest)):
        raise InputError(
            Fault(f"must be 1{' or 2' * (newest > 1)}, not {version!r:.60}", file, field="format")
        )
    if plan.get("status") in ("infeasible", "stopped"):
        raise InputError(Fault(f"this result holds no plan: its status is {plan['status']}", file))
    if "closed_lines" not in plan:
        near = nearest("closed_lines", map(str, plan))
        raise InputError(
            Fault("is missing" + (f"; is it {near!r}?" if near else ""), file, field="closed_lines")
        )
    return plan["closed_lines"]
