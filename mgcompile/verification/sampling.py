"""Weighted states, and ways to thin or split them that leave every expected sum as it was."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.verification.distribution import Loads


@dataclass(frozen=True, eq=False)
class Sample:
    """Outage sets at load levels. Each is weighed exactly, or is a draw that weighs at most `grain`.

    The grain never falls, so a draw is never split, and the draws stay independent of each other.
    """

    out: csr_array  # by element
    level: Ints
    weight: Floats  # a share of all hours
    drawn: Bools
    grain: float

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, rows: Ints) -> Sample:
        return Sample(self.out[rows], self.level[rows], self.weight[rows], self.drawn[rows], self.grain)

    def thinned(self, rng: np.random.Generator, room: int) -> tuple[Sample, Ints]:
        """About `room` of the states, and their rows: the heavy as they are, the light by lot."""
        if len(self) <= room:
            return self, np.arange(len(self))
        falling = np.sort(self.weight)[::-1]
        # With the k heaviest kept, the rest share the remaining room at this weight each.
        shared = np.cumsum(falling[::-1])[::-1][:room] / (room - np.arange(room))
        grain = float(shared[np.argmax(falling[:room] <= shared)])
        rows = np.flatnonzero(rng.random(len(self)) * grain < self.weight)
        kept = self.take(rows)
        weight, drawn = np.maximum(kept.weight, grain), kept.drawn | (kept.weight < grain)
        return replace(kept, weight=weight, drawn=drawn, grain=max(grain, self.grain)), rows

    def split(self, rng: np.random.Generator, room: int) -> Sample:
        """At most about `room` draws of equal weight, each to get load errors of its own."""
        if not len(self):
            return self
        grain = max(float(self.weight.sum()) / room, self.grain)
        copies = (self.weight / grain + rng.random(len(self))).astype(np.int64)
        draws = self.take(np.repeat(np.arange(len(self)), copies))
        return replace(
            draws, weight=np.full(len(draws), grain), drawn=np.ones(len(draws), dtype=bool), grain=grain
        )

    def at_levels(self, rng: np.random.Generator, loads: Loads) -> Sample:
        """Each exactly weighed outage set at every load level, and each drawn one at a drawn level."""
        exact, drawn = np.flatnonzero(~self.drawn), np.flatnonzero(self.drawn)
        every_level = np.tile(np.arange(len(loads.share)), len(exact))
        states = self.take(np.r_[np.repeat(exact, len(loads.share)), drawn])
        return replace(
            states,
            level=np.r_[every_level, loads.draw_levels(rng, len(drawn))],
            weight=states.weight * np.r_[loads.share[every_level], np.ones(len(drawn))],
        )
