"""Random outages and load errors."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints
from mgcompile.runtime.stopping import Stop

ERROR_CUT = 3.0  # standard deviations
BLOCK_DRAWS = 1 << 22


def draw_outages(rng: np.random.Generator, unavailability: Floats, count: int) -> csr_array:
    """`count` independent outage sets, by element, in time proportional to the outages drawn."""
    # An element is out when a Poisson process of rate -log(1 - unavailability) hits it at least once.
    hits = rng.poisson(-np.log1p(-unavailability) * count)
    element = np.repeat(np.arange(len(unavailability)), hits)
    draw = rng.integers(count, size=len(element))
    return csr_array((np.ones(len(draw), dtype=bool), (draw, element)), shape=(count, len(unavailability)))


def draw_load_errors(
    rng: np.random.Generator, sigma: float, shape: tuple[int, ...], stop: Stop | None = None
) -> Floats:
    """Factors on forecast loads: normal about 1, and drawn again when beyond the cut."""
    errors = np.empty(shape)
    flat, outliers = errors.reshape(-1), [np.zeros(0, dtype=int)]
    for start in range(0, len(flat), BLOCK_DRAWS):
        if stop:
            stop.check()
        block = rng.standard_normal(out=flat[start : start + BLOCK_DRAWS])
        outliers.append(start + np.flatnonzero(np.abs(block) > ERROR_CUT))
    beyond = np.concatenate(outliers)
    while len(beyond):
        flat[beyond] = rng.standard_normal(len(beyond))
        beyond = beyond[np.abs(flat[beyond]) > ERROR_CUT]
    errors *= sigma
    errors += 1
    return np.maximum(errors, 0, out=errors)


def distinct_sets(sets: csr_array) -> tuple[csr_array, Ints]:
    """The distinct rows of a boolean matrix, smallest first, and which of them each row is."""
    sets = sets.sorted_indices()
    sizes = np.diff(sets.indptr)
    padded = np.full((len(sizes), 1 + sizes.max(initial=0)), -1, dtype=np.int64)
    padded[:, 0] = sizes
    padded[:, 1:][np.arange(padded.shape[1] - 1) < sizes[:, None]] = sets.indices
    order = np.lexsort(padded.T[::-1])
    new = np.ones(len(order), dtype=bool)
    new[1:] = np.diff(padded[order], axis=0).any(axis=1)
    which = np.empty(len(order), dtype=np.int64)
    which[order] = np.cumsum(new) - 1
    return sets[order[new]], which
