"""The states of an island that must shed, tied together by the buses' limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints, complex_of, sums
from mgcompile.dispatch.batches import SHARED_SET, StateBatch, batch_of
from mgcompile.dispatch.heuristics import DirectDispatch, running_cost, share_deficits, try_serving
from mgcompile.dispatch.island_lp import BatchDispatch, IslandLp
from mgcompile.dispatch.row_generation import IslandSolver, check_size
from mgcompile.dispatch.screening import screen_states
from mgcompile.model.conditions import MILLI
from mgcompile.solvers.interface import Solution
from mgcompile.states.model import States

TOLERANCE = 1e-8  # how far, as a share of itself, a limit may be passed through rounding
SHARING_ROUNDS = 8
LEAST_LIMIT = 1e-30  # stands for a limit of 0
EXCESS_RANGE = 1e4  # how many of its units an excess may reach in one LP
EXCESS_PRICE = 1e4  # reduced costs of rare states would otherwise vanish under the solvers' tolerance
OVER_LIMIT_PRICE = 100.0  # against at most 1 for shedding a bus; much more stalls the simplex method


@dataclass(frozen=True, eq=False)
class Dispatch:
    shed: csr_array  # state by bus, as shares, dark buses included
    loep: Floats
    p_kw: Floats  # state by unit: what it gives less what it takes
    q_kvar: Floats
    cost: float  # of a least-cost dispatch only
    weights: Floats  # by bus: how much its limit holds up the worst ratio; they sum to 1 or are all 0
    shed_q: csr_array  # differs from `shed` where Q is shed without P
    charge_kw: Floats  # state by unit
    level_kwh: Floats  # state by unit, at the end of the step
    taps: csr_array  # state by line, per unit
    capacitor_kvar: csr_array  # state by bus


class SheddingProblem:
    """An island's hard states, and each bus's ratio of LOEP to limit before they are dispatched."""

    def __init__(
        self,
        solver: IslandSolver,
        states: States,
        cheapest: bool,
        *,
        use_lp: bool = True,
        base_loep: Floats | None = None,
        demand_hours: Floats | None = None,
    ) -> None:
        self.solver, self.states, self.island = solver, states, solver.network.island
        buses = self.island.buses
        self.screen = screen_states(solver, states, cheapest=cheapest, use_lp=use_lp)
        self.hard = np.flatnonzero(self.screen.hard)
        self.wired = self.screen.wired[self.hard]
        self.deficit_kwh = float(states.hours @ self.screen.deficit_kw)
        demand = states.demand_hours if demand_hours is None else demand_hours
        self._per_hour = np.divide(1, demand, out=np.zeros(len(buses)), where=(demand > 0) & (buses.p_kw > 0))
        self._base = np.zeros(len(buses)) if base_loep is None else base_loep
        self.limit = np.maximum(buses.loep_max, LEAST_LIMIT)
        self._allowed = self.limit * demand
        self.energy = self._allowed * buses.p_kw  # the kWh that each bus may lose
        self.forced = (self._base + self._hours_dark() * self._per_hour) / self.limit
        self.room = np.maximum(1 - self.forced, 0) + TOLERANCE / 10

    @cached_property
    def _dark(self) -> csr_array:
        return self.screen.dark[self.states.outage].astype(float)

    def _hours_dark(self) -> Floats:
        states, dark = self.states, self.screen.dark
        if len(states) < SHARED_SET * dark.shape[0]:
            return self._hours_lost(self._dark, states.hours)
        hours = csr_array(
            (states.hours, (states.outage, states.profile)), (dark.shape[0], len(states.factors))
        )
        return ((hours @ states.factors) * dark.toarray()).sum(axis=0)

    def ratio_per_share(self, batch: StateBatch) -> Floats:
        """What shedding a whole bus in each state adds to its ratio."""
        return batch.hours[:, None] * batch.factor * (self._per_hour / self.limit)

    def most_added(self, states: Ints) -> Floats:
        """What each bus would add to its ratio at the most, by losing everything in these states."""
        hours = sums(self.states.profile[states], self.states.hours[states], len(self.states.factors))
        return hours @ self.states.factors * (self._per_hour / self.limit)

    @cached_property
    def batch(self) -> StateBatch:
        check_size(self.island, len(self.hard), int(self.wired.sum()))
        return batch_of(self.island, self.states, self.hard)

    def ruled_out(self) -> bool:
        if self.screen.impossible.any() or self.forced.max() > 1 + TOLERANCE:
            return True
        return self.deficit_kwh > float(self.energy @ (self.room + TOLERANCE))

    def water_level(self, among: Bools, others: Floats) -> float:
        """A lower bound: the ratio that the buses `among` reach if the deficits can go to any of them.

        The other buses take their part first, and each of them adds at most `others` to its own ratio.
        """
        need = self.deficit_kwh
        if not among.all():
            # In no window can the others take more than their load.
            batch = self.batch
            beyond = batch.hours * (self.screen.deficit_kw[self.hard] - batch.p_kw @ ~among)
            need = max(
                float(np.add.reduceat(beyond, batch.starts[:-1]).clip(min=0).sum()),
                need - float((self.energy * np.minimum(others, self.reach)) @ ~among),
            )
        order = np.argsort(self.forced)
        energy, forced = (self.energy * among)[order], self.forced[order]
        total = np.cumsum(energy)
        levels = (need + np.cumsum(energy * forced))[total > 0] / total[total > 0]
        return float(levels.min()) if len(levels) else 0.0

    def added(self, shed: Floats) -> Floats:
        """What shedding these shares in the hard states adds to each bus's ratio."""
        return (shed * self.ratio_per_share(self.batch)).sum(axis=0)

    def shared(self, allowance: Floats) -> BatchDispatch | None:
        """A dispatch within the allowances that shares each deficit in proportion to them, if one does."""
        shed = share_deficits(self.batch, self.sharing_weights(self.batch, allowance))
        if (self.added(shed) > allowance).any():
            return None
        direct = self.try_shedding(self.batch, shed)
        running = running_cost(self.batch, direct.output, direct.settings)
        return (
            BatchDispatch(shed, shed, direct.output, running, direct.settings)
            if direct.carried.all()
            else None
        )

    def solve(
        self,
        objective: Callable[[IslandLp], None],
        *,
        cheapest: bool = False,
        unit: Floats | float = 1.0,
        duals: bool = False,
    ) -> tuple[BatchDispatch, Solution] | None:
        """The LP of the hard states. Its limits count in `unit` times each bus's own."""
        allowed = self._allowed * unit
        return self.solver.solve(
            self.batch, self.wired, objective, cheapest=cheapest, allowed=allowed, duals=duals
        )

    def solve_some(
        self, states: Ints, objective: Callable[[IslandLp], None]
    ) -> tuple[BatchDispatch, Solution] | None:
        batch, wired = batch_of(self.island, self.states, states), self.screen.wired[states]
        return self.solver.solve(batch, wired, objective, cheapest=False, allowed=self._allowed)

    def within(self, allowance: Floats, free: Bools | None = None) -> BatchDispatch | None:
        """A dispatch within the allowances that sheds little, and passes limits only where it must.

        What the `free` buses shed does not count.
        """
        unit, counted = self._unit_for(allowance), np.ones(len(allowance)) if free is None else ~free
        room = np.where(self.island.buses.protected, self.room, np.maximum(self.room, allowance))

        def objective(program: IslandLp) -> None:
            largest = (self.batch.p_kw * counted).max(initial=0) or 1.0
            program.charge(program.shed, counted[program.shed_bus] * program.shed_kw / largest)
            program.limit_rows(allowance / unit)
            if (allowance > room + TOLERANCE).any():
                over = program.columns(len(allowance), 0, np.inf)
                program.add(program.limit_rows(room / unit), over, -MILLI)
                program.charge(over, OVER_LIMIT_PRICE * np.minimum(unit, EXCESS_RANGE))

        solved = self.solve(objective, unit=unit)
        return solved and solved[0]

    def least_excess(self, allowance: Floats, cap: Floats) -> tuple[float, Floats, BatchDispatch] | None:
        """The least t for which each bus adds at most `allowance + t` and `cap`; the duals; the dispatch."""
        step = max(1.0, float(allowance.max()))
        # Tiny limits can make t any size, and one LP resolves only a few orders of magnitude.
        while (lowest := self._excess_in_steps(allowance, cap, step)) is None:
            step *= EXCESS_RANGE
            if (allowance + step >= np.minimum(cap, self.reach)).all():
                return None
        return lowest

    def _excess_in_steps(
        self, allowance: Floats, cap: Floats, step: float
    ) -> tuple[float, Floats, BatchDispatch] | None:
        unit, rows = self._unit_for(np.minimum(allowance + step, cap)), np.zeros(0, dtype=int)
        may_bind = allowance < self.reach

        def objective(program: IslandLp) -> None:
            nonlocal rows
            excess = program.columns(1, 0, EXCESS_RANGE)
            rows = program.limit_rows(allowance / unit)
            program.add(rows[may_bind], excess, -MILLI * np.minimum(step / unit[may_bind], 1e6))
            program.charge(excess, EXCESS_PRICE)
            if np.isfinite(cap).any():
                program.limit_rows(cap / unit)

        if (solved := self.solve(objective, unit=unit, duals=True)) is None:
            return None
        found, solution = solved
        assert solution.duals is not None
        weights = np.maximum(-np.append(solution.duals, 0)[rows], 0) / unit
        excess = max(solution.objective / EXCESS_PRICE, 0.0) * step
        return excess, weights / (weights.sum() or 1.0) * (excess > 0), found

    @cached_property
    def reach(self) -> Floats:
        """What each bus would add to its ratio by shedding everything in the hard states."""
        return self.ratio_per_share(self.batch).sum(axis=0)

    def _unit_for(self, allowance: Floats) -> Floats:
        """A ratio as large as each bus may reach, so that a solver's tolerance is relative to that."""
        return np.maximum(np.minimum(allowance, self.reach), 1.0)

    def dispatch(self, found: BatchDispatch | None, weights: Floats | None = None) -> Dispatch:
        """All the states, given the hard ones."""
        states, buses, screen = self.states, self.island.buses, self.screen
        shed, output, running = self._dark, screen.output.copy(), screen.running_cost.copy()
        shares_q, settings = list(screen.shed_q), screen.settings.copy()
        if found is not None:
            shed = self._with_dark([(self.hard, found.shed)])
            shares_q.append((self.hard, found.shed_q))
            output[self.hard], running[self.hard] = found.output, found.running_cost
            settings[self.hard] = found.settings
        worth = states.hours * states.discount
        cost = worth @ running + self._hours_lost(shed, worth) @ (buses.voll * buses.p_kw)
        loep = self._base + self._hours_lost(shed, states.hours) * self._per_hour
        weights = np.zeros(len(buses)) if weights is None else weights
        network, stores = self.solver.network, np.zeros((2, *output.shape))
        stores[:, :, self.island.units.has_store] = settings["charge_kw"], settings["level_kwh"]
        return Dispatch(
            shed,
            loep,
            output.real,
            output.imag,
            float(cost),
            weights,
            self._with_dark(shares_q),
            charge_kw=stores[0],
            level_kwh=stores[1],
            taps=_in_columns(settings["tap"], network.regulators, len(self.island.lines)),
            capacitor_kvar=_in_columns(settings["capacitor_kvar"], network.capacitors, len(buses)),
        )

    def _with_dark(self, shares: list[tuple[Ints, Floats]]) -> csr_array:
        if not shares:
            return self._dark
        state, table = (np.concatenate(arrays) for arrays in zip(*shares, strict=True))
        row, bus = np.nonzero(table)
        return self._dark + csr_array((table[row, bus], (state[row], bus)), shape=self._dark.shape)

    def sharing_weights(self, batch: StateBatch, allowance: Floats) -> Floats:
        """By which to share the deficits so that they fill the allowances evenly."""
        weight, per_share = allowance * self.limit, self.ratio_per_share(batch)
        for _ in range(SHARING_ROUNDS):
            self.solver.stop.check()
            added = (share_deficits(batch, weight) * per_share).sum(axis=0)
            if (added <= allowance).all():
                break
            weight = weight * np.clip(allowance / np.maximum(added, 1e-100), 0.01, 3) ** 1.5
        return weight

    def try_shedding(self, batch: StateBatch, shed: Floats) -> DirectDispatch:
        served = complex_of(batch.p_kw * (1 - shed), batch.q_kvar * (1 - shed))
        return try_serving(self.solver.network, batch, served, cheapest=False)

    def _hours_lost(self, shed: csr_array, hours: Floats) -> Floats:
        state = np.repeat(np.arange(len(hours)), np.diff(shed.indptr))
        lost = shed.data * hours[state] * self.states.factors[self.states.profile[state], shed.indices]
        return sums(shed.indices, lost, len(self.limit))


def _in_columns(values: Floats, columns: Ints, width: int) -> csr_array:
    row, place = np.nonzero(values)
    return csr_array((values[row, place], (row, columns[place])), shape=(len(values), width))
