"""HiGHS, through highspy."""

from __future__ import annotations

import math
import threading
from typing import Any

import highspy
import numpy as np

from mgcompile.errors import SolverError
from mgcompile.solvers import native
from mgcompile.solvers.base import (
    ABSOLUTE_GAP,
    FEASIBILITY_TOLERANCE,
    InfeasibleOrUnbounded,
    Job,
    is_lp,
    row_sides,
)
from mgcompile.solvers.interface import Options, Solution
from mgcompile.solvers.isolation import IsolatedSolver, TooLong
from mgformats import Problem

Status = highspy.HighsModelStatus
ERROR = highspy.HighsStatus.kError
LIMITS = (
    Status.kTimeLimit,
    Status.kIterationLimit,
    Status.kSolutionLimit,
    Status.kInterrupt,
    Status.kObjectiveBound,
    Status.kObjectiveTarget,
)


class Highs(IsolatedSolver):
    name = "highs"

    def __init__(self, options: Options, environment: None = None) -> None:
        super().__init__(options)
        self._settings: dict[str, Any] = {
            "output_flag": bool(options.log),
            "mip_rel_gap": float(options.gap),
            "mip_abs_gap": ABSOLUTE_GAP,
            "random_seed": int(options.seed),
            "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE,
            "dual_feasibility_tolerance": FEASIBILITY_TOLERANCE,
            "mip_feasibility_tolerance": FEASIBILITY_TOLERANCE,
            **{name: _checked(name, value) for name, value in options.native.items()},
        }

    def run_here(self, job: Job, lp_seconds: float) -> Solution:
        seconds = lp_seconds if is_lp(job.problem) else math.inf
        highs = self._optimise(job, seconds, {})
        if highs.getModelStatus() in (Status.kUnknown, Status.kSolveError, Status.kNotset):
            # Mostly a solution of the presolved model that misses the tolerances of the original.
            highs = self._optimise(job, seconds, {"presolve": "off"})
        if highs.getModelStatus() == Status.kTimeLimit and highs.getOptionValue("time_limit")[1] == seconds:
            raise TooLong
        return _read(highs, job)

    def _optimise(self, job: Job, seconds: float, changes: dict[str, Any]) -> highspy.Highs:
        highs = highspy.Highs()
        # The simplex method is serial, and starting idle threads would cost more than a small LP.
        threads = 1 if is_lp(job.problem) else int(self.threads)
        settings = {"threads": threads, **self._settings, **changes}
        settings["time_limit"] = min(job.stop.remaining, seconds, settings.get("time_limit", math.inf))
        for name, value in settings.items():
            highs.setOptionValue(name, value)
        _load(highs, job.problem)
        if job.start is not None:
            known = np.flatnonzero(~np.isnan(job.start))
            highs.setSolution(len(known), known.astype(np.int32), job.start[known])
        cancelled = threading.Event()
        if not is_lp(job.problem):
            _watch(highs, job, cancelled)
        # HiGHS fixes the number of threads for each thread that calls it, so even an LP gets a new one.
        job.supervise(highs.run, cancelled.set)
        return highs


def _checked(name: str, value: object) -> Any:
    highs = highspy.Highs()
    highs.silent()
    status, default = highs.getOptionValue(name)
    if status == ERROR:
        raise native.unknown("highs", name, dir(highspy.HighsOptions))
    if name in ("output_flag", "log_to_console"):
        raise native.refused("highs", name, value, native.USE_LOG)
    setting = native.converted("highs", name, value, type(default))
    if highs.setOptionValue(name, setting) == ERROR:
        raise native.refused("highs", name, value)
    return setting


def _load(highs: highspy.Highs, problem: Problem) -> None:
    matrix = problem.matrix
    status = highs.passModel(
        problem.columns,
        problem.rows,
        problem.nonzeros,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        problem.cost,
        problem.lower,
        problem.upper,
        *row_sides(problem),
        matrix.indptr.astype(np.int32, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data,
        problem.integer.astype(np.int32),
    )
    if status == ERROR:
        raise SolverError("highs refused the model; it takes no coefficient of 1e15 or more")


def _watch(highs: highspy.Highs, job: Job, cancelled: threading.Event) -> None:
    def on_search(event: Any) -> None:
        job.note(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
        event.interrupt(cancelled.is_set())

    def on_solution(event: Any) -> None:
        job.incumbent = np.array(event.data_out.mip_solution)
        job.note(event.data_out.objective_function_value, -math.inf)

    highs.cbMipInterrupt.subscribe(on_search)
    highs.cbMipImprovingSolution.subscribe(on_solution)


def _read(highs: highspy.Highs, job: Job) -> Solution:
    status = highs.getModelStatus()
    if status == Status.kInfeasible:
        return Solution("infeasible")
    if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
        raise InfeasibleOrUnbounded
    finished = status == Status.kOptimal
    if not finished and status not in LIMITS:
        raise SolverError(f"highs failed: {highs.modelStatusToString(status)}")
    info, found = highs.getInfo(), highs.getSolution()
    feasible = finished or info.primal_solution_status == highspy.kSolutionStatusFeasible
    return job.solution(
        found.col_value if feasible else None,
        finished=finished,
        bound=-math.inf if is_lp(job.problem) else info.mip_dual_bound,
        duals=found.row_dual if finished and job.duals else None,
    )
