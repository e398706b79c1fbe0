"""The capacity outage probability table: the distribution of the live units' summed kW."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Floats, sums

MOST_CAPACITIES = 1 << 14


@dataclass(frozen=True, eq=False)
class CapacityTable:
    """It leaves out the event that every unit is out, which is a lost connection and no shortage."""

    capacity_kw: Floats  # rising
    probability: Floats

    def deficit(self, load_kw: Floats) -> Floats:
        """The expected kW by which the capacity falls short of each load."""
        capacity, at_most = self.capacity_kw, np.cumsum(self.probability)
        knots = np.r_[0, np.cumsum(at_most[:-1] * np.diff(capacity))]
        return np.interp(load_kw, capacity, knots) + at_most[-1] * np.maximum(load_kw - capacity[-1], 0)


def convolve(size_kw: Floats, unavailability: Floats, *, upper: bool) -> CapacityTable:
    """Exact, unless there are too many capacities. Then its deficits are `upper` bounds, or lower ones."""
    capacity, probability, all_out = np.zeros(0), np.zeros(0), 1.0
    for size, down in zip(size_kw.tolist(), unavailability.tolist(), strict=True):
        capacity, same = np.unique(np.r_[capacity, capacity + size, size], return_inverse=True)
        probability = sums(same, np.r_[probability * down, probability * (1 - down), all_out * (1 - down)])
        all_out *= down
        if len(capacity) > MOST_CAPACITIES:
            capacity, probability = _coarsened(capacity, probability, upper)
    return CapacityTable(capacity, probability)


def _coarsened(capacity: Floats, probability: Floats, upper: bool) -> tuple[Floats, Floats]:
    """A deficit is convex in capacity: a cell's mass gives more at its ends, and less at its mean."""
    grid = np.linspace(capacity[0], capacity[-1], MOST_CAPACITIES // 2)
    cell = np.searchsorted(grid[1:-1], capacity, side="right")
    if upper:
        high = probability * ((capacity - grid[cell]) / np.diff(grid)[cell]).clip(0, 1)
        return grid, sums(np.r_[cell, cell + 1], np.r_[probability - high, high], len(grid))
    mass, moment = sums(cell, probability), sums(cell, probability * capacity)
    return np.maximum.accumulate(moment[mass > 0] / mass[mass > 0]), mass[mass > 0]
