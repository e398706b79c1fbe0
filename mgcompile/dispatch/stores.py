"""Stores on a copper plate: a dispatch in time order, for many windows at once and with no solver.

Units without a store serve first and charge the batteries. Then come the batteries, down to a floor that
later peaks need; then the tanks, which also recharge the batteries to that floor; last, the floor itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgcompile.arrays import Floats, Ints, sums
from mgcompile.dispatch.batches import StateBatch
from mgcompile.dispatch.windows import by_length

TRACE = 1e-300  # keeps a divisor positive
ROUNDING = 1e-10  # of a level, as a share of the store


@dataclass(frozen=True, eq=False)
class Stores:
    """The batteries or the tanks of some windows. Tables are step by (store, window), flattened."""

    plates: Plates
    place: Ints  # among the island's stores

    @property
    def unit(self) -> Ints:
        return self.plates.store[self.place]

    def each(self, by_unit: Floats) -> Floats:
        return np.repeat(by_unit[self.unit], self.plates.windows)

    @cached_property
    def plate(self) -> Ints:
        plates = self.plates
        own = np.tile(np.arange(plates.windows), len(self.place))
        return plates.gather(plates.first_store, self.place) * plates.windows + own

    @cached_property
    def hours(self) -> Floats:
        return np.tile(self.plates.hours, len(self.place))

    @cached_property
    def live(self) -> Floats:
        return self.plates.gather(self.plates.batch.live, self.unit)

    @cached_property
    def power(self) -> Floats:
        return self.plates.gather(self.plates.batch.p_max_kw, self.unit)

    @cached_property
    def charge(self) -> Floats:
        return self.live * self.each(self.plates.batch.island.units.charge_kw)

    def total(self, values: Floats) -> Floats:
        """Step by plate."""
        steps, size = len(self.plate), self.plates.size
        cell = self.plate + size * np.arange(steps)[:, None]
        return sums(cell, values, steps * size).reshape(steps, size)

    def draw(self, step: int, wanted: Floats, most: Floats, weight: Floats | None = None) -> Floats:
        """What each store does towards its plate's `wanted`, which is reduced by that in place."""
        plate = self.plate[step]
        if len(self.place) == 1:
            done = np.minimum(wanted[plate], most)
            wanted[plate] -= done
            return done
        part = most if weight is None else weight * (most > 0)
        share = part / (np.bincount(plate, part, len(wanted)) + TRACE)[plate]
        done = np.minimum(share * wanted[plate], most)
        np.maximum(wanted - np.bincount(plate, done, len(wanted)), 0, out=wanted)
        return done if weight is None else done + self.draw(step, wanted, most - done)


class Plates:
    """Windows of one length. A plate is a component with a store, and takes the number of its first one."""

    def __init__(self, batch: StateBatch, states: Ints) -> None:
        units = batch.island.units
        self.batch, self.states, self.windows = batch, states, states.shape[1]
        self.store, self.hours = np.flatnonzero(units.has_store), batch.step_hours[states]
        self.size, self.cyclic = len(self.store) * self.windows, batch.island.islanding is None
        component = batch.sets.component[:, units.bus[self.store]]
        self.first_store = (component[:, :, None] == component[:, None, :]).argmax(axis=2)[batch.own_set]
        every = np.arange(len(self.store))
        self.leads = self.gather(self.first_store == every, every)
        self.group = self.gather(batch.unit_group, self.store)

    def stores(self) -> tuple[Stores, Stores]:
        """The batteries and the tanks."""
        charges = self.batch.island.units.is_battery[self.store]
        return Stores(self, np.flatnonzero(charges)), Stores(self, np.flatnonzero(~charges))

    def gather(self, by_state: np.ndarray, columns: Ints) -> np.ndarray:
        return by_state[:, columns][self.states].transpose(0, 2, 1).reshape(len(self.states), -1)

    def scatter(self, by_state: Floats, columns: Ints, values: Floats) -> None:
        by_state[self.states[:, None, :], columns[:, None]] = values.reshape(len(values), -1, self.windows)

    def of(self, by_component: Floats) -> Floats:
        """Step by plate."""
        return by_component[self.group] * self.leads


@dataclass(frozen=True, eq=False)
class Run:
    """Tables by step: what the batteries and the tanks give (net) and hold, and what each plate lacks."""

    battery_kw: Floats
    battery_kwh: Floats
    tank_kw: Floats
    tank_kwh: Floats
    unserved_kw: Floats


def net_demand(batch: StateBatch, demand_kw: Floats) -> Floats:
    """By component, what is left for the stores; negative where the other units have kW to spare."""
    return demand_kw - batch.over_units(batch.p_max_kw * ~batch.island.units.has_store)


