"""A minimisation problem held as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

Floats = NDArray[np.float64]
Indices = NDArray[np.integer]


class Sense(IntEnum):
    """How a row compares with its right-hand side."""

    LE = -1
    EQ = 0
    GE = 1


@dataclass(frozen=True, eq=False)
class QuadraticTerms:
    """Term t adds `value[t] * x[first[t]] * x[second[t]]` to the left side of row `row[t]`."""

    row: Indices
    first: Indices
    second: Indices
    value: Floats


@dataclass(frozen=True, eq=False)
class Indicators:
    """Row `row[t]` applies only where the binary `column[t]` equals `active[t]`."""

    row: Indices
    column: Indices
    active: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class PsdBlocks:
    """Symmetric matrices, affine in x, that must be positive semidefinite.

    Entry t adds `value[t] * x[column[t]]` at `(i[t], j[t])` of block `block[t]`, and at its mirror image.
    A column of -1 marks a constant. Entries have `i >= j`.
    """

    sizes: Indices
    block: Indices
    column: Indices
    i: Indices
    j: Indices
    value: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `cost @ x` subject to `matrix @ x (sense) rhs` and `lower <= x <= upper`.

    `matrix` has sorted indices and no repeated entries. Absent bounds are infinite.
    """

    cost: Floats
    matrix: csc_array
    sense: NDArray[np.int8]
    rhs: Floats
    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]
    quadratic: QuadraticTerms | None = None
    indicators: Indicators | None = None
    psd: PsdBlocks | None = None

    @property
    def rows(self) -> int:
        return len(self.rhs)

    @property
    def columns(self) -> int:
        return len(self.cost)

    @property
    def nonzeros(self) -> int:
        return int(self.matrix.nnz)
