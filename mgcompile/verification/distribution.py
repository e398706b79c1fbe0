"""The full distribution that plans are checked against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints
from mgcompile.case.model import Case
from mgcompile.states.build import forecast, over_horizon
from mgcompile.states.draws import ERROR_CUT
from mgcompile.states.enumeration import Listing, TooManyOutages, list_outages
from mgcompile.states.model import States

# With more load levels than this, screening at each of them costs too much.
FEW_LEVELS = 16


def load_levels(case: Case) -> tuple[Floats, Floats, Floats]:
    """The forecast over the horizon: each level's hours, load factors by bus, and discount.

    The levels are the periods or, in a case without any, the distinct loads of its state table.
    """
    if case.periods or case.table is None:
        hours, factors = forecast(case)
    else:
        factors, level = np.unique(case.table.factors, axis=0, return_inverse=True)
        hours = np.bincount(level.ravel(), case.table.hours).astype(float)
    levels = np.arange(len(hours))
    nothing_out = csr_array((1, len(case.lines) + len(case.units)), dtype=bool)
    year = States(hours, np.ones(len(hours)), np.zeros_like(levels), levels, nothing_out, factors)
    horizon = over_horizon(year, case.horizon)
    return horizon.hours, horizon.factors, horizon.discount


@dataclass(frozen=True, eq=False)
class Loads:
    """The distinct load levels, each bus's error about them, and the profiles that bracket them."""

    hours: float
    share: Floats  # of the hours, by level
    factors: Floats  # level by bus
    sigma: float
    # Some unit cannot turn down to zero, so that too little load can be as hard as too much.
    forced_output: bool

    @classmethod
    def of(cls, case: Case) -> Loads:
        hours, factors, _ = load_levels(case)
        factors, level = np.unique(factors[hours > 0], axis=0, return_inverse=True)
        total, units = float(hours.sum()), case.units
        share = np.bincount(level.ravel(), hours[hours > 0]) / total
        forced = (units.p_min_kw > 0) | (units.q_min_kvar > 0) | (units.q_max_kvar < 0)
        return cls(total, share, factors, case.scenarios.load_sigma, bool(forced.any()))

    @property
    def mean(self) -> Floats:
        """Each bus's mean factor; 1 for a bus that never has any load, and so loses none."""
        mean = np.einsum("l,lb->b", self.share, self.factors)
        return np.where(mean > 0, mean, 1.0)

    @property
    def error_range(self) -> Floats:
        """The largest and the smallest factor on a forecast."""
        return np.maximum(1 + ERROR_CUT * self.sigma * np.array([1.0, -1.0]), 0)

    @property
    def corners(self) -> Floats:
        """The errors that, made at all buses at once, are the hardest to serve."""
        return self.error_range[: 2 if self.forced_output and self.sigma else 1]

    @property
    def peak(self) -> Floats:
        """Each bus's largest load over its mean load."""
        return self.factors.max(axis=0) * self.error_range[0] / self.mean

    @property
    def extremes(self) -> Floats:
        """The profiles at which an outage set is screened before any other."""
        if self._proportional or len(self.share) > FEW_LEVELS:
            envelope = np.array([self.factors.max(axis=0), self.factors.min(axis=0)])
            return (envelope * self.error_range[:, None])[: 1 + self.forced_output]
        return np.concatenate(np.multiply.outer(self.corners, self.factors))

    @property
    def bracketed(self) -> bool:
        """Whether convexity proves that serving the extremes serves every load that can occur."""
        return not self.sigma and (self._proportional or len(self.share) <= FEW_LEVELS)

    @property
    def _proportional(self) -> bool:
        return bool((self.factors == self.factors[:, :1]).all())

    def draw_levels(self, rng: np.random.Generator, count: int) -> Ints:
        return rng.choice(len(self.share), count, p=self.share)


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
