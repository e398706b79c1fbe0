"""`decode`: an outside solver's solution, back to a checked plan."""

from __future__ import annotations

import math
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from mgcompile.arrays import Bools
from mgcompile.case.editions import READ_DIFFERENTLY, same_problem
from mgcompile.case.model import Case
from mgcompile.case.reader import CaseLike, as_case
from mgcompile.commands.delivery import delivered, rechecked, verified
from mgcompile.errors import Fault, InputError, SolverError
from mgcompile.export.manifest import Manifest, exported_states
from mgcompile.export.reading import checked_solution, matching_manifest, rebuilt
from mgcompile.export.request import Request, file_type
from mgcompile.export.writing import write_export
from mgcompile.milp.separation import PlanChecker
from mgcompile.model.lean import Lean
from mgcompile.model.upper import count_bounds, microgrid_price
from mgcompile.plan import topology
from mgcompile.plan.description import describe_plan
from mgcompile.plan.results import Evaluation, Result
from mgcompile.runtime.files import PathLike
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States
from mgformats import SolutionFile

ROUNDING = 1e-9  # of an objective that a solver prints in full
LEAN_COST = (
    "The plan holds on all {states:,} states. A lean file only bounds the cost, so a cheaper plan may exist."
)
LEAN_HOLDS = (
    "The plan holds on all {states:,} states. The lean file is a relaxation, so if the solver proved "
    "its file, this plan is the true optimum."
)
EARLIER_READING = (
    f"The file was compiled {READ_DIFFERENTLY}. The plan is rechecked and costed on the case as it was read "
    "then; `evaluate` and `verify` judge it on the case as it is read now."
)
VERIFIED_TODAY = "The verification is of the case as it is read now."
NOT_VERIFIED = "The plan is not verified, since the case now has other buses, lines or units."


def decode(
    case: CaseLike,
    model_file: PathLike,
    solution_file: PathLike,
    *,
    verify: bool = True,
    out: PathLike | None = None,
    progress: Listener = silent,
    next: PathLike | None = None,
) -> Result:
    """Read a solution of a file that `compile` wrote. `out` gets `plan.json` and `report.html`.

    If the plan of a lean file fails, the status is `stopped`, and `next` gets a model that rules it out.
    """
    started = time.monotonic()
    today = as_case(case)
    manifest, compiled = matching_manifest(today, Path(model_file))
    if same_problem(today, compiled):
        case, notes = replace(today, edition=manifest.editions[0]), []
    else:
        case, notes = compiled, [EARLIER_READING]
    request, following = manifest.request, _next_request(manifest, Path(model_file), next)
    progress(Progress("reading the solution"))
    states = exported_states(case, manifest.format)
    model = rebuilt(case, states, manifest, Path(model_file))
    solution = checked_solution(case, model, manifest, Path(solution_file))
    closed = solution.x[: topology.plan_size(case)] > 0.5
    options = {"form": request.form, "objective": request.objective, "solver": solution.solver, "seed": 0}
    options |= {"microgrids": request.microgrids} if request.microgrids else {}
    progress(Progress("rechecking the plan"))
    if manifest.lean and (failure := _lean_failure(case, states, closed, manifest.lean, bool(following))):
        why, lean = failure
        advice = "Run decode again with --next FILE for a model that rules this plan out."
        if following and next:
            write_export(case, states, following, lean, Path(next), progress)
            advice = f"Wrote {os.fspath(next)}, which rules this plan out: solve it, and decode again."
        return delivered(
            case,
            Result(status="stopped", objective=request.objective, notes=[why, advice, *notes]),
            options,
            started,
            None,
        )
    evaluation = rechecked(case, states, closed, Stop())
    _require_holds(request, evaluation)
    result = describe_plan(
        case, closed, evaluation, **_claims(case, states, request, solution, closed, evaluation)
    )
    if verify and notes:
        verify = _same_elements(today, compiled)
        notes.append(VERIFIED_TODAY if verify else NOT_VERIFIED)
    result = replace(result, notes=[*result.notes, *notes])
    if verify:
        result = verified(today, result, closed, 0, Stop(), progress)
    return delivered(case, result, options, started, out)


def _same_elements(one: Case, other: Case) -> bool:
    return all(getattr(one, part).names == getattr(other, part).names for part in ("buses", "lines", "units"))


