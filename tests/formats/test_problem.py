from dataclasses import replace

import numpy as np
import pytest

from mgformats import Indicators, PsdBlocks, QuadraticTerms
from support.problems import make_problem

# x0 <= 2, x1 = 1, x2 >= 3, x3 whole and in [0, 5].
LINEAR = make_problem(
    np.zeros(4), np.eye(4)[:3], [-1, 0, 1], [2, 1, 3], [-np.inf] * 3 + [0], [np.inf] * 3 + [5], [0, 0, 0, 1]
)


@pytest.mark.parametrize(
    ("x", "violation"),
    [
        ([0, 1, 9, 2], 0),
        ([2.5, 1, 9, 2], 0.5),
        ([0, 0.75, 9, 2], 0.25),
        ([0, 1.25, 9, 2], 0.25),
        ([0, 1, 1, 2], 2),
        ([0, 1, 9, 2.75], 0.25),
        ([0, 1, 9, -3], 3),
        ([0, 1, 9, 9], 4),
        ([np.nan, 1, 9, 2], np.inf),
    ],
)
def test_rows_bounds_and_integrality(x, violation):
    assert LINEAR.violation(x) == violation


def test_quadratic_terms_add_to_their_row():
    terms = QuadraticTerms(np.array([0, 0]), np.array([1, 2]), np.array([2, 2]), np.array([2.0, 1.0]))
    assert replace(LINEAR, quadratic=terms).violation([1, 1, 3, 0]) == 1 + 6 + 9 - 2


def test_a_row_counts_only_while_its_indicator_is_active():
    problem = replace(LINEAR, indicators=Indicators(np.array([0]), np.array([3]), np.array([False])))
    assert [problem.violation([7, 1, 3, switch]) for switch in (0, 1)] == [5, 0]


def test_a_semidefinite_block_counts_its_smallest_eigenvalue():
    # [[x1, x0], [x0, 1]]
    psd = PsdBlocks(
        np.array([2]),
        np.zeros(3, int),
        np.array([1, 0, -1]),
        np.array([0, 1, 1]),
        np.array([0, 0, 1]),
        np.ones(3),
    )
    problem = replace(LINEAR, psd=psd)
    assert problem.violation([0.5, 1, 3, 0]) == 0
    assert problem.violation([-3, 1, 3, 0]) == pytest.approx(2)


def test_a_point_of_the_wrong_length_is_an_error():
    with pytest.raises(ValueError, match="expected 4 values"):
        LINEAR.violation([0])
