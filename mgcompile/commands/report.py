"""Reporting on a given plan, which is judged afresh because the case may have changed since it was made."""

from __future__ import annotations

import os
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.case.reader import CaseLike, as_case
from mgcompile.commands.delivery import overtime, time_limited, verified
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.errors import Fault, InputError, Stopped
from mgcompile.plan.description import describe_plan
from mgcompile.plan.reader import PlanLike, read_plan
from mgcompile.plan.results import Evaluation, Record, Verdict
from mgcompile.plan.topology import broken_rules
from mgcompile.reporting.page import write_diagram, write_report, write_tables
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import view_of
from mgcompile.runtime.files import PathLike
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Due, Stop, stop_on_signals
from mgcompile.states.build import build_states

COSTING_SECONDS = 30.0  # without a time limit; a large congested island could take hours


@dataclass(frozen=True, kw_only=True)
class Report(Record):
    """`summary` is the top of the page, headline first. `verdict` is None for a plan left unverified."""

    files: list[str]
    verdict: Verdict | None
    broken_rules: list[str]
    summary: list[str]


def report(
    case: CaseLike,
    plan: PlanLike,
    output: PathLike,
    *,
    tables: PathLike | None = None,
    verify: bool = True,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Listener = silent,
) -> Report:
    """Evaluate and verify a plan, and write its page (`.html`) or its diagram alone (`.svg`).

    `tables` is a folder for the tables as CSV. At the time limit or a signal, what is known is written.
    """
    suffix = Path(output).suffix.lower()
    if suffix not in (".html", ".htm", ".svg"):
        raise InputError(Fault("must end in .html for the report or .svg for the diagram", os.fspath(output)))
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
    stop = time_limited(time_limit)
    case = as_case(case)
    closed = read_plan(case, plan)
    with stop_on_signals(stop):
        progress(Progress("evaluating"))
        seconds = COSTING_SECONDS if time_limit is None else stop.remaining / (1 + verify)
        evaluation = _evaluated(case, closed, stop.within(seconds))
        result = describe_plan(case, closed, evaluation, status="feasible")
        if verify:
            result = verified(case, result, closed, int(seed), stop, progress)
        progress(Progress("drawing"))
        if suffix == ".svg":
            write_diagram(case, result, output, overtime(stop))
        else:
            write_report(case, result, output, overtime(stop))
        files = [output, *(write_tables(case, result, tables) if tables is not None else ())]
    top = banner(view_of(case, result))
    return Report(
        files=[os.fspath(file) for file in files],
        verdict=result.verification.verdict if result.verification else None,
        broken_rules=broken_rules(case, closed),
        summary=[f"{top.headline}.", *top.sentences, *top.notes],
    )


def _evaluated(case: Case, closed: Bools, stop: Stop) -> Evaluation:
    """The diagram and the verdict are worth having even if the costs take too long, or too many states."""
    try:
        stop.check()
        return evaluate_plan(case, build_states(case, stop=stop), closed, stop)
    except (Stopped, InputError) as reason:
        if not isinstance(reason, Due):
            note = f"The operating cost is not known: {reason}."
        elif stop.event.is_set():
            note = "The run was interrupted before the operating cost was known."
        else:
            note = "Time ran out before the operating cost was known; --time-limit allows more."
        return Evaluation(feasible=False, operating_cost=None, loep={}, unserved_kwh=None, notes=[note])
