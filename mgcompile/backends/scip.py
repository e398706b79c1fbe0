"""SCIP, through PySCIPOpt."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, Expr, ExprCons, Model, Variable
from pyscipopt.scip import Term

from mgcompile.arrays import Floats
from mgcompile.backends import native
from mgcompile.backends.base import (
    ABSOLUTE_GAP,
    FEASIBILITY_TOLERANCE,
    INFINITE,
    InfeasibleOrUnbounded,
    Job,
    Solver,
    is_lp,
    row_sides,
)
from mgcompile.backends.interface import Options, Solution
from mgcompile.backends.scip_lp import entry_lists, solve_lp
from mgcompile.errors import SolverError
from mgformats import Problem


class Scip(Solver):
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
            **{name: _checked(name, value) for name, value in options.native.items()},
        }

    def run(self, job: Job) -> Solution:
        if is_lp(job.problem) and (solution := solve_lp(job, int(self.options.seed))):
            return solution
        model = Model()
        try:
            model.hideOutput(not self.options.log)
            return self._optimise(model, job)
        finally:
            model.free()

    def _optimise(self, model: Model, job: Job) -> Solution:
        model.setParams(self._settings)
        variables, rows = _load(model, job.problem)
        if job.duals:
            # Any reduction loses the duals.
            model.setPresolve(SCIP_PARAMSETTING.OFF)
            model.setHeuristics(SCIP_PARAMSETTING.OFF)
            model.disablePropagation()
        if job.start is not None:
            _add_start(model, variables, job.start)
        model.setParam("limits/time", min(job.stop.remaining, model.getParam("limits/time")))
        if job.on_bounds:
            _watch(model, job)
        job.supervise(model.optimizeNogil, model.interruptSolve)
        status = model.getStatus()
        if status == "infeasible":
            return Solution("infeasible")
        if status in ("unbounded", "inforunbd"):
            raise InfeasibleOrUnbounded
        if status == "unknown":
            raise SolverError("scip ended without an answer")
        finished = status in ("optimal", "gaplimit")
        return job.solution(
            _best_point(model, variables),
            finished=finished,
            bound=model.getDualbound(),
            duals=[model.getDualSolVal(row) for row in rows] if finished and job.duals else None,
        )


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


def _load(model: Model, problem: Problem) -> tuple[list[Variable], list[Any]]:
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
    constraints = []
    for row, (entries, (low, high)) in enumerate(
        zip(entry_lists(problem.matrix.tocsr()), sides, strict=True)
    ):
        if row not in products and row not in switches:
            constraint = model.addCons(ExprCons(Expr(), low, high))
            for column, value in entries:
                model.addCoefLinear(constraint, variables[column], value)
            constraints.append(constraint)
            continue
        left = Expr({Term(variables[column]): value for column, value in entries})
        if row in products:
            model.addCons(ExprCons(left + products[row], low, high))
            continue
        column, active = switches[row]
        for sign, side in ((1, high), (-1, -low)):
            if side < INFINITE:
                model.addConsIndicator(sign * left <= side, variables[column], activeone=bool(active))
    return variables, constraints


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


def _watch(model: Model, job: Job) -> None:
    def on_event(model: Model, _: object) -> None:
        objective = model.getSolObjVal(model.getBestSol()) if model.getNSols() else math.inf
        job.note(objective, model.getDualbound())

    model.attachEventHandlerCallback(
        on_event, [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
    )


def _best_point(model: Model, variables: list[Variable]) -> Floats | None:
    if not model.getNSols():
        return None
    best = model.getBestSol()
    return np.array([model.getSolVal(best, variable) for variable in variables])
