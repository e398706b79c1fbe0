"""States that ask no more of a plan than the full distribution does, in ever more detail.

They are the likeliest outage sets with their true probabilities, and all other time counts as served. Loads
and availabilities enter the dispatch linearly, so a mean over errors, steps or windows asks no more.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import sums
from mgcompile.case.model import Case
from mgcompile.states.build import forecast, over_horizon, under_outages
from mgcompile.states.clusters import cluster_by_energy
from mgcompile.states.enumeration import Listing
from mgcompile.states.model import States
from mgcompile.states.timeline import Timeline, outage_chances
from mgcompile.verification.distribution import likeliest

FIRST_SETS, FIRST_STATES, GROWTH = 2000, 40_000, 4
NEGLIGIBLE = 1e-2  # the unlisted mass that is not worth listing at first, as a share of the tightest limit
DEEPEST_OUTAGES, DEEPEST_CLUSTERS = 2, 4
# At first: the states of one year, those of all the outage sets that get that year, and the states of a day.
YEAR_STATES, DETAILED_STATES, DAY_STATES = 96, 4000, 6


def deepest(case: Case) -> int:
    return DEEPEST_CLUSTERS if "storage" in case.features else DEEPEST_OUTAGES


def relaxed_states(case: Case, depth: int) -> States:
    """Each depth has several times the outage sets, and splits the clusters of the one before."""
    if "storage" in case.features:
        return _clustered(case, depth)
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


def _clustered(case: Case, depth: int) -> States:
    """The likeliest sets get the clusters' means, and each rarer one the mean of all windows as one step."""
    timeline, years = Timeline.of(case), case.horizon.years
    timeline = timeline.take(np.flatnonzero(timeline.count > 0))
    fine, size = _means(case, timeline, depth), DETAILED_STATES * GROWTH**depth
    coarse = timeline.means(np.zeros(len(timeline), dtype=int), timeline.longest)
    listing = _listing(case, min(depth, DEEPEST_OUTAGES), 2 * years)
    order = np.argsort(-listing.probability, kind="stable")
    out, probability, tail = listing.sets[order], listing.probability[order], listing.tail_probability
    detailed = max(1, min(size, case.limits.states // 2) // (len(fine) * years))
    first, rest = (
        under_outages(fine, out, probability[:detailed]),
        under_outages(coarse, out, probability[detailed:]),
    )

    def joined(name: str, shift: int = 0) -> np.ndarray:
        return np.concatenate([getattr(first, name), getattr(rest, name) + shift])

    year = States(
        hours=joined("hours"),
        discount=joined("discount"),
        outage=joined("outage", detailed),
        profile=joined("profile", len(fine)),
        out=out,
        factors=joined("factors"),
        served_hours=np.r_[0 * fine.hours, tail * coarse.hours],
        unlisted_probability=tail,
        window=joined("window", len(first)) if case.units.has_store.any() else None,
        step_hours=joined("step_hours"),
        available=joined("available"),
    )
    return over_horizon(year, case.horizon)


def _means(case: Case, timeline: Timeline, depth: int) -> States:
    room = YEAR_STATES * GROWTH**depth
    if timeline.length.sum() <= room:
        return timeline.means(np.arange(len(timeline)))
    by_clock = bool(timeline.day and case.islanding and timeline.longest > 1)
    # A window of many days is cut into no more parts than one of four.
    span = max(timeline.day, (timeline.longest + timeline.day * by_clock) // 4, 1)
    merged = -(-span // (DAY_STATES * 2**depth))
    parts = -(-(timeline.longest + timeline.day * by_clock) // merged)
    return timeline.means(cluster_by_energy(case, timeline, max(1, room // parts)), merged, by_clock=by_clock)
