"""From an island's outages and shortages to each bus's interval and verdict."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.causes import Losses
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.copper_plate import CopperPlate
from mgcompile.verification.distribution import Loads
from mgcompile.verification.intervals import LossSum
from mgcompile.verification.power_flow import power_flow
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.sampling import Sample
from mgcompile.verification.shortfall import NetworkModel, Shedding, at_levels, with_errors

# How far, as a share of itself, solvers' tolerances may carry a LOEP past its limit.
TOLERANCE = 1e-7
LEAST_ROOM = 0.05  # of what lost connections leave of a limit; a bus may be unable to avoid all shedding
ROUNDING = 1e-11  # even an exact sum gets this much room


@dataclass(frozen=True, eq=False)
class Estimate:
    """By bus. A bus's interval lies above its limit only if no dispatch keeps the island's limits."""

    limit: Floats
    loep: Floats
    low: Floats
    high: Floats
    shortages: Losses
    load_draws: int = 0
    blackouts: bool = False  # some state has no dispatch at all
    floor_share: float = 1.0  # of the energy shed: what is known to be unavoidable
    by_floor: bool = False  # the lower ends hold whatever the network carries

    @classmethod
    def of(cls, island: Case, loads: Loads, loep: Floats, low: Floats, high: Floats) -> Estimate:
        padded = [loep, low * (1 - ROUNDING), high * (1 + ROUNDING)]
        loep, low, high = np.clip(padded, 0, 1) * _demanding(island, loads)
        return cls(island.buses.loep_max, loep, low, high, Losses.none(island))

    @classmethod
    def unknown(cls, island: Case) -> Estimate:
        nothing = np.zeros(len(island.buses))
        return cls(
            island.buses.loep_max,
            nothing,
            nothing,
            (island.buses.p_kw > 0).astype(float),
            Losses.none(island),
        )

    @property
    def holding(self) -> Bools:
        return self.high <= self.limit * (1 + TOLERANCE)

    @property
    def failing(self) -> Bools:
        return self.low > self.limit * (1 + TOLERANCE)

    def width(self, buses: Bools) -> float:
        return float(((self.high - self.low) / self.limit)[buses].max(initial=0))

    @property
    def decided(self) -> bool:
        return bool(self.holding.all() or self.failing.any())


def estimate_loep(
    tree: SpanningTree,
    loads: Loads,
    plate: CopperPlate | None,
    cut_off: LossSum,
    suspects: Sample,
    sizes: SampleSizes,
    seed: np.random.SeedSequence,
    stop: Stop,
) -> Estimate:
    """One worker's task."""
    rng, island = np.random.default_rng(seed), tree.island
    network: AbstractContextManager[NetworkModel]
    network = nullcontext(replace(plate, stop=stop)) if plate else power_flow(tree, stop, sizes.leftovers)
    with network as model:
        states = at_levels(model, loads, suspects, sizes, rng, max(sizes.screened, sizes.rationed))
        draws, factors = with_errors(loads, states, sizes, rng)
        shed = partial(model.shed, model.shortfall(draws, factors, sizes, rng), loads)
        estimate = dispatched(shed, island, loads, cut_off, sizes)
        if not estimate.decided and loads.sigma and not sizes.leftovers:
            # No draw can show that a very tight limit is safe from common shortages, but this can.
            least, most = loads.error_range
            worst = replace(loads, factors=loads.factors * most, sigma=0.0)
            if shortfall := model.ceiling(states, worst.at(states.level), least / most, sizes, rng):
                ceiling = dispatched(partial(model.shed, shortfall, worst), island, worst, cut_off, sizes)
                estimate = _under(estimate, ceiling) if ceiling.holding.all() else estimate
    return replace(estimate, load_draws=len(draws) if loads.sigma else 0)


def dispatched(
    shed: Callable[[Floats, Floats], Shedding],
    island: Case,
    loads: Loads,
    cut_off: LossSum,
    sizes: SampleSizes,
) -> Estimate:
    """`shed` dispatches for the most margin, given the LOEP that is lost already and the limits."""
    lost, limit, protected = cut_off.estimate, island.buses.loep_max, island.buses.protected
    estimate = _with_intervals(island, loads, cut_off, shed(lost, limit))
    if estimate.decided or sizes.leftovers:
        return estimate
    loep = estimate.loep[protected]
    if (loep > lost[protected]).any() and (loep < limit[protected]).all():
        # Any dispatch may prove that the plan holds. This one leaves each bus room for its own interval.
        spare = np.maximum(limit - lost, 0)
        room = np.maximum(spare - (estimate.high - estimate.loep), LEAST_ROOM * spare)
        careful = shed(0 * lost, np.where(protected, room, 1.0))
        if (other := _with_intervals(island, loads, cut_off, careful)).holding.all():
            estimate = other
    return estimate


def _with_intervals(island: Case, loads: Loads, cut_off: LossSum, shedding: Shedding) -> Estimate:
    """Bound the LOEP of the dispatch with the most margin, although it is fitted to the sample.

    The worst ratio of LOEP to limit is the largest, over weights on the buses, of the least weighted mean
    of their ratios. On the sample, that least mean at the true weights is below any dispatch's. So upper
    ends within the limits show that the plan holds, while it fails only on losses that no dispatch can
    move, or on a weighted mean of lower ends.
    """
    limit = island.buses.loep_max
    total = cut_off + shedding.lost
    (low, high), floor_share = total.interval(), 1.0
    if (floor := shedding.floor) is not None:
        low, kw = (cut_off + floor).interval()[0], island.buses.p_kw * loads.mean
        floor_share = float(floor.estimate @ kw) / max(float(shedding.lost.estimate @ kw), 1e-300)
    unavoidable = np.maximum(cut_off.interval()[0], (cut_off + shedding.blackouts).interval()[0])
    low = np.maximum(low, unavoidable)
    asking = _demanding(island, loads) & island.buses.protected
    worst = max((shedding.weight * low / limit).sum(), (unavoidable / limit)[asking].max(initial=0))
    if worst <= 1 + TOLERANCE:
        low = np.minimum(low, limit)
    estimate = Estimate.of(island, loads, total.estimate, low, high)
    return replace(
        estimate,
        shortages=shedding.losses,
        blackouts=shedding.impossible,
        floor_share=floor_share,
        by_floor=floor is not None,
    )


def _under(estimate: Estimate, ceiling: Estimate) -> Estimate:
    high = np.maximum(ceiling.high, np.minimum(estimate.high, estimate.limit))
    return replace(
        estimate, loep=np.minimum(estimate.loep, high), low=np.minimum(estimate.low, high), high=high
    )


def _demanding(island: Case, loads: Loads) -> Bools:
    return (island.buses.p_kw > 0) & (loads.highest > 0)
