"""Deciding an island's limits without an LP of all its hard states.

The longest of them go into a small LP. If that fails, so does the island. If it passes with room for a
heuristic but valid dispatch of all the others, the island passes too.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.dispatch.batches import StateBatch, batch_of, chunk_states, has_store, linked_starts
from mgcompile.dispatch.heuristics import share_deficits
from mgcompile.dispatch.island_lp import IslandLp
from mgcompile.dispatch.row_generation import IslandSolver
from mgcompile.dispatch.screening import can_idle
from mgcompile.dispatch.shedding import TOLERANCE, SheddingProblem
from mgcompile.dispatch.windows import chunks, in_order
from mgcompile.model.conditions import MILLI
from mgcompile.states.model import States

FIRST_CELLS = 300  # state-bus pairs in the first LP
GROWTH = 4
FEW_STEPS = 5000  # so few take about as long as any fewer
WRITTEN_OFF = 0.5  # of the tightest limit, for the rarest windows
STEPS = (0.0, 0.1, 0.25, 0.45, 0.7)  # the least shares of a component's load that are shed in turn


def decide_by_longest(solver: IslandSolver, states: States) -> bool | None:
    """With no LP, from the longest windows alone: the rare ones count as blackouts, or else as served."""
    island = solver.network.island
    if not has_store(island) or not can_idle(solver.network) or len(states) < FEW_STEPS:
        return None
    starts, demand = states.window_starts, states.demand_hours
    hours = np.add.reduceat(states.hours, starts[:-1])
    order = np.argsort(hours, kind="stable")
    rare = np.cumsum(hours[order]) <= WRITTEN_OFF * island.buses.loep_max.min() * hours.sum()
    kept = in_order(starts, np.sort(order[~rare]))[0]
    if not 0 < 2 * len(kept) <= len(states):
        return None
    longest = batch_of(island, states, kept).states
    lost = (demand - longest.demand_hours) * (island.buses.p_kw > 0) / np.maximum(demand, 1e-300)
    problem = SheddingProblem(solver, longest, False, use_lp=False, base_loep=lost, demand_hours=demand)
    if problem.deficit_kwh > problem.energy @ (problem.room + lost / problem.limit + TOLERANCE):
        return False
    return decide(problem, 0) or None


def decide(problem: SheddingProblem, most_cells: float) -> bool | None:
    """Whether the limits can be kept; None if LPs of up to `most_cells` state-bus pairs cannot tell."""
    if problem.ruled_out() or not len(problem.hard):
        return not problem.ruled_out()
    if problem.solver.network.extensions.link_states:
        return None
    size, idles = len(problem.room), can_idle(problem.solver.network)
    longest, starts = _longest_first(problem)
    counts = [max(int(starts[1]), FIRST_CELLS // size)] if size <= most_cells else []
    while counts and 2 * GROWTH * counts[-1] < len(longest) and GROWTH * counts[-1] * size <= most_cells:
        counts.append(GROWTH * counts[-1])
    counts = starts[starts.searchsorted(np.minimum(counts, len(longest)))].tolist()

    def waived(count: int, reserve: Floats) -> float | None:
        """The least share of the reserve that the longest states need as well; None if all is too little."""
        solved = problem.solve_some(longest[:count], partial(_waive_least, problem, reserve))
        return None if solved is None else solved[1].objective

    added, fits = np.zeros((1 + len(counts), size)), True
    for chunk, rest in _heuristic_ratios(problem, longest, starts, [0, *counts]):
        added += chunk
        if idles and (added[0] + problem.most_added(rest) <= problem.room).all():
            return True
        if fits and (added[0] > problem.room).any():
            fits = False
            # A hopeless island should not cost a heuristic dispatch of every state.
            if not counts or (len(rest) and waived(counts[0], 0 * problem.room) is None):
                return False if counts else None
    for count, reserve in zip(counts, added[1:], strict=True):
        share = waived(count, reserve)
        if share is None or count >= len(longest) or (idles and share <= 0):
            return share is not None
    return None


def _longest_first(problem: SheddingProblem) -> tuple[Ints, Ints]:
    """The hard states, with those that are linked kept together, and where each run of those starts."""
    starts = linked_starts(problem.island, problem.states)
    hard = np.flatnonzero(problem.screen.hard[starts[:-1]])
    hard = hard[np.argsort(-np.add.reduceat(problem.states.hours, starts[:-1])[hard], kind="stable")]
    return in_order(starts, hard)


def _waive_least(problem: SheddingProblem, reserve: Floats, program: IslandLp) -> None:
    # A reserve far beyond a limit would swamp the row; all that matters is that it does not fit.
    reserve, waived = np.minimum(reserve, 2.0), program.columns(1, 0, 1)
    program.add(program.limit_rows(problem.room - reserve), waived, -MILLI * reserve)
    program.charge(waived, 1.0)


def _heuristic_ratios(
    problem: SheddingProblem, states: Ints, starts: Ints, counts: list[int]
) -> Iterator[tuple[Floats, Ints]]:
    """Chunk by chunk, and for each count: what the states after so many add to each bus's ratio.

    With each comes the states that are still to do.
    """
    # A schedule of stores costs nearly as much for a few windows as for many.
    for run in chunks(starts, chunk_states(problem.island) * (4 if has_store(problem.island) else 1)):
        problem.solver.stop.check()
        which, first = states[run], run.start
        batch = batch_of(problem.island, problem.states, which)
        if not first:
            share = (
                batch.hours @ problem.screen.deficit_kw[which] / problem.deficit_kwh
                if problem.deficit_kwh
                else 1
            )
            weight = problem.sharing_weights(batch, problem.room * (share or 1))
        later = np.arange(first, first + len(which)) >= np.array(counts)[:, None]
        ratios = _heuristic_shares(problem, batch, weight) * problem.ratio_per_share(batch)
        yield later @ ratios, states[run.stop :]


def _heuristic_shares(problem: SheddingProblem, batch: StateBatch, weight: Floats) -> Floats:
    """Shed more and more until the network carries the rest, and everything if it never does."""
    shares, left = np.ones(batch.factor.shape), np.arange(len(batch))
    for least in STEPS:
        if len(left):
            failing = batch if len(left) == len(batch) else batch.take(left)
            shed = share_deficits(failing, weight, least)
            carried = problem.try_shedding(failing, shed).carried
            shares[left[carried]], left = shed[carried], left[~carried]
    return shares
