"""Small problems that use every feature of the file formats."""

import numpy as np
from scipy.sparse import csc_array

from mgformats import Problem


def make_problem(cost, matrix, sense, rhs, lower, upper, integer, **extras):
    return Problem(
        cost=np.array(cost, float),
        matrix=csc_array(np.array(matrix, float).reshape(len(rhs), len(cost))),
        sense=np.array(sense, np.int8),
        rhs=np.array(rhs, float),
        lower=np.array(lower, float),
        upper=np.array(upper, float),
        integer=np.array(integer, bool),
        **extras,
    )


def random_problem(seed, rows=14, columns=18, decades=1.0):
    """A feasible, bounded MILP with every kind of bound, an empty row and an empty column.

    Its coefficients have 17 digits and span `decades` either side of 1.
    """
    rng = np.random.default_rng(seed)
    shape = (rows, columns)
    matrix = rng.choice([-1, 0, 0, 0, 1], shape) * 10 ** rng.uniform(-decades, decades, shape)
    matrix[rng.integers(rows)] = 0
    matrix[:, rng.integers(columns)] = 0
    integer = rng.random(columns) < 0.4
    point = np.where(integer, rng.integers(-3, 4, columns), rng.uniform(-3, 3, columns))
    kind = rng.permutation(columns) % 6
    lower = np.where(np.isin(kind, [0, 1]), -np.inf, point - 2 * (kind != 3))
    upper = np.where(np.isin(kind, [0, 2]), np.inf, point + 1 * (kind != 3))
    binary = kind == 5
    integer[binary], point[binary], lower[binary], upper[binary] = True, rng.integers(2), 0, 1
    # No cost rewards a move towards a missing bound.
    cost = rng.normal(size=columns) * (rng.random(columns) < 0.8)
    cost = np.select([kind == 0, kind == 1, kind == 2], [0, -np.abs(cost), np.abs(cost)], cost)
    sense = rng.choice([-1, -1, 0, 1, 1], rows)
    rhs = matrix @ point - sense * rng.uniform(0, 2, rows)
    return make_problem(cost, matrix, sense, rhs, lower, upper, integer)


def readable_names(prefix, count):
    """Names of many lengths."""
    return np.array([f"{prefix}_{'n' * (k * 7 % 50)}{k}".encode() for k in range(count)])
