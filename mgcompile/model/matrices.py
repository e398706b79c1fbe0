"""The matrix form (30)-(32) of a linear programme that depends on binaries u."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from mgcompile.arrays import Floats
from mgcompile.model.layout import Layout
from mgcompile.model.sparse import Placed, assemble, diagonal


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise `d'alpha` subject to `A u + B alpha = b1` and `C u + D alpha <= b2`, with alpha free."""

    A: csc_array
    B: csc_array
    C: csc_array
    D: csc_array
    d: Floats
    b1: Floats
    b2: Floats


@dataclass(frozen=True, eq=False)
class Labels:
    """What the columns of B and D, the rows of B and the rows of D stand for."""

    columns: Layout
    equalities: Layout
    inequalities: Layout


@dataclass(frozen=True, eq=False)
class Weights:
    """The natural size of each column's cost and each row's multiplier; the dualiser divides by them."""

    columns: Floats
    equalities: Floats
    inequalities: Floats


@dataclass(frozen=True, eq=False)
class LowerLevel:
    """The lower level with the finite bounds of alpha kept apart from D, as solvers prefer them.

    `matrices`, `labels` and `weights` give the paper's form, in which the upper bounds and then
    the lower bounds are the last rows of D.
    """

    rows: Matrices
    lower: Floats
    upper: Floats
    row_labels: Labels
    row_weights: Weights

    def matrices(self) -> Matrices:
        rows, size = self.rows, len(self.lower)
        first = len(rows.b2)
        total = first + 2 * size
        bounds = [
            Placed(first, 0, diagonal(np.ones(size))),
            Placed(first + size, 0, diagonal(np.full(size, -1.0))),
        ]
        return Matrices(
            A=rows.A,
            B=rows.B,
            C=csc_array((rows.C.data, rows.C.indices, rows.C.indptr), shape=(total, rows.C.shape[1])),
            D=assemble((total, size), [Placed(0, 0, rows.D), *bounds]),
            d=rows.d,
            b1=rows.b1,
            b2=np.concatenate([rows.b2, self.upper, 0.0 - self.lower]),
        )

    def labels(self) -> Labels:
        own = self.row_labels
        bounds = own.columns.renamed("max") + own.columns.renamed("min")
        return Labels(own.columns, own.equalities, own.inequalities + bounds)

    def weights(self) -> Weights:
        own = self.row_weights
        return Weights(own.columns, own.equalities, np.concatenate([own.inequalities, *[own.columns] * 2]))
