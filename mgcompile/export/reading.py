"""A solver's solution of an exported model, checked against the model that the manifest describes."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from mgcompile._version import __version__
from mgcompile.arrays import Floats
from mgcompile.case.editions import reading_with
from mgcompile.case.model import Case
from mgcompile.errors import Fault, InputError
from mgcompile.export.manifest import Manifest, StoredRules, checksum, read_manifest
from mgcompile.export.names import describe, readable_names
from mgcompile.model.draft import Model
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lean import only
from mgcompile.model.lower import compile_lower
from mgcompile.model.size import check_size
from mgcompile.model.upper import switching_range
from mgcompile.states.model import States
from mgformats import FormatError, Sense, SolutionFile, read_solution

TOLERANCE = 1e-4  # relative; some solvers print only six digits


def matching_manifest(case: Case, model_file: Path) -> tuple[Manifest, Case]:
    """The file's manifest, and the case as it was read when the file was compiled."""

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
    compiled = reading_with(case, manifest.case_hash, manifest.editions)
    if compiled is None:
        raise refuse("was compiled from another case, or the case or its --set overrides have changed since")
    if manifest.request.stamp(compiled, manifest.lean) != manifest.stamp and manifest.format > 1:
        raise refuse("has a manifest that was edited; compile again")
    if manifest.checksum != found:
        raise refuse("has changed since it was compiled, so its manifest no longer describes it")
    return manifest, compiled


def rebuilt(case: Case, states: States, manifest: Manifest, model_file: Path) -> Model:
    """The file's model, with indicators for any big M: the same rows and columns, and no LP to solve."""
    request = manifest.request
    if manifest.lean:
        states = only(states, manifest.lean.states)
    check_size(case, len(states), request.form, request.goal)
    plan = request.given_plan(case)
    rules = manifest.rules and StoredRules(switching_range(case)[0], *manifest.rules)
    recipe = Recipe(
        request.form, request.goal, plan, stamp=manifest.stamp, rules=rules, least_count=request.microgrids
    )
    model = finish(draft_model(case, compile_lower(case, states), recipe))
    if model.problem.matrix.shape != manifest.shape:
        message = f"was laid out differently by mgcompile {manifest.version} than by this {__version__}"
        raise InputError(Fault(f"{message}; decode it with the versions in its manifest", str(model_file)))
    return model


def checked_solution(case: Case, model: Model, manifest: Manifest, path: Path) -> SolutionFile:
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
