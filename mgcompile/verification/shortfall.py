"""Load that is shed although its bus is connected: the states in which it may be, and their losses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats
from mgcompile.states.draws import draw_load_errors
from mgcompile.verification.causes import Losses
from mgcompile.verification.distribution import LoadRanges, Loads
from mgcompile.verification.intervals import LossSum
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.sampling import Sample


@dataclass(frozen=True, eq=False)
class Shortfall:
    """States in which connected buses may have to shed, each with its own loads."""

    states: Sample
    factors: Floats  # state by bus
    impossible: Bools  # has no dispatch at all
    # The true loads may lie anywhere from this share of `factors` up to them.
    least_share: float = 1.0


@dataclass(frozen=True, eq=False)
class Shedding:
    """A shortfall, dispatched. No dispatch has a lower mean of the buses' ratios under `weight`.

    With a `floor`, that holds of the floor instead, and the dispatch may not be the best.
    """

    lost: LossSum
    blackouts: LossSum  # the part of it lost in states with no dispatch at all
    losses: Losses
    weight: Floats
    impossible: bool
    floor: LossSum | None = None

    @classmethod
    def of(cls, states: Sample, impossible: Bools, loads: Loads, loss: Floats, weight: Floats) -> Shedding:
        lost, blackouts = summed(states, loss, loads), summed(states, loss * impossible[:, None], loads)
        return cls(lost, blackouts, Losses(states.out, csr_array(loss)), weight, bool(impossible.any()))


def summed(states: Sample, loss: Floats, loads: Loads) -> LossSum:
    drawn = states.drawn
    spread = np.sqrt(np.square(loss[drawn]).sum(axis=0))
    return LossSum(loss[~drawn].sum(axis=0), loss[drawn].sum(axis=0), spread, states.grain * loads.peak)


class NetworkModel(Protocol):
    """What the verification asks of an island: a `CopperPlate` if that is proven, or else a `PowerFlow`."""

    def may_shed(self, states: Sample, ranges: LoadRanges, sizes: SampleSizes) -> Bools:
        """False only for states that are proven served at all loads in the ranges of their `level`."""

    def shortfall(
        self, states: Sample, factors: Floats, sizes: SampleSizes, rng: np.random.Generator
    ) -> Shortfall:
        """Those that must shed at their own loads, thinned to as many as `shed` can take."""

    def ceiling(
        self,
        states: Sample,
        factors: Floats,
        least_share: float,
        sizes: SampleSizes,
        rng: np.random.Generator,
    ) -> Shortfall | None:
        """The same for loads that may lie below `factors`; None if too little can be proven of them."""

    def shed(self, shortfall: Shortfall, loads: Loads, lost: Floats, limit: Floats) -> Shedding:
        """Dispatch for the most margin, given the LOEP that is `lost` already."""


def at_levels(
    model: NetworkModel,
    loads: Loads,
    suspects: Sample,
    sizes: SampleSizes,
    rng: np.random.Generator,
    room: int,
) -> Sample:
    """The suspect outage sets at each load level, less the bands of levels that are proven served."""
    edges = loads.bands
    shares = np.add.reduceat(loads.share, edges[:-1])
    states = suspects.refined(rng, room, shares, np.array([0, len(shares)]))
    # A band of one level with no errors is looked at in the next stage anyway.
    if len(states) and (loads.sigma or len(shares) < len(loads.share)):
        states = states.where(model.may_shed(states, loads.ranges(edges), sizes))
    return states.refined(rng, room, loads.share, edges) if len(shares) < len(loads.share) else states


def with_errors(
    loads: Loads, states: Sample, sizes: SampleSizes, rng: np.random.Generator
) -> tuple[Sample, Floats]:
    if not loads.sigma:
        return states, loads.at(states.level)
    draws = states.split(rng, max(sizes.screened, sizes.rationed))
    return draws, loads.at(draws.level) * draw_load_errors(rng, loads.sigma, (len(draws), loads.buses))
