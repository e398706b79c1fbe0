"""Sparse entries, in the order in which files list them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mgformats.problem import Floats, Indices


def columns_of(indptr: Indices, entries: slice) -> tuple[slice, Indices]:
    """The columns that hold a run of a CSC matrix's entries, and how many of the run each holds."""
    first, last = np.searchsorted(indptr, np.array([entries.start, entries.stop - 1], indptr.dtype), "right")
    edges = indptr[first - 1 : last + 1].astype(np.intp)
    edges[0], edges[-1] = entries.start, entries.stop
    return slice(first - 1, last), edges[1:] - edges[:-1]


def merged(keys: Sequence[Indices], values: Floats) -> tuple[list[Indices], Floats]:
    """Sort by the keys, first key first; sum entries with equal keys; drop zeros."""
    if len(values) == 0:
        return [key.astype(np.intp) for key in keys], values
    order = np.lexsort(keys[::-1])
    ordered = np.array([key[order] for key in keys], np.intp)
    starts = np.flatnonzero(np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)))
    sums = np.add.reduceat(values[order], starts)
    return list(ordered[:, starts[sums != 0]]), sums[sums != 0]


def run_edges(values: np.ndarray) -> Indices:
    """Where each run of equal values starts, and where the last one ends."""
    if len(values) == 0:
        return np.zeros(1, np.intp)
    return np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1, [len(values)]])
