"""Sort an island's states into those that serve every lit bus, those that must shed, and impossible ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Complexes, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import CHUNK_CELLS, StateBatch, batches_of, has_store
from mgcompile.dispatch.heuristics import running_cost, try_serving
from mgcompile.dispatch.island_lp import BatchDispatch, IslandLp
from mgcompile.dispatch.power_flow import Network, Settings
from mgcompile.dispatch.row_generation import IslandSolver, shedding_may_pay
from mgcompile.dispatch.shortages import deficits, energy_deficits
from mgcompile.dispatch.windows import any_step, chunks
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

BATCH_CELLS = 350  # state-bus pairs per LP of independent states; it fits Gurobi's size-limited licence
BATCH_STEPS = 140  # states per LP of windows, which start as plates


@dataclass(frozen=True, eq=False)
class Screen:
    """In an island with a store, the steps of a window are hard or impossible together."""

    dark: csr_array  # outage set by bus
    hard: Bools  # sheds more than its dark buses
    impossible: Bools  # has no dispatch at all
    wired: Bools  # hard, and known to be limited by the network
    deficit_kw: Floats  # the load that the live units cannot give, whatever the lines; see `energy_deficits`
    output: Complexes  # state by unit, for the states that are neither hard nor impossible
    running_cost: Floats  # per hour, likewise
    shed_q: list[tuple[Ints, Floats]]  # those of them that shed Q alone, and their shares by bus
    settings: Settings  # like `output`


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
    units, stored, settings = island.units, has_store(island), network.settings(len(states))
    dark_sets, dark_buses = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    # Windows are mostly decided by component, so their chunks need not shrink as buses are added.
    for which, batch in batches_of(island, states, CHUNK_CELLS // max(len(units), 4) if stored else None):
        solver.stop.check()
        row, bus = np.nonzero(batch.sets.dark)
        dark_sets.append(np.unique(states.outage[which])[row])
        dark_buses.append(bus)

        direct = try_serving(solver.network, batch, None, cheapest=cheapest)
        solver.watched[direct.strained] = True
        output[which], settings[which] = direct.output, direct.settings
        wired[which] = ~direct.carried if extensions else direct.blocked
        hard[which] = ~direct.carried | (cheapest and (stored or shedding_may_pay(batch)))
        if cheapest:
            running[which] = running_cost(batch, direct.output, direct.settings)
        if "balance_p" not in extensions.changed_rows and not direct.balanced.all():
            surplus = batch.over_units(units.p_min_kw - units.charge_kw) - batch.demand.real
            impossible[which] = any_step(batch.starts, surplus.reshape(len(batch), -1).max(axis=1) > slack)
            deficit_kw[which] = deficits(batch)[0].reshape(len(batch), -1).sum(axis=1)
            if stored:
                deficit_kw[which[~direct.balanced]] += energy_deficits(batch.take(~direct.balanced))
        if not use_lp:
            continue
        # A kW deficit is sure to shed; anything else may yet be served, or be impossible.
        sure = any_step(batch.starts, deficit_kw[which] > slack) & idles
        rows = np.flatnonzero(
            hard[which] & ~impossible[which] & ~sure & (wired[which] | stored | (not idles))
        )
        step = BATCH_STEPS if stored else BATCH_CELLS // len(island.buses)
        groups = [rows[run] for run in chunks(batch.take(rows).starts, step)] if len(rows) else []
        while groups:
            group = groups.pop()
            part, own = batch.take(group), which[group]
            alone = dispatch_alone(solver, part, cheapest, wired[own] | (not stored))
            if alone is not None:
                hard[own] = any_step(part.starts, (alone.shed * part.p_kw).sum(axis=1) > slack)
                output[own], running[own], settings[own] = alone.output, alone.running_cost, alone.settings
                if alone.shed_q[~hard[own]].any():
                    shed_q.append((own[~hard[own]], alone.shed_q[~hard[own]]))
            elif len(part.starts) == 2:
                impossible[own] = True
            else:
                groups += np.split(group, [part.starts[len(part.starts) // 2]])

    at: tuple[Ints, Ints] = (np.concatenate(dark_sets), np.concatenate(dark_buses))
    dark = csr_array((np.ones(len(at[0]), dtype=bool), at), shape=(states.out.shape[0], len(island.buses)))
    return Screen(dark, hard & ~impossible, impossible, wired, deficit_kw, output, running, shed_q, settings)


def dispatch_alone(
    solver: IslandSolver, batch: StateBatch, cheapest: bool, wired: Bools
) -> BatchDispatch | None:
    """Dispatch states with no limit on shedding."""

    def objective(program: IslandLp) -> None:
        if cheapest:
            program.charge_operating_cost(1.0)
        else:
            program.charge(program.shed, program.shed_kw / solver.network.base_kva)

    # Only the steps of one window compete, so each window may have any weight.
    longest = np.repeat(np.maximum.reduceat(batch.hours, batch.starts[:-1]), np.diff(batch.starts))
    hours = np.divide(batch.hours, longest, out=np.ones(len(batch)), where=longest > 0)
    alike = replace(batch, hours=hours, discount=np.ones(len(batch)))
    solved = solver.solve(alike, wired, objective, cheapest=cheapest, pool=True)
    return solved and solved[0]
