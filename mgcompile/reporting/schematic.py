"""A radial network drawn as planners draw it: trunks straight, laterals at right angles, no crossings.

Points are complex numbers on a lattice. A run follows the largest branch at each fork; every other
branch is drawn on its own, turned by a quarter and slid along the run until it touches nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Ints
from mgcompile.reporting.geometry import Points


@dataclass(frozen=True)
class Branch:
    """A drawn subtree. It is fed at the origin and runs east."""

    buses: Ints
    places: Points
    bends: Points  # by bus, a point that its feeding line passes through; NaN if the line is straight
    cells: Points  # every lattice point under a bus or a line


def draw_tree(order: Ints, parent: Ints) -> tuple[Points, Points]:
    """Each bus's place and bend. `order` starts at the root and lists parents before their children."""
    size = [1] * len(order)
    children: list[list[int]] = [[] for _ in order]
    for bus, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
        size[above] += size[bus]
        children[above].append(bus)
    for siblings in children:
        siblings.sort(key=lambda bus: (-size[bus], bus))
    tree = _branch(int(order[0]), children)
    back = np.argsort(tree.buses)
    return tree.places[back], tree.bends[back]


class _Side:
    """One side of a run, and how far east it is filled at each distance from the run."""

    def __init__(self, sign: int) -> None:
        self.turn = 1j * sign
        self.front = np.zeros(0)

    def first_free(self, branch: Branch) -> float:
        cells = branch.cells[branch.cells.real < len(self.front)] * self.turn
        return (self.front[abs(cells.imag).astype(int)] - cells.real).max(initial=-np.inf) + 1

    def attach(self, branch: Branch, at: float, fed_from: float) -> Branch:
        cells = at + branch.cells * self.turn
        rows = abs(cells.imag).astype(int)
        self.front = np.append(self.front, np.full(max(0, rows.max() + 1 - len(self.front)), -np.inf))
        np.maximum.at(self.front, rows, cells.real)
        bends = at + branch.bends * self.turn
        if at != fed_from:
            bends[0] = at + 0.7 * self.turn
        return Branch(branch.buses, at + branch.places * self.turn, bends, cells)


def _branch(head: int, children: list[list[int]]) -> Branch:
    run = [head]
    while children[run[-1]]:
        run.append(children[run[-1]][0])
    sides = [_Side(1), _Side(-1)]
    stops, parts = [], []
    east = 0.0
    for bus in run:
        east += 1
        # Each lateral has at most half the buses, so the recursion is shallow.
        laterals = [_branch(child, children) for child in children[bus][1:]]
        if laterals:
            sides.reverse()
            sides.sort(key=lambda side: max(east, side.first_free(laterals[0])))
        square = list(zip(sides, laterals, strict=False))
        east = max([east, *(side.first_free(lateral) for side, lateral in square)])
        stops.append(east)
        parts += [side.attach(lateral, east, east) for side, lateral in square]
        for lateral in laterals[2:]:
            free, side = min(((side.first_free(lateral), side) for side in sides), key=lambda pair: pair[0])
            parts.append(side.attach(lateral, free, east))
    # Laterals may reach back past the feeding bus; a longer first line makes room for them.
    shift = 1 - min([1.0, *(part.cells.real.min() for part in parts)])
    return Branch(
        np.concatenate([run, *(part.buses for part in parts)]),
        np.concatenate([np.array(stops, dtype=complex), *(part.places for part in parts)]) + shift,
        np.concatenate([np.full(len(run), np.nan + 0j), *(part.bends for part in parts)]) + shift,
        np.concatenate([np.arange(1 - shift, east + 1) + 0j, *(part.cells for part in parts)]) + shift,
    )
