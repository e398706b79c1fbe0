from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse import block_array, csc_array, csr_array, random_array

from mgcompile.case.model import StateTable
from mgcompile.case.reader import load_case
from mgcompile.errors import InputError
from mgcompile.model import sparse
from mgcompile.model.big_m import uniform_m
from mgcompile.model.carry import SMALLEST, with_carries
from mgcompile.model.draft import Draft
from mgcompile.model.forms import finish
from mgcompile.model.layout import Layout, Place
from mgcompile.model.lower import compile_lower
from mgcompile.model.size import check_size, estimate_nonzeros
from mgcompile.states.build import build_states
from mgformats import Sense
from support.brute_force import dispatch_cost
from support.models import model_of, small, solved
from support.paths import CASES
from support.random_cases import cases, random_case


def matrix_form_cost(case, states, closed):
    lp = compile_lower(case, states).matrices()
    return linprog(lp.d, lp.D, lp.b2 - lp.C @ closed, lp.B, lp.b1 - lp.A @ closed, bounds=(None, None)).fun


@given(cases(), st.integers(0, 1000))
def test_the_matrices_give_the_reference_cost_in_money(case, seed):
    states, rng = build_states(case), np.random.default_rng(seed)
    for share in (1.0, 0.8, 0.6):
        closed = rng.random(len(case.lines)) < share
        assert matrix_form_cost(case, states, closed) == pytest.approx(dispatch_cost(case, states, closed))


def test_served_hours_widen_the_allowance():
    case = small(3)
    states, closed = build_states(case), np.zeros(len(case.lines), bool)
    padded = replace(states, served_hours=np.full(len(states.factors), 1e7))
    assert matrix_form_cost(case, states, closed) is None
    assert matrix_form_cost(case, padded, closed) == pytest.approx(dispatch_cost(case, padded, closed))
    assert matrix_form_cost(case, padded, closed) > 0


def rarely_dark(limit, dark_shares):
    """Bus 0 is cut off for these shares of the year."""
    case = small(1)
    out = np.zeros((1 + len(dark_shares), len(case.lines) + len(case.units)), bool)
    out[1:, : len(case.lines)] = (case.lines.from_bus == 0) | (case.lines.to_bus == 0)
    hours = 8760 * np.r_[1 - sum(dark_shares), dark_shares]
    table = StateTable(tuple(map(str, range(len(out)))), hours, np.full((len(out), 6), 0.5), out)
    return replace(
        case, table=table, buses=replace(case.buses, loep_max=np.r_[limit, case.buses.loep_max[1:]])
    )


@pytest.mark.parametrize("backend", ["scip", "highs"])
@pytest.mark.parametrize("limit", [6e-6, 1e-9, 0.3])
@pytest.mark.parametrize("excess", [0.9999, 1.0001])
def test_a_limit_is_decided_to_a_part_in_ten_thousand(backend, limit, excess):
    case = rarely_dark(limit, [excess * limit / 10] * 10 + [1e-22])
    problem = model_of(case, "lower", plan=np.ones(len(case.lines), bool)).problem
    assert solved(problem, backend).status == ("optimal" if excess < 1 else "infeasible")


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_rare_states_leave_no_entry_that_a_reader_would_drop(form):
    case = rarely_dark(6e-6, [1e-6, 1e-12, 1e-30])
    model = model_of(case, form, big_m=uniform_m(case, None))
    sizes = np.abs(model.problem.matrix.data)
    assert 1e-9 < sizes.min() < sizes.max() < 1e15
    assert model.rows.locate(model.problem.rows - 1).block.startswith("carry_")


@given(st.integers(0, 1000))
def test_carries_change_no_row(seed):
    rng = np.random.default_rng(seed)
    matrix = csc_array(rng.choice([0, 1, -1], (5, 7)) * 10.0 ** rng.integers(-40, 2, (5, 7)))
    draft = Draft()
    draft.add_columns(Layout.plain("x", "", 7), 0.0, 1.0)
    draft.add_rows(Layout.plain("r", "", 5), Sense.LE, 0.0, (0, matrix))
    model = finish(draft)
    assert np.abs(model.problem.matrix.data).min() >= SMALLEST
    assert model.problem.matrix.has_canonical_format
    for column, x in enumerate(np.eye(7)):
        activity = model.problem.matrix @ with_carries(model, x)
        assert np.array_equal(activity[:5], matrix[:, [column]].toarray().ravel())
        assert not activity[5:].any()


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_assemble_agrees_with_scipy(chunk, monkeypatch):
    monkeypatch.setattr(sparse, "CHUNK", chunk)
    a, b, c = (random_array((9, 6), density=density, format="csc", rng=0) for density in (0.6, 0.1, 0.3))
    parts = [sparse.Placed(*part) for part in ((0, 0, a), (0, 6, b), (9, 0, csc_array((9, 6))), (9, 6, c))]
    joined = sparse.assemble((18, 12), parts)
    assert np.array_equal(joined.toarray(), block_array([[a, b], [None, c]]).toarray())
    assert joined.has_canonical_format
    assert joined.indices.dtype == joined.indptr.dtype == np.int32


def test_every_entry_maps_back_to_its_own_state_and_element():
    case = small(1)
    lower = compile_lower(case, build_states(case))
    lp, labels = lower.matrices(), lower.labels()
    assert (labels.inequalities.size, labels.columns.size) == lp.D.shape
    for row, line in zip(*lp.C.nonzero(), strict=True):
        assert dict(labels.inequalities.locate(row).at)["line"] == line
    for matrix, rows in ((lp.B, labels.equalities), (lp.D, labels.inequalities)):
        for row, column in zip(*matrix.nonzero(), strict=True):
            here, there = dict(rows.locate(row).at), dict(labels.columns.locate(column).at)
            assert all(here[kind] == there[kind] for kind in here.keys() & there.keys())
    assert labels.equalities.locate(2 * 6 + 4) == Place("balance_p", "(10)", (("state", 2), ("bus", 4)))
    assert lp.b1[2 * 6 + 4] == 0.9 * 80
    with pytest.raises(IndexError):
        labels.equalities.locate(len(lp.b1))


def test_a_product_maps_back_to_the_row_of_its_multiplier():
    model = model_of(small(1), "dual")
    row = model.rows.span("split_tau").stop - 1
    tau, psi, phi = (
        model.columns.locate(column) for column in csr_array(model.problem.matrix)[[row]].indices
    )
    assert tau.at == psi.at == phi.at == (("state", 4), ("line", 7))
    assert (tau.block, psi.block, psi.equation) == ("tau_rating8", "psi_tau_rating8", "(41)")


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("goal", ["count", "miqcp", "misdp"])
def test_the_size_estimate_is_a_little_over(form, goal):
    newer = random_case(3, voltage=True, storage=True, investment=True)
    for case in (
        load_case(CASES / "paper20", ["scenarios.samples=20"]),
        random_case(3, model="paper"),
        newer,
    ):
        problem = model_of(case, form, goal=goal, big_m=uniform_m(case, None)).problem
        size = problem.nonzeros + sum(len(part.value) for part in (problem.quadratic, problem.psd) if part)
        assert size <= estimate_nonzeros(case, len(build_states(case)), form, goal) <= 1.2 * size


def test_a_model_past_the_limit_is_refused_unbuilt():
    with pytest.raises(InputError, match=r"--set limits\.nonzeros=\d+"):
        check_size(small(1), 10**9, "dual")
