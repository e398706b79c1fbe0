"""What the components of an island must shed whatever the lines: a bound, and amounts that will do."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from mgcompile.arrays import Floats, sums
from mgcompile.dispatch.batches import StateBatch, has_store
from mgcompile.dispatch.stores import ROUNDING, TRACE, Plates, Run, Stores, net_demand, run_stores
from mgcompile.dispatch.windows import any_step, by_length

LEVELLING_ROUNDS = 2
_RATIONED: WeakKeyDictionary[StateBatch, Floats] = WeakKeyDictionary()


def deficits(batch: StateBatch) -> tuple[Floats, Floats]:
    """By component, the kW and the kvar of load that its live units and capacitors cannot give."""
    kvar = batch.over_units(batch.island.units.q_max_kvar) + batch.capacitor_kvar
    return (
        np.maximum(batch.demand.real - batch.over_units(batch.p_max_kw), 0),
        np.maximum(batch.demand.imag - kvar, 0),
    )


def energy_deficits(batch: StateBatch) -> Floats:
    """By state, kW that must be shed beyond `deficits` as stores run out, on average over its window.

    It is a lower bound: a plate's batteries count as one, and its tanks as either endless or of any power.
    """
    units, extra = batch.island.units, np.zeros(len(batch))
    demand = net_demand(batch, batch.demand.real)
    steady = ~any_step(
        batch.starts, batch.own_set != np.repeat(batch.own_set[batch.starts[:-1]], np.diff(batch.starts))
    )
    for states in by_length(batch.starts):
        plates = Plates(batch, states)
        (batteries, tanks), need = plates.stores(), plates.of(demand)
        hours, power = np.tile(plates.hours, len(plates.store)), batteries.total(batteries.power)
        needs, efficiency = np.stack([need - tanks.total(tanks.power), need], axis=1), np.zeros(plates.size)
        np.maximum.at(efficiency, batteries.plate[0], batteries.each(units.efficiency))
        kw = np.clip(needs, -batteries.total(batteries.charge)[:, None], power[:, None])
        used = hours[:, None] * np.where(kw > 0, kw, kw * efficiency)
        full = _held(batteries, units.energy_kwh)
        level = full if plates.cyclic else _held(batteries, units.energy_kwh * units.reserve)
        # No cycle starts fuller than a day that began full ends.
        for _ in range(1 + plates.cyclic):
            lost = np.zeros(used.shape[1:])
            for step in used:
                level = level - step
                lost -= np.minimum(level, 0)
                level = np.minimum(np.maximum(level, 0), full)
        if plates.cyclic:
            lost = np.maximum(lost, used.sum(axis=0))
        beyond_power = (hours[:, None] * np.maximum(needs - power[:, None], 0)).sum(axis=0)
        fuel = _held(tanks, units.energy_kwh * units.reserve)
        kwh = np.maximum(lost[0], lost[1] + beyond_power[1] - beyond_power[0] - fuel)
        weight = batch.hours[states]
        per_kwh = (weight / plates.hours).min(axis=0) / (weight.sum(axis=0) + TRACE)
        extra[states] = kwh.reshape(-1, plates.windows).sum(axis=0) * per_kwh
    return extra * steady


def rationed(batch: StateBatch) -> Floats:
    """By component, kW to shed so that the rest can be served. A lack of energy is spread over time."""
    if batch not in _RATIONED:
        _RATIONED[batch] = shed = deficits(batch)[0]
        for states in by_length(batch.starts) if has_store(batch.island) else ():
            plates = Plates(batch, states)
            batteries, tanks = plates.stores()
            need, more = plates.of(net_demand(batch, batch.demand.real - shed)), np.zeros(plates.leads.shape)
            for rounds_left in range(LEVELLING_ROUNDS, -1, -1):
                run = run_stores(batteries, tanks, need - more)
                if not rounds_left or run.unserved_kw.max() <= 1e-9:
                    more += run.unserved_kw
                    break
                more += _levelled(batteries, tanks, np.maximum(need - more, 0), run)
            shed[plates.group[plates.leads]] += more[plates.leads]
    return _RATIONED[batch]


def _held(stores: Stores, kwh: Floats) -> Floats:
    """By plate, the sum over the stores that are live in the first step."""
    return sums(stores.plate[0], stores.live[0] * stores.each(kwh), stores.plates.size)


def _levelled(batteries: Stores, tanks: Stores, need: Floats, run: Run) -> Floats:
    """Spread what is unserved over the steps that drew on the stores since they were last full.

    Shedding everything once they are empty would lose no more energy, but would spare no critical load.
    """
    plates = tanks.plates
    units, hours = plates.batch.island.units, np.tile(plates.hours, len(plates.store))
    room = run.battery_kwh < batteries.each(units.energy_kwh) * (1 - ROUNDING)
    dry = run.tank_kwh[-1] <= tanks.each(units.energy_kwh) * ROUNDING
    refilled = batteries.total(room * batteries.live) + tanks.total(dry * tanks.live) == 0
    step = np.arange(len(need))[:, None]
    spell = (np.cumsum(refilled, axis=0) - refilled) * plates.size + np.arange(plates.size)
    last, short = np.full(need.size, -1), run.unserved_kw > 1e-9
    np.maximum.at(last, spell[short], np.broadcast_to(step, need.shape)[short])
    need = need * (step <= last[spell])
    share = sums(spell, run.unserved_kw * hours) / np.maximum(sums(spell, need * hours), 1e-9)
    return need * np.minimum(share, 1)[spell]
