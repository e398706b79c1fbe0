"""Weighted states, and ways to thin or split them that leave every expected sum as it was."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Sample:
    """Outage sets at load levels, or bands of them. Each is weighed exactly, or is a draw of at most `grain`.

    The grain never falls, so a draw is never split, and the draws stay independent of each other.
    """

    out: csr_array  # by element
    level: Ints
    weight: Floats  # a share of all hours
    drawn: Bools
    grain: float
    # Thinning then keeps the total weight. That is steadier but slightly biased, so no verdict rests on it.
    balanced: bool = False

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, rows: Ints) -> Sample:
        own = self.out[rows], self.level[rows], self.weight[rows], self.drawn[rows]
        return Sample(*own, self.grain, self.balanced)

    def where(self, kept: Bools) -> Sample:
        return self.take(np.flatnonzero(kept))

    def thinned(self, rng: np.random.Generator, room: int) -> tuple[Sample, Ints]:
        """About `room` of the states, and their rows: the heavy as they are, the light by lot."""
        grain = _grain(self.weight, np.ones(len(self)), room)
        if not grain:
            return self, np.arange(len(self))
        rows = np.flatnonzero(rng.random(len(self)) * grain < self.weight)
        kept = self.take(rows)
        weight, drawn = np.maximum(kept.weight, grain), kept.drawn | (kept.weight < grain)
        if self.balanced and (light := kept.weight < grain).any():
            weight[light] = grain = float(self.weight[self.weight < grain].sum() / light.sum())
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

    def refined(self, rng: np.random.Generator, room: int, share: Floats, edges: Ints) -> Sample:
        """About `room` states at finer levels: level g stands for those from `edges[g]` up to the next edge.

        A heavy state is taken at each of those, and a light one at drawn ones.
        """
        first, stop = edges[self.level], edges[self.level + 1]
        parts = np.where(self.drawn, 1, stop - first)
        needed = _grain(self.weight, parts, room)
        grain, exact = max(needed, self.grain), ~self.drawn & (self.weight >= needed * parts)
        copies = (self.weight / (grain or 1.0) + rng.random(len(self))).astype(np.int64)
        copies = np.where(exact, parts, copies)
        row = np.repeat(np.arange(len(self)), copies)
        first, stop, exact, before = first[row], stop[row], exact[row], np.r_[0, np.cumsum(share)]
        in_turn = first + np.arange(len(row)) - (np.cumsum(copies) - copies)[row]
        spot = before[first] + rng.random(len(row)) * (before[stop] - before[first])
        level = np.where(exact, in_turn, np.clip(np.searchsorted(before, spot) - 1, first, stop - 1))
        whole = np.add.reduceat(share, edges[:-1])[self.level[row]]
        weight = np.where(exact, self.weight[row] * share[level] / whole, grain)
        return Sample(self.out[row], level, weight, ~exact, grain, self.balanced)


def _grain(weight: Floats, parts: Ints | Floats, room: int) -> float:
    """The weight of a draw if the heavy states take their `parts` rows each; 0 if there is room for all."""
    if parts.sum() <= room:
        return 0.0
    order = np.argsort(-weight / parts, kind="stable")
    weight, parts = weight[order], parts[order]
    left = room - (np.cumsum(parts) - parts)
    # With the states before it taken whole, the rest share what room is left at this weight each.
    shared = np.cumsum(weight[::-1])[::-1][left > 0] / left[left > 0]
    return float(shared[np.argmax(np.r_[(weight / parts)[left > 0][:-1] <= shared[:-1], True])])
