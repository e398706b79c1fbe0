"""Stress layout: buses stand about as far apart as there are lines between them.

Each drawing starts from a rough placement and is refined until it is done or the stop is due.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, diags_array, triu
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import splu

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.reporting.geometry import Points, crossings, nearest_neighbours
from mgcompile.reporting.untangle import BUS_SPACING, untangle
from mgcompile.runtime.stopping import Stop

ALL_PAIRS_UP_TO = 200
PIVOTS = 30


def draw_mesh(graph: csr_array, stop: Stop) -> Points:
    """Places for the buses of a connected, symmetric graph, about 1 apart along each line."""
    size = graph.shape[0]
    random = np.random.default_rng(0)
    pivots, hops = _pivots(graph, size if size <= ALL_PAIRS_UP_TO else PIVOTS)
    start = _classical_scaling(hops) + 0.05 * _scatter(size, random)
    first, second = triu(graph).nonzero()
    all_free = np.ones(size, dtype=bool)
    if size > ALL_PAIRS_UP_TO:
        start *= hops.mean() / abs(start - start[pivots, None]).mean()
        return _relax(graph, start, all_free, stop, (pivots, hops))
    hops = hops[np.argsort(pivots)]
    # In haste, one start is worth finishing: a small network's rough placement is hard to read.
    others = 0 if stop.due else min(30, 40_000 // size**2)
    starts = [start, *(_scatter(size, random) for _ in range(others))]
    drawings = _majorise(hops, np.array(starts))
    best = min(drawings, key=lambda one: crossings(one[first], one[second]))
    sweeps = min(12, 80_000 // len(first) ** 2)
    return untangle(_relax(graph, best, all_free, stop), first, second, hops, sweeps, stop)


def fill_in(graph: csr_array, places: Points, stop: Stop) -> Points:
    """Place the buses whose places are NaN among the others, which stay where they are."""
    free = np.isnan(places)
    known = np.flatnonzero(~free)
    hops, _, nearest = dijkstra(
        graph, indices=known, unweighted=True, min_only=True, return_predecessors=True
    )
    i, j = graph.nonzero()
    i, j = i[nearest[i] != nearest[j]], j[nearest[i] != nearest[j]]
    line_length = np.median(abs(places[nearest[i]] - places[nearest[j]]) / (hops[i] + hops[j] + 1))
    places = places / line_length
    # Start each free bus at the mean of its neighbours; a dead end then needs a nudge to unfold.
    rows = csr_array(laplacian(graph), dtype=complex)[free]
    places[free] = splu(rows[:, free].tocsc()).solve(-(rows[:, known] @ places[known]))
    places[free] += 0.1 * _scatter(int(free.sum()), np.random.default_rng(0))
    return _relax(graph, places, free, stop) * line_length


def _scatter(size: int, random: np.random.Generator) -> Points:
    return random.normal(size=size) + 1j * random.normal(size=size)


def _pivots(graph: csr_array, count: int) -> tuple[Ints, Floats]:
    """Buses far from each other, and the number of lines from each to every bus."""
    pivots, hops = [], []
    nearest = np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(nearest.argmax())
        hops.append(dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops)


def _classical_scaling(hops: Floats) -> Points:
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, weight, axes = np.linalg.svd(centred, full_matrices=False)
    return weight[0] ** 0.5 * axes[0] + 1j * weight[1] ** 0.5 * axes[1]


def _direction(offset: Points) -> Points:
    return offset * (1 / np.maximum(abs(offset), 1e-9))


def _majorise(hops: Floats, places: Points) -> Points:
    """SMACOF on all pairs, with weights 1 / hops^2. `places` has a row for each start."""
    pull = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(laplacian(pull**2) + 1 / len(hops)).astype(complex)
    for _ in range(100):
        places = (pull * _direction(places[:, :, None] - places[:, None])).sum(axis=2) @ inverse
    return places


def _relax(
    graph: csr_array, places: Points, free: Bools, stop: Stop, far: tuple[Ints, Floats] | None = None
) -> Points:
    """Even out the lines and part buses that crowd; `far` also keeps the distances to the pivots."""
    size = len(places)
    i, j = graph.nonzero()
    inertia = 1.0 if far is None else 0.1
    anchor = np.zeros((0, size)) if far is None else 0.3 / np.maximum(far[1], 1) ** 1.5
    # Every step solves with one matrix, so a long chain moves as a whole. Fixed buses get a huge inertia.
    stay = np.where(free, inertia, 1e12)
    solve = splu((laplacian(graph) + diags_array(stay + anchor.sum(axis=0))).tocsc()).solve
    for step in range(40):
        if stop.due:
            break
        if step % 4 == 0:
            own, near = nearest_neighbours(places, 6)
        force = stay * places
        np.add.at(force, i, _direction(places[i] - places[j]))
        offset = places[own] - places[near]
        np.add.at(force, own, inertia**0.5 * _direction(offset) * (BUS_SPACING - abs(offset)).clip(0) / 2)
        if far is not None:
            centre = places[far[0], None]
            force += (anchor * (centre + far[1] * _direction(places - centre))).sum(axis=0)
        places = np.where(free, solve(np.c_[force.real, force.imag]) @ [1, 1j], places)
    return places
