"""Clusters of windows, by splitting the widest cluster in two until there are enough."""

from __future__ import annotations

import heapq

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.states.timeline import Timeline

PARTS = 24  # a window's shape is told by its means over at most this many parts
# Stores care for a window's energy, so a difference in its mean counts this much more than one in its shape.
ENERGY_WEIGHT = 3.0


def cluster_windows(case: Case, timeline: Timeline, most: int) -> Ints:
    """Each window's cluster, by the kW that each profile stands for. Nothing is drawn."""
    if len(timeline) <= most:
        return np.arange(len(timeline))
    by_step = _kw_by_step(case, timeline)
    parts = []
    for places in np.array_split(np.arange(timeline.longest), min(PARTS, timeline.longest)):
        steps = (timeline.first + np.minimum(place, timeline.length - 1) for place in places.tolist())
        parts.append(sum(by_step[step % len(by_step)] for step in steps) / len(places))
    energy = ENERGY_WEIGHT * np.sqrt(len(parts)) * np.mean(parts, axis=0)
    return _bisected(np.hstack([*parts, energy]), timeline.hours, most)


def cluster_by_energy(case: Case, timeline: Timeline, most: int) -> Ints:
    """The same by each window's means and peaks alone, whatever the hour at which it starts."""
    by_step = _kw_by_step(case, timeline)
    mean = timeline.over_windows(by_step) / timeline.length[:, None]
    points = np.c_[ENERGY_WEIGHT * mean, timeline.over_windows(by_step, np.maximum)]
    return _bisected(points, timeline.hours, most)


def _kw_by_step(case: Case, timeline: Timeline) -> Floats:
    """A column for the loads of each profile, and then one for its units."""
    loads, units = timeline.loads, timeline.available
    return np.c_[
        loads.factors * loads.totals(case.buses.p_kw), units.factors * units.totals(case.units.p_max_kw)
    ]


def _bisected(points: Floats, weight: Floats, most: int) -> Ints:
    """Bisecting k-means. Clusters are numbered by their first points; equal points are never parted."""

    def entry(members: Ints) -> tuple[float, int, Ints]:
        own = points[members] - points[members[0]]
        spread = weight[members] @ np.square(own - own.mean(axis=0)).sum(axis=1)
        return -float(spread), int(members[0]), members

    widest = [entry(np.arange(len(points)))]
    while len(widest) < most and widest[0][0] < 0:
        members = heapq.heappop(widest)[2]
        side = _halves(points[members])
        for half in members[side], members[~side]:
            heapq.heappush(widest, entry(half))
    cluster = np.zeros(len(points), dtype=int)
    for number, (_, _, members) in enumerate(sorted(widest, key=lambda item: item[1])):
        cluster[members] = number
    return cluster


def _halves(points: Floats) -> Bools:
    """Two-means, begun from a cut across the direction of most spread. The points must not all be equal."""
    from scipy.cluster.vq import kmeans2

    points = points - points[0]
    points = points / np.abs(points).max()
    points -= points.mean(axis=0)
    side = points @ np.linalg.eigh(points.T @ points)[1][:, -1] > 0
    start = np.array([points[~side].mean(axis=0), points[side].mean(axis=0)])
    return np.asarray(kmeans2(points, start, minit="matrix", check_finite=False)[1] > 0)
