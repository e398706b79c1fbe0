"""What every backend must do."""

import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.errors import InputError, SolverError
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers import isolation
from mgcompile.solvers.interface import Options
from mgcompile.solvers.registry import open_backend
from mgformats import Indicators, PsdBlocks, QuadraticTerms
from support.solvers import BACKENDS, EQ, GE, LE, backend_info, market_split, problem, require

both_kinds = pytest.mark.parametrize("integer", [False, True], ids=["lp", "milp"])

KNAPSACK = problem([-10, -13, -7, -8], [[5, 7, 4, 5]], LE, [14], upper=1, integer=True)
FIRST_SOLUTION_ONLY = {
    "scip": {"limits/solutions": "1"},
    "highs": {"mip_max_improving_sols": "1"},
    "gurobi": {"SolutionLimit": "1"},
    "mosek": {"mio_max_num_solutions": "1"},
}


@pytest.fixture(scope="module", params=BACKENDS)
def name(request):
    require(request.param)
    return request.param


@pytest.fixture(scope="module", params=[*BACKENDS, "scip in a worker", "highs in a worker"])
def backend(request):
    name, *in_worker = request.param.split()
    require(name)
    with open_backend(name) as opened:
        opened.in_worker = bool(in_worker)
        yield opened


@pytest.fixture(autouse=True)
def small_models_count_as_large(request, monkeypatch):
    if "backend" in request.fixturenames and request.getfixturevalue("backend").in_worker:
        monkeypatch.setattr(isolation, "LP_NONZEROS", 0)
        monkeypatch.setattr(isolation, "MILP_NONZEROS", 0)


