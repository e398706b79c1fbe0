"""Deciding an island's limits without an LP of all its hard states.

The longest of them go into a small LP. If that fails, so does the island. If it passes with room for a
rough but valid dispatch of all the others, the island passes too.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.dispatch.batches import CHUNK_CELLS, StateBatch, frame_of
from mgcompile.dispatch.heuristics import share_deficits
from mgcompile.dispatch.island_lp import IslandLp
from mgcompile.dispatch.screening import can_idle
from mgcompile.dispatch.shedding import SheddingProblem

FIRST_CELLS = 300  # state-bus pairs in the first LP
GROWTH = 4
STEPS = (0.0, 0.1, 0.25, 0.45, 0.7)  # the least shares of a component's load that are shed in turn


def decide(task: SheddingProblem, most_cells: float) -> bool | None:
    """Whether the limits can be kept; None if LPs of up to `most_cells` state-bus pairs cannot tell."""
    if task.ruled_out() or not len(task.hard):
        return not task.ruled_out()
    size, idles = len(task.room), can_idle(task.island)
    longest = task.hard[np.argsort(-task.states.hours[task.hard], kind="stable")]
    counts = [max(1, FIRST_CELLS // size)] if size <= most_cells else []
    while counts and 2 * GROWTH * counts[-1] < len(longest) and GROWTH * counts[-1] * size <= most_cells:
        counts.append(GROWTH * counts[-1])

    def waived(count: int, reserve: Floats) -> float | None:
        """The least share of the reserve that the longest states need as well; None if all is too little."""
        chosen = longest[:count]
        frame, goal = frame_of(task.island, task.states, chosen), partial(_waive_least, task, reserve)
        settled = task.bench.settle(frame, task.screen.wired[chosen], goal, cheapest=False)
        return None if settled is None else settled[1].objective

    added, fits = np.zeros((1 + len(counts), size)), True
    for chunk, last in _rough_ratios(task, longest, [0, *counts]):
        added += chunk
        if fits and (added[0] > task.room).any():
            fits = False
            # A hopeless island should not cost a rough dispatch of every state.
            if not counts or (not last and waived(counts[0], 0 * task.room) is None):
                return False if counts else None
    if idles and fits:
        return True
    for count, reserve in zip(counts, added[1:], strict=True):
        share = waived(count, reserve)
        if share is None or count >= len(longest) or (idles and share <= 0):
            return share is not None
    return None


def _waive_least(task: SheddingProblem, reserve: Floats, program: IslandLp) -> None:
    waived = program.columns(1, 0, 1)
    program.add(task.ratio_rows(program, task.room - reserve), waived, -reserve)
    program.charge(waived, 1.0)


def _rough_ratios(task: SheddingProblem, states: Ints, starts: list[int]) -> Iterator[tuple[Floats, bool]]:
    """Chunk by chunk, and for each start: what the states from there on add to each bus's ratio."""
    step = max(1, CHUNK_CELLS // len(task.room))
    for first in range(0, len(states), step):
        task.bench.stop.check()
        which = states[first : first + step]
        frame = frame_of(task.island, task.states, which)
        if not first:
            share = frame.hours @ task.screen.deficit_kw[which] / task.deficit_kwh if task.deficit_kwh else 1
            weight = task.sharing_weights(frame, task.room * (share or 1))
        later = np.arange(first, first + len(which)) >= np.array(starts)[:, None]
        ratios = _rough_shares(task, frame, weight) * task.ratio_per_share(frame)
        yield later @ ratios, first + step >= len(states)


def _rough_shares(task: SheddingProblem, frame: StateBatch, weight: Floats) -> Floats:
    """Shed more and more until the network carries the rest, and everything if it never does."""
    shares, left = np.ones(frame.factor.shape), np.arange(len(frame))
    for least in STEPS:
        if len(left):
            failing = frame.take(left)
            shed = share_deficits(failing, weight, least)
            carried = task.try_shedding(failing, shed).carried
            shares[left[carried]], left = shed[carried], left[~carried]
    return shares
