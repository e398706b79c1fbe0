"""Plane geometry, with points as complex numbers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mgcompile.arrays import Bools, Floats, Ints

Points = NDArray[np.complex128]


def point_index(points: Points) -> KDTree:
    return KDTree(np.c_[points.real, points.imag])


def nearest_neighbours(points: Points, count: int) -> tuple[Ints, Ints]:
    """Each point paired with the `count` points nearest to it."""
    index = point_index(points)
    near = index.query(index.data, np.arange(1, min(count + 1, len(points)) + 1))[1]
    own = np.broadcast_to(np.arange(len(points))[:, None], near.shape)
    return own[own != near], near[own != near]


def cross(a: Points, b: Points, c: Points, d: Points) -> Bools:
    """Whether segment ab crosses segment cd; to share an end is not to cross."""

    def straddles(start: Points, end: Points, one: Points, other: Points) -> Bools:
        along = (end - start).conj()
        # Where the processor fuses multiply and add, a shared end is only nearly on the line.
        rounding = 1e-9 * abs(along) ** 4
        return (along * (one - start)).imag * (along * (other - start)).imag < -rounding

    return straddles(a, b, c, d) & straddles(c, d, a, b)


def crossings(start: Points, end: Points) -> int:
    return int(cross(start[:, None], end[:, None], start, end).sum()) // 2


def distance_to_segment(point: Points, start: Points, end: Points) -> Floats:
    along, offset = end - start, point - start
    share = (offset * along.conj()).real / np.maximum(abs(along) ** 2, 1e-18)
    return abs(offset - share.clip(0, 1) * along)


def spacing(points: Points) -> float:
    """The usual distance from a point to its nearest neighbour."""
    own, near = nearest_neighbours(points, 1)
    return float(np.median(abs(points[own] - points[near]))) if len(own) else np.inf
