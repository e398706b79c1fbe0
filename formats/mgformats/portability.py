"""Refuse problems that solvers would read differently from one another, or from what was meant."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mgformats.errors import FormatError
from mgformats.problem import Floats, Indices, Problem

# SCIP and HiGHS drop coefficients up to the first without a word; HiGHS refuses them from the second on.
SMALLEST = 1e-9
LARGEST = 1e15
_BLOCK = 1 << 16


def check_portable(problem: Problem) -> None:
    _check_shapes(problem)
    matrix = problem.matrix
    check_numbers(
        matrix.data,
        lambda k: (
            f"the coefficient in row {matrix.indices[k]}, "
            f"column {np.searchsorted(matrix.indptr, k, 'right') - 1}"
        ),
        smallest=SMALLEST,
    )
    check_numbers(problem.cost, lambda k: f"the cost of column {k}")
    check_numbers(problem.rhs, lambda k: f"the right-hand side of row {k}")
    check_numbers(problem.lower, lambda k: f"the lower bound of column {k}", absent=-np.inf)
    check_numbers(problem.upper, lambda k: f"the upper bound of column {k}", absent=np.inf)
    _refuse(problem.lower > problem.upper, "the lower bound of column {} is above its upper bound")
    _refuse(np.abs(problem.sense) > 1, "row {} has an unknown sense")

    if (terms := problem.quadratic) is not None:
        check_indices(terms.row, problem.rows, "the row of quadratic term {}")
        check_indices(terms.first, problem.columns, "the first column of quadratic term {}")
        check_indices(terms.second, problem.columns, "the second column of quadratic term {}")
    if (indicators := problem.indicators) is not None:
        column = indicators.column
        check_indices(indicators.row, problem.rows, "the row of indicator {}")
        check_indices(column, problem.columns, "the column of indicator {}")
        binary = problem.integer[column] & (problem.lower[column] >= 0) & (problem.upper[column] <= 1)
        _refuse(~binary, "the column of indicator {} is not binary")
        _refuse(np.bincount(indicators.row.astype(np.intp)) > 1, "row {} has more than one indicator")
    if (psd := problem.psd) is not None:
        _refuse(psd.sizes < 1, "semidefinite block {} is empty")
        check_indices(psd.block, len(psd.sizes), "the block of semidefinite entry {}")
        check_indices(psd.column + 1, problem.columns + 1, "the column of semidefinite entry {}")
        inside = (psd.j >= 0) & (psd.j <= psd.i) & (psd.i < psd.sizes[psd.block])
        _refuse(~inside, "semidefinite entry {} is outside the lower triangle of its block")


def check_numbers(
    values: Floats, describe: Callable[[int], str], *, smallest: float = 0.0, absent: float | None = None
) -> None:
    """Each value must be zero, `absent`, or between `smallest` and `LARGEST` in magnitude."""
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        size = np.abs(block)
        good = size < LARGEST
        if smallest:
            good &= (size > smallest) | (size == 0)
        if absent is not None:
            good |= block == absent
        if not good.all():
            k = start + int(good.argmin())
            allowed = f"between {smallest:g} and {LARGEST:g}" if smallest else f"below {LARGEST:g}"
            raise FormatError(
                f"{describe(k)} is {values[k]:g}; solvers read only magnitudes {allowed} reliably"
            )


def check_indices(indices: Indices, count: int, what: str) -> None:
    _refuse((indices < 0) | (indices >= count), what + " is out of range")


def _check_shapes(problem: Problem) -> None:
    rows, columns = problem.rows, problem.columns
    if columns == 0:
        raise FormatError("the problem has no columns")
    per_column = (problem.lower, problem.upper, problem.integer)
    if (
        problem.matrix.shape != (rows, columns)
        or len(problem.sense) != rows
        or any(len(array) != columns for array in per_column)
    ):
        raise FormatError(f"the problem's arrays do not all fit {rows} rows and {columns} columns")
    if problem.matrix.format != "csc" or not problem.matrix.has_canonical_format:
        raise FormatError("the matrix must be in CSC form, with sorted indices and no repeated entries")


def _refuse(bad: NDArray[np.bool_], message: str) -> None:
    if bad.any():
        raise FormatError(message.format(int(bad.argmax())))
