"""One state's pattern of columns and rows, as the constraint families state it.

`model/tiling.py` repeats it into the compiled matrices, and `dispatch/island_lp.py` into an island's LP.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mgcompile.arrays import Floats, Ints
from mgcompile.model.layout import Axis, Block

U = Block("u", "(16)")  # stands for the upper level's binaries in a term


@dataclass(frozen=True, eq=False)
class Term:
    """In every state, the family's row `row[k]` gains `value[k]` times element `column[k]` of `variable`.

    `value` is a number, an array over k, or an array of states by k. `row` and `column` count along
    the element axes; left out, they run 0, 1, 2, ... With `state`, the rows of state s take the variable
    of state `state[s]`, such as the step before.
    """

    variable: Block
    value: ArrayLike
    row: Ints | None = None
    column: Ints | None = None
    state: Ints | None = None

    def indices(self, rows: int) -> tuple[Ints, Ints]:
        row = np.arange(rows) if self.row is None else self.row
        return row, np.arange(len(row)) if self.column is None else self.column


@dataclass(frozen=True, eq=False)
class Columns:
    block: Block
    lower: ArrayLike
    upper: ArrayLike
    cost: ArrayLike
    is_power: bool


@dataclass(eq=False)
class Rows:
    block: Block
    relation: Literal["equal", "at_most", "equal_if_closed"]
    terms: list[Term]
    rhs: ArrayLike
    weights: ArrayLike | None = None  # of rows that span the states
    widest: float = 0.0  # of `equal_if_closed` rows, as is `live`
    live: ArrayLike = True

    @property
    def spans_states(self) -> bool:
        return len(self.block.axes) == 1


class Stencil:
    """Collects variables and constraint families."""

    def __init__(self, states: int) -> None:
        self.states = Axis.every("state", states)
        self.columns: list[Columns] = []
        self.rows: dict[str, Rows] = {}

    def variable(
        self,
        name: str,
        equation: str,
        axis: Axis,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        is_power: bool = False,
    ) -> Block:
        """A column for each state and element, with finite bounds. One that `is_power` is in kW or kvar."""
        self.columns.append(Columns(Block(name, equation, (self.states, axis)), lower, upper, cost, is_power))
        return self.columns[-1].block

    def equal(self, name: str, equation: str, axis: Axis, terms: list[Term], rhs: ArrayLike) -> None:
        """A row `terms = rhs` for each state and element."""
        self._add(Rows(Block(name, equation, (self.states, axis)), "equal", terms, rhs))

    def at_most(self, name: str, equation: str, axis: Axis, terms: list[Term], rhs: ArrayLike) -> None:
        """A row `terms <= rhs` for each state and element."""
        self._add(Rows(Block(name, equation, (self.states, axis)), "at_most", terms, rhs))

    def equal_if_closed(
        self, name: str, equation: str, axis: Axis, terms: list[Term], live: ArrayLike, widest: float
    ) -> None:
        """`terms = 0` for each line that is closed and `live`; on the others, `|terms| <= widest`."""
        block = Block(name, equation, (self.states, axis))
        self._add(Rows(block, "equal_if_closed", terms, 0.0, widest=widest, live=live))

    def total_at_most(
        self, name: str, equation: str, axis: Axis, terms: list[Term], rhs: ArrayLike, weights: Floats
    ) -> None:
        """A row for each element: its terms, summed over all states, are at most `rhs`."""
        self._add(Rows(Block(name, equation, (axis,)), "at_most", terms, rhs, weights))

    def extend(self, name: str, terms: list[Term], rhs: ArrayLike | None = None) -> None:
        """Add terms, and a constant on the right, to the rows of an earlier family."""
        rows = self.rows[name]
        rows.terms = [*rows.terms, *terms]
        if rhs is not None:
            rows.rhs = np.add(rows.rhs, rhs)

    def _add(self, rows: Rows) -> None:
        if self.rows.setdefault(rows.block.name, rows) is not rows:
            raise ValueError(f"two constraint families name their rows {rows.block.name}")
