"""Any lower level in matrix form, as the single level (36)-(44). It knows nothing of grids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from mgcompile.arrays import Floats, Ints
from mgcompile.model.conditions import power_of_two
from mgcompile.model.draft import Draft
from mgcompile.model.layout import Block, Layout
from mgcompile.model.matrices import Labels, Matrices, Weights
from mgcompile.model.sparse import diagonal, index_type, one_row
from mgformats import Indicators, Sense


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A number for each row of B and of D, in units of the row's weight. One number stands for all."""

    pi: Floats | float
    tau: Floats | float


def add_primal_rows(draft: Draft, lp: Matrices, labels: Labels, alpha: int) -> None:
    """(36), (37), with u in the draft's first columns and alpha from column `alpha` on."""
    draft.add_rows(labels.equalities, Sense.EQ, lp.b1, (0, lp.A), (alpha, lp.B))
    draft.add_rows(labels.inequalities, Sense.LE, lp.b2, (0, lp.C), (alpha, lp.D))


def add_optimality(
    draft: Draft, lp: Matrices, labels: Labels, weights: Weights, alpha: int, big_m: Multipliers | None
) -> None:
    """(38)-(44): with the primal rows, they hold only where alpha is optimal for u.

    `big_m` bounds the multipliers that meet a binary. Without it, indicators replace (43) and (44).
    """
    pi = draft.add_columns(labels.equalities.renamed("pi", "(31)"), -np.inf, np.inf)
    tau = draft.add_columns(labels.inequalities.renamed("tau", "(39)"), 0.0, np.inf)
    draft.add_rows(
        labels.columns.renamed("dual", "(38)"),
        Sense.EQ,
        lp.d / weights.columns,
        (pi, _transposed(lp.B, weights.equalities, weights.columns)),
        (tau, _transposed(lp.D, -weights.inequalities, weights.columns)),
    )
    on_pi = _add_products(draft, "pi", lp.A, labels.equalities, pi, big_m.pi if big_m else None)
    on_tau = _add_products(draft, "tau", lp.C, labels.inequalities, tau, big_m.tau if big_m else None)
    # In units of the largest cost, so that a solver's absolute tolerance is a relative one.
    unit = power_of_two(np.abs(lp.d).max(initial=0.0))
    draft.add_rows(
        Layout((Block("strong_duality", "(40)"),)),
        Sense.EQ,
        0.0,
        (alpha, one_row(lp.d / unit)),
        (pi, one_row(lp.b1 * weights.equalities / -unit)),
        (tau, one_row(lp.b2 * weights.inequalities / unit)),
        (on_pi, one_row(lp.A.data * weights.equalities[lp.A.indices] / unit)),
        (on_tau, one_row(lp.C.data * weights.inequalities[lp.C.indices] / -unit)),
    )


def optimality_point(lp: Matrices, u: Floats, pi: Floats, tau: Floats) -> Floats:
    """The values of the columns that `add_optimality` appends."""
    values = [pi, tau]
    for matrix, multiplier in ((lp.A, pi), (lp.C, tau)):
        whole, on = multiplier[matrix.indices], u[_binary_of_entry(matrix)]
        values += [whole * on, whole * (1 - on)]
    return np.concatenate(values)


def _transposed(matrix: csc_array, row_weights: Floats, column_weights: Floats) -> csc_array:
    by_row = matrix.tocsr()
    by_row.data *= np.repeat(row_weights, np.diff(by_row.indptr))
    by_row.data /= column_weights[by_row.indices]
    return by_row.T


def _binary_of_entry(matrix: csc_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def _add_products(
    draft: Draft, name: str, matrix: csc_array, rows: Layout, first: int, big_m: Floats | float | None
) -> int:
    """(41)-(44) for each entry of A or C: psi = u * multiplier, phi = the rest. Return psi's first column."""
    size, free = matrix.nnz, name == "pi"
    if size == 0:
        return first

    def each(block: str, equation: str) -> Layout:
        return rows.pick(f"{block}_{name}", equation, matrix.indices)

    steps = np.arange(size, dtype=index_type(size))

    def on_u(values: Floats) -> csc_array:
        return csc_array((values, steps, matrix.indptr), shape=(size, matrix.shape[1]))

    psi = draft.add_columns(each("psi", "(41)"), -np.inf if free else 0.0, np.inf)
    phi = draft.add_columns(each("phi", "(42)"), -np.inf if free else 0.0, np.inf)
    one = diagonal(np.ones(size))
    whole = csc_array((np.full(size, -1.0), (steps, matrix.indices)), shape=(size, matrix.shape[0]))
    draft.add_rows(each("split", "(42)"), Sense.EQ, 0.0, (first, whole), (psi, one), (phi, one))
    sides = [("", one), ("_low", -one)] if free else [("", one)]
    for side, signed in sides:
        off, on = each(f"off{side}", "(43)"), each(f"on{side}", "(44)")
        if big_m is None:
            start = draft.add_rows(off, Sense.LE, 0.0, (psi, signed))
            draft.add_rows(on, Sense.LE, 0.0, (phi, signed))
            _switch(draft, start, _binary_of_entry(matrix))
        else:
            most = np.broadcast_to(big_m, matrix.shape[0])[matrix.indices].astype(float)
            draft.add_rows(off, Sense.LE, 0.0, (0, on_u(-most)), (psi, signed))
            draft.add_rows(on, Sense.LE, most, (0, on_u(most)), (phi, signed))
    return psi


def _switch(draft: Draft, first_row: int, binary: Ints) -> None:
    """Make two runs of rows hold only where `binary` is 0, and only where it is 1."""
    size = len(binary)
    new = [first_row + np.arange(2 * size), np.tile(binary, 2), np.repeat([False, True], size)]
    if old := draft.indicators:
        new = [np.concatenate(pair) for pair in zip((old.row, old.column, old.active), new, strict=True)]
    draft.indicators = Indicators(*new)
