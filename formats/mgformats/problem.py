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

    def violation(self, x: Floats) -> float:
        """The most by which `x` breaks a bound, an integrality, a row or a semidefinite block.

        The measure is absolute: 0 for a feasible point, and infinite if `x` is not finite.
        """
        x = np.asarray(x, dtype=float)
        if x.shape != (self.columns,):
            raise ValueError(f"expected {self.columns} values, not an array of shape {x.shape}")
        if not np.isfinite(x).all():
            return np.inf
        excess = self.matrix @ x - self.rhs
        if (terms := self.quadratic) is not None:
            np.add.at(excess, terms.row, terms.value * x[terms.first] * x[terms.second])
        rows = np.where(self.sense == Sense.EQ, np.abs(excess), -self.sense * excess)
        if (indicators := self.indicators) is not None:
            rows[indicators.row[(x[indicators.column] > 0.5) != indicators.active]] = 0
        whole = x[self.integer]
        parts = [rows, self.lower - x, x - self.upper, np.abs(whole - np.round(whole))]
        if self.psd is not None:
            parts.append(-_smallest_eigenvalues(self.psd, x))
        worst = np.max([part.max(initial=0.0) for part in parts])
        return np.inf if np.isnan(worst) else abs(float(worst))


def _smallest_eigenvalues(psd: PsdBlocks, x: Floats) -> Floats:
    values = psd.value * np.append(x, 1.0)[psd.column]
    smallest = np.empty(len(psd.sizes))
    for block, size in enumerate(psd.sizes):
        inside = psd.block == block
        triangle = np.zeros((size, size))
        np.add.at(triangle, (psd.i[inside], psd.j[inside]), values[inside])
        smallest[block] = np.linalg.eigvalsh(triangle, UPLO="L")[0]
    return smallest
