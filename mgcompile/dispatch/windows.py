"""Index arithmetic on windows. `starts` holds each window's first state, and last the number of states."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, distinct_rows


def in_order(starts: Ints, windows: Ints) -> tuple[Ints, Ints]:
    """The states of these windows, one window after another, and the `starts` among them."""
    if len(starts) > starts[-1]:
        return windows, np.arange(len(windows) + 1)
    length = starts[windows + 1] - starts[windows]
    own = np.r_[0, np.cumsum(length)]
    return np.arange(own[-1]) + np.repeat(starts[windows] - own[:-1], length), own


def any_step(starts: Ints, flags: Bools) -> Bools:
    """By state: whether any step of its window is flagged."""
    if len(starts) > len(flags):
        return flags
    return np.repeat(np.logical_or.reduceat(flags, starts[:-1]), np.diff(starts), axis=0)


def by_length(starts: Ints) -> Iterator[Ints]:
    """For each length of window, a table of states: step by window."""
    length = np.diff(starts)
    for steps in np.unique(length).tolist():
        yield starts[:-1][length == steps] + np.arange(steps)[:, None]


def chunks(starts: Ints, size: int) -> list[slice]:
    """Runs of whole windows, of about `size` states each."""
    if 0 < starts[-1] <= size:
        return [slice(0, int(starts[-1]))]
    cuts = np.unique(np.r_[starts[starts.searchsorted(np.arange(0, starts[-1], max(size, 1)))], starts[-1]])
    return list(map(slice, cuts[:-1].tolist(), cuts[1:].tolist()))


def distinct_windows(starts: Ints, key: Ints, step_hours: Floats | None) -> tuple[Ints, Ints]:
    """Merge the windows whose steps match in key and length: the states kept, and each state's stand-in."""
    if step_hours is not None and (step_hours != step_hours[:1]).any():
        lengths, length = np.unique(step_hours, return_inverse=True)
        key = key.astype(np.int64) * len(lengths) + length
    twin = np.arange(len(key))
    for table in by_length(starts):
        first, which = distinct_rows(key[table.T])
        twin[table] = table[:, first[which]]
    is_kept = twin == np.arange(len(key))
    return np.flatnonzero(is_kept), (np.cumsum(is_kept) - 1)[twin]
