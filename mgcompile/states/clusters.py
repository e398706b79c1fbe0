"""Clusters of windows, by splitting the widest cluster in two until there are enough.

Exports and checkpoints are read by building their states again. Rounding breaks the ties between periodic
windows, so the order of the arithmetic here is part of their format.
"""

from __future__ import annotations

import heapq
from contextlib import suppress
from functools import cache

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, distinct_rows
from mgcompile.case.model import Case, Edition
from mgcompile.runtime.stopping import Stop
from mgcompile.states.timeline import Timeline

PARTS = 24  # a window's shape is told by its means over at most this many parts
# Stores care for a window's energy, so a difference in its mean counts this much more than one in its shape.
ENERGY_WEIGHT = 3.0
# Where a window would have more coordinates than the first, profiles are added up to leave about the second.
MOST_COORDINATES, POOLED_COORDINATES = 6000, 1000
# Finding every eigenvector takes the cube of the coordinates, so past the first only a tie is worth it.
FEW_COORDINATES, MOST_FOR_A_TIE = 600, 2600
TIE = 1e-6
TWO_MEANS_ROUNDS = 10


def cluster_windows(case: Case, timeline: Timeline, most: int, stop: Stop | None = None) -> Ints:
    """Each window's cluster, by the kW that each profile stands for. Nothing is drawn."""
    if len(timeline) <= most:
        return np.arange(len(timeline))
    stop = stop or Stop()
    by_step, shortcuts = _kw_by_step(case, timeline), case.edition is Edition.CURRENT
    if shortcuts:
        by_step = _pooled(by_step, min(PARTS, timeline.longest) + 1)
    hours = np.cumsum(np.full(timeline.longest, timeline.step_hours[0]))[timeline.length - 1]
    return _bisected(_shapes(by_step, timeline, stop), timeline.count * hours, most, stop, shortcuts)


def shortcuts_may_matter(case: Case) -> bool:
    """Whether the case has so many profiles that the shortcuts may change its clusters."""
    columns = len(set(case.buses.profile.tolist())) + len(set(case.units.profile.tolist()))
    coordinates_each = PARTS + 1 if case.units.has_store.any() else 2
    return case.profiles is not None and columns * coordinates_each > MOST_FOR_A_TIE


def count_clusters(case: Case, timeline: Timeline, most: int) -> int:
    """How many clusters `cluster_windows` gives: `most`, or as many windows as differ if those are fewer."""
    if len(timeline) <= most:
        return len(timeline)
    by_step = _kw_by_step(case, timeline)
    # Steps that differ in any profile also differ in a random mix of them all.
    by_step *= np.random.default_rng(0).uniform(1, 2, by_step.shape[1])
    shapes = _shapes(by_step.sum(axis=1, keepdims=True), timeline, Stop())
    return min(most, len(distinct_rows(shapes + 0.0)[0]))


def cluster_by_energy(case: Case, timeline: Timeline, most: int, stop: Stop | None = None) -> Ints:
    """The same by each window's means and peaks alone, whatever the hour at which it starts."""
    by_step = _pooled(_kw_by_step(case, timeline), 2)
    mean = timeline.over_windows(by_step) / timeline.length[:, None]
    points = np.c_[ENERGY_WEIGHT * mean, timeline.over_windows(by_step, np.maximum)]
    return _bisected(points, timeline.hours, most, stop or Stop())


def _kw_by_step(case: Case, timeline: Timeline) -> Floats:
    """A column for the loads of each profile, and then one for its units."""
    loads, units = timeline.loads, timeline.available
    return np.c_[
        loads.factors * loads.totals(case.buses.p_kw), units.factors * units.totals(case.units.p_max_kw)
    ]


def _pooled(by_step: Floats, coordinates_each: int) -> Floats:
    """The columns, or the sums of runs of them if they are too many to cluster by."""
    columns = by_step.shape[1]
    if columns * coordinates_each <= MOST_COORDINATES:
        return by_step
    together = columns * coordinates_each // POOLED_COORDINATES
    return np.add.reduceat(by_step, np.arange(0, columns, together), axis=1)


