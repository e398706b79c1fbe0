"""`decode`: an outside solver's solution, back to a checked plan."""

from __future__ import annotations

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from mgcompile._version import __version__
from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.case.reader import CaseLike, as_case
from mgcompile.commands.delivery import delivered, verified
from mgcompile.dispatch.evaluation import describe_plan, evaluate_plan
from mgcompile.errors import Fault, InputError, SolverError
from mgcompile.export.manifest import Manifest, checksum, read_manifest
from mgcompile.export.names import describe, readable_names
from mgcompile.export.request import Request
from mgcompile.model.draft import Model
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lower import compile_lower
from mgcompile.model.size import check_size
from mgcompile.model.upper import roots
from mgcompile.plan import topology
from mgcompile.plan.reader import read_plan
from mgcompile.plan.results import Evaluation, Result
from mgcompile.runtime.files import PathLike
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop
from mgcompile.states.build import build_states
from mgcompile.states.model import States
from mgformats import FormatError, Sense, SolutionFile, read_solution

TOLERANCE = 1e-4  # relative; some solvers print only six digits


def decode(
    case: CaseLike,
    model_file: PathLike,
    solution_file: PathLike,
    *,
    verify: bool = True,
    out: PathLike | None = None,
    progress: Listener = silent,
) -> Result:
    """Read a solution of a file that `compile` wrote. `out` gets `plan.json` and `report.html`."""
    started = time.monotonic()
    case = as_case(case)
    manifest = _matching_manifest(case, Path(model_file))
    request = manifest.request
    progress(Progress("reading the solution"))
    states = build_states(case)
    model = _rebuilt(case, states, manifest, Path(model_file))
    solution = _checked_solution(case, model, manifest, Path(solution_file))
    closed = solution.x[: len(case.lines)] > 0.5
    progress(Progress("rechecking the plan"))
    evaluation = evaluate_plan(case, states, closed)
    _require_holds(request, evaluation)
    result = describe_plan(case, closed, evaluation, **_claims(case, request, solution, closed))
    if verify:
        result = verified(case, result, closed, 0, Stop(), progress)
    options = {"form": request.form, "objective": request.objective, "solver": solution.solver, "seed": 0}
    return delivered(case, result, options, started, out)


def _matching_manifest(case: Case, model_file: Path) -> Manifest:
    def refuse(message: str) -> InputError:
        return InputError(Fault(message, str(model_file)))

    try:
        found = checksum(model_file)
    except OSError as error:
        raise refuse(f"cannot be read: {error.strerror}") from error
    if found is None:
        raise refuse("there is no such model file")
    manifest = read_manifest(model_file)
    if manifest.request.file_type == "npz":
        raise refuse("holds matrices, not a problem with solutions; decode takes an .mps or .cbf file")
    if manifest.case_hash != case.fingerprint:
        raise refuse("was compiled from another case, or the case or its --set overrides have changed since")
    if manifest.checksum != found:
        raise refuse("has changed since it was compiled, so its manifest no longer describes it")
    return manifest


def _rebuilt(case: Case, states: States, manifest: Manifest, model_file: Path) -> Model:
    """The file's model, with indicators for any big M: the same rows and columns, and no LP to solve."""
    request = manifest.request
    check_size(case, len(states), request.form, request.goal)
    plan = None if request.plan is None else read_plan(case, request.plan)
    recipe = Recipe(request.form, request.goal, plan, stamp=manifest.stamp)
    model = finish(draft_model(case, compile_lower(case, states), recipe))
    if model.problem.matrix.shape != manifest.shape:
        message = f"was laid out differently by mgcompile {manifest.version} than by this {__version__}"
        raise InputError(Fault(f"{message}; decode it with the versions in its manifest", str(model_file)))
    return model


def _checked_solution(case: Case, model: Model, manifest: Manifest, path: Path) -> SolutionFile:
    problem = model.problem
    names = readable_names(case, model.columns) if manifest.request.names else None
    try:
        solution = read_solution(path, problem.columns, names)
    except FormatError as error:
        raise InputError(str(error)) from error
    x, objective = solution.x, solution.objective
    if not abs(x[model.columns.span("stamp")][0] - manifest.stamp) < 0.5:
        fault = "is a solution of another model, or is cut short: it lacks this model's stamp"
    elif broken := _first_broken(case, model, x):
        fault = f"is not a solution of this model: it breaks {broken}"
    elif objective is not None and not math.isclose(objective, problem.cost @ x, rel_tol=1e-4, abs_tol=1e-5):
        fault = f"claims the objective {objective:g}, but its values give {problem.cost @ x:g}"
    else:
        return solution
    raise InputError(Fault(fault, str(path)))


def _first_broken(case: Case, model: Model, x: Floats) -> str | None:
    problem = model.problem
    beyond = np.maximum(problem.lower - x, x - problem.upper) / np.maximum(1, np.abs(x))
    for what, excess in (
        ("the bounds", beyond),
        ("the integrality", problem.integer * np.abs(x - x.round())),
    ):
        if not excess.max() <= TOLERANCE:
            return f"{what} of column {describe(case, model.columns, int(excess.argmax()))}"
    excess, size = problem.matrix @ x - problem.rhs, abs(problem.matrix) @ np.abs(x)
    if terms := problem.quadratic:
        np.add.at(excess, terms.row, terms.value * x[terms.first] * x[terms.second])
    excess = np.where(problem.sense == Sense.EQ, np.abs(excess), -problem.sense * excess) / np.maximum(
        1, size
    )
    if problem.indicators:
        excess[problem.indicators.row] = 0  # the file may hold a big M there, which cannot change the plan
    if excess.max(initial=0) > TOLERANCE:
        return f"row {describe(case, model.rows, int(excess.argmax()))}"
    return None


def _require_holds(request: Request, evaluation: Evaluation) -> None:
    if evaluation.broken_rules and request.form == "lower":
        raise InputError(*(f"the model's own plan is not legal: {rule}" for rule in evaluation.broken_rules))
    if reasons := evaluation.broken_rules or (
        [] if evaluation.feasible else ["no dispatch keeps its limits"]
    ):
        raise SolverError(
            f"the plan held only within the solver's tolerances: {'; '.join(reasons)}. "
            "Solve again with tighter feasibility and integrality tolerances"
        )


def _claims(case: Case, request: Request, solution: SolutionFile, closed: Bools) -> dict[str, Any]:
    """The status, the bounds and the reason for them, as fields of a `Result`.

    A file's "optimal" is no proof: it holds no bound, and solvers also write it on reaching a loose gap.
    """
    if request.form in ("lower", "validation"):
        objective = "validation" if request.form == "validation" else "count"
        return {"status": "feasible", "objective": objective}
    known: dict[str, Any]
    if request.objective == "spectral":
        known = {"objective": "spectral", "bound": 0.0}
        unbeatable = topology.spectral_objective(case, closed) == 0
    else:
        known = {"bound": int(roots(case)[1].sum()), "investment_bound": 0.0}
        most = topology.microgrid_count(case, closed) == known["bound"]
        unbeatable = most and topology.investment(case, closed) == 0
    if unbeatable:
        return known | {"status": "optimal", "notes": ["No plan can have a better objective than this one."]}
    if request.has_big_m:
        doubt = "A big M can hide better plans from the dual form"
    elif solution.status == "optimal":
        doubt = "The solver calls this plan optimal, but its file holds no bound to check that by"
    else:
        doubt = "The solution file does not say whether this plan is optimal"
    return known | {"status": "feasible", "notes": [f"{doubt}; `mgcompile solve --start` can settle it."]}
