"""Solve a frame's LP, adding network rows only for the states and lines that turn out to need them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mgcompile.arrays import Bools, Complexes, Floats, Ints, complex_of, distinct_rows, sums
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import StateBatch
from mgcompile.dispatch.heuristics import deficits, try_serving
from mgcompile.dispatch.island_lp import IslandLp
from mgcompile.dispatch.power_flow import Network
from mgcompile.errors import SolverError, Stopped
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend, Solution

SMALL_CELLS = 60  # below this many state-bus pairs, one full LP beats two lazy ones
PATIENT_ROUNDS = 20  # after these, the lazy rows are chasing alternative optima


@dataclass(frozen=True, eq=False)
class Point:
    """A dispatch, with a row per state."""

    shed: Floats  # shares of P by bus
    output: Complexes  # by unit


@dataclass(frozen=True, eq=False)
class IslandSolver:
    """An island's network and the means to solve LPs on it. `watched` gains the faces found to bind."""

    network: Network
    backend: Backend
    stop: Stop
    watched: Bools

    def settle(
        self,
        frame: StateBatch,
        wired: Bools,
        goal: Callable[[IslandLp], None],
        *,
        cheapest: bool,
        duals: bool = False,
    ) -> tuple[Point, Solution] | None:
        """The exact optimum of `goal`, or None if the LP is infeasible. Marks in `wired` what it wires."""
        if frame.factor.size <= SMALL_CELLS:
            wired[:] = self.watched[:] = True
        short = _may_shed(frame, cheapest)
        twin = _twin_plates(frame, short)
        rounds = 0
        while True:
            _, kept, merged = np.unique(
                np.where(wired, -1 - np.arange(len(frame)), twin), return_index=True, return_inverse=True
            )
            check_size(frame.island, len(kept), int(wired.sum()))
            distinct = replace(frame.take(kept), hours=sums(merged, frame.hours))
            program = IslandLp(
                self.network, distinct, wired[kept], self.watched, (short | wired[:, None])[kept]
            )
            goal(program)
            solution = self._solve(program, duals)
            if solution.x is None:
                return None
            shed, shed_q, output, flow = program.read(solution.x)
            shed, output = shed[merged], output[merged]
            served = complex_of(frame.p_kw * (1 - shed), frame.q_kvar * (1 - shed_q[merged]))
            plates = np.flatnonzero(~wired)
            trial = try_serving(self.network, frame.take(plates), served[plates], cheapest=cheapest)
            output[plates] = trial.output
            if trial.carried.all() and self.watched[self.network.strained(flow, 1.0)].all():
                return Point(shed, output), solution
            rounds += 1
            wired[plates] = ~trial.carried
            # Past this point, solving again for a few more states costs more than wiring the rest.
            wired |= rounds >= PATIENT_ROUNDS or (rounds > 1 and 2 * wired.sum() > len(frame))
            self.watched[trial.strained | self.network.strained(flow)] = True

    def _solve(self, program: IslandLp, duals: bool) -> Solution:
        self.stop.check()
        program.columns(1, 0, 0)  # not every solver takes a model without columns
        solution = self.backend.solve(program.problem(), stop=self.stop, duals=duals)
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


def shedding_may_pay(frame: StateBatch) -> bool:
    """Whether some energy costs more to make than to lose."""
    buses, units = frame.island.buses, frame.island.units
    return units.prices[units.segments_kw > 0].max(initial=0) > buses.voll[buses.p_kw > 0].min(initial=np.inf)


def _may_shed(frame: StateBatch, cheapest: bool) -> Bools:
    """On a plate, only the buses of components that cannot serve them all."""
    if cheapest and shedding_may_pay(frame):
        return np.ones(frame.factor.shape, dtype=bool)
    active, reactive = deficits(frame)
    surplus: Floats = frame.over_units(frame.island.units.q_min_kvar) - frame.over_buses(frame.q_kvar)
    return ((active > 0) | (reactive > 0) | (surplus > 0))[frame.bus_group]


def _twin_plates(frame: StateBatch, short: Bools) -> Ints:
    """Give one label to the states that have the same loads and the same components to shed in."""
    is_short = np.zeros(len(frame) * frame.width, dtype=bool)
    is_short[frame.bus_group[short]] = True
    rank = np.cumsum(is_short.reshape(len(frame), frame.width), axis=1).ravel() * is_short
    year = np.unique(frame.discount, return_inverse=True)[1]
    columns = (frame.profile, year, rank[frame.bus_group], rank[frame.unit_group] * frame.live)
    return distinct_rows(np.column_stack(columns).astype(np.int32))[1]
