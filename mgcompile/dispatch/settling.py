"""Solve a frame's LP, adding network rows only for the states and lines that turn out to need them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.backends.interface import Backend, Solution
from mgcompile.dispatch.flows import Network
from mgcompile.dispatch.frames import Frame
from mgcompile.dispatch.program import Point, Program
from mgcompile.dispatch.trials import deficits, try_serving
from mgcompile.errors import SolverError, Stopped
from mgcompile.stopping import Stop

SMALL_CELLS = 60  # below this many state-bus pairs, one full LP beats two lazy ones
PATIENT_ROUNDS = 6  # after these, the lazy rows are chasing alternative optima


@dataclass(frozen=True, eq=False)
class Workbench:
    """An island's network and the means to solve LPs on it. `watched` grows as lines are found to bind."""

    network: Network
    backend: Backend
    stop: Stop
    watched: Bools

    def settle(
        self,
        frame: Frame,
        wired: Bools,
        goal: Callable[[Program], None],
        *,
        cheapest: bool,
        duals: bool = False,
    ) -> tuple[Point, Solution] | None:
        """The exact optimum of `goal`, or None if the LP is infeasible. Marks in `wired` what it wires."""
        if frame.factor.size <= SMALL_CELLS:
            wired[:] = self.watched[:] = True
        short = _may_shed(frame, cheapest)
        rounds = 0
        while True:
            program = Program(self.network, frame, wired, self.watched, short | wired[:, None])
            goal(program)
            solution = self._solve(program, duals)
            if solution.x is None:
                return None
            point = program.point(solution.x)
            plates = np.flatnonzero(~wired)
            trial = try_serving(self.network, frame.take(plates), point.served[plates], cheapest=cheapest)
            point.output[plates] = trial.output
            unwatched = self.network.overloaded(point.flow).any(axis=0) & ~self.watched
            if trial.carried.all() and not unwatched.any():
                return point, solution
            rounds += 1
            wired[plates] = ~trial.carried | (rounds >= PATIENT_ROUNDS)
            self.watched[trial.strained | self.network.overloaded(point.flow, 0.7).any(axis=0)] = True

    def admits_plates(self, frame: Frame, goal: Callable[[Program], object]) -> bool:
        """Whether `goal`'s rows can be met with every state a copper plate."""
        wired = np.zeros(len(frame), dtype=bool)
        program = Program(self.network, frame, wired, self.watched, _may_shed(frame, cheapest=False))
        goal(program)
        return self._solve(program, duals=False).x is not None

    def _solve(self, program: Program, duals: bool) -> Solution:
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


def shedding_may_pay(frame: Frame) -> bool:
    """Whether some energy costs more to make than to lose."""
    buses, units = frame.island.buses, frame.island.units
    return units.prices[units.segments_kw > 0].max(initial=0) > buses.voll[buses.p_kw > 0].min(initial=np.inf)


def _may_shed(frame: Frame, cheapest: bool) -> Bools:
    """On a plate, only the buses of components that cannot serve them all."""
    if cheapest and shedding_may_pay(frame):
        return np.ones(frame.factor.shape, dtype=bool)
    active, reactive = deficits(frame)
    surplus: Floats = frame.over_units(frame.island.units.q_min_kvar) - frame.over_buses(frame.q_kvar)
    return ((active > 0) | (reactive > 0) | (surplus > 0))[frame.bus_group]
