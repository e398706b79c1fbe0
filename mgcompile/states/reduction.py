"""Scenario reduction by fast forward selection (Heitsch and Roemisch)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints
from mgcompile.runtime.stopping import Stop

BLOCK_ENTRIES = 1 << 19

Distances = NDArray[np.float32]


def distances(outages: csr_array, loads: Floats, stop: Stop | None = None) -> Distances:
    """The Euclidean distance between each two scenarios, over their outage flags and load factors."""
    count = len(loads)
    flags = outages.astype(np.float64)
    flags_by_element = flags.T.tocsr()
    squares = np.einsum("ij,ij->i", loads, loads) + np.diff(flags.indptr)
    distance = np.empty((count, count), dtype=np.float32)
    for rows in _blocks(np.arange(count), count, stop):
        products = loads[rows] @ loads.T + (flags[rows] @ flags_by_element).toarray()
        distance[rows] = np.sqrt(np.maximum(squares[rows, None] + squares - 2 * products, 0))
    np.fill_diagonal(distance, 0)
    return distance


def fast_forward_selection(distance: Distances, keep: int, stop: Stop | None = None) -> tuple[Ints, Floats]:
    """Of equally likely scenarios, those kept and their probabilities.

    Each step keeps the scenario that most lowers the summed distance to the nearest kept one, and each
    dropped scenario gives its probability to that one. Copies of a kept scenario are never kept.
    """
    count = len(distance)
    nearest = np.full(count, np.inf, dtype=np.float32)
    owner = np.zeros(count, dtype=np.int64)
    total_if_kept = distance.sum(axis=0, dtype=np.float64)
    for _ in range(min(keep, count)):
        if not nearest.any():
            break
        chosen = int(np.argmin(np.where(nearest > 0, total_if_kept, np.inf)))
        nearer = np.flatnonzero(distance[chosen] < nearest)
        for rows in _blocks(nearer, count, stop):
            block = distance[rows]
            total_if_kept -= np.minimum(block, nearest[rows, None]).sum(axis=0, dtype=np.float64)
            total_if_kept += np.minimum(block, distance[chosen, rows, None]).sum(axis=0, dtype=np.float64)
        nearest[nearer], owner[nearer] = distance[chosen, nearer], chosen
    kept, represented = np.unique(owner, return_counts=True)
    return kept, represented / count


def _blocks(rows: Ints, width: int, stop: Stop | None) -> Iterator[Ints]:
    step = max(64, BLOCK_ENTRIES // width)
    for start in range(0, len(rows), step):
        if stop:
            stop.check()
        yield rows[start : start + step]
