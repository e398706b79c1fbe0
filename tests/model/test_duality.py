"""The dualiser, on compiled matrices and on random LPs whose A is not zero."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse import csc_array

from mgcompile.case.reader import load_case
from mgcompile.model.big_m import lower_optimum, uniform_m
from mgcompile.model.carry import with_carries
from mgcompile.model.draft import Draft
from mgcompile.model.dualiser import Multipliers, add_optimality, add_primal_rows, optimality_point
from mgcompile.model.forms import Recipe, finish
from mgcompile.model.layout import Layout
from mgcompile.model.lower import compile_lower
from mgcompile.model.matrices import Labels, Matrices, Weights
from mgcompile.model.points import plan_point
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support.brute_force import best_plans, dispatch_cost
from support.models import model_of, small, solved, with_plan
from support.paths import ROOT
from support.random_cases import cases, format2_cases

seeds = st.integers(0, 10**6)


def random_lp(seed):
    """An LP that has an optimum at its u, because a primal and a dual point are planted in it."""
    rng = np.random.default_rng(seed)
    binaries, size, equal, below = rng.integers([1, 3, 1, 3], [4, 7, 3, 9])

    def matrix(*shape):
        return csc_array(rng.integers(-4, 5, shape) * (rng.random(shape) < 0.7) * 1.0)

    a = csc_array(rng.choice([-3.0, -1, 2], (equal, binaries)))
    b, c, d = matrix(equal, size), matrix(below, binaries), matrix(below, size)
    u, alpha = rng.integers(0, 2, binaries) * 1.0, rng.integers(-3, 4, size)
    cost = b.T @ rng.integers(-3, 4, equal) - d.T @ rng.integers(0, 3, below)
    return Matrices(a, b, c, d, cost, a @ u + b @ alpha, c @ u + d @ alpha + rng.integers(0, 4, below)), u


def primal_optimum(lp, u):
    return linprog(lp.d, lp.D, lp.b2 - lp.C @ u, lp.B, lp.b1 - lp.A @ u, bounds=(None, None))


def single_level(lp, big_m, seed=0):
    sizes = len(lp.d), len(lp.b1), len(lp.b2)
    labels = Labels(*(Layout.plain(name, "", size) for name, size in zip("abc", sizes, strict=True)))
    weights = Weights(*(2.0 ** np.random.default_rng(seed).integers(-2, 3, size) for size in sizes))
    draft = Draft()
    draft.add_columns(Layout.plain("u", "", lp.A.shape[1]), 0.0, 1.0, integer=True)
    alpha = draft.add_columns(labels.columns, -np.inf, np.inf)
    add_primal_rows(draft, lp, labels, alpha)
    add_optimality(draft, lp, labels, weights, alpha, big_m)
    return finish(draft), weights


def assert_duality(lp, u, alpha, pi, tau):
    scale = 1 + np.abs(lp.d) @ np.abs(alpha)
    slack = lp.b2 - lp.C @ u - lp.D @ alpha
    assert lp.B.T @ pi - lp.D.T @ tau == pytest.approx(lp.d, rel=1e-6, abs=1e-6 * (1 + np.abs(lp.d).max()))
    assert tau.min() >= -1e-7
    assert pi @ (lp.b1 - lp.A @ u) - tau @ (lp.b2 - lp.C @ u) == pytest.approx(lp.d @ alpha, abs=1e-6 * scale)
    assert np.abs(tau * slack).max() <= 1e-6 * scale


@given(seeds)
def test_the_single_level_holds_an_optimum_with_its_duals_and_exact_products(seed):
    lp, u = random_lp(seed)
    model, weights = single_level(lp, Multipliers(1e3, 1e3), seed)
    x = solved(with_plan(model.problem, u)).x
    alpha, pi, tau = (x[model.columns.span(name)] for name in ("a", "pi_b", "tau_c"))
    assert lp.d @ alpha == pytest.approx(primal_optimum(lp, u).fun, abs=1e-5)
    assert_duality(lp, u, alpha, pi * weights.equalities, tau * weights.inequalities)
    assert x[len(u) + len(alpha) :] == pytest.approx(optimality_point(lp, u, pi, tau), abs=1e-6)


@given(seeds, st.booleans())
def test_every_point_of_the_single_level_is_optimal_below(seed, indicators):
    lp, u = random_lp(seed)
    model, _ = single_level(lp, None if indicators else Multipliers(1e3, 1e3), seed)
    cost = np.zeros(model.problem.columns)
    cost[model.columns.span("a")] = -lp.d
    dearest = solved(with_plan(replace(model.problem, cost=cost), u), "scip")
    assert -dearest.objective == pytest.approx(primal_optimum(lp, u).fun, abs=1e-4)


@given(seeds)
def test_a_product_cannot_stray_even_without_the_strong_duality_row(seed):
    lp, u = random_lp(seed)
    model, _ = single_level(lp, Multipliers(1e3, 1e3), seed)
    problem, row = model.problem, model.rows.span("strong_duality").start
    loose = replace(problem, matrix=problem.matrix[:row], sense=problem.sense[:row], rhs=problem.rhs[:row])
    entry = seed % lp.A.nnz
    multiplier, binary = lp.A.indices[entry], lp.A.tocoo().col[entry]
    error = np.zeros(problem.columns)
    error[model.columns.span("psi_pi").start + entry] = 1
    error[model.columns.span("pi_b").start + multiplier] = -u[binary]
    for sign in (1, -1):
        assert solved(with_plan(replace(loose, cost=sign * error), u)).objective == pytest.approx(0, abs=1e-6)


@given(seeds)
def test_weak_duality(seed):
    """Without (40), and with it as the objective, no pair of feasible points has a negative gap."""
    lp, u = random_lp(seed)
    model, _ = single_level(lp, Multipliers(1e3, 1e3), seed)
    problem, row = model.problem, model.rows.span("strong_duality").start
    gap = problem.matrix[[row]].toarray().ravel()
    loose = replace(
        problem, cost=gap, matrix=problem.matrix[:row], sense=problem.sense[:row], rhs=problem.rhs[:row]
    )
    assert solved(with_plan(loose, u)).objective == pytest.approx(0, abs=1e-6)


@given(cases() | format2_cases(buses=4, extra_lines=1))
def test_duality_on_compiled_matrices(case):
    states = build_states(case)
    closed = best_plans(case, states).closed
    lower = compile_lower(case, states)
    u = np.ones(lower.rows.C.shape[1], bool) if closed is None else closed
    with open_backend("highs") as backend:
        optimum = lower_optimum(case, lower, u, backend)
    assert (optimum is None) == (dispatch_cost(case, states, u) is None)
    if closed is None:
        return
    lp, weights = lower.matrices(), lower.weights()
    pi, tau = optimum.pi * weights.equalities, optimum.tau * weights.inequalities
    assert_duality(lp, u, optimum.alpha, pi, tau)
    anywhere = linprog(-lp.d, lp.D, lp.b2 - lp.C @ u, lp.B, lp.b1 - lp.A @ u, bounds=(None, None))
    assert pi @ (lp.b1 - lp.A @ u) - tau @ (lp.b2 - lp.C @ u) <= lp.d @ anywhere.x * (1 + 1e-9)

    big_m = optimum.covering_m(1e-3)
    model = model_of(case, "dual", big_m=big_m)
    with open_backend("highs") as backend:
        point = plan_point(case, lower, Recipe("dual"), closed, optimum, backend)
    assert model.problem.violation(with_carries(model, point)) < 1e-7


@pytest.mark.parametrize("name", [1, 2, 5, 8, "volt-tap", "store-following", "event-fuel", "build-site"])
def test_the_compiled_dual_form_admits_only_the_cheapest_dispatch(name):
    case = small(name) if isinstance(name, int) else load_case(ROOT / "tests" / "cases2" / name)
    states = build_states(case)
    closed, d = best_plans(case, states).closed, compile_lower(case, states).rows.d
    model = model_of(case, "dual", big_m=uniform_m(case, None))
    cost, first = np.zeros(model.problem.columns), model.columns.span("unit_p1").start
    cost[first : first + len(d)] = -d
    dearest = solved(with_plan(replace(model.problem, cost=cost), closed))
    assert -dearest.objective == pytest.approx(dispatch_cost(case, states, closed), rel=1e-5)
