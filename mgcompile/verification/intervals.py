"""Sums of exact and sampled losses, and their confidence intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from mgcompile.arrays import Floats
from mgcompile.verification.sample_sizes import ROUNDS

# Each side of a 95% interval, shared among the rounds: any of them may be the one that is reported.
RISK = 0.025 / ROUNDS


@dataclass(frozen=True, eq=False)
class LossSum:
    """Each bus's LOEP, as an exact part and a sum of independent sampled losses."""

    exact: Floats
    sampled: Floats
    spread: Floats  # the root of the sum of the sampled losses' squares
    largest: Floats  # the most that one sampled loss could have been, seen or not
    excess: Floats | float = 0.0  # the most by which a coarse capacity table overstates `exact`

    @property
    def estimate(self) -> Floats:
        return self.exact + self.sampled

    def __add__(self, other: LossSum) -> LossSum:
        # The two may come from the same draws, so spreads add as if fully correlated.
        return LossSum(
            self.exact + other.exact,
            self.sampled + other.sampled,
            self.spread + other.spread,
            np.maximum(self.largest, other.largest),
            self.excess + other.excess,
        )

    def interval(self) -> tuple[Floats, Floats]:
        """Fay and Feuer's gamma interval. Its upper end allows for a largest loss that was never drawn."""
        low = _gamma_quantile(self.sampled, self.spread, RISK)
        high = _gamma_quantile(self.sampled + self.largest, np.hypot(self.spread, self.largest), 1 - RISK)
        return self.exact - self.excess + low, self.exact + high


def _gamma_quantile(mean: Floats, deviation: Floats, level: float) -> Floats:
    quantile, random = mean.copy(), (mean > 0) & (deviation > 0)
    shape = (mean[random] / deviation[random]) ** 2
    quantile[random] *= gammaincinv(shape, level) / shape
    return quantile
