"""Dense views of an island's states, with the components that each state's outages leave."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, distinct_rows, sums
from mgcompile.case.model import Case
from mgcompile.plan.topology import components
from mgcompile.states.model import States

CHUNK_CELLS = 150_000  # state-bus pairs handled at once: small enough to stay in the cache


@dataclass(frozen=True, eq=False)
class StateBatch:
    """Every array has a row per state. A bus is dark where its component holds no live unit."""

    island: Case
    source: States  # of which these are some
    line_out: Bools
    live: Bools  # by unit
    component: Ints  # by bus, numbered from 0 in each state
    dark: Bools
    factor: Floats  # by bus, 0 where dark
    outage: Ints
    profile: Ints
    hours: Floats
    discount: Floats

    def __len__(self) -> int:
        return len(self.live)

    def take(self, rows: Ints | Bools) -> StateBatch:
        arrays = (getattr(self, item.name)[rows] for item in fields(self)[2:])
        return StateBatch(self.island, self.source, *arrays)

    @property
    def states(self) -> States:
        own = {name: getattr(self, name) for name in ("hours", "discount", "outage", "profile")}
        return replace(self.source, **own)

    @cached_property
    def width(self) -> int:
        return int(self.component.max(initial=0)) + 1

    @cached_property
    def bus_group(self) -> Ints:
        """Each bus's component, numbered across all states."""
        return self.component + self.width * np.arange(len(self))[:, None]

    @cached_property
    def unit_group(self) -> Ints:
        return self.bus_group[:, self.island.units.bus]

    @cached_property
    def p_kw(self) -> Floats:
        return self.factor * self.island.buses.p_kw

    @cached_property
    def q_kvar(self) -> Floats:
        return self.factor * self.island.buses.q_kvar

    def over_buses(self, values: Floats) -> Floats:
        """Sum values by component."""
        return self.total(self.bus_group, values)

    def over_units(self, values: Floats) -> Floats:
        """Sum the live units' values by component."""
        return self.total(self.unit_group, self.live * values)

    def total(self, group: Ints, values: Floats) -> Floats:
        return sums(group, values, len(self) * self.width)


def batch_of(island: Case, states: States, which: Ints) -> StateBatch:
    sets, own_set = np.unique(states.outage[which], return_inverse=True)
    out = states.out[sets].toarray().astype(bool, copy=False)
    line_out, live = out[:, : len(island.lines)], ~out[:, len(island.lines) :]
    component = components_without(island, line_out)
    lit = np.zeros((len(sets), component.max(initial=0) + 1), dtype=bool)
    rows, units = np.nonzero(live)
    lit[rows, component[rows, island.units.bus[units]]] = True
    dark = ~np.take_along_axis(lit, component, axis=1)[own_set]
    profile = states.profile[which]
    factor = np.where(dark, 0.0, states.factors[profile])
    outages = (line_out[own_set], live[own_set], component[own_set], dark)
    weights = states.hours[which], states.discount[which]
    return StateBatch(island, states, *outages, factor, states.outage[which], profile, *weights)


def batches_of(island: Case, states: States) -> Iterator[tuple[Ints, StateBatch]]:
    """All states in chunks of bounded size, each with its states' indices."""
    order = np.argsort(states.outage, kind="stable")
    step = max(1, CHUNK_CELLS // len(island.buses))
    for start in range(0, len(states), step):
        which = order[start : start + step]
        yield which, batch_of(island, states, which)


def components_without(island: Case, line_out: Bools) -> Ints:
    """Label the buses for each row of outages, by one search of a block-diagonal graph."""
    size, lines = len(island.buses), island.lines
    if not line_out.any():
        return np.zeros((len(line_out), size), dtype=np.int32)
    first, which = distinct_rows(np.packbits(line_out, axis=1))
    block, line = np.nonzero(~line_out[first])
    label = components(
        len(first) * size, block * size + lines.from_bus[line], block * size + lines.to_bus[line]
    )
    label = label.reshape(-1, size)
    return (label - label[:, :1])[which]
