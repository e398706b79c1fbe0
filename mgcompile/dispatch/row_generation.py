"""Solve a batch's LP, adding network rows only for the states and lines that turn out to need them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, complex_of, distinct_rows, sums
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import StateBatch, has_store
from mgcompile.dispatch.heuristics import running_cost, try_serving
from mgcompile.dispatch.island_lp import BatchDispatch, IslandLp
from mgcompile.dispatch.lp_builder import solve_scaled
from mgcompile.dispatch.power_flow import Network
from mgcompile.dispatch.shortages import deficits
from mgcompile.dispatch.stores import net_demand
from mgcompile.dispatch.windows import distinct_windows
from mgcompile.errors import SolverError, Stopped
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend, Solution
from mgformats import Problem

SMALL_CELLS = 60  # below this many state-bus pairs, one full LP beats two lazy ones
LAZY_ROUNDS = 20  # after these, the lazy rows are chasing alternative optima


@dataclass(frozen=True, eq=False)
class IslandSolver:
    """An island's network and the means to solve LPs on it. `watched` gains the faces found to bind."""

    network: Network
    backend: Backend
    stop: Stop
    watched: Bools

    def solve(
        self,
        batch: StateBatch,
        wired: Bools,
        objective: Callable[[IslandLp], None],
        *,
        cheapest: bool,
        allowed: Floats | None = None,
        duals: bool = False,
        pool: bool = False,
    ) -> tuple[BatchDispatch, Solution] | None:
        """The exact optimum of `objective`, or None if the LP is infeasible. Marks in `wired` what it wires.

        See `IslandLp` for `allowed`. An objective that sets no limits may `pool` a plate's loads of one
        value, which loses nothing while no limit on kvar binds.
        """
        if batch.factor.size <= SMALL_CELLS:
            wired[:] = self.watched[:] = True
        wired |= bool(self.network.extensions)
        short = _may_shed(batch, cheapest)
        stores, stored = batch.island.units.has_store, has_store(batch.island)
        label = _identical_plates(batch, short)
        rounds, pooled = 0, np.full(len(batch), pool)
        while True:
            self.stop.check()
            key = np.where(wired, np.arange(len(batch)) - len(batch), label)
            if stored:
                kept, merged = distinct_windows(batch.starts, key, batch.step_hours)
            else:
                _, kept, merged = np.unique(key, return_index=True, return_inverse=True)
            pooled &= ~wired
            check_size(batch.island, len(kept), int(wired.sum()))
            distinct = replace(batch.take(kept), hours=sums(merged, batch.hours))
            sheddable = (short | wired[:, None])[kept]
            program = IslandLp(
                self.network, distinct, wired[kept], self.watched, sheddable, allowed, pooled[kept]
            )
            self.stop.check()
            objective(program)
            program.columns(1, 0, 0)  # not every solver takes a model without columns
            solution = solve_scaled(program.problem(), partial(self._run, duals=duals))
            if solution.x is None:
                if not pooled.any():
                    return None
                pooled[:] = False
                continue
            found, flow = program.read(solution.x)
            shed, shed_q, output = found.shed[merged], found.shed_q[merged], found.output[merged]
            served = complex_of(batch.p_kw * (1 - shed), batch.q_kvar * (1 - shed_q))
            if pooled.any() and (binds := pooled & _kvar_binds(batch, served.imag, short)).any():
                pooled &= ~binds
                continue
            plates = np.flatnonzero(~wired)
            on_plates, held = batch.take(plates), output.real[:, stores][plates]
            direct = try_serving(self.network, on_plates, served[plates], cheapest=cheapest, held=held)
            output[plates] = direct.output
            if direct.carried.all() and self.watched[self.network.strained(flow, 1.0)].all():
                running, settings = found.running_cost[merged], found.settings[merged]
                for name in "tap", "capacitor_kvar":
                    settings[name][plates] = direct.settings[name]
                running[plates] = running_cost(on_plates, direct.output, settings[plates])
                return BatchDispatch(shed, shed_q, output, running, settings), solution
            rounds += 1
            wired[plates] = ~direct.carried
            # Past this point, solving again for a few more states costs more than wiring the rest.
            wired |= rounds >= LAZY_ROUNDS or (rounds > 1 and 2 * wired.sum() > len(batch))
            self.watched[direct.strained | self.network.strained(flow)] = True

    def _run(self, problem: Problem, duals: bool) -> Solution:
        self.stop.check()
        solution = self.backend.solve(problem, stop=self.stop, duals=duals)
        if solution.status == "infeasible":
            return replace(solution, x=None)
        if solution.status == "unbounded":
            raise SolverError(f"{self.backend.name} called a bounded dispatch unbounded")
        if solution.status != "optimal":
            self.stop.check()
            raise Stopped(f"{self.backend.name} stopped before it had dispatched an island")
        return solution


def check_size(island: Case, states: int, wired: int) -> None:
    """Refuse an LP that would exhaust the memory: a solver needs ten times as much as a file's matrix."""
    nonzeros = len(island.buses) * (3 * states + 12 * wired)
    if 10 * nonzeros > island.limits.nonzeros:
        raise Stopped(
            f"{states:,} states of an island of {len(island.buses):,} buses must shed load, which takes "
            f"too large an LP; raise scenarios.min_probability, or limits.nonzeros to {10 * nonzeros:,}"
        )


def shedding_may_pay(batch: StateBatch) -> bool:
    """Whether some energy costs more to make than to lose."""
    buses, units = batch.island.buses, batch.island.units
    return units.prices[units.segments_kw > 0].max(initial=0) > buses.voll[buses.p_kw > 0].min(initial=np.inf)


def _may_shed(batch: StateBatch, cheapest: bool) -> Bools:
    """On a plate, only the buses of components that cannot serve them all, or that could spare a store."""
    if cheapest and shedding_may_pay(batch):
        return np.ones(batch.factor.shape, dtype=bool)
    units, (active, reactive) = batch.island.units, deficits(batch)
    if has_store(batch.island):
        active = net_demand(batch, batch.demand.real) + batch.over_units(units.charge_kw)
    surplus: Floats = batch.over_units(units.q_min_kvar) - batch.demand.imag
    return ((active > 0) | (reactive > 0) | (surplus > 0))[batch.bus_group]


def _kvar_binds(batch: StateBatch, served_kvar: Floats, short: Bools) -> Bools:
    """By state: whether a component that may shed is at a limit of its units' kvar."""
    units, kvar = batch.island.units, batch.over_buses(served_kvar)
    most = batch.over_units(units.q_max_kvar) + batch.capacitor_kvar
    room = np.minimum(kvar - batch.over_units(units.q_min_kvar), most - kvar)
    tight = room <= 1e-6 * (1 + np.abs(kvar))
    return (tight[batch.bus_group] & short & (batch.q_kvar != 0)).any(axis=1)


def _identical_plates(batch: StateBatch, short: Bools) -> Ints:
    """Give one label to the states that have the same loads and the same components to shed or store in."""
    is_short = np.zeros(len(batch) * batch.width, dtype=bool)
    is_short[batch.bus_group[short]] = is_short[
        batch.unit_group[batch.live & batch.island.units.has_store]
    ] = True
    rank = np.cumsum(is_short.reshape(len(batch), batch.width), axis=1).ravel() * is_short
    year = np.unique(batch.discount, return_inverse=True)[1]
    columns = (batch.profile, year, rank[batch.bus_group], rank[batch.unit_group] * batch.live)
    return distinct_rows(np.column_stack(columns).astype(np.int32))[1]
