"""Dispatching stores on a copper plate by rule, and a bound on what any dispatch must shed.

The last axis of every array is the component: the lit part of an island in one window. Steps come before it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.runtime.stopping import Stop

ROUNDING = 1e-9  # as a share of a load or of a tank
LAYERS, FAVOURED_LAYERS = 6, 3

Arrays = TypeVar("Arrays", "Battery", "Supply", "Schedule")


@dataclass(frozen=True, eq=False)
class Battery:
    give_kw: Floats  # by step
    take_kw: Floats
    energy_kwh: Floats
    efficiency: Floats
    start_kwh: Floats | None  # None: it ends where it began

    def follow(self, hours: Floats, spare: Floats, assured: Floats | None = None) -> tuple[Floats, Floats]:
        """The kW given and taken when it meets each lack of `spare` kW and stores each surplus.

        It holds back, or takes more, as far as it must to meet every later lack of `assured` kW.
        """
        if not self.energy_kwh.any():
            return np.zeros_like(spare), np.zeros_like(spare)
        floor = np.zeros((len(spare), 1))
        if assured is not None:
            end = None if self.start_kwh is None else np.zeros_like(self.start_kwh)
            floor = self._levels(-self._change(hours, assured)[::-1], floor, end)[-2::-1]
        change = np.diff(self._levels(self._change(hours, spare), floor, self.start_kwh), axis=0)
        change /= np.where(hours > 0, hours, np.inf)
        return np.maximum(-change, 0), np.maximum(change, 0) / self.efficiency

    def _change(self, hours: Floats, spare: Floats) -> Floats:
        kw = np.maximum(np.minimum(spare, self.take_kw), -self.give_kw)
        return hours * np.minimum(kw, kw * self.efficiency)

    def _levels(self, change: Floats, floor: Floats, start: Floats | None) -> Floats:
        if start is None:
            # A window shifts a level and clips it, so one pass from the right end finds a level that recurs.
            gaining = change.sum(axis=0) > ROUNDING * self.energy_kwh
            start = self._levels(change, floor, self.energy_kwh * gaining)[-1]
        level = np.vstack([start, change])
        for before, after, least in zip(level, level[1:], floor, strict=False):
            after += before
            np.minimum(np.maximum(after, least, out=after), self.energy_kwh, out=after)
        return level


@dataclass(frozen=True, eq=False)
class Supply:
    hours: Floats  # by step
    free_kw: Floats  # by step, from the units without a store
    tank_kw: Floats  # by tank and step
    fuel_kwh: Floats  # by tank
    battery: Battery


@dataclass(frozen=True, eq=False)
class Schedule:
    """In kW by step. The units without a store give the rest, and tanks may give less than is `burnt`."""

    served: Floats
    burnt: Floats  # by tank and step
    given: Floats
    taken: Floats
    spent: Bools  # by tank: it has no more fuel to give


def serves(schedule: Schedule, load: Floats) -> Bools:
    return np.all(schedule.served >= load * (1 - ROUNDING), axis=0)


def dispatch(supply: Supply, targets: Iterable[Floats], stop: Stop | None = None) -> Schedule:
    """Serve as much of each target in turn as leaves the earlier ones served."""
    served, given, taken = np.zeros((3, *supply.free_kw.shape))
    schedule = Schedule(served, np.zeros(supply.tank_kw.shape), given, taken, supply.fuel_kwh <= 0)
    stop = stop or Stop()
    for target in targets:
        rows = np.flatnonzero(~serves(schedule, target))
        while len(rows):
            stop.check()
            before = take_components(schedule, rows)
            after = _raised(take_components(supply, rows), before, target[:, rows])
            again = (after.spent & ~before.spent).any(axis=0)
            for item in fields(schedule):
                getattr(schedule, item.name)[..., rows] = getattr(after, item.name)
            rows = rows[again]
    return schedule


def between(first: Schedule, second: Schedule, way: Floats | float) -> Schedule:
    """That share of the way from one schedule to the other, which keeps every limit that both keep."""
    names = "served", "burnt", "given", "taken"
    mixed = {name: way * getattr(second, name) + (1 - way) * getattr(first, name) for name in names}
    return replace(first, **mixed)


def in_layers(supply: Supply, load: Floats, favoured: Iterable[Floats]) -> Iterator[Floats]:
    """Targets that spread a shortage evenly over time, so that it can fall on the laxest buses.

    The `favoured` loads come first. After them, no energy is lost in a battery while it could serve load.
    """
    for part in favoured:
        yield from (part * share for share in np.arange(1, FAVOURED_LAYERS + 1) / FAVOURED_LAYERS)
    shares = np.arange(1, LAYERS + 1) / LAYERS
    yield np.minimum(load, supply.free_kw)
    if supply.fuel_kwh.any():
        direct = supply.free_kw + supply.tank_kw.sum(axis=0)
        yield from (np.minimum(load * share, direct) for share in shares)
    if supply.battery.energy_kwh.any():
        yield from (load * share for share in shares)


def least_unserved(supply: Supply, load: Floats) -> Floats:
    """A lower bound in kWh: each tank is either never empty, or gives its fuel at any rate."""
    lasting = supply.fuel_kwh.max(axis=1, initial=0) / np.maximum(
        supply.tank_kw.max(axis=(1, 2), initial=0), ROUNDING
    )
    least = np.zeros(load.shape[1])
    for hours in [*np.unique(lasting), np.inf]:
        endless = lasting >= hours
        spare = supply.free_kw + supply.tank_kw[endless].sum(axis=0) - load
        lack = np.maximum(-spare - supply.battery.follow(supply.hours, spare)[0], 0)
        least = np.maximum(least, (supply.hours * lack).sum(axis=0) - supply.fuel_kwh[~endless].sum(axis=0))
    return least


def _raised(supply: Supply, before: Schedule, target: Floats) -> Schedule:
    """The most that the kW allow, with the least fuel; or as much of the way there as the fuel lasts for."""
    hours, battery, spent = supply.hours, supply.battery, before.spent[:, None]
    free, tank_kw = supply.free_kw + (before.burnt * spent).sum(axis=0), supply.tank_kw * ~spent
    most, target = free + tank_kw.sum(axis=0), np.maximum(target, before.served)
    given, taken = battery.follow(hours, most - target, most - before.served)
    served = np.minimum(target, most + given - taken)
    if before.spent.all():
        return Schedule(served, before.burnt, given, taken, before.spent)
    given, taken = battery.follow(hours, free - served, most - served)
    burnt = _shared(np.maximum(served - free - given + taken, 0), tank_kw, supply.fuel_kwh)
    burnt += before.burnt * spent
    old, new = ((kw * hours).sum(axis=1) for kw in (before.burnt, burnt))
    over = (new > supply.fuel_kwh * (1 + ROUNDING)) & ~before.spent
    lasts = np.where(over, np.maximum(supply.fuel_kwh - old, 0) / np.where(over, new - old, 1), 1)
    way, after = lasts.min(axis=0), Schedule(served, burnt, given, taken, before.spent)
    if not over.any():
        return after
    return replace(between(before, after, way), spent=before.spent | (over & (lasts <= way + ROUNDING)))


def _shared(total: Floats, most: Floats, fuel: Floats) -> Floats:
    """Among the tanks in proportion to their fuel; what passes one's kW goes to the others."""
    part, left = np.zeros(most.shape), total
    for _ in most:
        weight = fuel[:, None] * (part < most)
        part = np.minimum(most, part + weight * (left / np.maximum(weight.sum(axis=0), 1e-100)))
        left = total - part.sum(axis=0)
        if (left <= 1e-3 * ROUNDING * total).all():
            break
    return part


def take_components(arrays: Arrays, rows: Ints) -> Arrays:
    values = {item.name: getattr(arrays, item.name) for item in fields(arrays)}
    if len(rows) == next(iter(values.values())).shape[-1]:
        return arrays
    taken: dict[str, Any] = {
        name: take_components(value, rows) if isinstance(value, Battery) else value.take(rows, axis=-1)
        for name, value in values.items()
        if value is not None
    }
    return replace(arrays, **taken)
