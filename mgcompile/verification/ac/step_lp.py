"""The LP of one step: changes of the controls, under the AC power flow linearised at the last point."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.dispatch.lp_builder import LpBuilder
from mgcompile.errors import SolverError
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.verification.ac.controls import Controls
from mgcompile.verification.ac.limits import OperatingPoint
from mgcompile.verification.estimate import TOLERANCE as LOEP_TOLERANCE
from mgformats import Sense

MILLI = 1e3  # rows are in thousandths, well above the solver's tolerance
# Prices, against 1 to 2, by the state's hours, for shedding the island's whole load in one state.
MOVE_PRICE, MOVE_PRICE_GROWTH, HIGHEST_MOVE_PRICE = 1e-3, 3.0, 0.3
MENDING_MOVE_PRICE, OVER_LIMIT_PRICE = 3.0, 1e3
PRICE_SCALE = 100.0  # lifts the least price clear of the solver's tolerance
PROTECTED_PRICE = 1e3  # of a protected bus's kW, against 1 for that of a bus with a limit of 1
LEAST_LIMIT = 1e-9
# A rating is a polygon inside its circle, with corners at these angles from the line's last current.
_TURNS = np.array([0.01, 0.04, 0.12, 0.3, 0.6, 1.0, 1.5, 2.0, 2.6, np.pi])
CORNERS = np.r_[-_TURNS[::-1], 0, _TURNS]


@dataclass(frozen=True, eq=False)
class Allowance:
    """Each protected bus may add `room` to the LOEP that it has when it sheds the shares `baseline`.

    Buses shed in the order of their `price`. Those of one price shed in proportion to their room.
    """

    baseline: Floats  # state by bus
    loep_per_share: Floats  # state by bus
    room: Floats
    limit: Floats
    protected: Bools
    price: Floats

    @classmethod
    def of(cls, controls: Controls, baseline: Floats, demand_hours: Floats, room: Floats) -> Allowance:
        hours = controls.states.hours[:, None] * controls.factor * (controls.demand.real > 0)
        per_share = np.divide(hours, demand_hours, out=np.zeros(hours.shape), where=demand_hours > 0)
        buses = controls.island.buses
        mixed = buses.protected_loads.any() and buses.unprotected_loads.any()
        price = np.where(buses.protected & mixed, PROTECTED_PRICE, 1.0)
        # No shedding can use up the room of a bus that has no limit.
        room = np.where(buses.protected, room, 2 * max(per_share.sum(axis=0).max(), 1.0))
        return cls(baseline * controls.lit, per_share, room, buses.loep_max, buses.protected, price)

    def added(self, shed: Floats) -> Floats:
        return (self.loep_per_share * (shed - self.baseline)).sum(axis=0)

    def over(self, shed: Floats) -> Floats:
        """By bus, as a share of its limit; 0 within the rounding that the verification allows."""
        over = (self.added(shed) - self.room) / self.limit
        return np.where(self.protected & (over > LOEP_TOLERANCE), over, 0.0)


class StepLp:
    """Each control has a column for its rise and one for its fall. Moving costs more with every round."""

    def __init__(self, point: OperatingPoint, watched: Bools, allowance: Allowance, round_: int) -> None:
        self._point, self._controls, self._allowance = point, point.controls, allowance
        self.start, self._first = point.settings, round_ == 0
        self._price = min(MOVE_PRICE * MOVE_PRICE_GROWTH**round_, HIGHEST_MOVE_PRICE)
        self._state, self._value = np.nonzero(watched)
        self._gradients = point.flow.gradients(self._state, self._value) if watched.any() else None
        controls = self._controls
        self._unit = np.full(self.start.shape, controls.base_kva)  # of each control's columns
        for kind in "shed", "tap", "voltage":
            self._unit[:, controls.columns[kind]] = 1.0
        if self._gradients is not None:
            # A tap on a loop of switches drives any current with next to no change.
            steepest, taps = np.ones(self.start.shape), controls.columns["tap"]
            np.maximum.at(steepest[:, taps], self._state, np.abs(self._gradients[:, taps]) / 10)
            self._unit /= steepest

    def solve(self, reach: float, levelling: bool, backend: Backend, stop: Stop) -> Floats | None:
        """New settings within `reach` of their ranges, or further if need be, or else the nearest miss."""
        for share, elastic in (reach, False), (5 * reach, False), (np.inf, False), (5 * reach, True):
            if share > reach and not self._first:
                # The linearisation is poor so far out, so the step mends what it must and no more.
                self._price, levelling = MENDING_MOVE_PRICE, False
            stop.check()
            self._build(share, levelling, elastic)
            stop.check()
            try:
                solution = backend.solve(self._lp.problem(), stop=stop)
            except SolverError:
                continue  # every step is checked by a power flow, so another will do
            stop.check()
            if solution.x is not None:
                x = np.append(solution.x, 0)
                moved = self.start + self._unit * (x[self._rise] - x[self._fall])
                shed = moved[:, self._controls.columns["shed"]]
                shed[shed < 1e-11] = 0
                return moved.clip(self._controls.lower, self._controls.upper)
        return None

    def _build(self, reach: float, levelling: bool, elastic: bool) -> None:
        self._lp = LpBuilder()
        self._add_moves(reach)
        self._add_network_rows(elastic)
        self._add_stores()
        if not elastic:
            self._add_allowances(levelling)

    def _add_moves(self, reach: float) -> None:
        controls, lp = self._controls, self._lp
        span = np.minimum(controls.upper - controls.lower, max(controls.base_kva, 1.0)) / self._unit
        most = np.full(span.shape, np.inf)
        if self._first and reach <= 1:
            # To first order, kvar that circulate between units would seem to cut the losses without end.
            most[:, controls.columns["q"]] = 0.25 * span[:, controls.columns["q"]]
        elif not self._first and reach < np.inf:
            most = reach * span
        shed = controls.columns["shed"]
        size, lost = np.full(span.shape, 1.0), np.zeros(span.shape)
        size[:, shed] = np.abs(controls.kva[:, shed]) / controls.base_kva
        size[:, controls.columns["tap"]] = size[:, controls.columns["voltage"]] = 0.1
        weight = 1 + controls.states.hours[:, None] / controls.states.hours.max()
        price = self._allowance.price[controls.elements["shed"]]
        lost[:, shed] = price * weight * controls.kva[:, shed].real / controls.base_kva
        columns = []
        for room, sign in (controls.upper - self.start, 1), (self.start - controls.lower, -1):
            room = np.minimum(room / self._unit, most)
            free, index = room > 1e-12, np.full(span.shape, -1)
            index[free] = lp.columns(int(free.sum()), 0, room[free])
            lp.charge(index[free], PRICE_SCALE * (self._price * size + sign * lost)[free])
            columns.append(index)
        self._rise, self._fall = columns

    def _add_changes(self, rows: Ints, states: Ints | slice, columns: slice | Ints, weights: Floats) -> None:
        """`rows` and `weights` broadcast to the states and controls."""
        weights = weights * self._unit[states][:, columns]
        for index, sign in (self._rise, 1), (self._fall, -1):
            row, column, weight = np.broadcast_arrays(rows, index[states][:, columns], weights)
            kept = (column >= 0) & (np.abs(weight) > 1e-7)
            self._lp.add(row[kept], column[kept], sign * weight[kept])

    def _add_network_rows(self, elastic: bool) -> None:
        """Each watched value gets a column within its limits."""
        if self._gradients is None:
            return
        lp, island, flow = self._lp, self._controls.island, self._point.flow
        counts = 2 * len(island.units), len(island.buses), len(island.lines), len(island.lines)
        kind = np.repeat(np.arange(4), counts)[self._value]
        low, high = MILLI * np.array([[0, island.v_min, -1, -1], [0, island.v_max, 1, 1]])[:, kind]
        values = flow.values.copy()
        values[:, : counts[0]] = self._point.uncovered / self._controls.base_kva
        rows, value = (
            lp.rows(Sense.EQ, -MILLI * values[self._state, self._value]),
            lp.columns(len(kind), low, high),
        )
        self._add_changes(rows[:, None], self._state, slice(None), MILLI * self._gradients)
        lp.add(rows, value, -1.0)
        along, across = value[kind == 2], value[kind == 3]
        for first, second in pairwise(CORNERS):
            face = lp.rows(Sense.LE, np.full(len(along), MILLI * np.cos((second - first) / 2)))
            lp.add(face, along, np.cos((first + second) / 2))
            lp.add(face, across, np.sin((first + second) / 2))
        for sign in (1.0, -1.0) if elastic else ():
            miss = lp.columns(len(rows), 0, np.inf)
            lp.add(rows, miss, sign)
            # A miss of the balance would excuse any other, so it is the dearest.
            lp.charge(miss, np.where(kind == 0, 10.0, 1.0) * PRICE_SCALE)

    def _add_stores(self) -> None:
        """A level after each step, as a share of the store."""
        controls, lp, island = self._controls, self._lp, self._controls.island
        units, states, stores = island.units, controls.states, np.flatnonzero(island.units.has_store)
        if not len(stores):
            return
        assert states.step_hours is not None
        starts, shape = states.window_starts, (len(states), len(stores))
        level = lp.columns(shape[0] * shape[1], 0, MILLI).reshape(shape)
        cyclic = units.is_battery[stores] & (island.islanding is None)
        before, initial = np.roll(level, 1, axis=0), np.zeros(shape)
        before[starts[:-1]] = np.where(cyclic, level[starts[1:] - 1], -1)
        initial[starts[:-1]] = MILLI * ~cyclic * units.reserve[stores]
        per_kw = MILLI * states.step_hours[:, None] / units.energy_kwh[stores]
        given, taken = (controls.columns[kind].start + stores for kind in ("p", "charge"))
        efficiency = units.efficiency[stores]
        gain = per_kw * (efficiency * self.start[:, taken] - self.start[:, given])
        rows = lp.rows(Sense.EQ, (initial + gain).ravel())
        lp.add(rows, level.ravel(), 1.0)
        lp.add(rows, before.ravel(), -1.0)
        self._add_changes(rows.reshape(shape), slice(None), given, per_kw)
        self._add_changes(rows.reshape(shape), slice(None), taken, -per_kw * efficiency)

    def _add_allowances(self, levelling: bool) -> None:
        """The buses of each price use one share of their room. Passing their room is dear."""
        controls, lp, allowance = self._controls, self._lp, self._allowance
        buses = controls.elements["shed"]
        limit = allowance.limit[buses].clip(min=LEAST_LIMIT)
        rows = lp.rows(Sense.LE, -allowance.added(controls.of("shed", self.start))[buses] / limit)
        weights = allowance.loep_per_share[:, buses] / limit
        self._add_changes(rows[None], slice(None), controls.columns["shed"], weights)
        prices, rank = np.unique(allowance.price[buses], return_inverse=True)
        used, over = lp.columns(len(prices), 0, 1 - 1e-6), lp.columns(1, 0, np.inf)
        lp.add(rows, used[rank], -allowance.room[buses] / limit)
        lp.add(rows, over, -1.0)
        lp.charge(used, PRICE_SCALE * levelling * prices)
        lp.charge(over, PRICE_SCALE * OVER_LIMIT_PRICE * min(prices.max(initial=1), PROTECTED_PRICE))
