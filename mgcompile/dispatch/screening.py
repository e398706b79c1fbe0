"""Sort an island's states into those that serve every lit bus, those that must shed, and impossible ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Complexes, Floats, Ints, complex_of
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import StateBatch, batches_of
from mgcompile.dispatch.heuristics import deficits, running_cost, try_serving
from mgcompile.dispatch.island_lp import BatchDispatch, IslandLp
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
    running_cost: Floats  # per hour, likewise
    shed_q: list[tuple[Ints, Floats]]  # those of them that shed Q alone, and their shares by bus


def island_solver(
    island: Case, backend: Backend, stop: Stop | None, loose: Bools | None = None
) -> IslandSolver:
    network = Network(island, loose)
    watched = np.zeros((len(island.lines), len(network.faces)), dtype=bool)
    return IslandSolver(network, backend, stop or Stop(), watched)


def can_idle(network: Network) -> bool:
    """Whether every unit can give nothing, which makes shedding everything a valid dispatch."""
    units = network.island.units
    return not (
        network.extensions.restrict
        or units.p_min_kw.any()
        or (units.q_min_kvar > 0).any()
        or (units.q_max_kvar < 0).any()
    )


def screen(island: Case, states: States, backend: Backend, stop: Stop | None = None) -> Screen:
    return screen_states(island_solver(island, backend, stop), states, cheapest=False)


def screen_states(solver: IslandSolver, states: States, *, cheapest: bool, use_lp: bool = True) -> Screen:
    """With `cheapest`, outputs are least-cost, and a state is hard if its least-cost dispatch sheds.

    Limits only make shedding dearer, so a state that sheds nothing by itself is done. Without `use_lp`
    no LP is solved, and the states that need one stay hard.
    """
    network = solver.network
    island, extensions, slack = network.island, network.extensions, network.slack_kw
    idles, use_lp = can_idle(network), use_lp and not extensions.link_states
    hard, impossible, wired = np.zeros((3, len(states)), dtype=bool)
    deficit_kw, running = np.zeros((2, len(states)))
    shed_q: list[tuple[Ints, Floats]] = []
    output = np.zeros((len(states), len(island.units)), dtype=complex)
    dark_sets, dark_buses = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    for which, batch in batches_of(island, states):
        solver.stop.check()
        sets, first = np.unique(states.outage[which], return_index=True)
        row, bus = np.nonzero(batch.dark[first])
        dark_sets.append(sets[row])
        dark_buses.append(bus)

        direct = try_serving(solver.network, batch, complex_of(batch.p_kw, batch.q_kvar), cheapest=cheapest)
        solver.watched[direct.strained] = True
        output[which], wired[which] = direct.output, (direct.balanced | bool(extensions)) & ~direct.carried
        hard[which] = ~direct.carried | (cheapest and shedding_may_pay(batch))
        if cheapest:
            running[which] = running_cost(island, direct.output.real)
        if "balance_p" not in extensions.changed_rows:
            surplus = batch.over_units(island.units.p_min_kw) - batch.over_buses(batch.p_kw)
            impossible[which] = (surplus > slack).reshape(len(batch), -1).any(axis=1)
            deficit_kw[which] = deficits(batch)[0].reshape(len(batch), -1).sum(axis=1)
        # A kW deficit is sure to shed; anything else may yet be served, or be impossible.
        sure = (deficit_kw[which] > slack) & idles
        rows = np.flatnonzero(
            hard[which] & ~impossible[which] & ~sure & (wired[which] | (not idles)) & use_lp
        )
        step = max(1, BATCH_CELLS // len(island.buses))
        groups = [rows[start : start + step] for start in range(0, len(rows), step)]
        while groups:
            group = groups.pop()
            alone = _dispatch_alone(solver, batch.take(group), cheapest)
            if alone is not None:
                own = which[group]
                hard[own] = (alone.shed * batch.p_kw[group]).sum(axis=1) > slack
                output[own], running[own] = alone.output, alone.running_cost
                if alone.shed_q[~hard[own]].any():
                    shed_q.append((own[~hard[own]], alone.shed_q[~hard[own]]))
            elif len(group) == 1:
                impossible[which[group]] = True
            else:
                groups += np.array_split(group, 2)

    at: tuple[Ints, Ints] = (np.concatenate(dark_sets), np.concatenate(dark_buses))
    dark = csr_array((np.ones(len(at[0]), dtype=bool), at), shape=(states.out.shape[0], len(island.buses)))
    return Screen(dark, hard & ~impossible, impossible, wired, deficit_kw, output, running, shed_q)


def _dispatch_alone(solver: IslandSolver, batch: StateBatch, cheapest: bool) -> BatchDispatch | None:
    """Dispatch states with no limit on shedding."""

    def objective(program: IslandLp) -> None:
        if cheapest:
            program.charge_operating_cost(1.0)
        else:
            program.charge(program.shed, program.shed_kw / solver.network.base_kva)

    alike = replace(batch, hours=np.ones(len(batch)), discount=np.ones(len(batch)))
    solved = solver.solve(alike, np.ones(len(batch), dtype=bool), objective, cheapest=cheapest)
    return solved and solved[0]
