"""SCIP, through PySCIPOpt."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_STAGE, Expr, ExprCons, Model, Variable
from pyscipopt.scip import Term

from mgcompile.arrays import Floats
from mgcompile.errors import SolverError
from mgcompile.solvers import native
from mgcompile.solvers.base import (
    ABSOLUTE_GAP,
    FEASIBILITY_TOLERANCE,
    INFINITE,
    InfeasibleOrUnbounded,
    Job,
    is_lp,
    row_sides,
)
from mgcompile.solvers.interface import Options, Solution
from mgcompile.solvers.isolation import IsolatedSolver
from mgcompile.solvers.scip_lp import entry_lists, solve_lp
from mgformats import Problem


class Scip(IsolatedSolver):
    name = "scip"

    def __init__(self, options: Options, environment: None = None) -> None:
        super().__init__(options)
        self._settings: dict[str, Any] = {
            "misc/catchctrlc": False,
            "limits/gap": float(options.gap),
            "limits/absgap": ABSOLUTE_GAP,
            "lp/threads": min(int(self.threads), 64),
            "randomization/randomseedshift": int(options.seed),
            "numerics/feastol": FEASIBILITY_TOLERANCE,
            # Presolving narrows an idle line's flow to about 1e-5, and at 1e-9 then cuts off feasible plans.
            "numerics/epsilon": 1e-11,
            **{name: _checked(name, value) for name, value in options.native.items()},
        }

    def run_here(self, job: Job, lp_seconds: float) -> Solution:
        if is_lp(job.problem) and (solution := solve_lp(job, self.options, lp_seconds)):
            return solution
        model = Model()
        try:
            model.hideOutput(not self.options.log)
            return self._optimise(model, job)
        finally:
            model.free()

    def _optimise(self, model: Model, job: Job) -> Solution:
        model.setParams(self._settings)
        variables = _load(model, job.problem)
        if job.start is not None:
            _add_start(model, variables, job.start)
        model.setParam("limits/time", min(job.stop.remaining, model.getParam("limits/time")))
        if job.on_bounds:
            _watch(model, variables, job)
        job.supervise(lambda: _search(model), lambda: _interrupt(model))
        status = model.getStatus()
        if status == "infeasible":
            return Solution("infeasible")
        if status in ("unbounded", "inforunbd"):
            raise InfeasibleOrUnbounded
        if status == "unknown":
            raise SolverError("scip ended without an answer")
        finished = status in ("optimal", "gaplimit")
        if finished and job.duals:
            # Those of the full solver are often wrong, even with its reductions switched off.
            raise SolverError("scip's LP solver found no duals for this model; try the backend highs")
        return job.solution(_best_point(model, variables), finished=finished, bound=model.getDualbound())


def _search(model: Model) -> None:
    try:
        model.optimizeNogil()
    except MemoryError:
        raise
    except Exception as error:  # PySCIPOpt raises nothing more specific
        raise SolverError(f"scip failed: {error}") from error


def _interrupt(model: Model) -> None:
    # In the brief stages between these two, SCIP answers an interrupt with an error.
    if model.getStage() in (SCIP_STAGE.PRESOLVING, SCIP_STAGE.SOLVING):
        with suppress(Exception):
            model.interruptSolve()


def _checked(name: str, value: object) -> Any:
    model = Model()
    model.hideOutput()
    defaults = model.getParams()
    if name not in defaults:
        raise native.unknown("scip", name, defaults)
    setting = native.converted("scip", name, value, type(defaults[name]))
    try:
        model.setParam(name, setting)
    except (ValueError, OverflowError, TypeError) as error:
        raise native.refused("scip", name, value) from error
    return setting


def _load(model: Model, problem: Problem) -> list[Variable]:
    """SCIP has no call that takes a matrix, so this goes column by column and row by row."""
    binary = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    kinds = np.select([binary, problem.integer], ["B", "I"], "C")
    lower, upper = (bound.clip(-INFINITE, INFINITE).tolist() for bound in (problem.lower, problem.upper))
    variables = [
        model.addVar("", *column)
        for column in zip(kinds.tolist(), lower, upper, problem.cost.tolist(), strict=True)
    ]
    products = _products(problem, variables)
    switches = {}
    if problem.indicators:
        rows, columns = problem.indicators.row.tolist(), problem.indicators.column.tolist()
        switches = dict(zip(rows, zip(columns, problem.indicators.active.tolist(), strict=True), strict=True))
    sides = zip(*(side.tolist() for side in row_sides(problem, INFINITE)), strict=True)
    for row, (entries, (low, high)) in enumerate(
        zip(entry_lists(problem.matrix.tocsr()), sides, strict=True)
    ):
        if row not in products and row not in switches:
            constraint = model.addCons(ExprCons(Expr(), low, high))
            for column, value in entries:
                model.addCoefLinear(constraint, variables[column], value)
            continue
        left = Expr({Term(variables[column]): value for column, value in entries})
        if row in products:
            model.addCons(ExprCons(left + products[row], low, high))
            continue
        column, active = switches[row]
        for sign, side in ((1, high), (-1, -low)):
            if side < INFINITE:
                model.addConsIndicator(sign * left <= side, variables[column], activeone=bool(active))
    return variables


def _products(problem: Problem, variables: list[Variable]) -> dict[int, Expr]:
    terms = problem.quadratic
    sums: dict[int, Expr] = {}
    if terms:
        for row, first, second, value in zip(
            terms.row.tolist(), terms.first, terms.second, terms.value.tolist(), strict=True
        ):
            sums.setdefault(row, Expr())
            sums[row] += value * variables[first] * variables[second]
    return sums


def _add_start(model: Model, variables: list[Variable], start: Floats) -> None:
    # Indicator rows bring slack columns of their own, which no start can name.
    whole = not np.isnan(start).any() and model.getNVars() == len(variables)
    point = model.createSol() if whole else model.createPartialSol()
    for variable, value in zip(variables, start.tolist(), strict=True):
        if not math.isnan(value):
            model.setSolVal(point, variable, value)
    model.addSol(point)
    # By default a start is ignored when most of it is unknown.
    model.setParam("heuristics/completesol/maxunknownrate", 1.0)


def _watch(model: Model, variables: list[Variable], job: Job) -> None:
    def on_event(model: Model, event: Any) -> None:
        objective = math.inf
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            job.incumbent = _best_point(model, variables)
            objective = model.getSolObjVal(model.getBestSol())
        job.note(objective, model.getDualbound())

    model.attachEventHandlerCallback(
        on_event, [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
    )


def _best_point(model: Model, variables: list[Variable]) -> Floats | None:
    if not model.getNSols():
        return None
    best = model.getBestSol()
    return np.array([model.getSolVal(best, variable) for variable in variables])