def random_lp(seed):
    """Every kind of row and of bound, around a point that is feasible."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(9, 7)) * (random.random((9, 7)) < 0.7)
    sense, point = np.resize([LE, GE, LE, GE, EQ], 9), random.normal(size=7)
    rhs = matrix @ point - sense * random.random(9)
    multipliers = np.where(sense == EQ, random.normal(size=9), sense * random.random(9))
    lower = point - np.resize([np.inf, 1, np.inf, 1], 7)
    upper = point + np.resize([np.inf, np.inf, 1, 1], 7)
    reduced = np.resize([0, 1, -1, 0.5], 7) * random.random(7)
    return problem(matrix.T @ multipliers + reduced, matrix, sense, rhs, lower=lower, upper=upper)


def test_lp_optimum_and_the_signs_of_duals(backend):
    rows = [[1, 1, 0], [1, 0, 0], [0, -1, 1], [1, 0, 1]]
    lp = problem([1, 3, -1], rows, [GE, LE, EQ, LE], [3, 1, 5, 100])
    solution = backend.solve(lp, duals=True)
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([1, 2, 7])
    assert solution.objective == solution.bound == pytest.approx(0)
    assert solution.duals == pytest.approx([2, -1, -1, 0])


@pytest.mark.parametrize("seed", range(5))
def test_duals_are_slopes_of_the_optimum(backend, seed):
    lp = random_lp(seed)
    solution = backend.solve(lp, duals=True)
    assert solution.status == "optimal"
    assert lp.violation(solution.x) < 1e-7
    step = 1e-4 * np.random.default_rng(seed).normal(size=lp.rows)
    moved = backend.solve(replace(lp, rhs=lp.rhs + step))
    assert moved.objective - solution.objective == pytest.approx(solution.duals @ step, abs=1e-9)


def test_duals_of_rows_that_presolve_removes(backend):
    rows = [[-0.2, 0.2, 0], [0, 0, -20], [0, 0, 300], [-0.1, 0, 0.1]]
    lp = problem(
        [4, 0, 1], rows, [EQ, EQ, EQ, GE], [-0.2, 0, 0, -0.2], lower=[-np.inf, 0, 0], upper=[3, 3, np.inf]
    )
    assert backend.solve(lp, duals=True).duals[0] == pytest.approx(-20)


@pytest.mark.parametrize("seed", range(3))
def test_milp_equals_enumeration(backend, seed):
    random = np.random.default_rng(seed)
    matrix, cost = random.integers(-9, 10, (4, 5)), random.integers(-9, 10, 5)
    milp = problem(cost, matrix, LE, [5.5] * 4, lower=-1, upper=2, integer=True)
    points = np.array(list(itertools.product(range(-1, 3), repeat=5)))
    best = (points[(points @ matrix.T <= 5.5).all(axis=1)] @ cost).min()
    solution = backend.solve(milp)
    assert solution.status == "optimal"
    assert (solution.objective, solution.bound) == pytest.approx((best, best))
    assert milp.violation(solution.x) < 1e-6


@both_kinds
def test_infeasible(backend, integer):
    solution = backend.solve(problem([1, 2], [[1, 1], [1, 1]], [GE, LE], [3, 1], integer=integer))
    assert (solution.status, solution.x) == ("infeasible", None)


@both_kinds
def test_unbounded(backend, integer):
    solution = backend.solve(problem([-1, 2], [[1, 1]], GE, [3], integer=integer))
    assert (solution.status, solution.x) == ("unbounded", None)


@both_kinds
def test_infeasible_despite_a_ray(backend, integer):
    rows = [[0, 1, 1], [0, 1, 1]]
    assert backend.solve(problem([-1, 0, 0], rows, [GE, LE], [3, 1], integer=integer)).status == "infeasible"


def test_a_miss_of_under_a_millionth_is_infeasible(backend):
    lp = problem([1, 1], [[1, 1], [1, 1]], [GE, LE], [8e-7, 0], lower=-1, upper=1)
    assert backend.solve(lp).status == "infeasible"


@both_kinds
def test_degenerate_shapes(backend, integer):
    no_rows = backend.solve(problem([1, -1], [], LE, [], upper=2, integer=integer), duals=not integer)
    assert no_rows.x == pytest.approx([0, 2])
    assert backend.solve(problem([], [], LE, [1])).objective == 0
    assert backend.solve(problem([], [], GE, [1])).status == "infeasible"
    assert backend.solve(problem([1], [[0]], GE, [1], integer=integer)).status == "infeasible"
    assert backend.solve(problem([1], [], LE, [], lower=2, upper=1, integer=integer)).status == "infeasible"
    absent_limit = problem([-1], [[1], [1]], LE, [np.inf, 4], integer=integer)
    assert backend.solve(absent_limit).objective == pytest.approx(-4)


def test_limit_with_a_solution(backend):
    hard, _ = market_split()
    stop, patience, heard = Stop(60), Stop(50), []

    def listen(objective, bound):
        heard.append((objective, bound, threading.current_thread()))
        if math.isfinite(objective):
            stop.event.set()

    solution = backend.solve(hard, stop=stop, on_bounds=listen)
    assert solution.status == "feasible"
    assert hard.violation(solution.x) < 1e-6
    assert solution.bound <= 1e-6 < solution.objective
    assert heard[-1] == (solution.objective, solution.bound, threading.current_thread())
    assert not patience.due


def test_limit_without_a_solution(backend):
    solution = backend.solve(market_split(slack=False)[0], stop=Stop(0.3))
    assert (solution.status, solution.x, solution.objective) == ("stopped", None, math.inf)
    assert backend.solve(KNAPSACK).status == "optimal"


def test_a_stop_that_is_already_due(backend):
    assert backend.solve(KNAPSACK, stop=Stop(0)).status == "stopped"


def test_an_error_in_the_listener_ends_the_solve(backend):
    with pytest.raises(ZeroDivisionError):
        backend.solve(market_split()[0], on_bounds=lambda *_: 1 / 0)
    assert backend.solve(KNAPSACK).status == "optimal"


@pytest.mark.parametrize("partial", [False, True])
def test_warm_start(backend, partial):
    hard, start = market_split()
    if partial:
        start[~hard.integer] = np.nan
    solution = backend.solve(hard, start=start, stop=Stop(30))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0, abs=1e-6))


def test_an_infeasible_start_is_ignored(backend):
    assert backend.solve(KNAPSACK, start=np.ones(4)).objective == pytest.approx(-25)


def test_one_backend_serves_several_threads(backend):
    lps = [random_lp(seed) for seed in range(6)]
    with ThreadPoolExecutor(2) as pool:
        together = [solution.objective for solution in pool.map(backend.solve, lps)]
    assert together == [backend.solve(lp).objective for lp in lps]


def test_indicators(backend):
    # y = 1 forces x <= 2; z = 0 forces x = 3; y = 0 forces x >= 9.
    indicators = Indicators(np.array([0, 2, 3]), np.array([1, 2, 1]), np.array([True, False, False]))
    rows = [[1, 0, 0], [0, 1, 1], [1, 0, 0], [1, 0, 0]]
    model = problem(
        [-1, -20, 4],
        rows,
        [LE, LE, EQ, GE],
        [2, 2, 3, 9],
        upper=[10, 1, 1],
        integer=[False, True, True],
        indicators=indicators,
    )
    if "indicators" not in backend_info()[backend.name].solves:
        with pytest.raises(InputError, match="indicator rows; use scip or gurobi"):
            backend.solve(model)
        return
    assert backend.solve(model).x == pytest.approx([2, 1, 1])
    assert backend.solve(model, start=np.array([10.0, 0, 1])).x == pytest.approx([2, 1, 1])
    assert backend.solve(replace(model, cost=np.array([1.0, 20, 4]))).x == pytest.approx([9, 0, 1])


def test_quadratic_rows(backend):
    # x y = 12, and x^2 - z <= 0
    terms = QuadraticTerms(np.array([1, 0]), np.array([0, 0]), np.array([0, 1]), np.ones(2))
    rows = [[0, 0, 0], [0, 0, -1]]
    model = problem(
        [0, 1, 1], rows, [EQ, LE], [12, 0], upper=50, integer=[True, False, False], quadratic=terms
    )
    if "miqcp" not in backend_info()[backend.name].solves:
        with pytest.raises(InputError, match="quadratic rows; use scip or gurobi"):
            backend.solve(model)
        return
    solution = backend.solve(model)
    assert (solution.status, solution.x) == ("optimal", pytest.approx([2, 6, 4], abs=1e-5))


def test_what_no_backend_takes(backend):
    zero = np.zeros(1, dtype=int)
    with pytest.raises(InputError, match="semidefinite"):
        backend.solve(replace(KNAPSACK, psd=PsdBlocks(zero + 1, zero, zero, zero, zero, np.ones(1))))
    with pytest.raises(SolverError, match="not a finite number"):
        backend.solve(problem([1], [[np.nan]], LE, [1]))
    with pytest.raises(ValueError, match="duals"):
        backend.solve(KNAPSACK, duals=True)


def test_reaching_the_gap_is_not_called_optimal(name):
    hard, _ = market_split()
    # A constant of 1000 in the objective makes a miss of 100 a gap of under 10%.
    matrix = np.column_stack([hard.matrix.toarray(), np.zeros(hard.rows)])
    shifted = problem(
        np.append(hard.cost, 1000),
        matrix,
        EQ,
        hard.rhs,
        lower=np.append(hard.lower, 1),
        upper=np.append(hard.upper, 1),
        integer=np.append(hard.integer, False),
    )
    with open_backend(name, Options(gap=0.1)) as backend:
        solution = backend.solve(shifted, stop=(stop := Stop(60)))
    assert (solution.status, stop.due) == ("feasible", False)
    assert 0 < solution.objective - solution.bound <= 0.1 * solution.objective


def test_native_options_and_seeds_take_effect(name):
    def first_solution(seed):
        with open_backend(name, Options(seed=seed, threads=1, native=FIRST_SOLUTION_ONLY[name])) as backend:
            solution = backend.solve(market_split()[0], stop=(stop := Stop(60)))
        assert (solution.status, stop.due) == ("feasible", False)
        return solution.x.tolist()

    assert first_solution(7) == first_solution(7)


def test_the_thread_count_can_change(name):
    for threads in (2, 1, 3):
        with open_backend(name, Options(threads=threads)) as backend:
            assert backend.solve(KNAPSACK).objective == pytest.approx(-25)


@pytest.mark.parametrize("log", [False, True])
@both_kinds
def test_only_the_log_is_printed_and_to_standard_error(name, log, integer, capfd):
    with open_backend(name, Options(log=log)) as backend:
        backend.solve(KNAPSACK if integer else random_lp(0), on_bounds=lambda *_: None)
    out, err = capfd.readouterr()
    assert out == ""
    assert len(err) > 100 if log else err == ""
