import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgcompile.plan import topology
from support import brute_force
from support.random_cases import cases


@st.composite
def plans(draw):
    case = draw(cases())
    size = len(case.lines)
    return case, np.array(draw(st.lists(st.booleans(), min_size=size, max_size=size)))


def dense(case, closed):
    return topology.laplacian(case, closed).toarray()


@given(plans())
def test_is_symmetric_and_semidefinite_with_rows_that_sum_to_zero(plan):
    matrix = dense(*plan)
    assert np.array_equal(matrix, matrix.T)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    assert not matrix.sum(axis=1).any()


@given(plans())
def test_is_the_incidence_product_and_its_trace_counts_closed_lines(plan):
    case, closed = plan
    buses = np.eye(len(case.buses))
    incidence = buses[case.lines.from_bus] - buses[case.lines.to_bus]
    assert np.array_equal(dense(*plan), incidence.T @ np.diag(closed) @ incidence)
    assert dense(*plan).trace() == 2 * closed.sum()


@given(plans())
def test_has_a_zero_eigenvalue_for_each_island(plan):
    spectrum = np.linalg.eigvalsh(dense(*plan))
    assert (spectrum < 1e-9).sum() == len(brute_force.islands(*plan))
    assert topology.smallest_eigenvalues(*plan, len(spectrum)) == pytest.approx(spectrum, abs=1e-9)
    assert topology.spectral_objective(*plan) == pytest.approx(brute_force.spectral_objective(*plan))


@given(plans())
def test_no_eigenvalue_falls_when_a_line_closes(plan):
    case, closed = plan
    before = np.linalg.eigvalsh(dense(case, closed))
    for one_more in closed | np.eye(len(closed), dtype=bool):
        assert (np.linalg.eigvalsh(dense(case, one_more)) >= before - 1e-12).all()


@given(plans(), st.integers(0, 1000))
def test_ky_fan_identity(plan, seed):
    case, closed = plan
    matrix, rng = dense(*plan), np.random.default_rng(seed)
    values, vectors = np.linalg.eigh(matrix)
    i, j = case.lines.from_bus, case.lines.to_bus
    for k in range(1, len(values) + 1):
        assert np.trace(matrix @ vectors[:, :k] @ vectors[:, :k].T) == pytest.approx(
            values[:k].sum(), abs=1e-9
        )
        # Averages of projectors of rank k fill the set 0 <= X <= I, tr X = k.
        frames = np.linalg.qr(rng.normal(size=(3, len(values), k)))[0]
        x = (frames @ frames.mT).mean(axis=0)
        bracket = x[i, i] + x[j, j] - 2 * x[i, j]
        assert np.trace(matrix @ x) == pytest.approx(closed @ bracket)
        assert closed @ bracket >= values[:k].sum() - 1e-9
        assert ((bracket > -1e-12) & (bracket < 2 + 1e-12)).all()
