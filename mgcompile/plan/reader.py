"""Reading a plan: the names of the closed lines, from a file, a result or a list."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case import cells
from mgcompile.case.findings import Findings, nearest
from mgcompile.case.model import Case
from mgcompile.case.settings import refuse_newer
from mgcompile.case.text import UNREADABLE, read_json
from mgcompile.errors import Fault, InputError
from mgcompile.plan.results import PLAN_FORMAT, Result

PlanLike = Result | Mapping[str, Any] | str | os.PathLike[str] | Iterable[str]

LARGEST_PLAN = 100_000_000  # bytes


def read_plan(case: Case, plan: PlanLike) -> Bools:
    """Which lines are closed, in the order of the lines table. A folder stands for its `plan.json`."""
    file = None
    if isinstance(plan, str | os.PathLike):
        file = os.path.join(plan, "plan.json") if os.path.isdir(plan) else os.fspath(plan)
        plan = read_json(file, most_bytes=LARGEST_PLAN)
        if not isinstance(plan, dict):
            raise InputError(Fault('is not a plan, which is {"format": 1, "closed_lines": [...]}', file))
    elif isinstance(plan, Result):
        plan = {"format": plan.format, "status": plan.status, "closed_lines": plan.closed_lines}
    names = _closed_lines(plan, file) if isinstance(plan, Mapping) else plan
    if isinstance(names, str | bytes | Mapping) or not isinstance(names, Iterable):
        raise InputError(Fault("must be a list of line names", file, field="closed_lines"))

    numbers = {name: line for line, name in enumerate(case.lines.names)}
    closed = np.zeros(len(case.lines), dtype=bool)
    findings = Findings()
    for item in names:
        if isinstance(item, bool) or not isinstance(item, str | Real):
            message = f"{item!r:.60} is not a line name"
        elif not isinstance(item, str) and item % 1 != 0:
            message = f"put the name {item} in quotes: as a number, 1.10 and 1.1 are the same"
        elif (name := item if item in numbers else cells.name(cells.trim(str(item)))) in numbers:
            closed[numbers[str(name)]] = True
            continue
        elif UNREADABLE in str(name):
            message = f"{name!r} is in an unknown code page; save the file as UTF-8"
        else:
            message = f"case {case.name} has no line {name!r}{findings.suggest(str(name), numbers)}"
        findings.errors.append(Fault(message, file, field="closed_lines"))
    findings.raise_errors()
    return closed


def _closed_lines(plan: Mapping[str, Any], file: str | None) -> Any:
    version = plan.get("format", PLAN_FORMAT)
    refuse_newer(version, PLAN_FORMAT, file)
    if isinstance(version, bool) or version not in (PLAN_FORMAT, str(PLAN_FORMAT)):
        raise InputError(Fault(f"must be {PLAN_FORMAT}, not {version!r:.60}", file, field="format"))
    if plan.get("status") in ("infeasible", "stopped"):
        raise InputError(Fault(f"this result holds no plan: its status is {plan['status']}", file))
    if "closed_lines" not in plan:
        near = nearest("closed_lines", map(str, plan))
        raise InputError(
            Fault("is missing" + (f"; is it {near!r}?" if near else ""), file, field="closed_lines")
        )
    return plan["closed_lines"]
