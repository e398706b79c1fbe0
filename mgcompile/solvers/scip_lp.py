"""Linear programs on SCIP's LP solver directly, which loads in bulk and gives duals."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import pairwise

from pyscipopt import LP, SCIP_LPPARAM
from scipy.sparse import csc_array, csr_array

from mgcompile.solvers.base import FEASIBILITY_TOLERANCE, INFINITE, InfeasibleOrUnbounded, Job, row_sides
from mgcompile.solvers.interface import Options, Solution
from mgcompile.solvers.isolation import TooLong
from mgformats import Problem

WALL_CLOCK = 2
CLOCK_TICK = 0.03


def solve_lp(job: Job, options: Options, lp_seconds: float) -> Solution | None:
    """None when numerical trouble leaves the LP solver without an answer."""
    # Presolve now and then gives back wrong duals, or a verdict without its ray.
    first = _attempt(job, options, lp_seconds, presolve=not job.duals, dual_simplex=True)
    return first or _attempt(job, options, lp_seconds, presolve=False, dual_simplex=False)


def _attempt(
    job: Job, options: Options, lp_seconds: float, *, presolve: bool, dual_simplex: bool
) -> Solution | None:
    lp = _load(job.problem)
    lp.setIntParam(SCIP_LPPARAM.PRESOLVING, int(presolve))
    seconds = min(job.stop.remaining, lp_seconds, INFINITE)
    lp.setRealParam(SCIP_LPPARAM.LPTILIM, max(seconds, CLOCK_TICK))
    lp.setIntParam(SCIP_LPPARAM.TIMING, WALL_CLOCK)
    lp.setRealParam(SCIP_LPPARAM.FEASTOL, FEASIBILITY_TOLERANCE)
    lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, FEASIBILITY_TOLERANCE)
    lp.setIntParam(SCIP_LPPARAM.RANDOMSEED, int(options.seed))
    lp.setIntParam(SCIP_LPPARAM.LPINFO, int(options.log))
    began = time.monotonic()
    try:
        lp.solve(dual_simplex)
    except Exception:  # PySCIPOpt raises nothing more specific
        return None
    if lp.isOptimal():
        return job.solution(lp.getPrimal(), finished=True, duals=lp.getDual() if job.duals else None)
    if lp.getDualRay() is not None:
        return Solution("infeasible")
    if lp.getPrimalRay() is not None:
        raise InfeasibleOrUnbounded
    if job.stop.due:
        return Solution("stopped")
    # PySCIPOpt cannot ask whether it was the time limit.
    if time.monotonic() - began > seconds - CLOCK_TICK:
        raise TooLong
    return None


def entry_lists(matrix: csc_array | csr_array) -> Iterator[list[tuple[int, float]]]:
    """The (index, value) pairs of each column of a CSC matrix, or each row of a CSR one."""
    entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    return (entries[begin:end] for begin, end in pairwise(matrix.indptr.tolist()))


def _load(problem: Problem) -> LP:
    lp = LP()
    infinity = lp.infinity()
    low, high = row_sides(problem, infinity)
    lp.addRows([()] * problem.rows, low.tolist(), high.tolist())
    lp.addCols(
        list(entry_lists(problem.matrix)),
        problem.cost.tolist(),
        problem.lower.clip(-infinity, infinity).tolist(),
        problem.upper.clip(-infinity, infinity).tolist(),
    )
    return lp
