"""Gurobi, through gurobipy."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB
from scipy.sparse import csr_array

from mgcompile.errors import BackendUnavailable, InputError, SolverError
from mgcompile.solvers import native
from mgcompile.solvers.base import (
    ABSOLUTE_GAP,
    FEASIBILITY_TOLERANCE,
    InfeasibleOrUnbounded,
    Job,
    Solver,
    is_lp,
)
from mgcompile.solvers.interface import Options, Solution
from mgformats import Indicators, Problem, QuadraticTerms

SENSES = np.array([GRB.LESS_EQUAL, GRB.EQUAL, GRB.GREATER_EQUAL])  # by Sense + 1
PARAMETERS = [name for name in dir(GRB.Param) if not name.startswith("_")]
FAILURES = (GRB.LOADED, GRB.NUMERIC)
LICENCE_ERRORS = (
    GRB.Error.NO_LICENSE,
    GRB.Error.NETWORK,
    GRB.Error.JOB_REJECTED,
    GRB.Error.CLOUD,
    GRB.Error.CSWORKER,  # also a web licence with too many sessions
    10032,  # a server refused the credentials; gurobipy has no name for it
)
LIMITED_COLUMNS = 2000  # the most that the licence inside the pip package solves
LICENCE_ADVICE = "Point GRB_LICENSE_FILE at a full licence, or use the backend scip or highs"


class Gurobi(Solver):
    name = "gurobi"

    def __init__(self, options: Options, environment: gp.Env | None = None) -> None:
        super().__init__(options)
        if environment is not None and not isinstance(environment, gp.Env):
            raise InputError(
                f"gurobi needs a gurobipy.Env as its environment, not {type(environment).__name__}"
            )
        self._own = environment is None
        self._environment = environment or gp.Env(empty=True)
        self._lock = threading.Lock()  # an environment serves one thread at a time
        self._settings: dict[str, Any] = {
            "OutputFlag": 0,  # first, or Gurobi announces each of the others
            "LogToConsole": 0,
            "MIPGap": float(options.gap),
            "MIPGapAbs": ABSOLUTE_GAP,
            "Threads": int(self.threads),
            "Seed": int(options.seed),
            "FeasibilityTol": FEASIBILITY_TOLERANCE,
            "OptimalityTol": FEASIBILITY_TOLERANCE,
            "IntFeasTol": FEASIBILITY_TOLERANCE,
        }
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        passed = dict(_checked(name, value) for name, value in self.options.native.items())
        with _translated():
            if self._own:
                # Licence settings, such as TokenServer, can only be given before the start.
                for name, value in {**self._settings, **passed}.items():
                    self._environment.setParam(name, value)
                self._environment.start()
                self._settings = {}
            else:
                self._settings.update(passed)
            self._model().dispose()

    def close(self) -> None:
        if self._own:
            self._environment.dispose()

    def size_limit(self) -> str | None:
        with self._lock, _translated(), self._model() as model:
            model.addMVar(LIMITED_COLUMNS + 1)
            try:
                model.optimize()
            except gp.GurobiError as error:
                if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise
                return f"{LIMITED_COLUMNS:,} rows and columns; 200 columns with quadratic rows"
        return None

    def run(self, job: Job) -> Solution:
        with self._lock, _translated(job.problem), self._model() as model:
            x = _load(model, job.problem)
            if job.start is not None:
                x.setAttr("Start", np.where(np.isnan(job.start), GRB.UNDEFINED, job.start))
            model.setParam("TimeLimit", min(job.stop.remaining, model.Params.TimeLimit))
            model.setParam("OutputFlag", int(self.options.log))
            callback = _callback(job, self.options.log) if self.options.log or job.on_bounds else None
            # `optimize` would take SIGINT for itself, and the caller would never hear of it.
            model.optimizeAsync(callback)
            job.supervise(model.sync, model.terminate)
            return _read(model, x, job)

    def _model(self) -> gp.Model:
        model = gp.Model(env=self._environment)
        for name, value in self._settings.items():
            model.setParam(name, value)
        return model


@contextmanager
def _translated(problem: Problem | None = None) -> Iterator[None]:
    try:
        yield
    except gp.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            size = f" of {problem.rows:,} rows and {problem.columns:,} columns" if problem else ""
            message = f"a model{size} is too large for this size-limited Gurobi licence"
            raise BackendUnavailable(f"{message}. {LICENCE_ADVICE}") from error
        if error.errno in LICENCE_ERRORS:
            raise BackendUnavailable(f"gurobi has no usable licence ({error}). {LICENCE_ADVICE}") from error
        if error.errno == GRB.Error.OUT_OF_MEMORY:
            raise MemoryError from error
        raise SolverError(f"gurobi failed: {error}") from error


def _checked(name: str, value: object) -> tuple[str, Any]:
    spelt = {known.lower(): known for known in PARAMETERS}.get(name.replace("_", "").lower())
    if spelt is None:
        raise native.unknown("gurobi", name, PARAMETERS)
    if spelt in ("OutputFlag", "LogToConsole"):
        raise native.refused("gurobi", name, value, native.USE_LOG)
    with gp.Env(empty=True) as trial:
        trial.setParam("OutputFlag", 0)
        try:
            kind = type(trial.getParam(spelt))
        except gp.GurobiError:  # secrets cannot be read back
            kind = str
        setting = native.converted("gurobi", name, value, kind)
        try:
            trial.setParam(spelt, setting)
        except (gp.GurobiError, OverflowError) as error:
            raise native.refused("gurobi", name, value, error) from error
    return spelt, setting


def _load(model: gp.Model, problem: Problem) -> gp.MVar:
    binary = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    kinds = np.select([binary, problem.integer], [GRB.BINARY, GRB.INTEGER], GRB.CONTINUOUS)
    x = model.addMVar(problem.columns, problem.lower, problem.upper, problem.cost, kinds)
    matrix, senses = problem.matrix.tocsr(), SENSES[problem.sense + 1]
    plain = np.ones(problem.rows, dtype=bool)
    if problem.indicators:
        plain[problem.indicators.row] = False
        _add_indicators(model, x, problem.indicators, matrix, senses, problem.rhs)
    if problem.quadratic:
        plain[problem.quadratic.row] = False
        _add_quadratic(model, x, problem.quadratic, matrix, senses, problem.rhs)
    if plain.any():
        model.addMConstr(matrix if plain.all() else matrix[plain], x, senses[plain], problem.rhs[plain])
    return x


def _add_indicators(
    model: gp.Model, x: Any, indicators: Indicators, matrix: csr_array, senses: Any, rhs: Any
) -> None:
    for sense in SENSES:
        for active in (False, True):
            group = (senses[indicators.row] == sense) & (indicators.active == active)
            if group.any():
                rows = indicators.row[group]
                model.addGenConstrIndicator(
                    x[indicators.column[group]], active, matrix[rows] @ x, sense, rhs[rows]
                )


def _add_quadratic(
    model: gp.Model, x: Any, terms: QuadraticTerms, matrix: csr_array, senses: Any, rhs: Any
) -> None:
    columns = x.tolist()
    order = np.argsort(terms.row, kind="stable")
    rows, starts = np.unique(terms.row[order], return_index=True)
    for row, group in zip(rows, np.split(order, starts[1:]), strict=True):
        entries = slice(*matrix.indptr[row : row + 2])
        left = gp.QuadExpr(
            gp.LinExpr(matrix.data[entries].tolist(), [columns[j] for j in matrix.indices[entries]])
        )
        first, second = ([columns[j] for j in side[group]] for side in (terms.first, terms.second))
        left.addTerms(terms.value[group].tolist(), first, second)
        model.addQConstr(left, senses[row], rhs[row])


def _callback(job: Job, log: bool) -> Callable[[gp.Model, int], None]:
    def callback(model: gp.Model, where: int) -> None:
        if where == GRB.Callback.MESSAGE and log:
            sys.stderr.write(model.cbGet(GRB.Callback.MSG_STRING))
        elif where == GRB.Callback.MIP:
            job.note(model.cbGet(GRB.Callback.MIP_OBJBST), model.cbGet(GRB.Callback.MIP_OBJBND))

    return callback


def _read(model: gp.Model, x: gp.MVar, job: Job) -> Solution:
    status = model.Status
    if status == GRB.INFEASIBLE:
        return Solution("infeasible")
    if status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD):
        raise InfeasibleOrUnbounded
    if status in FAILURES:
        raise SolverError(f"gurobi failed with status {status}")
    finished = status == GRB.OPTIMAL
    if is_lp(job.problem):
        duals = model.getAttr("Pi", model.getConstrs()) if finished and job.duals else None
        return job.solution(x.X if finished else None, finished=finished, duals=duals)
    bound = getattr(model, "ObjBound", -math.inf)
    return job.solution(x.X if model.SolCount else None, finished=finished, bound=bound)
