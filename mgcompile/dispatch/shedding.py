"""The states of an island that must shed, tied together by the buses' limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints, complex_of, sums
from mgcompile.dispatch.batches import StateBatch, frame_of
from mgcompile.dispatch.heuristics import Trial, by_segment, share_deficits, try_serving
from mgcompile.dispatch.island_lp import IslandLp
from mgcompile.dispatch.row_generation import IslandSolver, Point, check_size
from mgcompile.dispatch.screening import screen_on
from mgcompile.states.model import States
from mgformats import Sense

TOLERANCE = 1e-8  # how far, as a share of itself, a limit may be passed through rounding
SHARING_ROUNDS = 8
OVER_LIMIT_PRICE = 100.0  # against at most 1 for shedding a bus; much more stalls the simplex method


@dataclass(frozen=True, eq=False)
class Dispatch:
    shed: csr_array  # state by bus, as shares, dark buses included
    loep: Floats
    p_kw: Floats  # state by unit
    q_kvar: Floats
    cost: float
    weights: Floats  # by bus: how much its limit holds up the worst ratio; they sum to 1 or are all 0


class SheddingProblem:
    """An island's hard states, and each bus's ratio of LOEP to limit before they are dispatched."""

    def __init__(
        self,
        bench: IslandSolver,
        states: States,
        cheapest: bool,
        *,
        settle: bool = True,
        base_loep: Floats | None = None,
        demand_hours: Floats | None = None,
    ) -> None:
        self.bench, self.states, self.island = bench, states, bench.network.island
        buses = self.island.buses
        self.screen = screen_on(bench, states, cheapest=cheapest, settle=settle)
        self.hard = np.flatnonzero(self.screen.hard)
        self.wired = self.screen.wired[self.hard]
        self.deficit_kwh = float(states.hours @ self.screen.deficit_kw)
        demand = states.demand_hours if demand_hours is None else demand_hours
        self._per_hour = np.divide(1, demand, out=np.zeros(len(buses)), where=(demand > 0) & (buses.p_kw > 0))
        self._base = np.zeros(len(buses)) if base_loep is None else base_loep
        self._dark = self.screen.dark[states.outage].astype(float)
        self.limit = np.maximum(buses.loep_max, 1e-12)
        self.energy = self.limit * demand * buses.p_kw  # the kWh that each bus may lose
        self.forced = (self._base + self._hours_lost(self._dark, states.hours) * self._per_hour) / self.limit
        self.room = np.maximum(1 - self.forced, 0) + TOLERANCE / 10

    def ratio_per_share(self, frame: StateBatch) -> Floats:
        """What shedding a whole bus in each state adds to its ratio."""
        return frame.hours[:, None] * frame.factor * (self._per_hour / self.limit)

    @cached_property
    def frame(self) -> StateBatch:
        check_size(self.island, len(self.hard), int(self.wired.sum()))
        return frame_of(self.island, self.states, self.hard)

    def ruled_out(self) -> bool:
        if self.screen.impossible.any() or self.forced.max() > 1 + TOLERANCE:
            return True
        return self.deficit_kwh > float(self.energy @ (self.room + TOLERANCE))

    def water_level(self) -> float:
        """The ratio that the buses would reach if the deficits could go to any of them: a lower bound."""
        order = np.argsort(self.forced)
        energy, forced = self.energy[order], self.forced[order]
        total = np.cumsum(energy)
        levels = (self.deficit_kwh + np.cumsum(energy * forced))[total > 0] / total[total > 0]
        return float(levels.min()) if len(levels) else 0.0

    def shared(self, allowance: Floats) -> Point | None:
        """A dispatch within the allowances that shares each deficit in proportion to them, if one does."""
        shed = share_deficits(self.frame, self.sharing_weights(self.frame, allowance))
        if ((shed * self.ratio_per_share(self.frame)).sum(axis=0) > allowance).any():
            return None
        trial = self.try_shedding(self.frame, shed)
        return Point(shed, trial.output) if trial.carried.all() else None

    def within(self, allowance: Floats) -> Point | None:
        """A dispatch within the allowances that sheds little, and passes limits only where it must."""

        def goal(program: IslandLp) -> None:
            program.charge(program.shed, program.shed_kw / self.frame.p_kw.max(initial=1.0))
            self.ratio_rows(program, allowance)
            if (allowance > self.room + TOLERANCE).any():
                over = program.columns(len(allowance), 0, np.inf)
                program.add(self.ratio_rows(program, self.room), over, -1.0)
                program.charge(over, OVER_LIMIT_PRICE)

        settled = self.bench.settle(self.frame, self.wired, goal, cheapest=False)
        return settled and settled[0]

    def least_excess(self, allowance: Floats, cap: Floats) -> tuple[float, Floats, Point] | None:
        """The least t for which each bus adds at most `allowance + t` and `cap`; the duals; the dispatch."""
        rows = np.zeros(0, dtype=int)

        def goal(program: IslandLp) -> None:
            nonlocal rows
            excess = program.columns(1, 0, np.inf)
            rows = self.ratio_rows(program, allowance)
            program.add(rows, excess, -1.0)
            program.charge(excess, scale)
            if np.isfinite(cap).all():
                self.ratio_rows(program, cap)

        # Reduced costs of rare states would otherwise vanish under the solvers' tolerance.
        scale = 1e4
        settled = self.bench.settle(self.frame, self.wired, goal, cheapest=False, duals=True)
        if settled is None:
            return None
        point, solution = settled
        assert solution.duals is not None
        weights = np.maximum(-solution.duals[rows], 0)
        excess = max(solution.objective / scale, 0.0)
        return excess, weights / weights.sum() if excess > 0 else 0 * weights, point

    def ratio_rows(self, program: IslandLp, allowance: Floats) -> Ints:
        """(14): what the hard states may add to each bus's ratio."""
        rows = program.rows(Sense.LE, allowance)
        weight = self.ratio_per_share(program.frame)[program.shed_state, program.shed_bus]
        program.add(rows[program.shed_bus], program.shed, weight)
        return rows

    def dispatch(self, point: Point | None, weights: Floats | None = None) -> Dispatch:
        states, buses = self.states, self.island.buses
        shed, output = self._dark, self.screen.output.copy()
        if point is not None:
            row, bus = np.nonzero(point.shed)
            shed = shed + csr_array((point.shed[row, bus], (self.hard[row], bus)), shape=shed.shape)
            output[self.hard] = point.output
        worth = states.hours * states.discount
        running = (by_segment(self.island, output.real) * self.island.units.prices).sum(axis=(1, 2))
        cost = worth @ running + self._hours_lost(shed, worth) @ (buses.voll * buses.p_kw)
        loep = self._base + self._hours_lost(shed, states.hours) * self._per_hour
        weights = np.zeros(len(buses)) if weights is None else weights
        return Dispatch(shed, loep, output.real, output.imag, float(cost), weights)

    def sharing_weights(self, frame: StateBatch, allowance: Floats) -> Floats:
        """By which to share the deficits so that they fill the allowances evenly."""
        weight, per_share = allowance * self.limit, self.ratio_per_share(frame)
        for _ in range(SHARING_ROUNDS):
            added = (share_deficits(frame, weight) * per_share).sum(axis=0)
            if (added <= allowance).all():
                break
            weight = weight * np.clip(allowance / np.maximum(added, 1e-300), 0.01, 3) ** 1.5
        return weight

    def try_shedding(self, frame: StateBatch, shed: Floats) -> Trial:
        served = complex_of(frame.p_kw * (1 - shed), frame.q_kvar * (1 - shed))
        return try_serving(self.bench.network, frame, served, cheapest=False)

    def _hours_lost(self, shed: csr_array, hours: Floats) -> Floats:
        state = np.repeat(np.arange(len(hours)), np.diff(shed.indptr))
        lost = shed.data * hours[state] * self.states.factors[self.states.profile[state], shed.indices]
        return sums(shed.indices, lost, len(self.limit))
