"""Linear programs on SCIP's LP solver directly, which loads in bulk and gives duals."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import pairwise

from pyscipopt import LP, SCIP_LPPARAM
from scipy.sparse import csc_array, csr_array

from mgcompile.backends.base import FEASIBILITY_TOLERANCE, InfeasibleOrUnbounded, Job, row_sides
from mgcompile.backends.interface import Solution
from mgformats import Problem

# The LP solver holds the interpreter, so it runs in turns between which signals are handled.
SECONDS_PER_TURN = 1.0
WALL_CLOCK = 2


def solve_lp(job: Job, seed: int) -> Solution | None:
    """None when numerical trouble leaves the LP solver without an answer."""
    lp = _load(job.problem)
    lp.setRealParam(SCIP_LPPARAM.FEASTOL, FEASIBILITY_TOLERANCE)
    lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, FEASIBILITY_TOLERANCE)
    lp.setIntParam(SCIP_LPPARAM.RANDOMSEED, seed)
    lp.setIntParam(SCIP_LPPARAM.TIMING, WALL_CLOCK)
    while (turn := min(job.stop.remaining, SECONDS_PER_TURN)) > 0:
        lp.setRealParam(SCIP_LPPARAM.LPTILIM, turn)
        began = time.monotonic()
        try:
            lp.solve()
        except Exception:  # PySCIPOpt raises nothing more specific
            return None
        if lp.isOptimal():
            return job.solution(lp.getPrimal(), finished=True, duals=lp.getDual() if job.duals else None)
        if lp.getDualRay() is not None:
            return Solution("infeasible")
        if lp.getPrimalRay() is not None:
            raise InfeasibleOrUnbounded
        if time.monotonic() - began < 0.9 * turn and not job.stop.within(0.05).remaining < 0.05:
            return None
    return Solution("stopped")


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
