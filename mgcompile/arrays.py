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
