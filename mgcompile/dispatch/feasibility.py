"""Deciding an island's limits without an LP of all its hard states.

The longest of them go into a small LP. If that fails, so does the island. If it passes with room for a
heuristic but valid dispatch of all the others, the island passes too.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.dispatch.batches import CHUNK_CELLS, StateBatch, batch_of
from mgcompile.dispatch.heuristics import share_deficits
from mgcompile.dispatch.island_lp import IslandLp
from mgcompile.dispatch.screening import can_idle
from mgcompile.dispatch.shedding import SheddingProblem
from mgcompile.model.conditions import MILLI

FIRST_CELLS = 300  # state-bus pairs in the first LP
GROWTH = 4
STEPS = (0.0, 0.1, 0.25, 0.45, 0.7)  # the least shares of a component's load that are shed in turn


def decide(problem: SheddingProblem, most_cells: float) -> bool | None:
    """Whether the limits can be kept; None if LPs of up to `most_cells` state-bus pairs cannot tell."""
    if problem.ruled_out() or not len(problem.hard):
        return not problem.ruled_out()
    if problem.solver.network.extensions.link_states:
        return None
    size, idles = len(problem.room), can_idle(problem.solver.network)
    longest = problem.hard[np.argsort(-problem.states.hours[problem.hard], kind="stable")]
    counts = [max(1, FIRST_CELLS // size)] if size <= most_cells else []
    while counts and 2 * GROWTH * counts[-1] < len(longest) and GROWTH * counts[-1] * size <= most_cells:
        counts.append(GROWTH * counts[-1])

    def waived(count: int, reserve: Floats) -> float | None:
        """The least share of the reserve that the longest states need as well; None if all is too little."""
        solved = problem.solve_some(longest[:count], partial(_waive_least, problem, reserve))
        return None if solved is None else solved[1].objective

    added, fits = np.zeros((1 + len(counts), size)), True
    for chunk, last in _heuristic_ratios(problem, longest, [0, *counts]):
        added += chunk
        if fits and (added[0] > problem.room).any():
            fits = False
            # A hopeless island should not cost a heuristic dispatch of every state.
            if not counts or (not last and waived(counts[0], 0 * problem.room) is None):
                return False if counts else None
    if idles and fits:
        return True
    for count, reserve in zip(counts, added[1:], strict=True):
        share = waived(count, reserve)
        if share is None or count >= len(longest) or (idles and share <= 0):
            return share is not None
    return None


def _waive_least(problem: SheddingProblem, reserve: Floats, program: IslandLp) -> None:
    # A reserve far beyond a limit would swamp the row; all that matters is that it does not fit.
    reserve, waived = np.minimum(reserve, 2.0), program.columns(1, 0, 1)
    program.add(program.limit_rows(problem.room - reserve), waived, -MILLI * reserve)
    program.charge(waived, 1.0)


def _heuristic_ratios(
    problem: SheddingProblem, states: Ints, starts: list[int]
) -> Iterator[tuple[Floats, bool]]:
    """Chunk by chunk, and for each start: what the states from there on add to each bus's ratio."""
    step = max(1, CHUNK_CELLS // len(problem.room))
    for first in range(0, len(states), step):
        problem.solver.stop.check()
        which = states[first : first + step]
        batch = batch_of(problem.island, problem.states, which)
        if not first:
            share = (
                batch.hours @ problem.screen.deficit_kw[which] / problem.deficit_kwh
                if problem.deficit_kwh
                else 1
            )
            weight = problem.sharing_weights(batch, problem.room * (share or 1))
        later = np.arange(first, first + len(which)) >= np.array(starts)[:, None]
        ratios = _heuristic_shares(problem, batch, weight) * problem.ratio_per_share(batch)
        yield later @ ratios, first + step >= len(states)


def _heuristic_shares(problem: SheddingProblem, batch: StateBatch, weight: Floats) -> Floats:
    """Shed more and more until the network carries the rest, and everything if it never does."""
    shares, left = np.ones(batch.factor.shape), np.arange(len(batch))
    for least in STEPS:
        if len(left):
            failing = batch.take(left)
            shed = share_deficits(failing, weight, least)
            carried = problem.try_shedding(failing, shed).carried
            shares[left[carried]], left = shed[carried], left[~carried]
    return shares
