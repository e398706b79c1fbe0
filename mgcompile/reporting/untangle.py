"""The last touches to a small drawing: move one bus at a time to where it crosses and grazes least."""

from __future__ import annotations

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.reporting.geometry import Points, cross, distance_to_segment
from mgcompile.runtime.stopping import Stop

TRIES = 48
CROSSING, GRAZING, CROWDING = 2.0, 25.0, 12.0  # costs, beside the stress of the bus
CLEARANCE, BUS_SPACING = 0.4, 0.8  # in line lengths


def untangle(places: Points, first: Ints, second: Ints, hops: Floats, sweeps: int, stop: Stop) -> Points:
    places = places.copy()
    random = np.random.default_rng(0)
    for reach in np.geomspace(1.5, 0.15, sweeps):
        if stop.due:
            break
        for bus in range(len(places)):
            moves = reach * random.random(TRIES) * np.exp(2j * np.pi * random.random(TRIES))
            spots = places[bus] + np.r_[0, moves]
            places[bus] = spots[_costs(bus, spots[:, None], places, first, second, hops[bus]).argmin()]
    return places


def _costs(bus: int, spots: Points, places: Points, first: Ints, second: Ints, hops: Floats) -> Floats:
    """What it costs to put `bus` on each of `spots`, a column."""
    others = hops > 0
    apart = abs(spots - places[others])
    cost = (apart / hops[others] - 1) ** 2 + CROWDING * (BUS_SPACING - apart).clip(0) ** 2
    foreign = (first != bus) & (second != bus)
    start, end = places[first[foreign]], places[second[foreign]]
    total = cost.sum(axis=1) + _grazing(spots, start, end)
    for neighbour in np.flatnonzero(hops == 1):
        unrelated = places[others & (np.arange(len(places)) != neighbour)]
        total += CROSSING * cross(spots, places[neighbour], start, end).sum(axis=1)
        total += _grazing(unrelated, spots, places[neighbour])
    return total


def _grazing(points: Points, start: Points, end: Points) -> Floats:
    return GRAZING * ((CLEARANCE - distance_to_segment(points, start, end)).clip(0) ** 2).sum(axis=1)
