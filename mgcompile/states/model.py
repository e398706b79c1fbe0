"""States, stored as pairs of an outage set and a load profile so that neither is repeated."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class States:
    """State s lasts `hours[s]`, with the elements of `out[outage[s]]` out and loads `factors[profile[s]]`."""

    hours: Floats  # over the whole horizon
    discount: Floats  # the factor on the state's costs
    outage: Ints
    profile: Ints
    out: csr_array  # outage set by element (lines, then units), boolean
    factors: Floats  # profile by bus
    # Hours per profile that count as demanded and fully served, though no state lists them.
    served_hours: Floats | None = None
    unlisted_probability: float = 0.0
    # The steps of a window are consecutive states with one number, in time order. None: each stands alone.
    window: Ints | None = None
    step_hours: Floats | None = None  # by state; None is 1
    available: Floats | None = None  # profile by unit; None is 1

    def __len__(self) -> int:
        return len(self.hours)

    def take(self, rows: Ints) -> States:
        """Some of the states, with all the outage sets and profiles."""
        names = "hours", "discount", "outage", "profile", "window", "step_hours"
        return replace(
            self, **{name: own[rows] for name in names if (own := getattr(self, name)) is not None}
        )

    @property
    def demand_hours(self) -> Floats:
        """Each bus's energy demanded, in hours at its nominal load: the denominator of its LOEP."""
        hours = np.bincount(self.profile, self.hours, len(self.factors))
        return (hours if self.served_hours is None else hours + self.served_hours) @ self.factors

    @property
    def window_starts(self) -> Ints:
        """The first state of each window, and last the number of states."""
        if self.window is None:
            return np.arange(len(self) + 1)
        return np.r_[np.flatnonzero(np.diff(self.window, prepend=self.window[:1] - 1)), len(self)]