def schedule(batch: StateBatch, demand_kw: Floats) -> tuple[Floats, Floats]:
    """State by store: its net output and its level. They keep every store's limits, but may not serve all."""
    output, level = np.zeros((2, len(batch), int(batch.island.units.has_store.sum())))
    need = net_demand(batch, demand_kw)
    for states in by_length(batch.starts):
        plates = Plates(batch, states)
        batteries, tanks = plates.stores()
        run = run_stores(batteries, tanks, plates.of(need))
        for kind, kw, kwh in (batteries, run.battery_kw, run.battery_kwh), (tanks, run.tank_kw, run.tank_kwh):
            plates.scatter(output, kind.place, kw)
            plates.scatter(level, kind.place, kwh)
    return output, level


def run_stores(batteries: Stores, tanks: Stores, need: Floats) -> Run:
    units, floor = tanks.plates.batch.island.units, _floor(batteries, tanks, need)
    full = batteries.each(units.energy_kwh)

    def starting(level: Floats) -> Run:
        return _in_time_order(batteries, tanks, need, floor, level)

    if not tanks.plates.cyclic or not len(full):
        return starting(full * batteries.each(units.reserve))
    # Where a cycle starts is found from above or, for a battery that keeps running down, from below.
    start = starting(full).battery_kwh[-1]
    run = starting(start)
    if (short := run.battery_kwh[-1] < start - ROUNDING * full).any():
        start = np.where(short, starting(start * ~short).battery_kwh[-1], start)
        run = starting(start)
    while (short := run.battery_kwh[-1] < start - ROUNDING * full).any():
        run = starting(start := start * ~short)
    # What is left over at the end is taken off the last charging.
    gain = batteries.hours * batteries.each(units.efficiency)
    stored = np.maximum(-run.battery_kw, 0) * gain
    later = np.cumsum(stored[::-1], axis=0)[::-1] - stored
    spared = np.clip(run.battery_kwh[-1] - start - later, 0, stored)
    run.battery_kw[:] += spared / gain
    run.battery_kwh[:] -= np.cumsum(spared, axis=0)
    return run


def _floor(batteries: Stores, tanks: Stores, need: Floats) -> Floats:
    """What each battery should hold after each step, for the later loads that pass the tanks' power."""
    floor, units = np.zeros(batteries.power.shape), tanks.plates.batch.island.units
    if not (len(batteries.place) and len(tanks.place)):
        return floor
    share = (need - tanks.total(tanks.power)) / np.maximum(batteries.total(batteries.power), 1e-9)
    kw = np.clip(
        np.take_along_axis(share, batteries.plate, 1) * batteries.power, -batteries.charge, batteries.power
    )
    used = batteries.hours * np.where(kw > 0, kw, kw * batteries.each(units.efficiency))
    level, full = floor[-1], batteries.each(units.energy_kwh)
    for step in [*range(len(need) - 1, -1, -1)] * (1 + tanks.plates.cyclic) if (used > 0).any() else ():
        floor[step] = level
        level = np.minimum(np.maximum(level + used[step], 0), full)
    return floor


def _in_time_order(batteries: Stores, tanks: Stores, need: Floats, floor: Floats, level: Floats) -> Run:
    units = tanks.plates.batch.island.units
    full, fuel = batteries.each(units.energy_kwh), tanks.each(units.energy_kwh * units.reserve)
    gain, holds_back = batteries.hours * batteries.each(units.efficiency), np.count_nonzero(floor, axis=1)
    battery, tank = np.zeros((2, *floor.shape)), np.zeros((2, *tanks.power.shape))
    run = Run(battery[0], battery[1], tank[0], tank[1], np.maximum(need, 0))
    for step, (wanted, surplus) in enumerate(zip(run.unserved_kw, np.maximum(-need, 0), strict=True)):
        if len(level):
            hours, power, spare = (
                batteries.hours[step],
                batteries.power[step],
                np.maximum(level - floor[step], 0),
            )
            room = np.minimum(batteries.charge[step], (full - level) / gain[step])
            given = batteries.draw(step, wanted, np.minimum(power, spare / hours), spare)
            taken = batteries.draw(step, surplus, room)
        if len(fuel):
            most = np.minimum(tanks.power[step], fuel / tanks.hours[step])
            burnt = tanks.draw(step, wanted, most, fuel)
            if holds_back[step]:
                given += batteries.draw(step, wanted, np.maximum(np.minimum(power, level / hours) - given, 0))
                idle = sums(tanks.plate[step], np.maximum(most - burnt, 0), len(wanted))
                lacking = np.maximum(np.minimum((floor[step] - level) / gain[step], room) - taken, 0)
                taken += batteries.draw(step, left := idle.copy(), lacking)
                burnt += tanks.draw(step, idle - left, np.maximum(most - burnt, 0))
            run.tank_kw[step] = burnt
            run.tank_kwh[step] = fuel = np.maximum(fuel - burnt * tanks.hours[step], 0)
        if len(level):
            run.battery_kw[step] = given - taken
            level = np.minimum(np.maximum(level + gain[step] * taken - hours * given, 0), full)
            run.battery_kwh[step] = level
    return run
