"""A problem in the making: blocks of columns and rows, joined once at the end."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.sparse import csc_array

from mgcompile.arrays import Ints
from mgcompile.model.layout import Block, Layout
from mgcompile.model.sparse import Placed, assemble
from mgformats import Indicators, Problem, PsdBlocks, QuadraticTerms, Sense

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, columns and values that broadcast together


@dataclass(frozen=True, eq=False)
class Model:
    """A problem, and what its rows and columns stand for."""

    problem: Problem
    rows: Layout
    columns: Layout


class Draft:
    def __init__(self) -> None:
        self.rows, self.columns = Layout(), Layout()
        self.quadratic: QuadraticTerms | None = None
        self.indicators: Indicators | None = None
        self.psd: PsdBlocks | None = None
        self._column_data: list[tuple[int, ArrayLike, ArrayLike, ArrayLike, ArrayLike]] = []
        self._row_data: list[tuple[int, Sense, ArrayLike]] = []
        self.parts: list[Placed] = []

    def add_columns(
        self,
        layout: Layout,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        integer: ArrayLike = False,
    ) -> int:
        """Append columns and return the position of the first."""
        first = self.columns.size
        self.columns += layout
        self._column_data.append((layout.size, lower, upper, cost, integer))
        return first

    def add_rows(self, layout: Layout, sense: Sense, rhs: ArrayLike, *parts: tuple[int, csc_array]) -> int:
        """Append rows, given as matrices side by side, each after the position of its first column."""
        first = self.rows.size
        self.rows += layout
        self._row_data.append((layout.size, sense, rhs))
        self.parts += [Placed(first, column, matrix) for column, matrix in parts]
        return first

    def variable(
        self,
        block: Block,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        integer: bool = False,
    ) -> Ints:
        """Append one block of columns and return their positions, in its shape."""
        lower, upper, cost = (np.broadcast_to(part, block.shape).ravel() for part in (lower, upper, cost))
        return self.add_columns(Layout((block,)), lower, upper, cost, integer=integer) + positions(block)

    def constrain(self, block: Block, sense: Sense, rhs: ArrayLike, *terms: Entries) -> Ints:
        """Append one block of rows from entries whose rows count within it; return their positions."""
        row, column, value = sparse_entries(*terms)
        matrix = csc_array((value, (row, column)), shape=(block.size, self.columns.size))
        matrix.eliminate_zeros()
        rhs = np.broadcast_to(rhs, block.shape).ravel()
        return self.add_rows(Layout((block,)), sense, rhs, (0, matrix)) + positions(block)

    def finish(self) -> Model:
        """Join the blocks. The draft gives up its arrays as it goes."""
        matrix = assemble((self.rows.size, self.columns.size), self.parts)
        lower, upper, cost, integer = _joined(self._column_data, (float, float, float, bool))
        sense, rhs = _joined(self._row_data, (np.int8, float))
        problem = Problem(
            cost, matrix, sense, rhs, lower, upper, integer, self.quadratic, self.indicators, self.psd
        )
        return Model(problem, self.rows, self.columns)


def positions(block: Block) -> Ints:
    return np.arange(block.size).reshape(block.shape)


def flattened(*groups: tuple[ArrayLike, ...]) -> list[NDArray[Any]]:
    """Broadcast each group's arrays together, and join the groups end to end."""
    flat = [[part.ravel() for part in np.broadcast_arrays(*group)] for group in groups]
    return [np.concatenate(parts) for parts in zip(*flat, strict=True)]


def sparse_entries(*terms: Entries) -> list[NDArray[Any]]:
    nothing = np.empty(0, dtype=int)
    return flattened((nothing, nothing, 0.0), *terms)


def _joined(runs: list[Any], types: tuple[DTypeLike, ...]) -> list[NDArray[Any]]:
    wholes = [np.zeros(sum(run[0] for run in runs), dtype=kind) for kind in types]
    done = 0
    while runs:
        size, *values = runs.pop(0)
        for whole, value in zip(wholes, values, strict=True):
            # Pages of zeros that are never written take no memory.
            if np.ndim(value) or value:
                whole[done : done + size] = value
        done += size
    return wholes
