import numpy as np
import pytest
from scipy.sparse import csc_array, eye_array, vstack

from mgcompile.model import spectral
from mgcompile.model.draft import Draft
from mgcompile.model.upper import add_plan
from mgformats import Sense
from support import brute_force
from support.models import solved, with_plan
from support.random_cases import random_case


def objective_alone(case, add):
    draft = Draft()
    add_plan(draft, case, np.zeros(len(case.lines), bool), np.ones(len(case.lines), bool), np.inf)
    add(draft, case)
    return draft.finish().problem


def clarabel_minimum(problem):
    """Clarabel takes A x + s = b with s in cones; a PSD cone is its upper triangle by columns, scaled."""
    clarabel = pytest.importorskip("clarabel")
    identity, psd, rows = eye_array(problem.columns, format="csr"), problem.psd, problem.matrix.tocsr()
    fixed = problem.lower == problem.upper
    above, below = np.isfinite(problem.upper) & ~fixed, np.isfinite(problem.lower) & ~fixed
    equal, less, more = (problem.sense == sense for sense in (Sense.EQ, Sense.LE, Sense.GE))
    zero = [(rows[equal], problem.rhs[equal]), (identity[fixed], problem.lower[fixed])]
    positive = [(rows[less], problem.rhs[less]), (-rows[more], -problem.rhs[more])]
    positive += [(identity[above], problem.upper[above]), (-identity[below], -problem.lower[below])]
    side = int(psd.sizes[0])
    triangle = side * (side + 1) // 2
    affine = np.zeros((len(psd.sizes) * triangle, problem.columns + 1))
    position = psd.block * triangle + psd.i * (psd.i + 1) // 2 + psd.j
    np.add.at(affine, (position, psd.column), psd.value * np.where(psd.i == psd.j, 1, np.sqrt(2)))
    a, b = zip(*zero, *positive, (csc_array(-affine[:, :-1]), affine[:, -1]), strict=True)
    cones = [clarabel.ZeroConeT(sum(map(len, b[:2]))), clarabel.NonnegativeConeT(sum(map(len, b[2:6])))]
    cones += [clarabel.PSDTriangleConeT(side)] * len(psd.sizes)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    no_square = csc_array((problem.columns,) * 2)
    arrays = no_square, problem.cost, vstack(a, format="csc"), np.concatenate(b)
    return clarabel.DefaultSolver(*arrays, cones, settings).solve().obj_val


@pytest.mark.parametrize("seed", range(8))
def test_the_misdp_with_u_fixed_gives_the_eigenvalues(seed):
    case = random_case(seed)
    problem = objective_alone(case, spectral.add_projectors)
    for share in (1.0, 0.8, 0.5):
        closed = np.random.default_rng(seed).random(len(case.lines)) < share
        expected = brute_force.spectral_objective(case, closed)
        assert clarabel_minimum(with_plan(problem, closed)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("form", ["eigenvectors", "projectors"])
def test_the_true_eigenvectors_are_a_point_of_both_forms(seed, form):
    case = random_case(seed, ders=[0, 1, 3, 9][seed % 4])
    problem = objective_alone(case, getattr(spectral, f"add_{form}"))
    closed = np.random.default_rng(seed).random(len(case.lines)) < 0.8
    x = np.r_[closed, getattr(spectral, f"{form}_point")(case, closed)]
    assert problem.violation(x) < 1e-9
    assert problem.cost @ x == pytest.approx(brute_force.spectral_objective(case, closed), abs=1e-9)


def test_the_miqcp_holds_no_point_below_the_eigenvalues():
    case = random_case(1, buses=3, ders=2, extra_lines=1)
    closed = np.ones(len(case.lines), bool)
    solution = solved(with_plan(objective_alone(case, spectral.add_eigenvectors), closed), "scip")
    assert solution.bound == pytest.approx(brute_force.spectral_objective(case, closed), abs=1e-3)
    assert solution.bound > 1
