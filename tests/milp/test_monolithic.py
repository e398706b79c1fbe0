import json
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.errors import InputError, SolverError
from mgcompile.milp.loop import LinearLoop, SpectralLoop
from mgcompile.milp.monolithic import solve_monolithic
from mgcompile.milp.separation import PlanChecker
from mgcompile.plan.question import Question
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Solution
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support.brute_force import best_plans, dispatch_cost, legal_plans, microgrids, spectral_objective
from support.calls import count_calls
from support.models import small, solved, with_plan
from support.paths import SMALL_CASES
from support.random_cases import random_case

backends = pytest.mark.parametrize("backend", ["scip", "highs"])
methods = pytest.mark.parametrize("method", ["primal", "dual"])


class Altered:
    """HiGHS, with `alter(call number, problem, solution)` standing between it and the search."""

    name = "highs"

    def __init__(self, alter):
        self.alter, self.calls = alter, 0

    def solve(self, problem, **options):
        self.calls += 1
        with open_backend("highs") as backend:
            return self.alter(self.calls, problem, backend.solve(problem, **options))


def solve(case, backend="highs", method="primal", objective="count", **options):
    options["question"] = Question(objective)
    if isinstance(backend, Altered):
        return solve_monolithic(case, build_states(case), backend, method=method, **options)
    with open_backend(backend) as solver:
        return solve_monolithic(case, build_states(case), solver, method=method, **options)


def assert_count(case, outcome, status, count=None, investment=None):
    assert (outcome.status, outcome.bound, outcome.investment_bound) == (status, count, investment)
    if status == "optimal":
        assert (microgrids(case, outcome.closed), case.lines.cost @ outcome.closed) == (count, investment)
        assert dispatch_cost(case, build_states(case), outcome.closed) is not None


@pytest.fixture
def finished(monkeypatch):
    """The form and the best value of each loop that ran to its end, in order."""
    runs = []
    for loop in LinearLoop, SpectralLoop:

        def run(self, big_m, stop, real=loop.run):
            done, bound = real(self, big_m, stop)
            if done:
                runs.append(("dual" if big_m else "primal", self.value))
            return done, bound

        monkeypatch.setattr(loop, "run", run)
    return runs


def assert_found_by(method, finished):
    """The primal form checks the dual one, and would silently make up for its mistakes."""
    forms, values = zip(*finished, strict=True)
    assert forms == (("dual", "primal") if method == "dual" else ("primal",))
    assert values[0] == pytest.approx(values[-1])
    finished.clear()


def expected(number):
    return json.loads((SMALL_CASES[number - 1] / "expected.json").read_text())


@methods
@pytest.mark.parametrize("number", range(1, 9))
def test_the_small_cases(number, method, finished):
    backend = ["scip", "highs"][(number + (method == "dual")) % 2]
    known, outcome = expected(number), solve(small(number), backend, method)
    assert_count(small(number), outcome, known["status"], known.get("microgrids"), known.get("investment"))
    assert outcome.notes == ()
    assert_found_by(method, finished)


@backends
@methods
@pytest.mark.parametrize("seed", range(4))
def test_generated_cases_equal_brute_force(seed, method, backend, finished):
    case = random_case(seed, buses=4, tight_voltage=seed % 3 == 1, tight_ratings=seed % 3 == 2)
    best = best_plans(case, build_states(case))
    assert_count(case, solve(case, backend, method), best.status, best.microgrids, best.investment)
    assert_found_by(method, finished)
    spectral = solve(case, backend, method, objective="spectral")
    assert_found_by(method, finished)
    assert (spectral.status, spectral.bound) == (best.status, pytest.approx(best.spectral_objective))


@methods
def test_the_lean_loop_adds_cuts_until_its_plan_is_that_of_brute_force(method, finished, monkeypatch):
    """The valid rows alone settle most small cases. Here a line is overloaded in a state that is left out."""
    case, calls = random_case(9, tight_ratings=True), count_calls(monkeypatch, (PlanChecker, "separate"))
    best = best_plans(case, build_states(case))
    assert_count(case, solve(case, method=method), best.status, best.microgrids, best.investment)
    assert_found_by(method, finished)
    assert calls