def _next_request(manifest: Manifest, model_file: Path, path: PathLike | None) -> Request | None:
    if path is None:
        return None
    if not manifest.lean:
        raise InputError(Fault("is not a lean file, so there is no --next model", str(model_file)))
    return replace(manifest.request, file_type=file_type(os.fspath(path)))


def _lean_failure(
    case: Case, states: States, closed: Bools, lean: Lean, refine: bool
) -> tuple[str, Lean] | None:
    """Why the plan fails and, if `refine`, what the next model keeps; None if it holds."""
    if broken := topology.broken_rules(case, closed):
        raise _within_tolerances(broken)
    with open_backend("highs") as backend:
        checker = PlanChecker(case, states, backend)
        if not (failing := checker.failing(closed, Stop())):
            return None
        units = ", ".join(island.units.names[0] for island in failing)
        why = (
            f"The plan of this lean file, a relaxation, fails on the case's {len(states):,} states: "
            f"a limit is broken in the island{'s' * (len(failing) > 1)} of {units}."
        )
        return why, checker.separate(closed, lean, Stop()) if refine else lean


def _require_holds(request: Request, evaluation: Evaluation) -> None:
    if evaluation.broken_rules and request.form == "lower":
        raise InputError(*(f"the model's own plan is not legal: {rule}" for rule in evaluation.broken_rules))
    if evaluation.broken_rules or not evaluation.feasible:
        raise _within_tolerances(evaluation.broken_rules or ["no dispatch keeps its limits"])


def _within_tolerances(reasons: list[str]) -> SolverError:
    return SolverError(
        f"the plan held only within the solver's tolerances: {'; '.join(reasons)}. "
        "Solve again with tighter feasibility and integrality tolerances"
    )


def _claims(
    case: Case,
    states: States,
    request: Request,
    solution: SolutionFile,
    closed: Bools,
    evaluation: Evaluation,
) -> dict[str, Any]:
    """The status, the bounds and the reason for them, as fields of a `Result`.

    A file's "optimal" is no proof, since solvers also write it on reaching a loose gap. Its bound is one.
    """
    notes = (
        [] if solution.bound is None else [f"The solver's bound on its objective is {solution.bound:.9g}."]
    )
    if request.form in ("lower", "validation"):
        objective = "validation" if request.form == "validation" else "count"
        return {"status": "feasible", "objective": objective, "notes": notes}
    known, proven = _bounds(case, request, None if request.has_big_m else solution.bound, closed, evaluation)
    if proven:
        doubt = "No plan can have a better objective than this one."
    elif request.has_big_m:
        doubt = "A big M can hide better plans from the dual form"
    elif solution.bound is not None:
        doubt = "The solver's bound leaves room for a better plan"
    elif solution.status == "optimal":
        doubt = "The solver calls this plan optimal, but its file holds no bound to check that by"
    else:
        doubt = "The solution file does not say whether this plan is optimal"
    notes.insert(0, doubt if proven else f"{doubt}; `mgcompile solve --start` can settle it.")
    if request.lean and request.objective == "cost":
        notes.insert(0, LEAN_COST.format(states=len(states)))
    elif request.lean:
        provided = " That needs an M that covers its duals." * request.has_big_m
        notes.insert(0, LEAN_HOLDS.format(states=len(states)) + provided)
    return known | {"status": "optimal" if proven else "feasible", "notes": notes}


def _bounds(
    case: Case, request: Request, bound: float | None, closed: Bools, evaluation: Evaluation
) -> tuple[dict[str, Any], bool]:
    """The bounds of a `Result`, and whether the plan meets them. A bound that the plan beats is ignored."""
    if request.objective != "count":
        value, floor = topology.investment(case, closed), 0.0
        if request.objective == "spectral":
            value = topology.spectral_objective(case, closed)
        elif request.objective == "cost":
            value, floor = (
                value + (math.nan if evaluation.operating_cost is None else evaluation.operating_cost),
                -math.inf,
            )
        least = (
            floor
            if bound is None or not bound <= value + 1e-4 * abs(value)
            else min(max(bound, floor), value)
        )
        known = {"objective": request.objective, "bound": least if math.isfinite(least) else None}
        return known, least >= value - ROUNDING * abs(value)
    found = topology.microgrid_count(case, closed), topology.investment(case, closed)
    value = found[1] / microgrid_price(case) - found[0]
    usable = bound is not None and bound <= value + 1e-6
    bounds = count_bounds(case, bound + ROUNDING if bound is not None and usable else -math.inf, *found)
    return {"bound": bounds[0], "investment_bound": bounds[1]}, bounds == found
