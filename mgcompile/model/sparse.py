"""Compressed-column matrices built in place: no sort, and no copy beyond the result."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from mgcompile.arrays import Floats

CHUNK = 1 << 16  # entries moved at a time, so that the scratch arrays stay in cache


class Placed(NamedTuple):
    """A matrix whose first entry stands at (row, column) of a larger one."""

    row: int
    column: int
    matrix: csc_array


def index_type(*sizes: int) -> type[np.signedinteger]:
    return np.int32 if max(sizes) < 2**31 else np.int64


def diagonal(values: Floats) -> csc_array:
    steps = np.arange(len(values) + 1, dtype=index_type(len(values)))
    return csc_array((values, steps[:-1], steps), shape=(len(values),) * 2)


def one_row(values: Floats) -> csc_array:
    present = values != 0
    indptr = np.zeros(len(values) + 1, dtype=index_type(len(values)))
    np.cumsum(present, out=indptr[1:])
    return csc_array((values[present], np.zeros(indptr[-1], indptr.dtype), indptr), shape=(1, len(values)))


def assemble(shape: tuple[int, int], parts: list[Placed]) -> csc_array:
    """Join parts that do not overlap, listed from the top down. Empties the list, to free each in turn."""
    total = sum(part.matrix.nnz for part in parts)
    index = index_type(total, *shape)
    indptr = np.zeros(shape[1] + 1, dtype=index)
    for _, column, matrix in parts:
        indptr[column + 1 : column + 1 + matrix.shape[1]] += np.diff(matrix.indptr)
    np.cumsum(indptr, out=indptr)
    data, indices = np.empty(total), np.empty(total, dtype=index)
    filled = indptr[:-1].copy()
    while parts:
        row, column, matrix = parts.pop(0)
        source = matrix.indptr
        marks = np.searchsorted(source, np.arange(0, matrix.nnz, CHUNK, dtype=source.dtype))
        for first, last in pairwise([*marks.tolist(), matrix.shape[1]]):
            counts = np.diff(source[first : last + 1])
            cursor = filled[column + first : column + last]
            entries = slice(source[first], source[last])
            target = np.arange(entries.start, entries.stop) + np.repeat(cursor - source[first:last], counts)
            data[target] = matrix.data[entries]
            indices[target] = matrix.indices[entries] + index(row)
            cursor += counts
    return csc_array((data, indices, indptr), shape=shape)
