"""MOSEK up to the point where it needs a licence: the real package holds the task and the answer."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.sparse import coo_array

from mgcompile.errors import BackendUnavailable, SolverError
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Options
from mgcompile.solvers.registry import open_backend
from mgformats import Indicators
from support.problems import random_problem
from support.solvers import EQ, GE, LE, problem

mosek = pytest.importorskip("mosek")
pytestmark = pytest.mark.filterwarnings("error")  # MOSEK warns when it has to copy an array

DISJUNCTION_VIOLATION = 6  # its place in what getsolutioninfonew returns
LP = problem([1, 2], [[1, 1], [1, 0]], [GE, LE], [3, 1])
MILP = problem([1, 2], [[1, 1], [1, 0]], [GE, LE], [3, 1], lower=[0, 1], integer=True)


class TokenCounter(mosek.Env):
    """An environment that notes what is asked of the licence, and asks nobody."""

    tokens = 0

    def checkoutlicense(self, _):
        self.tokens += 1

    def checkinlicense(self, _):
        self.tokens -= 1


@pytest.fixture
def solve(monkeypatch):
    def solve(model, optimize, options=None, **arguments):
        monkeypatch.setattr(mosek.Task, "optimize", optimize)
        with TokenCounter() as counter:
            try:
                with open_backend("mosek", options, environment=counter) as backend:
                    assert counter.tokens == 1
                    return backend.solve(model, **arguments)
            finally:
                assert counter.tokens == 0

    return solve


@pytest.fixture
def inspect(solve):
    def inspect(model, look, options=None, **arguments):
        seen = []
        solve(model, lambda task: seen.append(look(task)) or mosek.rescode.trm_max_time, options, **arguments)
        return seen[0]

    return inspect


@pytest.fixture
def answering(monkeypatch):
    """An `optimize` that puts the given answer in the task. Only the solver can set statuses there."""

    def answering(kind, prosta, solsta, ending="ok", *, xx, y=None):
        def optimize(task):
            task.putxx(getattr(mosek.soltype, kind), xx)
            if y:
                task.puty(getattr(mosek.soltype, kind), y)
            monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: getattr(mosek.prosta, prosta))
            monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: getattr(mosek.solsta, solsta))
            return getattr(mosek.rescode, ending)

        return optimize

    return answering


def sides(keys, low, high):
    key = mosek.boundkey
    return (
        np.where([k in (key.lo, key.ra, key.fx) for k in keys], low, -np.inf).tolist(),
        np.where([k in (key.up, key.ra, key.fx) for k in keys], high, np.inf).tolist(),
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_task_holds_the_arrays(inspect, seed):
    model = random_problem(seed)

    def look(task):
        rows, columns, values = task.getatrip()
        assert task.getobjsense() == mosek.objsense.minimize
        return (
            list(task.getc()),
            coo_array((values, (rows, columns)), shape=model.matrix.shape).toarray().tolist(),
            sides(*task.getvarboundslice(0, task.getnumvar())),
            sides(*task.getconboundslice(0, task.getnumcon())),
            [kind == mosek.variabletype.type_int for kind in task.getvartypelist(range(model.columns))],
        )

    low, high = (
        np.where(model.sense == LE, -np.inf, model.rhs),
        np.where(model.sense == GE, np.inf, model.rhs),
    )
    assert inspect(model, look) == (
        model.cost.tolist(),
        model.matrix.toarray().tolist(),
        (model.lower.tolist(), model.upper.tolist()),
        (low.tolist(), high.tolist()),
        model.integer.tolist(),
    )


@pytest.mark.parametrize("point", [(2, 1), (3, 1), (3, 0), (9, 0), (1, 1), (4, 0), (0, 0)])
def test_disjunctions_cut_off_what_indicators_do(inspect, point):
    indicators = Indicators(np.array([2, 0, 1]), np.array([1, 1, 1]), np.array([False, True, True]))
    rows = [[1, 0], [2, 1], [1, 0]]
    model = problem(
        [1, 1], rows, [LE, EQ, GE], [2, 5, 4], upper=[9, 1], integer=[0, 1], indicators=indicators
    )

    def look(task):
        task.putxx(mosek.soltype.itg, np.array(point, dtype=float))
        assert task.getconboundslice(0, 3)[0] == [mosek.boundkey.fr] * 3
        return task.getsolutioninfonew(mosek.soltype.itg)[DISJUNCTION_VIOLATION]

    assert (inspect(model, look) == 0) == (point in [(2, 1), (9, 0), (4, 0)])


def test_options_and_start_reach_the_task(inspect):
    def look(task):
        reals = (mosek.dparam.mio_tol_rel_gap, mosek.dparam.mio_max_time, mosek.dparam.optimizer_max_time)
        whole = ("num_threads", "mio_seed", "mio_construct_sol", "mio_max_num_solutions", "presolve_use")
        return (
            [task.getdouparam(name) for name in reals],
            [task.getintparam(getattr(mosek.iparam, name)) for name in whole],
            list(task.getxx(mosek.soltype.itg)),
        )

    native = {
        "mio_max_num_solutions": "4",
        "MSK_IPAR_PRESOLVE_USE": "MSK_PRESOLVE_MODE_OFF",
        "mio_max_time": 9,
    }
    options = Options(gap=0.25, threads=3, seed=2_000_000_000, native=native)
    reals, whole, start = inspect(MILP, look, options, stop=Stop(1000), start=np.array([1, np.nan]))
    assert reals == [0.25, 9, pytest.approx(1000, abs=30)]
    assert whole == [3, 2_000_000_000, 1, 4, 0]
    assert start == [1, 1]


@pytest.mark.parametrize("kind", ["bas", "itr"])
def test_reading_an_lp(solve, answering, kind):
    optimize = answering(kind, "prim_and_dual_feas", "optimal", xx=[1, 2], y=[2, -1])
    solution = solve(LP, optimize, duals=True)
    assert (solution.status, solution.objective, solution.bound) == ("optimal", 5, 5)
    assert (solution.x.tolist(), solution.duals.tolist()) == ([1, 2], [2, -1])


@pytest.mark.parametrize(
    ("model", "answer", "status", "objective", "bound"),
    [
        (MILP, ("itg", "prim_feas", "integer_optimal"), "optimal", 5, 5),
        (MILP, ("itg", "prim_feas", "prim_feas", "trm_max_time"), "feasible", 5, -math.inf),
        (MILP, ("itg", "unknown", "unknown", "trm_user_callback"), "stopped", math.inf, -math.inf),
        (MILP, ("itg", "prim_infeas", "unknown"), "infeasible", math.inf, -math.inf),
        (LP, ("bas", "prim_infeas", "prim_infeas_cer"), "infeasible", math.inf, -math.inf),
        (LP, ("bas", "unknown", "unknown", "trm_max_time"), "stopped", math.inf, -math.inf),
    ],
)
def test_reading_statuses(solve, answering, model, answer, status, objective, bound):
    solution = solve(model, answering(*answer, xx=[1, 2]))
    assert (solution.status, solution.objective, solution.bound) == (status, objective, bound)


def test_a_ray_and_a_point_mean_unbounded(solve, answering):
    ray = answering("bas", "dual_infeas", "dual_infeas_cer", xx=[0, 1])
    point = answering("bas", "prim_and_dual_feas", "optimal", xx=[1, 2])
    assert solve(LP, lambda task: (ray if any(task.getc()) else point)(task)).status == "unbounded"


@pytest.mark.parametrize("ending", ["trm_stall", "trm_internal", "trm_internal_stop", "trm_lost_race", "ok"])
def test_an_ending_that_is_no_limit_and_has_no_answer_is_an_error(solve, answering, ending):
    with pytest.raises(SolverError, match=ending):
        solve(LP, answering("itr", "unknown", "unknown", ending, xx=[1, 2]))


def test_after_an_internal_failure_only_a_point_is_believed(solve, answering):
    solution = solve(MILP, answering("itg", "prim_feas", "integer_optimal", "trm_internal", xx=[1, 2]))
    assert (solution.status, solution.objective, solution.bound) == ("feasible", 5, -math.inf)
    with pytest.raises(SolverError, match="trm_internal"):
        solve(MILP, answering("itg", "prim_infeas", "unknown", "trm_internal", xx=[1, 2]))


def test_the_limits_are_codes_of_mosek():
    from mgcompile.solvers.mosek import LIMITS

    assert set(LIMITS) <= {code.__name__ for code in mosek.rescode.values}


@pytest.mark.parametrize("gap", ["mio_tol_abs_gap", "mio_tol_rel_gap"])
@pytest.mark.parametrize(("bound", "status"), [(4, "feasible"), (5, "optimal")])
def test_a_stop_at_either_gap_is_optimal_only_if_closed(solve, answering, monkeypatch, gap, bound, status):
    monkeypatch.setattr(mosek.Task, "getintinf", lambda *_: 1)
    monkeypatch.setattr(mosek.Task, "getdouinf", lambda *_: bound)
    optimize = answering("itg", "prim_feas", "integer_optimal", xx=[1, 2])
    solution = solve(MILP, optimize, Options(native={gap: 1}))
    assert (solution.status, solution.bound) == (status, bound)


@pytest.mark.parametrize("seed", [32_749, 32_750, 32_767, 65_535])
def test_every_seed_is_taken(inspect, seed):
    assert inspect(MILP, lambda task: task.getintparam(mosek.iparam.mio_seed), Options(seed=seed)) == seed


@pytest.mark.parametrize(
    ("code", "wait", "waits"),
    [
        ("err_license_max", "MSK_ON", True),
        ("err_license_max", 1, True),
        ("err_license_max", "MSK_OFF", False),
        ("err_license_expired", 1, False),
    ],
)
def test_license_wait_waits_for_a_token_that_is_in_use(monkeypatch, code, wait, waits):
    class Refusing(TokenCounter):
        def checkoutlicense(self, _):
            raise mosek.Error(getattr(mosek.rescode, code), "")

    def optimize(task):
        assert task.getintparam(mosek.iparam.license_wait)
        return mosek.rescode.trm_user_callback

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    with (
        nullcontext() if waits else pytest.raises(BackendUnavailable, match=code),
        Refusing() as environment,
        open_backend("mosek", Options(native={"license_wait": wait}), environment=environment) as backend,
    ):
        assert backend.solve(LP).status == "stopped"


def test_the_callback_reports_bounds_and_passes_on_a_stop(solve, monkeypatch):
    callbacks, heard, stop = [], [], Stop(30)
    monkeypatch.setattr(mosek.Task, "set_InfoCallback", lambda _, callback: callbacks.append(callback))
    reals, whole = [0.0] * len(mosek.dinfitem.values), [1] * len(mosek.iinfitem.values)
    reals[mosek.dinfitem.mio_obj_int], reals[mosek.dinfitem.mio_obj_bound] = 7.0, 4.0

    def optimize(_):
        while not callbacks[0](int(mosek.callbackcode.im_mio), reals, whole, []):
            pass
        return mosek.rescode.trm_user_callback

    solve(MILP, optimize, stop=stop, on_bounds=lambda *bounds: (heard.append(bounds), stop.event.set()))
    assert heard[0] == (7, 4)


@pytest.mark.parametrize(
    ("code", "words"), [("err_size_license_var", "too large"), ("err_license_max", "no usable licence")]
)
def test_licence_errors_during_a_solve(solve, code, words):
    def optimize(_):
        raise mosek.Error(getattr(mosek.rescode, code), "")

    with pytest.raises(BackendUnavailable, match=words):
        solve(LP, optimize)
