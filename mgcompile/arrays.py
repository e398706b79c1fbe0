"""Array type names, and index arithmetic that numpy lacks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]


def distinct_rows(table: NDArray[np.generic]) -> tuple[Ints, Ints]:
    """The index of one copy of each distinct row, and for every row which of those it equals."""
    rows = np.ascontiguousarray(table)
    whole = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, which = np.unique(whole, return_index=True, return_inverse=True)
    return first, which


def sums(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """The sum of the values in each group, for at least so many groups."""
    return np.bincount(group.ravel(), values.ravel(), groups).astype(float, copy=False)


def complex_of(real: Floats, imaginary: Floats) -> Complexes:
    joined = real.astype(complex)
    joined.imag = imaginary
    return joined
