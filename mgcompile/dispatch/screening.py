"""Sort an island's states into those that serve every lit bus, those that must shed, and impossible ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Complexes, Floats, Ints, complex_of
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import StateBatch, frames
from mgcompile.dispatch.heuristics import KW_SLACK, deficits, try_serving
from mgcompile.dispatch.island_lp import IslandLp
from mgcompile.dispatch.power_flow import Network
from mgcompile.dispatch.row_generation import IslandSolver, shedding_may_pay
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

BATCH_CELLS = 350  # state-bus pairs per LP of independent states; it fits Gurobi's size-limited licence


@dataclass(frozen=True, eq=False)
class Screen:
    dark: csr_array  # outage set by bus
    hard: Bools  # sheds more than its dark buses
    impossible: Bools  # has no dispatch at all
    wired: Bools  # hard, and known to be limited by the network
    deficit_kw: Floats  # the load that the live units cannot give, whatever the lines
    output: Complexes  # state by unit, for the states that are neither hard nor impossible


def island_solver(
    island: Case, backend: Backend, stop: Stop | None, loose: Bools | None = None
) -> IslandSolver:
    network = Network(island, loose)
    watched = np.zeros((len(island.lines), len(network.faces)), dtype=bool)
    return IslandSolver(network, backend, stop or Stop(), watched)


def can_idle(island: Case) -> bool:
    """Whether every unit can give nothing, which makes shedding everything a valid dispatch."""
    units = island.units
    return not (units.p_min_kw.any() or (units.q_min_kvar > 0).any() or (units.q_max_kvar < 0).any())


def screen(island: Case, states: States, backend: Backend, stop: Stop | None = None) -> Screen:
    return screen_on(island_solver(island, backend, stop), states, cheapest=False)


def screen_on(bench: IslandSolver, states: States, *, cheapest: bool, settle: bool = True) -> Screen:
    """With `cheapest`, outputs are least-cost, and a state is hard if its least-cost dispatch sheds.

    Limits only make shedding dearer, so a state that sheds nothing by itself is done. Without `settle`
    no LP is solved, and the states that need one stay hard.
    """
    island = bench.network.island
    units = island.units
    idles = can_idle(island)
    hard, impossible, wired = np.zeros((3, len(states)), dtype=bool)
    deficit_kw = np.zeros(len(states))
    output = np.zeros((len(states), len(units)), dtype=complex)
    dark_sets, dark_buses = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    for which, frame in frames(island, states):
        bench.stop.check()
        sets, first = np.unique(states.outage[which], return_index=True)
        row, bus = np.nonzero(frame.dark[first])
        dark_sets.append(sets[row])
        dark_buses.append(bus)

        trial = try_serving(bench.network, frame, complex_of(frame.p_kw, frame.q_kvar), cheapest=cheapest)
        bench.watched[trial.strained] = True
        output[which], wired[which] = trial.output, trial.balanced & ~trial.carried
        hard[which] = ~trial.carried | (cheapest and shedding_may_pay(frame))
        surplus = frame.over_units(units.p_min_kw) - frame.over_buses(frame.p_kw)
        impossible[which] = (surplus > KW_SLACK).reshape(len(frame), -1).any(axis=1)
        # A kW deficit is sure to shed; anything else may yet be served, or be impossible.
        deficit_kw[which] = deficits(frame)[0].reshape(len(frame), -1).sum(axis=1)
        sure = (deficit_kw[which] > KW_SLACK) & idles
        rows = np.flatnonzero(
            hard[which] & ~impossible[which] & ~sure & (wired[which] | (not idles)) & settle
        )
        step = max(1, BATCH_CELLS // len(island.buses))
        batches = [rows[start : start + step] for start in range(0, len(rows), step)]
        while batches:
            batch = batches.pop()
            alone = _dispatch_alone(bench, frame.take(batch), cheapest)
            if alone is not None:
                hard[which[batch]], output[which[batch]] = alone
            elif len(batch) == 1:
                impossible[which[batch]] = True
            else:
                batches += np.array_split(batch, 2)

    at: tuple[Ints, Ints] = (np.concatenate(dark_sets), np.concatenate(dark_buses))
    dark = csr_array((np.ones(len(at[0]), dtype=bool), at), shape=(states.out.shape[0], len(island.buses)))
    return Screen(dark, hard & ~impossible, impossible, wired, deficit_kw, output)


def _dispatch_alone(bench: IslandSolver, frame: StateBatch, cheapest: bool) -> tuple[Bools, Complexes] | None:
    """Dispatch states with no limit on shedding: which of them shed, and the outputs."""

    def goal(program: IslandLp) -> None:
        if cheapest:
            program.charge(program.segments, program.prices)
        value = frame.island.buses.voll[program.shed_bus] if cheapest else 1.0
        program.charge(program.shed, program.shed_kw * value)

    settled = bench.settle(frame, np.ones(len(frame), dtype=bool), goal, cheapest=cheapest)
    if settled is None:
        return None
    point = settled[0]
    return (point.shed * frame.p_kw).sum(axis=1) > KW_SLACK, point.output
