"""Plane geometry, with points as complex numbers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mgcompile.arrays import Ints

Points = NDArray[np.complex128]


def point_index(points: Points) -> KDTree:
    return KDTree(np.c_[points.real, points.imag])


def nearest_neighbours(points: Points, count: int) -> tuple[Ints, Ints]:
    """Each point paired with the `count` points nearest to it."""
    index = point_index(points)
    near = index.query(index.data, np.arange(1, min(count + 1, len(points)) + 1))[1]
    own = np.broadcast_to(np.arange(len(points))[:, None], near.shape)
    return own[own != near], near[own != near]


def crossings(start: Points, end: Points) -> int:
    """How many pairs of segments cross."""
    along = (end - start).conj()[:, None]
    straddles = (along * (start - start[:, None])).imag * (along * (end - start[:, None])).imag < -1e-9
    return int((straddles & straddles.T).sum()) // 2


def spacing(points: Points) -> float:
    """The usual distance from a point to its nearest neighbour."""
    own, near = nearest_neighbours(points, 1)
    return float(np.median(abs(points[own] - points[near]))) if len(own) else np.inf
