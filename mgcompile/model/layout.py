"""Named blocks of rows or columns: any index maps back to its equation, state and element."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mgcompile.arrays import Bools, Ints

Kind = Literal["state", "bus", "line", "unit", "number"]


@dataclass(frozen=True, eq=False)
class Axis:
    """What a block runs over: `members` are positions in the table of `kind`."""

    name: str
    kind: Kind
    members: Ints

    @classmethod
    def every(cls, kind: Kind, count: int, name: str | None = None) -> Axis:
        return cls(name or kind, kind, np.arange(count))

    @classmethod
    def where(cls, name: str, kind: Kind, chosen: Bools) -> Axis:
        return cls(name, kind, np.flatnonzero(chosen))

    def __len__(self) -> int:
        return len(self.members)


@dataclass(frozen=True, eq=False)
class Block:
    """A run of rows or columns, one for each combination of its axes, the last axis moving fastest.

    A block with an `origin` has one axis, whose members are positions in that other layout.
    """

    name: str
    equation: str
    axes: tuple[Axis, ...] = ()
    origin: Layout | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Place:
    """One row or column. `at` pairs each axis's kind with a position in that table."""

    block: str
    equation: str
    at: tuple[tuple[Kind, int], ...]


@dataclass(frozen=True, eq=False)
class Layout:
    blocks: tuple[Block, ...] = ()

    @classmethod
    def plain(cls, name: str, equation: str, size: int) -> Layout:
        return cls((Block(name, equation, (Axis.every("number", size, name),)),))

    def __add__(self, other: Layout) -> Layout:
        return Layout(self.blocks + other.blocks)

    @property
    def starts(self) -> list[int]:
        """Where each block begins, and last where the layout ends."""
        return np.cumsum([0, *(block.size for block in self.blocks)]).tolist()

    @property
    def size(self) -> int:
        return self.starts[-1]

    def span(self, name: str) -> slice:
        position = [block.name for block in self.blocks].index(name)
        return slice(*self.starts[position : position + 2])

    def renamed(self, prefix: str, equation: str | None = None) -> Layout:
        """A twin of every block, such as the multipliers of these rows."""
        return Layout(
            tuple(
                replace(block, name=f"{prefix}_{block.name}", equation=equation or block.equation)
                for block in self.blocks
            )
        )

    def pick(self, name: str, equation: str, positions: Ints) -> Layout:
        """One block with an item for each of `positions` in this layout."""
        return Layout((Block(name, equation, (Axis(name, "number", positions),), self),))

    def locate(self, index: int) -> Place:
        starts = self.starts
        if not 0 <= index < starts[-1]:
            raise IndexError(f"{index} is outside a layout of {starts[-1]}")
        position = int(np.searchsorted(starts, index, side="right")) - 1
        block = self.blocks[position]
        steps = np.unravel_index(index - starts[position], block.shape)
        at = tuple((axis.kind, int(axis.members[step])) for axis, step in zip(block.axes, steps, strict=True))
        if block.origin is None:
            return Place(block.name, block.equation, at)
        source = block.origin.locate(at[0][1])
        return Place(f"{block.name}_{source.block}", block.equation, source.at)
