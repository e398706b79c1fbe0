"""What every plan goes through before it is reported: the recheck, the verification and the files."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.commands.run_record import run_record
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.dispatch.recheck import keeps_all_limits
from mgcompile.errors import InputError, MgcompileError, SolverError, Stopped
from mgcompile.plan import topology
from mgcompile.plan.description import describe_plan
from mgcompile.plan.results import Evaluation, Outcome, Result
from mgcompile.runtime.files import PathLike, write_json
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.stopping import Due, Stop
from mgcompile.states.model import States
from mgcompile.verification.island import verify_plan

# Seconds granted past a signal or the time limit, so that a plan in hand is not reported bare: the most for
# any one stage, and for all stages of the run together.
AFTER_SIGNAL, AFTER_TIME_LIMIT = (2.0, 4.0), (4.0, 8.0)
# Of the time that is left. The verification matters more than the cost, so some is left for it.
SHARE_FOR_COST, SHARE_FOR_REPORT = 0.7, 0.25


def time_limited(seconds: float | None) -> Stop:
    if seconds is not None and not (isinstance(seconds, Real) and seconds >= 0):
        raise InputError(f"time limit must be a number of seconds, 0 or more, not {seconds!r}")
    return Stop(seconds)


def overtime(stop: Stop) -> Stop:
    """The stop of a stage that must run even if `stop`, the whole run's, is due. They share one allowance."""
    return stop.overtime(*(AFTER_SIGNAL if stop.event.is_set() else AFTER_TIME_LIMIT))


def why_ended(reason: MgcompileError, stop: Stop) -> str:
    """What ended a stage of a run: a signal, the clock, or else the size or solver that `reason` names."""
    if not isinstance(reason, Due):
        return str(reason)
    return "the run was interrupted" if stop.event.is_set() else "time ran out"


def checked_result(
    case: Case, states: States, outcome: Outcome, objective: str, stop: Stop, progress: Listener
) -> Result:
    """Describe an outcome. Its plan is first dispatched afresh, and is reported only if that passes."""
    notes = list(outcome.notes)
    if outcome.closed is None:
        return without_plan(outcome, objective)
    progress(Progress("rechecking the plan"))
    try:
        evaluation = rechecked(case, states, outcome.closed, stop)
    except Stopped as reason:
        note = (
            f"A plan was found, but its recheck ended early ({why_ended(reason, stop)}), so it is not "
            "reported. A checkpoint of solve or front keeps such a plan for the next run."
        )
        return without_plan(replace(outcome, status="stopped", notes=(*notes, note)), objective)
    if evaluation.broken_rules or not evaluation.feasible:
        reasons = "; ".join(evaluation.broken_rules) or "no dispatch keeps its limits"
        raise SolverError(f"the plan that was found failed its recheck: {reasons}. Try another --backend")
    bounds = {"bound": outcome.bound, "investment_bound": outcome.investment_bound}
    return describe_plan(
        case, outcome.closed, evaluation, status=outcome.status, objective=objective, notes=notes, **bounds
    )


def without_plan(outcome: Outcome, objective: str) -> Result:
    return Result(status=outcome.status, objective=objective, bound=outcome.bound, notes=list(outcome.notes))


def stopped_in_set_up(reason: Stopped, stop: Stop) -> Outcome:
    return Outcome(
        "stopped", notes=(f"The run ended before its search was set up: {why_ended(reason, stop)}.",)
    )


def verified(case: Case, result: Result, closed: Bools, seed: int, stop: Stop, progress: Listener) -> Result:
    if stop.event.is_set():
        note = "The run was interrupted, so the plan is not verified: run `mgcompile verify` on it."
        return replace(result, notes=[*result.notes, note])
    try:
        verification = verify_plan(case, closed, seed=seed, stop=overtime(stop), progress=progress)
    except SolverError as failure:
        return replace(result, notes=[*result.notes, f"The plan could not be verified ({failure})."])
    return replace(result, verification=verification)


def delivered(
    case: Case,
    result: Result,
    options: Mapping[str, object],
    started: float,
    out: PathLike | None,
    stop: Stop | None = None,
) -> Result:
    """Add the record of the run, and write `plan.json` and `report.html` into `out`."""
    notes = result.notes + _scope_of_cost(case, result, options)
    result = replace(result, notes=notes, run=run_record(case, options, started))
    if out is not None:
        from mgcompile.reporting.page import PLOTTING_SECONDS, write_report

        write_json(Path(out, "plan.json"), result.to_dict())
        allowed = overtime(stop or Stop())
        # A front has further points to find, so one page must not take all of its time.
        seconds = max(PLOTTING_SECONDS, SHARE_FOR_REPORT * allowed.remaining)
        write_report(case, result, Path(out, "report.html"), allowed.within(seconds))
    return result


def _scope_of_cost(case: Case, result: Result, options: Mapping[str, object]) -> list[str]:
    """A plan's limits are checked beyond the states solved, but its cost is not."""
    minimised = result.objective in ("cost", "validation") or options.get("tie_break")
    if not (result.has_plan and minimised and (case.profiles or result.certificate)):
        return []
    states = "means over clusters of the profiles" if case.profiles else "the likeliest outage sets"
    return [
        f"What is proven of the operating cost holds only for the states solved, which are {states}. "
        "Over the whole year, another plan may cost less."
    ]


def rechecked(case: Case, states: States, closed: Bools, stop: Stop) -> Evaluation:
    """The least-cost dispatch if time allows, or else only the limits, which is far quicker.

    Raises `Stopped` if not even those are known in time. The plan is then lost, so the limits get a whole
    stage of overtime even where the run's allowance is used up.
    """

    def limits_hold() -> bool:
        seconds, _ = AFTER_SIGNAL if stop.event.is_set() else AFTER_TIME_LIMIT
        return keeps_all_limits(case, states, closed, stop.overtime(seconds, math.inf))

    stage = AFTER_TIME_LIMIT[0]
    allowed = overtime(stop).within(max(SHARE_FOR_COST * stop.remaining, stage))
    # Near the end there may be time for only one of the two.
    feasible = limits_hold() if stop.remaining < stage else None
    try:
        allowed.check()
        return evaluate_plan(case, states, closed, allowed)
    except Stopped as reason:
        why = why_ended(reason, stop)
    if feasible is None:
        feasible = limits_hold()
    note = f"The plan was rechecked, but its least cost is not known ({why}): run `evaluate`."
    return Evaluation(
        feasible=feasible,
        operating_cost=None,
        loep={},
        unserved_kwh=None,
        broken_rules=topology.broken_rules(case, closed),
        notes=[note],
    )
