"""The default method against brute force, which shares no code with it."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.commands.solve import solve
from mgcompile.commands.validate import validate
from mgcompile.plan.reader import read_plan
from mgcompile.search.spectral import Spectral
from mgcompile.states.build import build_states
from support import brute_force
from support.calls import count_calls
from support.paths import SMALL_CASES
from support.random_cases import random_case
from support.solvers import require


def varied_case(seed):
    larger = {"buses": 8, "extra_lines": 3, "ders": 4} if seed % 7 == 0 else {}
    method = ["table", "table", "enumerate", "sample"][seed // 3 % 4]
    return random_case(
        seed, tight_voltage=seed % 3 == 1, tight_ratings=seed % 5 == 2, method=method, **larger
    )


@cache
def solved_by_brute_force(seed):
    case = varied_case(seed)
    states = build_states(case)
    return case, states, brute_force.best_plans(case, states)


def compare_with_brute_force(seed, backend):
    case, states, best = solved_by_brute_force(seed)
    by_count = solve(case, backend=backend, verify=False)
    spectral = solve(case, backend=backend, objective="spectral", verify=False)
    assert by_count.status == spectral.status == best.status
    if best.status == "infeasible":
        assert by_count.diagnosis["causes"]
        return
    assert (len(by_count.microgrids), by_count.investment) == (best.microgrids, best.investment)
    assert (by_count.bound, by_count.investment_bound) == (best.microgrids, best.investment)
    assert spectral.spectral_objective == pytest.approx(best.spectral_objective, abs=1e-7)
    assert spectral.bound == pytest.approx(best.spectral_objective, abs=1e-7)
    legal = [plan.tolist() for plan in brute_force.legal_plans(case)]
    for result in (by_count, spectral):
        closed = read_plan(case, result)
        assert closed.tolist() in legal
        assert result.operating_cost == pytest.approx(
            brute_force.dispatch_cost(case, states, closed), rel=1e-6
        )


@pytest.mark.parametrize("backend", ["scip", "highs", "gurobi"])
@pytest.mark.parametrize("folder", SMALL_CASES, ids=lambda folder: folder.name)
def test_the_small_cases(folder, backend):
    require(backend)
    expected = json.loads((folder / "expected.json").read_text())
    by_count = solve(folder, backend=backend, verify=False)
    spectral = solve(folder, backend=backend, objective="spectral", verify=False)
    assert by_count.status == spectral.status == expected["status"]
    if expected["status"] == "optimal":
        assert len(by_count.microgrids) == expected["microgrids"]
        assert by_count.investment == expected["investment"]
        assert spectral.spectral_objective == pytest.approx(expected["spectral_objective"], abs=1e-6)


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 7, 8, 9, 10, 12, 13])
def test_generated_cases(seed):
    compare_with_brute_force(seed, ["scip", "highs"][seed % 2])


@pytest.mark.parametrize(
    ("seed", "spectral_tree"),
    [*((seed, False) for seed in (2, 4, 6, 15, 29, 66)), *((seed, True) for seed in (11, 14, 37, 41))],
)
def test_each_method_on_cases_that_need_a_search(seed, spectral_tree, method, monkeypatch):
    """The spectral objective has a tree of its own, for the cases in which it cannot be zero."""
    calls = count_calls(monkeypatch, (Spectral, "_expand"))
    compare_with_brute_force(seed, ["scip", "highs"][seed % 2])
    assert bool(calls) == spectral_tree


def compare_validation(case, seed):
    states = build_states(case)
    unlimited = replace(case, budget=1e9)
    legal = brute_force.legal_plans(unlimited)
    given = sorted(legal, key=lambda plan: -plan.sum())[seed % min(3, len(legal))]
    costs = [
        cost + case.lines.cost[plan].sum()
        for plan in brute_force.legal_plans(case)
        if not (plan & ~given).any()
        and brute_force.islands(case, plan) == brute_force.islands(case, given)
        and (cost := brute_force.dispatch_cost(case, states, plan)) is not None
    ]
    result = validate(case, np.array(case.lines.names)[given].tolist(), verify=False)
    assert result.status == ("optimal" if costs else "infeasible")
    if costs:
        assert result.operating_cost + result.investment == pytest.approx(min(costs), rel=1e-6)
        assert not (read_plan(case, result) & ~given).any()


@pytest.mark.parametrize("seed", range(24))
def test_validation_finds_the_cheapest_subset_with_the_same_islands(seed):
    compare_validation(varied_case(seed), seed)


@pytest.mark.parametrize("folder", SMALL_CASES[:2], ids=lambda folder: folder.name)
def test_validation_on_the_small_cases(folder):
    compare_validation(load_case(folder), 0)
