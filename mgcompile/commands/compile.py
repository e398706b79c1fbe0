"""`compile`: a case to a file that other solvers read."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from mgcompile.case.reader import CaseLike, as_case
from mgcompile.export.manifest import exported_states, manifest_format
from mgcompile.export.request import Request, file_type
from mgcompile.export.writing import Compiled, write_export
from mgcompile.model.big_m import uniform_m
from mgcompile.model.forms import Form
from mgcompile.model.lean import Lean
from mgcompile.plan.question import Question
from mgcompile.plan.reader import PlanLike, read_plan
from mgcompile.plan.results import Objective
from mgcompile.runtime.files import PathLike
from mgcompile.runtime.progress import Listener, Progress, silent


def compile(
    case: CaseLike,
    output: PathLike,
    *,
    form: Form | None = None,
    objective: Objective = "count",
    plan: PlanLike | None = None,
    big_m: float | None = None,
    indicators: bool = False,
    names: bool = False,
    progress: Listener = silent,
    tighten: bool = False,
    lean: bool = False,
    microgrids: int | None = None,
) -> Compiled:
    """Write `output` (.mps, .cbf, either with .gz, or .npz) and a manifest beside it.

    The form is `dual` by default, but `primal` for a lean file: with a big M it would be no relaxation.
    """
    kind = file_type(os.fspath(output))
    case = as_case(case)
    closed = None if plan is None else read_plan(case, plan)
    question, lines = Question.checked(objective, microgrids), len(case.lines)
    request = Request(
        file_type=kind,
        form=("primal" if lean else "dual") if form is None else form,
        objective=objective,
        plan=None if closed is None else [case.lines.names[line] for line in np.flatnonzero(closed[:lines])],
        big_m=None if big_m is None else float(uniform_m(case, big_m).tau),
        indicators=bool(indicators),
        names=bool(names),
        tighten=bool(tighten or lean),
        lean=bool(lean),
        microgrids=question.microgrids,
        built_units=[]
        if closed is None
        else [case.units.names[unit] for unit in case.units.candidates[closed[lines:]]],
    )
    progress(Progress("building states"))
    states = exported_states(case, manifest_format(case, request))
    return write_export(
        case, states, request, Lean.first(case, states) if lean else None, Path(output), progress
    )
