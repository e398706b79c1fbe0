"""A stencil repeated over all states, written directly as compressed arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from mgcompile.arrays import Floats, Ints
from mgcompile.model.layout import Block, Layout
from mgcompile.model.matrices import Labels, LowerLevel, Matrices, Weights
from mgcompile.model.sparse import index_type
from mgcompile.model.stencil import Rows, Stencil, Term, U


@dataclass(frozen=True, eq=False)
class _Entries:
    """A term placed in its matrix: in state s its rows are `row + s * stride`."""

    variable: Block
    value: Floats
    row: Ints
    stride: int
    column: Ints


@dataclass
class _Stack:
    """The blocks of rows of one matrix, from the top down."""

    blocks: list[Block] = field(default_factory=list)
    rhs: list[ArrayLike] = field(default_factory=list)
    weights: list[ArrayLike] = field(default_factory=list)
    entries: list[_Entries] = field(default_factory=list)
    links: list[tuple[_Entries, Ints]] = field(default_factory=list)  # terms on the columns of other states
    size: int = 0

    def add(self, rows: Rows, state_weights: Floats) -> None:
        elements = rows.block.shape[-1]
        stride = 0 if rows.spans_states else elements
        for term in rows.terms:
            row, column = term.indices(elements)
            part = _Entries(
                term.variable, np.asarray(term.value, dtype=float), self.size + row, stride, column
            )
            if term.state is None:
                self.entries.append(part)
            else:
                self.links.append((part, term.state))
        self.blocks.append(rows.block)
        self.rhs.append(rows.rhs)
        self.weights.append(state_weights if rows.weights is None else rows.weights)
        self.size += rows.block.size


def tile(model: Stencil, state_weights: Floats, binaries: int) -> LowerLevel:
    states, weights = len(model.states), state_weights[:, None]
    variables = [columns.block for columns in model.columns]
    equal, below = _Stack(), _Stack()
    for stated in model.rows.values():
        for rows in _big_m_pair(stated) if stated.relation == "equal_if_closed" else [stated]:
            (equal if rows.relation == "equal" else below).add(rows, weights)
    return LowerLevel(
        rows=Matrices(
            A=_on_binaries(equal, binaries, states),
            B=_on_variables(equal, variables, states),
            C=_on_binaries(below, binaries, states),
            D=_on_variables(below, variables, states),
            d=_spread(variables, [columns.cost for columns in model.columns]),
            b1=_spread(equal.blocks, equal.rhs),
            b2=_spread(below.blocks, below.rhs),
        ),
        lower=_spread(variables, [columns.lower for columns in model.columns]),
        upper=_spread(variables, [columns.upper for columns in model.columns]),
        row_labels=Labels(*(Layout(tuple(blocks)) for blocks in (variables, equal.blocks, below.blocks))),
        row_weights=Weights(
            _spread(variables, [weights] * len(variables)),
            _spread(equal.blocks, equal.weights),
            _spread(below.blocks, below.weights),
        ),
    )


def _big_m_pair(rows: Rows) -> Iterator[Rows]:
    """Two rows that meet in an equation where u = 1, and elsewhere allow the widest difference."""
    closing = Term(U, np.multiply(rows.widest, rows.live), column=rows.block.axes[-1].members)
    for side, sign in (("up", 1.0), ("down", -1.0)):
        terms = [replace(term, value=np.multiply(sign, term.value)) for term in rows.terms]
        block = replace(rows.block, name=f"{rows.block.name}_{side}")
        yield Rows(block, "at_most", [*terms, closing], rows.widest + np.multiply(sign, rows.rhs))


def _on_variables(rows: _Stack, variables: list[Block], states: int) -> csc_array:
    total = states * sum(len(part.row) for part in rows.entries if part.variable is not U)
    columns = Layout(tuple(variables))
    index = index_type(total, rows.size, columns.size)
    data, indices = np.empty(total), np.empty(total, dtype=index)
    indptr = np.zeros(columns.size + 1, dtype=index)
    done = 0
    for variable, start in zip(variables, columns.starts, strict=False):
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
    for part, state in rows.links:
        start = columns.starts[variables.index(part.variable)]
        row = part.row + part.stride * np.arange(states)[:, None]
        column = start + part.column + part.variable.shape[1] * state[:, None]
        at = row.ravel().astype(index), column.ravel().astype(index)
        matrix = matrix + csc_array((np.broadcast_to(part.value, row.shape).ravel(), at), shape=matrix.shape)
    matrix.eliminate_zeros()
    return matrix


def _on_binaries(rows: _Stack, binaries: int, states: int) -> csc_array:
    parts = [part for part in rows.entries if part.variable is U]
    total = states * sum(len(part.row) for part in parts)
    index = index_type(total, rows.size)
    data, row, column = np.empty(total), np.empty(total, dtype=index), np.empty(total, dtype=index)
    done = 0
    for part in parts:
        run, tiles = slice(done, done + states * len(part.row)), (states, len(part.row))
        data[run].reshape(tiles)[:] = part.value
        row[run].reshape(tiles)[:] = part.row + part.stride * np.arange(states)[:, None]
        column[run].reshape(tiles)[:] = part.column
        done = run.stop
    matrix = csc_array((data, (row, column)), shape=(rows.size, binaries))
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
