"""One state's pattern of rows and columns, tiled over all states."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from mgcompile.arrays import Floats, Ints
from mgcompile.model.layout import Axis, Block, Layout
from mgcompile.model.matrices import Labels, LowerLevel, Matrices, Weights
from mgcompile.model.sparse import index_type

U = Block("u", "(16)")  # stands for the upper level's binaries in a term


@dataclass(frozen=True, eq=False)
class Term:
    """In every state, the family's row `row[k]` gains `value[k]` times element `column[k]` of `variable`.

    `value` is a number, an array over k, or an array of states by k. `row` and `column` count along
    the element axes; left out, they run 0, 1, 2, ...
    """

    variable: Block
    value: ArrayLike
    row: Ints | None = None
    column: Ints | None = None


@dataclass(frozen=True, eq=False)
class _Entries:
    """A term placed in its matrix: in state s its rows are `row + s * stride`."""

    variable: Block
    value: Floats
    row: Ints
    stride: int
    column: Ints


@dataclass
class _Rows:
    blocks: list[Block] = field(default_factory=list)
    rhs: list[ArrayLike] = field(default_factory=list)
    weights: list[ArrayLike] = field(default_factory=list)
    entries: list[_Entries] = field(default_factory=list)
    size: int = 0


class Stencil:
    """Collects variables and constraint families, then writes the compressed arrays directly."""

    def __init__(self, state_weights: Floats, binaries: int) -> None:
        self._states = Axis.every("state", len(state_weights))
        self._weights = state_weights[:, None]
        self._binaries = binaries
        self._variables: list[Block] = []
        self._lower: list[ArrayLike] = []
        self._upper: list[ArrayLike] = []
        self._cost: list[ArrayLike] = []
        self._equalities, self._inequalities = _Rows(), _Rows()

    def variable(
        self, name: str, equation: str, axis: Axis, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0
    ) -> Block:
        """A column for each state and element. Both bounds must be finite."""
        self._variables.append(Block(name, equation, (self._states, axis)))
        self._lower.append(lower)
        self._upper.append(upper)
        self._cost.append(cost)
        return self._variables[-1]

    def equal(self, name: str, equation: str, axis: Axis, terms: list[Term], rhs: ArrayLike) -> None:
        """A row `terms = rhs` for each state and element."""
        self._add(self._equalities, Block(name, equation, (self._states, axis)), terms, rhs, self._weights)

    def at_most(self, name: str, equation: str, axis: Axis, terms: list[Term], rhs: ArrayLike) -> None:
        """A row `terms <= rhs` for each state and element."""
        self._add(self._inequalities, Block(name, equation, (self._states, axis)), terms, rhs, self._weights)

    def total_at_most(
        self, name: str, equation: str, axis: Axis, terms: list[Term], rhs: ArrayLike, weights: Floats
    ) -> None:
        """A row for each element: its terms, summed over all states, are at most `rhs`."""
        self._add(self._inequalities, Block(name, equation, (axis,)), terms, rhs, weights)

    def finish(self) -> LowerLevel:
        variables, equal, below = self._variables, self._equalities, self._inequalities
        return LowerLevel(
            rows=Matrices(
                A=self._on_binaries(equal),
                B=self._on_variables(equal),
                C=self._on_binaries(below),
                D=self._on_variables(below),
                d=_spread(variables, self._cost),
                b1=_spread(equal.blocks, equal.rhs),
                b2=_spread(below.blocks, below.rhs),
            ),
            lower=_spread(variables, self._lower),
            upper=_spread(variables, self._upper),
            row_labels=Labels(*(Layout(tuple(blocks)) for blocks in (variables, equal.blocks, below.blocks))),
            row_weights=Weights(
                _spread(variables, [self._weights] * len(variables)),
                _spread(equal.blocks, equal.weights),
                _spread(below.blocks, below.weights),
            ),
        )

    @staticmethod
    def _add(rows: _Rows, block: Block, terms: list[Term], rhs: ArrayLike, weights: ArrayLike) -> None:
        elements = block.shape[-1]
        stride = elements if len(block.axes) == 2 else 0
        for term in terms:
            row = np.arange(elements) if term.row is None else term.row
            column = np.arange(len(row)) if term.column is None else term.column
            value = np.asarray(term.value, dtype=float)
            rows.entries.append(_Entries(term.variable, value, rows.size + row, stride, column))
        rows.blocks.append(block)
        rows.rhs.append(rhs)
        rows.weights.append(weights)
        rows.size += block.size

    def _on_variables(self, rows: _Rows) -> csc_array:
        states = len(self._states)
        total = states * sum(len(part.row) for part in rows.entries if part.variable is not U)
        columns = Layout(tuple(self._variables))
        index = index_type(total, rows.size, columns.size)
        data, indices = np.empty(total), np.empty(total, dtype=index)
        indptr = np.zeros(columns.size + 1, dtype=index)
        done = 0
        for variable, start in zip(self._variables, columns.starts, strict=False):
            parts = [part for part in rows.entries if part.variable is variable]
            if not parts:
                continue
            column = np.concatenate([part.column for part in parts])
            run = slice(done, done + states * len(column))
            tiles = (states, len(column))
            _tile(parts, column, data[run].reshape(tiles), indices[run].reshape(tiles))
            counts = indptr[start + 1 : start + 1 + variable.size].reshape(variable.shape)
            counts[:] = np.bincount(column, minlength=variable.shape[1])
            done = run.stop
        np.cumsum(indptr, out=indptr)
        matrix = csc_array((data, indices, indptr), shape=(rows.size, columns.size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def _on_binaries(self, rows: _Rows) -> csc_array:
        parts = [part for part in rows.entries if part.variable is U]
        states = len(self._states)
        total = states * sum(len(part.row) for part in parts)
        index = index_type(total, rows.size)
        data, row, column = np.empty(total), np.empty(total, dtype=index), np.empty(total, dtype=index)
        done = 0
        for part in parts:
            run, tiles = slice(done, done + states * len(part.row)), (states, len(part.row))
            data[run].reshape(tiles)[:] = part.value
            row[run].reshape(tiles)[:] = part.row + part.stride * self._states.members[:, None]
            column[run].reshape(tiles)[:] = part.column
            done = run.stop
        matrix = csc_array((data, (row, column)), shape=(rows.size, self._binaries))
        matrix.eliminate_zeros()
        return matrix


def _tile(parts: list[_Entries], column: Ints, data: Floats, indices: Ints) -> None:
    """Sort one state's entries by column and row, and repeat them down `data` and `indices`."""
    row = np.concatenate([part.row for part in parts])
    sizes = [len(part.row) for part in parts]
    order = np.lexsort((row, column))
    stride = np.repeat([part.stride for part in parts], sizes)[order].astype(indices.dtype)
    np.multiply(np.arange(len(indices), dtype=indices.dtype)[:, None], stride, out=indices)
    indices += row[order].astype(indices.dtype)
    slots = np.split(np.argsort(order), np.cumsum(sizes)[:-1])
    pattern = np.zeros(len(row))
    for part, slot in zip(parts, slots, strict=True):
        if part.value.ndim < 2:
            pattern[slot] = part.value
    data[:] = pattern
    for part, slot in zip(parts, slots, strict=True):
        if part.value.ndim == 2:
            data[:, slot] = part.value


def _spread(blocks: list[Block], values: list[ArrayLike]) -> Floats:
    starts = Layout(tuple(blocks)).starts
    whole = np.empty(starts[-1])
    for block, start, value in zip(blocks, starts, values, strict=False):
        # Adding 0 folds -0.0 into 0.0.
        np.add(value, 0.0, out=whole[start : start + block.size].reshape(block.shape))
    return whole
