"""MOSEK, through its Task API."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mosek
import numpy as np
from mosek import boundkey, dinfitem, dparam, iinfitem, iparam, prosta, rescode, solsta, soltype
from scipy.sparse import coo_array

from mgcompile.arrays import Floats
from mgcompile.errors import BackendUnavailable, InputError, SolverError
from mgcompile.solvers import native
from mgcompile.solvers.base import (
    ABSOLUTE_GAP,
    FEASIBILITY_TOLERANCE,
    InfeasibleOrUnbounded,
    Job,
    Solver,
    is_lp,
    row_sides,
)
from mgcompile.solvers.interface import Options, Solution
from mgformats import Indicators, Problem

PARAMETERS = {
    member.__name__: f"MSK_{prefix}_{member.__name__.upper()}"
    for prefix, kind in (("IPAR", iparam), ("DPAR", dparam), ("SPAR", mosek.sparam))
    for member in kind.values
}
# Any other ending that leaves no answer is a failure.
LIMITS = (
    "trm_max_time",
    "trm_max_iterations",
    "trm_objective_range",
    "trm_mio_num_relaxs",
    "trm_mio_num_branches",
    "trm_num_max_num_int_solutions",
    "trm_user_callback",
    "trm_server_max_time",
    "trm_server_max_memory",
)
INTERNAL_FAILURES = (rescode.trm_internal, rescode.trm_internal_stop)
INTEGER_POINTS = (solsta.integer_optimal, solsta.prim_feas)
SIMPLEX_SEEDS = 32_750
LICENCE_WAIT = PARAMETERS["license_wait"]
LICENCE_ADVICE = (
    "Save a licence as ~/mosek/mosek.lic or point MOSEKLM_LICENSE_FILE at one, "
    "or use the backend scip or highs"
)


class Mosek(Solver):
    name = "mosek"

    def __init__(self, options: Options, environment: mosek.Env | None = None) -> None:
        super().__init__(options)
        if environment is not None and not isinstance(environment, mosek.Env):
            raise InputError(f"mosek needs a mosek.Env as its environment, not {type(environment).__name__}")
        passed = dict(_checked(name, value) for name, value in options.native.items())
        settings = {
            "mio_tol_rel_gap": float(options.gap),
            "mio_tol_abs_gap": ABSOLUTE_GAP,
            "num_threads": int(self.threads),
            "mio_seed": int(options.seed),
            "sim_seed": int(options.seed) % SIMPLEX_SEEDS,
            "basis_tol_x": FEASIBILITY_TOLERANCE,
            "basis_tol_s": FEASIBILITY_TOLERANCE,
            "mio_tol_feas": FEASIBILITY_TOLERANCE,
            "mio_tol_abs_relax_int": FEASIBILITY_TOLERANCE,
        }
        self._settings = {PARAMETERS[name]: str(value) for name, value in settings.items()} | passed
        self._own = environment is None
        self._environment = environment or mosek.Env()
        try:
            with _translated():
                self._check_out_licence()
        except BaseException:
            self.close()
            raise

    def _check_out_licence(self) -> None:
        try:
            self._environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            # Waiting is left to `optimize`, whose callback can pass on a stop. A wait here would be deaf.
            with mosek.Task() as trial:
                trial.putparam(LICENCE_WAIT, self._settings.get(LICENCE_WAIT, "0"))
                if error.errno != rescode.err_license_max or not trial.getintparam(iparam.license_wait):
                    raise

    def close(self) -> None:
        if self._own:
            self._environment.__exit__(None, None, None)
        else:
            self._environment.checkinlicense(mosek.feature.pts)

    def run(self, job: Job) -> Solution:
        with _translated(), self._environment.Task() as task:
            for name, value in self._settings.items():
                task.putparam(name, value)
            if self.options.log:
                task.set_Stream(mosek.streamtype.log, sys.stderr.write)
            _load(task, job.problem)
            if job.start is not None:
                _add_start(task, job.problem, job.start)
            for limit in (dparam.optimizer_max_time, dparam.mio_max_time):
                given = task.getdouparam(limit)  # negative for none
                seconds = min(job.stop.remaining, given if given >= 0 else math.inf)
                task.putdouparam(limit, seconds if seconds < math.inf else -1.0)
            cancelled = _watch(task, job)
            return _read(task, job.supervise(task.optimize, cancelled.set), job)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except mosek.Error as error:
        code = error.errno.__name__
        if "size_license" in code or error.errno == rescode.err_prob_license:
            raise BackendUnavailable(
                f"the model is too large for this MOSEK licence. {LICENCE_ADVICE}"
            ) from error
        if "licens" in code or error.errno == rescode.err_flexlm:
            raise BackendUnavailable(f"mosek has no usable licence ({code}). {LICENCE_ADVICE}") from error
        if error.errno == rescode.err_space:
            raise MemoryError from error
        raise SolverError(f"mosek failed: {str(error).strip()}") from error


def _checked(name: str, value: object) -> tuple[str, str]:
    spelt = PARAMETERS.get(name.lower(), name.upper())
    if spelt not in PARAMETERS.values():
        raise native.unknown("mosek", name, [*PARAMETERS, *PARAMETERS.values()])
    setting = str(int(value) if isinstance(value, int) else value).strip()
    with mosek.Task() as trial:
        try:
            trial.putparam(spelt, setting)
        except mosek.Error as error:
            raise native.refused("mosek", name, value, error.msg.strip()) from error
    return spelt, setting


def _load(task: mosek.Task, problem: Problem) -> None:
    matrix, (low, high) = problem.matrix, row_sides(problem)
    task.appendvars(problem.columns)
    task.appendcons(problem.rows)
    task.putobjsense(mosek.objsense.minimize)
    task.putcslice(0, problem.columns, _doubles(problem.cost))
    starts = matrix.indptr.astype(np.int64)
    task.putacolslice(
        0, problem.columns, starts[:-1], starts[1:], matrix.indices.astype(np.int32), _doubles(matrix.data)
    )
    if problem.indicators:
        _add_disjunctions(task, problem, problem.indicators)
        low[problem.indicators.row], high[problem.indicators.row] = -np.inf, np.inf
    task.putvarboundslice(0, problem.columns, *_bounds(problem.lower, problem.upper))
    task.putconboundslice(0, problem.rows, *_bounds(low, high))
    integers = np.flatnonzero(problem.integer).astype(np.int32)
    task.putvartypelist(integers, [mosek.variabletype.type_int] * len(integers))


def _doubles(values: Any) -> Floats:
    return np.array(values, dtype=float)


def _bounds(low: Floats, high: Floats) -> tuple[list[int], Floats, Floats]:
    below, above = np.isfinite(low), np.isfinite(high)
    choices = [int(key) for key in (boundkey.fx, boundkey.ra, boundkey.lo, boundkey.up)]
    keys = np.select([low == high, below & above, below, above], choices, int(boundkey.fr))
    return keys.tolist(), _doubles(np.where(below, low, 0)), _doubles(np.where(above, high, 0))


def _add_disjunctions(task: mosek.Task, problem: Problem, indicators: Indicators) -> None:
    """Indicator t: its binary, expression 2t, has the other value, or its row, expression 2t + 1, holds."""
    count = len(indicators.row)
    rows = coo_array(problem.matrix.tocsr()[indicators.row])
    task.appendafes(2 * count)
    task.putafefentrylist(
        np.concatenate([2 * np.arange(count), 2 * rows.row + 1]).astype(np.int64),
        np.concatenate([indicators.column, rows.col]).astype(np.int32),
        np.concatenate([np.ones(count), rows.data]),
    )
    domains = np.array([task.appendrminusdomain(1), task.appendrzerodomain(1), task.appendrplusdomain(1)])
    senses = np.column_stack([np.zeros(count, dtype=int), problem.sense[indicators.row]]).ravel()
    task.appenddjcs(count)
    task.putdjcslice(
        0,
        count,
        domains[senses + 1].astype(np.int64),
        np.arange(2 * count, dtype=np.int64),
        _doubles(np.column_stack([np.logical_not(indicators.active), problem.rhs[indicators.row]]).ravel()),
        np.ones(2 * count, dtype=np.int64),
        np.full(count, 2, dtype=np.int64),
    )


def _add_start(task: mosek.Task, problem: Problem, start: Floats) -> None:
    # MOSEK completes the continuous columns, but needs a value for every integer one.
    guess = np.where(np.isnan(start), np.clip(0.0, problem.lower, problem.upper), start)
    task.putxxslice(soltype.itg, 0, problem.columns, _doubles(guess))
    task.putintparam(iparam.mio_construct_sol, mosek.onoffkey.on)


def _watch(task: mosek.Task, job: Job) -> threading.Event:
    """Follow the bounds, and return the event that ends the solve."""
    cancelled = threading.Event()

    def callback(where: int, reals: Any, integers: Any, _: object) -> int:
        if where in (mosek.callbackcode.im_mio, mosek.callbackcode.new_int_mio):
            job.note(
                reals[dinfitem.mio_obj_int] if integers[iinfitem.mio_num_int_solutions] else math.inf,
                reals[dinfitem.mio_obj_bound] if integers[iinfitem.mio_obj_bound_defined] else -math.inf,
            )
        return int(cancelled.is_set())

    task.set_InfoCallback(callback)
    return cancelled


def _read(task: mosek.Task, ending: Any, job: Job) -> Solution:
    """The answer in `task`, whose `optimize` returned the code `ending`."""
    kinds = (soltype.bas, soltype.itr) if is_lp(job.problem) else (soltype.itg,)
    for kind in filter(task.solutiondef, kinds):
        status, verdict = task.getsolsta(kind), task.getprosta(kind)
        if ending in INTERNAL_FAILURES:
            # A point can be checked afterwards, but a bound or a verdict cannot.
            if kind == soltype.itg and status in INTEGER_POINTS:
                return job.solution(task.getxx(kind), finished=False)
            break
        if status == solsta.prim_infeas_cer or verdict in (prosta.prim_infeas, prosta.prim_and_dual_infeas):
            return Solution("infeasible")
        if status == solsta.dual_infeas_cer or verdict in (
            prosta.dual_infeas,
            prosta.prim_infeas_or_unbounded,
        ):
            raise InfeasibleOrUnbounded
        if status == solsta.optimal:
            return job.solution(task.getxx(kind), finished=True, duals=task.gety(kind) if job.duals else None)
        if kind == soltype.itg and status in INTEGER_POINTS:
            finished = status == solsta.integer_optimal
            # Presolve can finish the work before there is any bound.
            bound = task.getprimalobj(kind) if finished and _allows_no_gap(task) else _bound(task)
            return job.solution(task.getxx(kind), finished=finished, bound=bound)
    if ending.__name__ not in LIMITS:
        raise SolverError(f"mosek ended without an answer ({ending.__name__})")
    return job.solution(None, finished=False, bound=_bound(task))


def _allows_no_gap(task: mosek.Task) -> bool:
    """MOSEK says `integer_optimal` on reaching either of its gaps."""
    relative, absolute = map(task.getdouparam, (dparam.mio_tol_rel_gap, dparam.mio_tol_abs_gap))
    return relative == 0 and absolute <= ABSOLUTE_GAP


def _bound(task: mosek.Task) -> float:
    defined = task.getintinf(iinfitem.mio_obj_bound_defined)
    return task.getdouinf(dinfitem.mio_obj_bound) if defined else -math.inf
