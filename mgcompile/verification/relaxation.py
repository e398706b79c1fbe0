"""States that ask no more of a plan than the full distribution does, in ever more detail.

They are the likeliest outage sets with their true probabilities, and all other time counts as served. Loads
and availabilities enter the dispatch linearly, so a mean over errors, steps or windows asks no more.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import sums
from mgcompile.case.model import Case
from mgcompile.runtime.stopping import Stop
from mgcompile.states.build import forecast, over_horizon, under_outages
from mgcompile.states.clusters import cluster_by_energy
from mgcompile.states.enumeration import Listing
from mgcompile.states.model import States
from mgcompile.states.timeline import Timeline, outage_chances
from mgcompile.verification.distribution import likeliest

FIRST_SETS, FIRST_STATES, GROWTH = 2000, 40_000, 4
NEGLIGIBLE = 1e-2  # the unlisted mass that is not worth listing at first, as a share of the tightest limit
DEEPEST_OUTAGES, DEEPEST_CLUSTERS = 2, 4
YEAR_STATES, ROUGH_STATES, DAY_STATES = 96, 12, 6  # at first
DETAILED_STATES = 4000  # at first, of all the outage sets that get either kind of year


def deepest(case: Case) -> int:
    return DEEPEST_CLUSTERS if "storage" in case.features else DEEPEST_OUTAGES


def relaxed_states(case: Case, depth: int, stop: Stop | None = None) -> States:
    """Each depth has several times the outage sets, and splits the clusters of the one before."""
    stop = stop or Stop()
    stop.check()
    if "storage" in case.features:
        return _clustered(case, depth, stop)
    year = over_horizon(_levels(case), case.horizon)
    listing = _listing(case, depth, len(year))
    tail = listing.tail_probability
    states = under_outages(year, listing.sets, listing.probability)
    return replace(states, served_hours=tail * year.hours, unlisted_probability=tail)


def _levels(case: Case) -> States:
    """The periods or, in a case without any, the distinct loads of its state table."""
    if case.periods or case.table is None:
        return forecast(case)
    factors, level = np.unique(case.table.factors, axis=0, return_inverse=True)
    hours, each = sums(level, case.table.hours), np.arange(len(factors))
    return States(hours, np.ones(len(hours)), 0 * each, each, csr_array((1, 0), dtype=bool), factors)


def _listing(case: Case, depth: int, levels: int) -> Listing:
    chance = outage_chances(case)
    most = (len(chance) + min(FIRST_SETS, FIRST_STATES // levels)) * GROWTH**depth
    negligible = NEGLIGIBLE ** (depth + 1) * case.buses.loep_max.min()
    return likeliest(chance, max(1, min(most, case.limits.states // levels)), negligible)


def _clustered(case: Case, depth: int, stop: Stop) -> States:
    """The likeliest sets get the clusters' means, the next the mean window, and the rest that as one step."""
    timeline, years = Timeline.of(case), case.horizon.years
    timeline = timeline.take(np.flatnonzero(timeline.count > 0))
    listing = _listing(case, min(depth, DEEPEST_OUTAGES), 3 * years)
    order = np.argsort(-listing.probability, kind="stable")
    out, probability, tail = listing.sets[order], listing.probability[order], listing.tail_probability
    room = min(DETAILED_STATES * GROWTH**depth, case.limits.states // 3) // years
    fine = _means(case, timeline, YEAR_STATES * GROWTH**depth, DAY_STATES * 2**depth, stop)
    rough = _means(case, timeline, ROUGH_STATES, DAY_STATES // 2, stop)
    flat = timeline.means(np.zeros(len(timeline), dtype=int), timeline.longest, stop=stop)
    edges = np.cumsum([0, max(1, room // len(fine)), room // len(rough), len(order)])
    tiers = [
        under_outages(year, out, probability[first:end])
        for year, first, end in zip((fine, rough, flat), edges, edges[1:], strict=False)
    ]

    def joined(name: str, shifts: Iterable[int] = (0, 0, 0)) -> np.ndarray:
        return np.concatenate([getattr(tier, name) + by for tier, by in zip(tiers, shifts, strict=False)])

    windows = joined("window", np.cumsum([0, *map(len, tiers)]))
    year = States(
        hours=joined("hours"),
        discount=joined("discount"),
        outage=joined("outage", edges),
        profile=joined("profile", np.cumsum([0, len(fine), len(rough)])),
        out=out,
        factors=joined("factors"),
        served_hours=np.r_[np.zeros(len(fine) + len(rough)), tail * flat.hours],
        unlisted_probability=tail,
        window=windows if case.units.has_store.any() else None,
        step_hours=joined("step_hours"),
        available=joined("available"),
    )
    return over_horizon(year, case.horizon)


def _means(case: Case, timeline: Timeline, room: int, each_day: int, stop: Stop) -> States:
    """A year in about `room` states."""
    if timeline.length.sum() <= room:
        return timeline.means(np.arange(len(timeline)), stop=stop)
    by_clock = bool(timeline.day and case.islanding and timeline.longest > 1)
    # A window of many days is cut into no more parts than one of four.
    span = max(timeline.day, (timeline.longest + timeline.day * by_clock) // 4, 1)
    merged = -(-span // each_day)
    parts = -(-(timeline.longest + timeline.day * by_clock) // merged)
    cluster = cluster_by_energy(case, timeline, max(1, room // parts), stop)
    return timeline.means(cluster, merged, by_clock=by_clock, stop=stop)
