"""Keeps tiny coefficients, which solvers would drop on reading, without changing the model.

A row's tiny terms move to a new row `z = STEP * (those terms)`, and the old row gains `z / STEP`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from mgcompile.arrays import Floats, Ints
from mgcompile.model.draft import Model
from mgcompile.model.sparse import CHUNK
from mgformats import Sense

SMALLEST = 1e-8  # SCIP and HiGHS drop entries of 1e-9 and less
STEP = 2.0**20


def carry_small_entries(model: Model) -> Model:
    """Append the block `carry` to the rows and columns, if any is needed. Reuses the model's arrays."""
    problem, matrix = model.problem, model.problem.matrix
    data, indices = matrix.data, matrix.indices
    found = [
        at + np.flatnonzero(np.abs(data[at : at + CHUNK]) < SMALLEST) for at in range(0, len(data), CHUNK)
    ]
    small = np.concatenate([np.empty(0, dtype=int), *found])
    if len(small) == 0:
        return model
    # Carry k feeds row `feeds[k]`, which is the model's row `serves[k]` or an earlier carry of it.
    feeds = serves = np.empty(0, dtype=indices.dtype)
    while len(small):
        rows, which = np.unique(indices[small], return_inverse=True)
        indices[small] = problem.rows + len(feeds) + which
        data[small] *= STEP
        serves = np.concatenate([serves, serves[rows - problem.rows] if len(feeds) else rows])
        feeds = np.concatenate([feeds, rows])
        small = small[np.abs(data[small]) < SMALLEST]
    count = len(feeds)
    own = problem.rows + np.arange(count, dtype=feeds.dtype)
    grown = csc_array(
        (
            np.concatenate([data, np.tile([1 / STEP, -1.0], count)]),
            np.concatenate([indices, np.column_stack([feeds, own]).ravel()]),
            np.concatenate([matrix.indptr, len(data) + 2 * np.arange(1, count + 1, dtype=feeds.dtype)]),
        ),
        shape=(problem.rows + count, problem.columns + count),
    )
    grown.sort_indices()
    tails = {"cost": 0, "sense": Sense.EQ, "rhs": 0, "lower": -np.inf, "upper": np.inf, "integer": False}
    vectors: dict[str, Any] = {
        name: np.pad(getattr(problem, name), (0, count), constant_values=tails[name]) for name in tails
    }
    carry = model.rows.pick("carry", "scaling", serves)
    return Model(replace(problem, matrix=grown, **vectors), model.rows + carry, model.columns + carry)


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
