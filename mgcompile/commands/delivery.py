"""What every plan goes through before it is reported: the recheck, the verification and the files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.commands.run_record import run_record
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits
from mgcompile.errors import InputError, SolverError, Stopped
from mgcompile.plan import topology
from mgcompile.plan.description import describe_plan
from mgcompile.plan.results import Evaluation, Outcome, Result
from mgcompile.runtime.files import PathLike, write_json
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States
from mgcompile.verification.island import verify_plan

# Seconds granted past a signal or the time limit, so that a plan in hand is not reported bare.
AFTER_SIGNAL, AFTER_TIME_LIMIT = 2.0, 4.0


def time_limited(seconds: float | None) -> Stop:
    if seconds is not None and not (isinstance(seconds, Real) and seconds >= 0):
        raise InputError(f"time limit must be a number of seconds, 0 or more, not {seconds!r}")
    return Stop(seconds)


def overtime(stop: Stop) -> Stop:
    return (
        Stop(AFTER_SIGNAL) if stop.event.is_set() else Stop(max(stop.remaining, AFTER_TIME_LIMIT), stop.event)
    )


def checked_result(
    case: Case, states: States, outcome: Outcome, objective: str, stop: Stop, progress: Listener
) -> Result:
    """Describe an outcome. Its plan is first dispatched afresh, and one that fails is never reported."""
    notes = list(outcome.notes)
    if outcome.closed is None:
        return Result(status=outcome.status, objective=objective, bound=outcome.bound, notes=notes)
    progress(Progress("rechecking the plan"))
    evaluation = rechecked(case, states, outcome.closed, stop)
    if evaluation.broken_rules or not evaluation.feasible:
        reasons = "; ".join(evaluation.broken_rules) or "no dispatch keeps its limits"
        raise SolverError(f"the plan that was found failed its recheck: {reasons}. Try another --backend")
    bounds = {"bound": outcome.bound, "investment_bound": outcome.investment_bound}
    return describe_plan(
        case, outcome.closed, evaluation, status=outcome.status, objective=objective, notes=notes, **bounds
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
        write_report(case, result, Path(out, "report.html"), stop and overtime(stop).within(PLOTTING_SECONDS))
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
    """The least-cost dispatch if time allows. The limits are checked regardless, which is far quicker."""

    def keeps_all_limits() -> bool:
        with open_backend("highs") as backend:
            return all(
                keeps_limits(part.case, restrict(states, part), backend) for part in split(case, closed)
            )

    # The verification matters more than the cost, so some time is left for it.
    allowed = overtime(stop.within(0.7 * stop.remaining))
    feasible = keeps_all_limits() if stop.event.is_set() else None
    try:
        return evaluate_plan(case, states, closed, allowed)
    except Stopped as reason:
        why = "interrupted" if stop.event.is_set() else reason
        return Evaluation(
            feasible=keeps_all_limits() if feasible is None else feasible,
            operating_cost=None,
            loep={},
            unserved_kwh=None,
            broken_rules=topology.broken_rules(case, closed),
            notes=[f"The plan was rechecked, but its least cost is not known ({why}): run `evaluate`."],
        )
