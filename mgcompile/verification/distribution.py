"""The full distribution that plans are checked against."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints
from mgcompile.case.model import Case
from mgcompile.dispatch.extensions import extensions_of
from mgcompile.states.build import over_horizon
from mgcompile.states.draws import ERROR_CUT
from mgcompile.states.enumeration import Listing, TooManyOutages, list_outages
from mgcompile.states.model import States

# More load levels than this are screened in bands.
BANDS = 16


def load_levels(case: Case) -> tuple[Floats, Floats, Floats]:
    """The forecast over the horizon: each level's hours, load factors by bus, and discount.

    The levels are the periods or, in a case without any, the distinct loads of its state table.
    """
    return _levels(case, len(case.buses))


def _levels(case: Case, columns: int) -> tuple[Floats, Floats, Floats]:
    if case.periods or case.table is None:
        hours, load = np.array([(period.hours, period.load) for period in case.periods], dtype=float).T
        factors = np.repeat(load[:, None], columns, axis=1)
    else:
        factors, level = np.unique(case.table.factors, axis=0, return_inverse=True)
        hours = np.bincount(level.ravel(), case.table.hours).astype(float)
    levels = np.arange(len(hours))
    nothing_out = csr_array((1, len(case.lines) + len(case.units)), dtype=bool)
    year = States(hours, np.ones(len(hours)), np.zeros_like(levels), levels, nothing_out, factors)
    horizon = over_horizon(year, case.horizon)
    return horizon.hours, horizon.factors, horizon.discount


@dataclass(frozen=True, eq=False)
class LoadRanges:
    """Boxes of load factors, by group, box and bus. A group's loads are served if all its boxes are."""

    low: Floats
    high: Floats

    @property
    def wide(self) -> bool:
        return bool((self.low < self.high).any())


@dataclass(frozen=True, eq=False)
class Loads:
    """The distinct load levels, lightest first, and each bus's error about them."""

    hours: float
    share: Floats  # of the hours, by level
    factors: Floats  # level by bus, or in one column if all buses have the same
    buses: int
    sigma: float
    # Some unit may be unable to turn down to zero, so that too little load can be as hard as too much.
    forced_output: bool

    @classmethod
    def of(cls, case: Case) -> Loads:
        hours, factors, _ = _levels(case, 1)
        hours, factors, units = hours[hours > 0], factors[hours > 0], case.units
        loaded = (
            factors[:, (case.buses.p_kw != 0) | (case.buses.q_kvar != 0)] if factors.shape[1] > 1 else factors
        )
        if loaded.size and (loaded == loaded[:, :1]).all():
            factors = loaded[:, :1]
        factors, level = np.unique(factors, axis=0, return_inverse=True)
        order = np.argsort(
            factors @ case.buses.p_kw if factors.shape[1] > 1 else factors[:, 0], kind="stable"
        )
        total = float(hours.sum())
        share = np.bincount(level.ravel(), hours)[order] / total
        forced = (units.p_min_kw > 0) | (units.q_min_kvar > 0) | (units.q_max_kvar < 0)
        return cls(
            total,
            share,
            factors[order],
            len(case.buses),
            case.scenarios.load_sigma,
            bool(forced.any()) or extensions_of(case).restrict,
        )

    def at(self, levels: Ints) -> Floats:
        """These levels' factors, by bus."""
        return self.factors[levels] * np.ones(self.buses)

    @cached_property
    def mean(self) -> Floats:
        """Each bus's mean factor; 1 for a bus that never has any load, and so loses none."""
        mean = np.einsum("l,lb->b", self.share, self.factors)
        return np.where(mean > 0, mean, np.ones(self.buses))

    @property
    def error_range(self) -> Floats:
        """The smallest and the largest factor on a forecast."""
        return np.maximum(1 + ERROR_CUT * self.sigma * np.array([-1.0, 1.0]), 0)

    @cached_property
    def highest(self) -> Floats:
        return self.factors.max(axis=0) * np.full(self.buses, self.error_range[1])

    @property
    def peak(self) -> Floats:
        """Each bus's largest load over its mean load."""
        return self.highest / self.mean

    @property
    def bands(self) -> Ints:
        """The first level of each band of neighbouring levels, and then the number of levels."""
        return np.linspace(0, len(self.share), 1 + min(len(self.share), BANDS)).round().astype(int)

    def ranges(self, edges: Ints | None = None) -> LoadRanges:
        """For each band between `edges`, or for all levels: boxes whose convex hull holds every load."""
        low, high = self.error_range[:, None] * np.ones(self.buses)
        if edges is None and self.factors.shape[1] > 1 and len(self.share) <= BANDS and not self.sigma:
            return LoadRanges(self.factors[None], self.factors[None])
        first = np.zeros(1, dtype=int) if edges is None else edges[:-1]
        least, most = (pick.reduceat(self.factors, first)[:, None] for pick in (np.minimum, np.maximum))
        if self.factors.shape[1] == 1:
            # Where units can turn down to zero, no load at all is served, and stands in for the lightest.
            least = most = np.concatenate([most, least][: 1 + self.forced_output], axis=1)
        return LoadRanges(least * low, most * high)


def likeliest(unavailability: Floats, most: int, negligible: float) -> Listing:
    """Up to `most` outage sets: all there are, or else enough to leave a `negligible` tail if they can."""
    if np.count_nonzero(unavailability) <= np.log2(most):
        return list_outages(unavailability, 0.0, most)
    threshold, step = 1.0, 16.0
    listing = list_outages(unavailability, threshold, most)
    while listing.tail_probability > negligible and step > 1.1:
        try:
            listing = list_outages(unavailability, threshold / step, most)
            threshold /= step
        except TooManyOutages:
            step **= 0.5
    return listing
