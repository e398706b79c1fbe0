"""Keeps tiny coefficients, which solvers would drop on reading, without changing the model.

A row's tiny terms move to a new row `z = STEP * (those terms)`, and the old row gains `z / STEP`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from mgcompile.arrays import Floats, Ints
from mgcompile.model.draft import Draft, Model, sparse_entries
from mgcompile.model.sparse import Placed
from mgformats import Sense

SMALLEST = 1e-8  # SCIP and HiGHS drop entries of 1e-9 and less
STEP = 2.0**20


def carry_small_entries(draft: Draft) -> None:
    """Append the block `carry` to the rows and to the columns, if any is needed."""
    row, column, value = _take_small_entries(draft.parts)
    rows, columns = draft.rows.size, draft.columns.size
    # Carry k feeds row `feeds[k]`, which is the model's row `serves[k]` or an earlier carry of it.
    feeds = serves = np.empty(0, dtype=int)
    small = np.arange(len(value))
    while len(small):
        fed, which = np.unique(row[small], return_inverse=True)
        row[small] = rows + len(feeds) + which
        value[small] *= STEP
        serves = np.concatenate([serves, serves[fed - rows] if len(feeds) else fed])
        feeds = np.concatenate([feeds, fed])
        small = small[np.abs(value[small]) < SMALLEST]
    if count := len(feeds):
        own, carry = np.arange(count), draft.rows.pick("carry", "scaling", serves)
        draft.add_columns(carry, -np.inf, np.inf)
        draft.add_rows(carry, Sense.EQ, 0.0, (0, csc_array((value, (row - rows, column)), (count, columns))))
        row, column, value = sparse_entries((feeds, own, 1 / STEP), (rows + own, own, -1.0))
        draft.parts.append(Placed(0, columns, csc_array((value, (row, column)))))


def served_rows(model: Model) -> Ints:
    """For each carry, the model's own row whose terms it holds."""
    last = model.rows.blocks[-1]
    return last.axes[0].members if last.name == "carry" else np.empty(0, dtype=int)


def with_carries(model: Model, x: Floats) -> Floats:
    """Extend a point with the values that the carry rows give the carry columns."""
    problem, serves = model.problem, served_rows(model)
    whole = np.pad(x, (0, len(serves)))
    if len(serves):
        rows = problem.matrix[problem.rows - len(serves) :]
        # Each pass settles one more link of the longest chain of carries.
        for _ in range(np.bincount(serves).max()):
            whole[len(x) :] += rows @ whole
    return whole


def _take_small_entries(parts: list[Placed]) -> list[NDArray[Any]]:
    """Their rows, columns and values. A part that holds any is replaced, since its owner may reuse it."""
    taken = []
    for position, (row, column, matrix) in enumerate(parts):
        small = (matrix.data < SMALLEST) & (matrix.data > -SMALLEST) & (matrix.data != 0)
        if small.any():
            at = np.flatnonzero(small)
            columns = np.searchsorted(matrix.indptr, at, side="right") - 1
            taken.append((row + matrix.indices[at].astype(int), column + columns, matrix.data[at]))
            rest = matrix.copy()
            rest.data[at] = 0
            rest.eliminate_zeros()
            parts[position] = Placed(row, column, rest)
    return sparse_entries(*taken)