@pytest.mark.parametrize("number", range(1, 9))
def test_the_spectral_objective_on_the_small_cases(number):
    known, outcome = expected(number), solve(small(number), objective="spectral")
    assert outcome.status == known["status"]
    if outcome.status == "optimal":
        value = spectral_objective(small(number), outcome.closed)
        assert outcome.bound == pytest.approx(value) == pytest.approx(known["spectral_objective"], abs=1e-5)


@backends
def test_a_tiny_m_misleads_the_dual_form_but_not_the_answer(backend):
    case = random_case(0, buses=4, ders=3)
    best, outcome = best_plans(case, build_states(case)), solve(case, backend, "dual", big_m=0.001)
    assert_count(case, outcome, "optimal", best.microgrids, best.investment)
    assert "With M = 0.001 the dual form gave" in outcome.notes[0]
    advised = float(outcome.notes[0].split("M = ")[-1].split()[0])
    assert solve(case, "highs", "dual", big_m=advised).notes == ()


@pytest.mark.parametrize("big_m", [0, -1, float("nan"), float("inf"), "big"])
def test_a_senseless_m_is_refused(big_m):
    with pytest.raises(InputError, match="big M"):
        solve(small(1), method="dual", big_m=big_m)


@pytest.mark.parametrize("objective", ["count", "spectral"])
def test_a_plan_that_fails_the_recheck_is_excluded(objective):
    case = small(8)
    false = max(legal_plans(case), key=lambda plan: microgrids(case, plan))
    assert dispatch_cost(case, build_states(case), false) is None

    def lenient(call, problem, solution):
        if call == 1:
            return Solution("optimal", np.r_[false, np.zeros(problem.columns - len(false))], -1e9, -1e9)
        assert solved(with_plan(problem, false)).status == "infeasible"
        return solution

    outcome = solve(case, Altered(lenient), objective=objective)
    assert outcome.status == "optimal"
    assert dispatch_cost(case, build_states(case), outcome.closed) is not None


def test_a_solver_that_denies_a_known_plan_proves_nothing():
    case = small(8)
    start = best_plans(case, build_states(case)).closed
    outcome = solve(case, Altered(lambda *_: Solution("infeasible")), start=start)
    assert (outcome.status, outcome.bound) == ("feasible", 3)
    assert "bound is not used" in outcome.notes[0]


def test_a_failure_of_the_dual_form_is_told():
    def failing(call, _, solution):
        if call == 1:
            raise SolverError("numerical trouble")
        return solution

    outcome = solve(small(1), Altered(failing), "dual")
    assert outcome.status == "optimal"
    assert "numerical trouble" in outcome.notes[0]


def test_a_search_cut_short_keeps_its_plan_and_an_honest_bound(monkeypatch):
    monkeypatch.setattr("mgcompile.milp.loop.RECHECK_SECONDS", 60.0)  # a busy machine needs more than usual
    stop, reports = Stop(), []

    def interrupt(_, problem, solution):
        if dispatch_cost(small(4), build_states(small(4)), solution.x[: len(small(4).lines)] > 0.5) is None:
            return solution
        stop.event.set()
        return replace(solution, status="feasible", bound=solution.bound - 0.1 * np.abs(problem.cost).max())

    count = solve(small(4), Altered(interrupt), stop=stop, progress=reports.append)
    assert (count.status, count.bound) == ("feasible", 1)
    assert 0 < count.investment_bound < expected(4)["investment"]
    assert (reports[-1].best, reports[-1].bound) == (None, 1)
    stop.event.clear()
    spectral = solve(small(4), Altered(interrupt), stop=stop, objective="spectral")
    assert spectral.status == "feasible"
    assert 0 < spectral.bound <= expected(4)["spectral_objective"]


@pytest.mark.parametrize("objective", ["count", "spectral"])
def test_no_time_gives_no_claim(objective):
    outcome = solve(small(1), method="dual", objective=objective, stop=Stop(0))
    assert (outcome.status, outcome.closed, outcome.bound) == ("stopped", None, 3 * (objective == "count"))


def test_a_time_limit_leaves_a_plan_even_if_the_solver_finds_none():
    outcome = solve(small(1), Altered(lambda *_: Solution("stopped")), stop=Stop(60))
    assert dispatch_cost(small(1), build_states(small(1)), outcome.closed) is not None
