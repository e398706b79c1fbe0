"""Small problems for the backends, and the backends that can run here."""

import functools

import numpy as np
import pytest
from scipy.sparse import coo_array, csc_array

from mgcompile.solvers.catalogue import CATALOGUE
from mgcompile.solvers.registry import backends
from mgformats import Problem, Sense

LE, EQ, GE = Sense.LE, Sense.EQ, Sense.GE
BACKENDS = list(CATALOGUE)


@functools.cache
def backend_info():
    return {info.name: info for info in backends()}


def require(name, *, full_size=False):
    info = backend_info()[name]
    if not info.licensed:
        pytest.skip(f"{name} is not {'licensed' if info.installed else 'installed'} here")
    if full_size and info.size_limit:
        pytest.skip(f"{name} has a size-limited licence here")


def problem(cost, matrix, sense, rhs, *, lower=0.0, upper=np.inf, integer=False, **extras):
    columns, rows = len(cost), len(rhs)
    if isinstance(matrix, list):
        matrix = np.reshape(matrix, (rows, columns))
    return Problem(
        np.array(cost, dtype=float),
        csc_array(matrix, dtype=float),
        np.full(rows, sense, dtype=np.int8),
        np.array(rhs, dtype=float),
        np.full(columns, lower, dtype=float),
        np.full(columns, upper, dtype=float),
        np.full(columns, integer, dtype=bool),
        **extras,
    )


def market_split(rows=6, *, slack=True):
    """A problem that branch and bound needs hours for, and a solution with objective 0.

    With `slack`, the objective is the rows' total miss, so poor solutions are easy to find.
    """
    random = np.random.default_rng(rows)
    columns = 10 * (rows - 1)
    weights = random.integers(1, 100, (rows, columns))
    planted = random.integers(0, 2, columns).astype(float)
    misses = np.hstack([np.eye(rows), -np.eye(rows)]) if slack else np.zeros((rows, 0))
    is_miss = np.arange(columns + misses.shape[1]) >= columns
    model = problem(
        is_miss,
        np.hstack([weights, misses]),
        EQ,
        weights @ planted,
        upper=np.where(is_miss, np.inf, 1),
        integer=~is_miss,
    )
    return model, np.append(planted, np.zeros(misses.shape[1]))


def packing(size, per_column, *, integer=False):
    """A random sparse packing problem. Its bases fill in, so it is slow for its size. 0 is feasible."""
    random = np.random.default_rng(size)
    count = size * per_column
    entries = (random.integers(0, size, count), np.repeat(np.arange(size), per_column))
    matrix = coo_array((random.uniform(0.1, 1, count), entries), shape=(size, size))
    return problem(-random.uniform(1, 1.1, size), matrix, LE, np.full(size, 2), upper=1, integer=integer)
