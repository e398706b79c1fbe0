"""An LP made of chosen rows and columns of a stencil, with every binary at 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.dispatch.lp_builder import LpBuilder
from mgcompile.model.layout import Block
from mgcompile.model.stencil import Columns, Rows, Stencil, Term, U
from mgcompile.model.variables import elements
from mgformats import Sense


class _Placed(NamedTuple):
    """The rows or columns that the LP has of a block: `number[k]` is that of `state[k]` and `element[k]`."""

    state: Ints
    element: Ints
    number: Ints
    shape: tuple[int, ...]

    def table(self) -> Ints:
        table = np.full(self.shape, -1, dtype=np.int32)
        table[self.state, self.element] = self.number
        return table


class StencilLp(LpBuilder):
    """Power counts in units of `base_kva`. The binaries marked `loose` might be 0 instead."""

    def __init__(self, model: Stencil, base_kva: float, loose: Bools) -> None:
        super().__init__()
        self._model, self._base_kva, self._loose = model, base_kva, loose
        self._placed: dict[Block, _Placed] = {}
        self._tables: dict[Block, Ints] = {}
        self._unit: dict[Block, float] = {}

    def _add_columns(self, columns: Columns, needed: Bools | None, pool: Ints | None = None) -> None:
        """By default, all that are not fixed at 0. Those with one number in `pool` share a column."""
        block, lower, upper = columns.block, columns.lower, columns.upper
        if needed is None:
            needed = np.full(block.shape, np.not_equal(lower, 0) | np.not_equal(upper, 0))
        state, element = np.nonzero(needed)
        unit = self._unit[block] = self._base_kva if columns.is_power else 1.0
        own, shared = (state, element), None
        if pool is not None:
            _, first, shared = np.unique(pool[own], return_index=True, return_inverse=True)
            own = state[first], element[first]
        index = self.columns(len(own[0]), _at(lower, *own) / unit, _at(upper, *own) / unit)
        index = index if shared is None else index[shared]
        self._placed[block] = _Placed(state, element, index, block.shape)

    def _costs_of(self, columns: Columns) -> Floats:
        """For each of the block's columns in the LP."""
        state, element, _, _ = self._placed[columns.block]
        return _at(columns.cost, state, element) * self._unit[columns.block]

    def _values(self, variable: Block, x: Floats, count: int) -> Floats:
        """A table of states by all `count` buses, lines or units, with 0 for what the LP leaves out."""
        state, element, index, shape = self._placed[variable]
        table = np.zeros((shape[0], count))
        table[state, elements(variable)[element]] = x[index] * self._unit[variable]
        return table

    def _add_rows(self, rows: Rows, needed: Bools | bool, terms: list[Term] | None = None) -> Ints:
        in_kw = rows.relation != "equal_if_closed" and any(
            self._unit.get(t.variable, 1) != 1 for t in rows.terms
        )
        unit = self._base_kva if in_kw else 1.0
        sense, rhs = Sense.LE if rows.relation == "at_most" else Sense.EQ, self._rhs(rows)
        if rows.spans_states:
            index = self.rows(sense, np.full(rows.block.shape, rhs / unit))
            self._add_terms(rows.terms, index, unit)
            return index
        # A right-hand side of NaN depends on a line that might be open.
        state, element = np.nonzero(np.full(rows.block.shape, needed & ~np.isnan(rhs)))
        index = self.rows(sense, np.full(len(state), _at(rhs, state, element) / unit))
        if len(index):
            self._add_terms(terms or rows.terms, _Placed(state, element, index, rows.block.shape), unit)
        return index

    def _rhs(self, rows: Rows) -> Floats:
        """Less the terms on u, which is 1. A loose line takes the value that asks the least."""
        rhs, loose = np.asarray(rows.rhs, dtype=float), self._loose
        for term in rows.terms:
            if term.variable is U:
                value, (row, line) = np.asarray(term.value, dtype=float), term.indices(rows.block.shape[-1])
                if loose.any():
                    least = np.minimum(value, 0) if rows.relation == "at_most" else np.nan
                    value = np.where(loose[line], least, value)
                if term.row is not None or rows.spans_states:
                    spread, value = value, np.zeros((len(self._model.states), rows.block.shape[-1]))
                    np.add.at(value.T, row, np.full((len(value), len(row)), spread).T)
                rhs = rhs - (value.sum(axis=0) if rows.spans_states else value)
        return rhs

    def _add_terms(self, terms: list[Term], rows: _Placed | Ints, unit: float) -> None:
        """`rows` may be a table of indices: state by element, or by element for rows that span the states."""
        for term in terms:
            if term.variable is U:
                continue
            columns = self._placed[term.variable]
            if isinstance(rows, _Placed) and term.row is None:
                state, k, row, _ = rows
                column = self._column(term, state, k)
            else:
                table = rows.table() if isinstance(rows, _Placed) else rows
                element, own = term.indices(table.shape[-1])
                if term.column is None and term.state is None and len(own) == columns.shape[1]:
                    state, k, column, _ = columns
                else:
                    states = np.arange(len(self._model.states))[:, None]
                    every = self._column(term, states, np.arange(len(own)))
                    state, k = np.nonzero(every >= 0)
                    column = every[state, k]
                row = table[state, element[k]] if table.ndim == 2 else table[element[k]]
            if len(row):
                self.add(row, column, _at(term.value, state, k) * (self._unit[term.variable] / unit))

    def _column(self, term: Term, state: Ints, k: Ints) -> Ints:
        state = state if term.state is None else term.state[state]
        return self._table(term.variable)[state, k if term.column is None else term.column[k]]

    def _table(self, variable: Block) -> Ints:
        if variable not in self._tables:
            self._tables[variable] = self._placed[variable].table()
        return self._tables[variable]


def _at(value: ArrayLike, state: Ints, element: Ints) -> Floats:
    """Pick from a number, an array by element, or one of states by elements or by 1."""
    array = np.asarray(value, dtype=float)
    if array.ndim == 2:
        return array[state, 0 if array.shape[1] == 1 else element]
    return array[element] if array.ndim else array
