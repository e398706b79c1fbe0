"""The paper's objective (2), exactly: as a nonconvex MIQCP, or as a mixed-integer SDP."""

from __future__ import annotations

import math

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.model.draft import Draft, flattened, positions
from mgcompile.model.layout import Axis, Block
from mgcompile.plan.topology import laplacian, spectral_weights
from mgformats import PsdBlocks, QuadraticTerms, Sense


def add_eigenvectors(draft: Draft, case: Case) -> None:
    """(2)-(7). (3) is cubic as printed, so `L q` has columns of its own."""
    weights, size = spectral_weights(case), len(case.buses)
    order, bus = Axis.every("number", len(weights), "eigenvalue"), Axis.every("bus", size)
    ends = _neighbours(case)[0]
    diagonal, between, most = _laplacian_columns(draft, case)
    # Two choices that lose nothing: every Laplacian has the constant eigenvector, and signs are free.
    low, high = np.full((len(order), size), -1.0), np.ones((len(order), size))
    low[:, 0] = 0.0
    low[:1] = high[:1] = 1 / math.sqrt(size)
    q = draft.variable(Block("q", "(3)", (order, bus)), low, high)
    image = draft.variable(Block("lq", "(3)", (order, bus)), -most, most)
    value = draft.variable(Block("eigenvalue", "(2)", (order,)), 0.0, most, weights)

    block = Block("times_laplacian", "(3)", (order, bus))
    product = draft.constrain(block, Sense.EQ, 0.0, (positions(block), image, -1.0))
    rayleigh = draft.constrain(
        Block("rayleigh", "(3)", (order,)), Sense.EQ, 0.0, (order.members, value, -1.0)
    )
    first, second = np.triu_indices(len(order), 1)
    pairs = Axis.every("number", len(first), "eigenvalue_pair")
    orthogonal = draft.constrain(Block("orthogonal", "(4)", (pairs,)), Sense.EQ, 0.0)
    unit_length = draft.constrain(Block("unit_length", "(5)", (order,)), Sense.EQ, 1.0)
    row, left, right = flattened(
        (product, diagonal, q),
        (product[:, ends[0]], between, q[:, ends[1]]),
        (product[:, ends[1]], between, q[:, ends[0]]),
        (rayleigh[:, None], q, image),
        (orthogonal[:, None], q[first], q[second]),
        (unit_length[:, None], q, q),
    )
    draft.quadratic = QuadraticTerms(row, left, right, np.ones(len(row))) if len(row) else None


def eigenvectors_point(case: Case, closed: Bools) -> Floats:
    """The values of the columns that `add_eigenvectors` appends."""
    matrix, q = laplacian(case, closed), _eigenvectors(case, closed)
    ends, pair = _neighbours(case)
    image = q @ matrix
    between = -np.bincount(pair, closed[: len(pair)], ends.shape[1])
    return np.concatenate([matrix.diagonal(), between, q.ravel(), image.ravel(), (q * image).sum(axis=1)])


def add_projectors(draft: Draft, case: Case) -> None:
    """Ky Fan: the k smallest eigenvalues sum to the least tr(L X) with 0 <= X <= I and tr X = k."""
    weights, size, lines = spectral_weights(case), len(case.buses), case.lines
    order, line = Axis.every("number", len(weights), "eigenvalue"), Axis.every("line", len(lines))
    i, j = np.tril_indices(size)
    x = draft.variable(
        Block("x", "Ky Fan", (order, Axis.every("number", len(i), "triangle"))), -np.inf, np.inf
    )
    block = Block("cut", "(2)", (order, line))
    cut = draft.variable(block, 0.0, 2.0, -np.diff(weights, append=0.0)[:, None])

    def entry(row: Ints, column: Ints) -> Ints:
        return x[:, row * (row + 1) // 2 + column]

    trace = (order.members[:, None], x[:, i == j], 1.0)
    draft.constrain(Block("trace", "Ky Fan", (order,)), Sense.EQ, order.members + 1.0, trace)
    # cut = u (X_ii + X_jj - 2 X_ij), exactly, because the bracket lies in [0, 2].
    row, u = positions(block), line.members
    high, low = np.maximum(lines.from_bus, lines.to_bus), np.minimum(lines.from_bus, lines.to_bus)
    gap = (
        (row, cut, 1.0),
        (row, entry(high, high), -1.0),
        (row, entry(low, low), -1.0),
        (row, entry(high, low), 2.0),
    )
    draft.constrain(Block("cut_off", "(2)", block.axes), Sense.LE, 0.0, (row, cut, 1.0), (row, u, -2.0))
    draft.constrain(Block("cut_most", "(2)", block.axes), Sense.LE, 0.0, *gap)
    draft.constrain(Block("cut_on", "(2)", block.axes), Sense.GE, -2.0, *gap, (row, u, -2.0))
    if len(order):
        first, bus = 2 * order.members[:, None], np.arange(size)
        entries = flattened((first, x, i, j, 1.0), (first + 1, x, i, j, -1.0), (first + 1, -1, bus, bus, 1.0))
        draft.psd = PsdBlocks(np.full(2 * len(order), size), *entries)


def projectors_point(case: Case, closed: Bools) -> Floats:
    """The values of the columns that `add_projectors` appends."""
    q, lines = _eigenvectors(case, closed), case.lines
    i, j = np.tril_indices(len(case.buses))
    cut = closed[: len(lines)] * (q[:, lines.from_bus] - q[:, lines.to_bus]) ** 2
    return np.concatenate([np.cumsum(q[:, i] * q[:, j], axis=0).ravel(), np.cumsum(cut, axis=0).ravel()])


def _neighbours(case: Case) -> tuple[Ints, Ints]:
    """The pairs of buses that a line joins, as two rows, and each line's pair."""
    ends, pair = np.unique(
        np.sort([case.lines.from_bus, case.lines.to_bus], axis=0), axis=1, return_inverse=True
    )
    return ends, pair.ravel()


def _laplacian_columns(draft: Draft, case: Case) -> tuple[Ints, Ints, float]:
    """(6), (7): the columns of L on and off its diagonal, and a bound on its eigenvalues."""
    lines, (ends, pair) = case.lines, _neighbours(case)
    bus, pairs = Axis.every("bus", len(case.buses)), Axis.every("number", ends.shape[1], "bus_pair")
    u, degree = np.arange(len(lines)), np.bincount(np.r_[lines.from_bus, lines.to_bus], minlength=len(bus))
    block = Block("degree", "(6)", (bus,))
    diagonal = draft.variable(block, 0.0, degree)
    incident = (lines.from_bus, u, -1.0), (lines.to_bus, u, -1.0)
    draft.constrain(block, Sense.EQ, 0.0, (bus.members, diagonal, 1.0), *incident)
    block = Block("adjacency", "(7)", (pairs,))
    between = draft.variable(block, -np.bincount(pair), 0.0)
    draft.constrain(block, Sense.EQ, 0.0, (pairs.members, between, 1.0), (pair, u, 1.0))
    return diagonal, between, 2.0 * degree.max()


def _eigenvectors(case: Case, closed: Bools) -> Floats:
    """As rows, by rising eigenvalue: the constant one first, and none with a negative first entry."""
    size = len(case.buses)
    # The shift moves only the constant vector's eigenvalue, from 0 to -1.
    vectors = np.linalg.eigh(laplacian(case, closed).toarray() - 1 / size)[1].T[: len(spectral_weights(case))]
    return vectors * np.where(vectors[:, :1] < 0, -1.0, 1.0)