def _shapes(by_step: Floats, timeline: Timeline, stop: Stop) -> Floats:
    """A row for each window: the means of its parts, and then its weighted mean."""
    steps, columns = by_step.shape

    def mean_over(places: Ints) -> Floats:
        total = np.zeros((len(timeline), columns))
        for place in places.tolist():
            stop.check()
            total += by_step.take((timeline.first + np.minimum(place, timeline.length - 1)) % steps, axis=0)
        return total / len(places)

    # Where a window starts at every step, a later part of one is the first part of another.
    sliding = len(timeline) == steps and timeline.length.min() == timeline.longest
    first_part = cache(lambda size: mean_over(np.arange(size)))
    parts = np.array_split(np.arange(timeline.longest), min(PARTS, timeline.longest))
    points = np.empty((len(timeline), len(parts) + 1, columns))
    total = np.zeros((len(timeline), columns))
    for number, places in enumerate(parts):
        part = np.roll(first_part(len(places)), -places[0], axis=0) if sliding else mean_over(places)
        points[:, number] = part
        total += part
    points[:, -1] = ENERGY_WEIGHT * np.sqrt(len(parts)) * (total / len(parts))
    return points.reshape(len(timeline), -1)


def _bisected(points: Floats, weight: Floats, most: int, stop: Stop, shortcuts: bool = True) -> Ints:
    """Bisecting k-means. Clusters are numbered by their first points; equal points are never parted."""

    def entry(members: Ints) -> tuple[float, int, Ints]:
        stop.check()
        own = points[members]
        own -= points[members[0]]
        own -= own.mean(axis=0)
        spread = weight[members] @ np.square(own, out=own).sum(axis=1)
        return -float(spread), int(members[0]), members

    widest = [entry(np.arange(len(points)))]
    while len(widest) < most and widest[0][0] < 0:
        members = heapq.heappop(widest)[2]
        side = _halves(points[members], stop, shortcuts)
        for half in members[side], members[~side]:
            heapq.heappush(widest, entry(half))
    cluster = np.zeros(len(points), dtype=int)
    for number, (_, _, members) in enumerate(sorted(widest, key=lambda item: item[1])):
        cluster[members] = number
    return cluster


def _halves(points: Floats, stop: Stop, shortcuts: bool) -> Bools:
    """Two-means, begun from a cut across the direction of most spread.

    The points must not all be equal, and they are overwritten.
    """
    from scipy.cluster.vq import kmeans2

    points -= points[0].copy()
    points /= max(points.max(), -points.min())
    points -= points.mean(axis=0)
    side = points @ _widest_direction(points, stop, shortcuts) > 0
    centres = np.array([points[~side].mean(axis=0), points[side].mean(axis=0)])
    for _ in range(TWO_MEANS_ROUNDS):
        stop.check()
        moved, label = kmeans2(points, centres, iter=1, minit="matrix", check_finite=False)
        if np.array_equal(moved, centres):
            break
        centres = moved
    return np.asarray(label > 0)


def _widest_direction(points: Floats, stop: Stop, shortcuts: bool) -> Floats:
    """The leading eigenvector of P'P, where the rows of P are the centred points."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    def product(vector: Floats) -> Floats:
        stop.check()
        return points @ vector @ points

    size = points.shape[1]
    if size > FEW_COORDINATES:
        operator = LinearOperator((size, size), product, dtype=float)
        start = np.random.default_rng(0).standard_normal(size)
        with suppress(ArpackError):
            values, vectors = eigsh(operator, 2, which="LA", v0=start, tol=TIE**2)
            direction: Floats = vectors[:, np.argmax(values)]
            along = np.abs(points @ direction)
            # Two directions are as wide, or a point lies on the cut.
            tied = values.min() > (1 - TIE) * values.max() or along.min() < TIE**1.5 * along.max()
            if not tied or (shortcuts and size > MOST_FOR_A_TIE):
                return direction
    return np.linalg.eigh(points.T @ points)[1][:, -1]
