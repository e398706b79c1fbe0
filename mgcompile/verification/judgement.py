"""From a survey of an island to each bus's interval and verdict."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.causes import Losses
from mgcompile.verification.distribution import Loads
from mgcompile.verification.effort import Effort
from mgcompile.verification.intervals import Tally
from mgcompile.verification.physics import Physics, physics_of
from mgcompile.verification.sampling import Sample
from mgcompile.verification.shortfall import (
    Shedding,
    Shortfall,
    among_all,
    among_suspects,
    extremes_bound,
    shed,
)
from mgcompile.verification.survey import Survey

# How far, as a share of itself, solvers' tolerances may carry a LOEP past its limit.
TOLERANCE = 1e-7
LEAST_ROOM = 0.05  # of what lost connections leave of a limit; a bus may be unable to avoid all shedding
ROUNDING = 1e-11  # even an exact sum gets this much room


@dataclass(frozen=True, eq=False)
class Finding:
    """By bus. A bus's interval lies above its limit only if no dispatch keeps the island's limits."""

    limit: Floats
    loep: Floats
    low: Floats
    high: Floats
    losses: Losses
    load_draws: int = 0
    blackouts: bool = False  # some state has no dispatch at all
    bounded: bool = True  # no mix of loads was found harder than the extremes

    @property
    def holding(self) -> Bools:
        return self.high <= self.limit * (1 + TOLERANCE)

    @property
    def failing(self) -> Bools:
        return self.low > self.limit * (1 + TOLERANCE)

    @property
    def decided(self) -> bool:
        return bool(self.holding.all() or self.failing.any())


def before_any_work(island: Case, loads: Loads) -> Finding:
    """An island with no unit loses everything; of any other, nothing is known."""
    everything = np.ones(len(island.buses))
    lost = everything * (not len(island.units))
    return _finding(island, loads, lost, lost, everything, Losses.none(island))


def unfinished(island: Case, loads: Loads, outages: Sample, found: Survey) -> Finding:
    """What part of a survey proves by itself: a set that is unseen, drawn or suspect may lose everything."""
    seen = len(found.suspect)
    unknown = max(1 - outages.weight[:seen][~found.suspect & ~outages.drawn[:seen]].sum(), 0.0)
    high = found.cut_off + (unknown * loads.peak if loads.bracketed else 1.0)
    return _finding(island, loads, found.cut_off, found.cut_off, high, found.losses)


def judge(
    island: Case,
    loads: Loads,
    outages: Sample,
    found: Survey,
    effort: Effort,
    seed: np.random.SeedSequence,
    stop: Stop,
) -> Finding:
    """One worker's task."""
    rng = np.random.default_rng(seed)
    suspects = outages.take(np.flatnonzero(found.suspect))
    cut_off = found.tally(outages.grain)
    with physics_of(island, stop) as physics:
        bounded = extremes_bound(physics, loads, outages, effort, rng)
        if bounded:
            shortfall = among_suspects(physics, loads, suspects, effort, rng)
        else:
            shortfall = among_all(physics, loads, effort, rng)
        finding = _weigh(physics, loads, shortfall, cut_off)
        if not finding.decided and bounded and loads.sigma and not loads.forced_output:
            # No draw can show that a very tight limit is safe from common shortages, but this can.
            worst = replace(loads, factors=loads.factors * loads.error_range[0], sigma=0.0)
            ceiling = _weigh(physics, worst, among_suspects(physics, worst, suspects, effort, rng), cut_off)
            finding = _under(finding, ceiling) if ceiling.holding.all() else finding
    return replace(finding, losses=found.losses + finding.losses, bounded=bounded)


def _weigh(physics: Physics, loads: Loads, shortfall: Shortfall, cut_off: Tally) -> Finding:
    island, lost = physics.island, cut_off.estimate
    finding = _with_intervals(island, loads, cut_off, shed(physics, loads, shortfall, lost))
    if not finding.decided and len(shortfall.states) and (finding.loep < finding.limit).all():
        # Any dispatch may prove that the plan holds. This one leaves each bus room for its own interval.
        spare = np.maximum(finding.limit - lost, 0)
        room = np.maximum(spare - (finding.high - finding.loep), LEAST_ROOM * spare)
        narrowed = replace(island, buses=replace(island.buses, loep_max=np.where(room > 0, room, 1.0)))
        careful = shed(replace(physics, island=narrowed), loads, shortfall, 0 * lost)
        if (other := _with_intervals(island, loads, cut_off, careful)).holding.all():
            finding = other
    return replace(finding, load_draws=shortfall.load_draws, blackouts=bool(shortfall.impossible.any()))


def _with_intervals(island: Case, loads: Loads, cut_off: Tally, shedding: Shedding) -> Finding:
    """Bound the LOEP of the dispatch with the most margin, although it is fitted to the sample.

    The worst ratio of LOEP to limit is the largest, over weights on the buses, of the least weighted mean
    of their ratios. On the sample, that least mean at the true weights is below any dispatch's. So upper
    ends within the limits show that the plan holds, while it fails only on losses that no dispatch can
    move, or on a weighted mean of lower ends.
    """
    limit = island.buses.loep_max
    total = cut_off + shedding.tally
    low, high = total.interval()
    unavoidable = np.maximum(cut_off.interval()[0], (cut_off + shedding.blackouts).interval()[0])
    low = np.maximum(low, unavoidable)
    worst = max(
        (shedding.weight * low / limit).sum(), (unavoidable / limit)[_demanding(island, loads)].max(initial=0)
    )
    if worst <= 1 + TOLERANCE:
        low = np.minimum(low, limit)
    return _finding(island, loads, total.estimate, low, high, shedding.losses)


def _under(finding: Finding, ceiling: Finding) -> Finding:
    high = np.maximum(ceiling.high, np.minimum(finding.high, finding.limit))
    return replace(finding, loep=np.minimum(finding.loep, high), low=np.minimum(finding.low, high), high=high)


def _demanding(island: Case, loads: Loads) -> Bools:
    return (island.buses.p_kw > 0) & loads.factors.any(axis=0)


def _finding(island: Case, loads: Loads, loep: Floats, low: Floats, high: Floats, losses: Losses) -> Finding:
    padded = [loep, low * (1 - ROUNDING), high * (1 + ROUNDING)]
    loep, low, high = np.clip(padded, 0, 1) * _demanding(island, loads)
    return Finding(island.buses.loep_max, loep, low, high, losses)
