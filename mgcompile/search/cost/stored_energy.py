"""A price on what a store gives over a window, so that the dual bound sees its energy run out.

A store gives no more, net of what it keeps from charging, than it started with. Any price of 0 or more on
that row keeps the bound true; a good one is that of the dearest offer which must stand in for the store.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, sums
from mgcompile.case.model import Case
from mgcompile.plan.topology import components
from mgcompile.states.model import States


class Windows(NamedTuple):
    """Groups of whole windows, which share their stores' prices. A row is a state, or a component in one."""

    group: Ints  # by row
    steps: Floats  # by row: hours of the clock, times how often its windows count
    repeats: Floats  # by group: how often its windows count

    @classmethod
    def of(cls, states: States, merged: Ints) -> Windows:
        """Windows are of one group if any of their states have been `merged` into one."""
        starts = states.window_starts
        window = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        step = np.ones(len(states)) if states.step_hours is None else states.step_hours
        count = sums(window, states.hours * states.discount) / sums(window, step)
        group = components(merged.max() + 1, merged, merged[starts[window]])
        return cls(group, sums(merged, count[window] * step), sums(group[merged[starts[:-1]]], count))


class Offers(NamedTuple):
    """A row is a state's component. The last columns are the units' segments, and the batteries' charging."""

    kw: Floats
    price: Floats  # by column
    load: Floats  # by row
    component: Ints  # by row
    unit: Ints  # by column of a unit
    charging: Bools  # likewise


def stored_energy_prices(case: Case, windows: Windows, offers: Offers) -> tuple[Floats, Floats]:
    """By group and unit, the price; by unit, what its energy at the start is worth at those prices."""
    units, unit, first = case.units, offers.unit, len(offers.price) - len(offers.unit)
    start = units.energy_kwh * units.reserve * (units.is_tank | bool(case.islanding))
    width = offers.component.max() + 1
    keys, plate = np.unique(windows.group * width + offers.component, return_inverse=True)
    order = np.argsort(plate, kind="stable")
    bounds = plate[order].searchsorted(np.arange(len(keys)))

    def over_steps(kw: Floats) -> Floats:
        return np.add.reduceat((windows.steps[:, None] * kw)[order], bounds)

    own_kw, group = offers.kw[:, first:], keys // width
    working = over_steps(own_kw) @ (unit[:, None] == np.arange(len(units))) > 0
    charging = np.concatenate([np.zeros(first, dtype=bool), offers.charging])
    prices = np.zeros((len(windows.repeats), len(units)))
    # The batteries can run out while the tanks last, or all the stores together.
    for kind in units.is_battery, units.has_store:
        if not kind[unit].any():
            continue
        others = np.flatnonzero(~np.concatenate([np.zeros(first, dtype=bool), kind[unit]]) & ~charging)
        others = others[np.argsort(offers.price[others], kind="stable")]
        offered = np.cumsum(np.column_stack([0 * offers.load, offers.kw[:, others]]), axis=1)
        lacking = offers.load[:, None] - offered
        power, charge = own_kw @ (kind[unit] & ~offers.charging), own_kw @ offers.charging
        kept = units.efficiency[unit[offers.charging]].max(initial=0)
        drawn = lacking.clip(0, power[:, None]) + kept * lacking.clip(-charge[:, None], 0)
        held = windows.repeats[group] * (working @ (kind * start))
        needed = (over_steps(drawn) > held[:, None] * (1 + 1e-9)).sum(axis=1)
        marginal = np.append(-np.inf, offers.price[others])[np.minimum(needed, len(others))]
        np.maximum.at(prices, group, (marginal[:, None] - units.prices[:, 0]).clip(0) * (working & kind))
    return prices, (windows.repeats @ prices) * start
