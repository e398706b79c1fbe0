"""Dense views of an island's states, with the components that each state's outages leave."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mgcompile.arrays import Bools, Complexes, Floats, Ints, complex_of, distinct_rows, sums
from mgcompile.case.model import Case
from mgcompile.dispatch.windows import chunks, in_order
from mgcompile.plan.topology import components
from mgcompile.states.model import States

CHUNK_CELLS = 150_000  # state-bus pairs handled at once: small enough to stay in the cache
SHARED_SET = 16  # states for each outage set, from which sums are taken set by set


@dataclass(frozen=True, eq=False)
class OutageSets:
    """Every array has a row per set. A bus is dark where its component holds no live forming unit."""

    line_out: Bools
    live: Bools  # by unit; a follower at a dark bus is not
    component: Ints  # by bus, numbered from 0 in each set
    dark: Bools
    width: int  # the most components


@dataclass(frozen=True, eq=False)
class StateBatch:
    """Every table has a row per state. Those by bus are large, so each is made only when it is used."""

    island: Case
    source: States  # of which these are some
    sets: OutageSets
    index: Ints  # in `source`
    own_set: Ints  # in `sets`
    hours: Floats
    discount: Floats

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Ints | Bools | slice) -> StateBatch:
        arrays = self.index[rows], self.own_set[rows], self.hours[rows], self.discount[rows]
        return StateBatch(self.island, self.source, self.sets, *arrays)

    @property
    def states(self) -> States:
        source = self.source
        return replace(
            source,
            hours=self.hours,
            discount=self.discount,
            outage=source.outage[self.index],
            profile=self.profile,
            window=None if source.window is None else source.window[self.index],
            step_hours=self.step_hours,
        )

    @cached_property
    def starts(self) -> Ints:
        return self.states.window_starts if has_store(self.island) else np.arange(len(self) + 1)

    @property
    def step_hours(self) -> Floats:
        return np.ones(len(self)) if self.source.step_hours is None else self.source.step_hours[self.index]

    @property
    def profile(self) -> Ints:
        return self.source.profile[self.index]

    @property
    def width(self) -> int:
        return self.sets.width

    @property
    def line_out(self) -> Bools:
        return self.sets.line_out[self.own_set]

    @property
    def component(self) -> Ints:
        return self.sets.component[self.own_set]

    @cached_property
    def live(self) -> Bools:
        return self.sets.live[self.own_set]

    @cached_property
    def dark(self) -> Bools:
        return self.sets.dark[self.own_set]

    @cached_property
    def factor(self) -> Floats:
        """By bus, 0 where dark."""
        factor = self.source.factors[self.profile].astype(float, copy=False)
        factor[self.dark] = 0.0
        return factor

    @cached_property
    def available(self) -> Floats:
        """By unit, the share of its segments that it can give: 0 unless it is live."""
        available = self.source.available
        return np.where(self.live, 1.0 if available is None else available[self.profile], 0.0)

    @cached_property
    def p_max_kw(self) -> Floats:
        return self.available * self.island.units.p_max_kw

    @cached_property
    def bus_group(self) -> Ints:
        """Each bus's component, numbered across all states."""
        return self.component + self.width * np.arange(len(self))[:, None]

    @cached_property
    def unit_group(self) -> Ints:
        return self.group_of(self.island.units.bus)

    def group_of(self, buses: Ints) -> Ints:
        return self.sets.component[:, buses][self.own_set] + self.width * np.arange(len(self))[:, None]

    @cached_property
    def p_kw(self) -> Floats:
        return self.factor * self.island.buses.p_kw

    @cached_property
    def q_kvar(self) -> Floats:
        return self.factor * self.island.buses.q_kvar

    @cached_property
    def demand(self) -> Complexes:
        """The lit load P + jQ, by component."""
        sets, buses, factors = self.sets, self.island.buses, self.source.factors
        if len(self) < SHARED_SET * len(sets.dark):
            return complex_of(self.over_buses(self.p_kw), self.over_buses(self.q_kvar))
        demand, profile = np.zeros((len(self), 2 * self.width)), self.profile
        order = np.argsort(self.own_set, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.own_set[order])) + 1):
            own = self.own_set[rows[0]]
            load = np.zeros((len(buses), self.width), dtype=complex)
            load[np.arange(len(buses)), sets.component[own]] = complex_of(buses.p_kw, buses.q_kvar)
            load[sets.dark[own]] = 0
            if len(rows) < len(factors):
                demand[rows] = factors[profile[rows]] @ load.view(float)
            else:
                demand[rows] = (factors @ load.view(float))[profile[rows]]
        return demand.view(complex).ravel()

    @cached_property
    def capacitor_kvar(self) -> Floats | float:
        """What the capacitors can give, by component."""
        size = self.island.buses.capacitor_kvar
        (bus,) = size.nonzero()
        return self.total(self.group_of(bus), np.tile(size[bus], len(self))) if len(bus) else 0.0

    def over_buses(self, values: Floats) -> Floats:
        """Sum values by component."""
        return self.total(self.bus_group, values)

    def over_units(self, values: Floats) -> Floats:
        """Sum the live units' values by component."""
        return self.total(self.unit_group, self.live * values)

    def total(self, group: Ints, values: Floats) -> Floats:
        return sums(group, values, len(self) * self.width)


def has_store(island: Case) -> bool:
    return bool(np.count_nonzero(island.units.energy_kwh))


def linked_starts(island: Case, states: States) -> Ints:
    """Where each run of states that must be dispatched together begins: a window, if there is a store."""
    return states.window_starts if has_store(island) else np.arange(len(states) + 1)


def batch_of(island: Case, states: States, which: Ints) -> StateBatch:
    sets, own_set = np.unique(states.outage[which], return_inverse=True)
    out = states.out[sets].toarray().astype(bool, copy=False)
    line_out, live, bus = out[:, : len(island.lines)], ~out[:, len(island.lines) :], island.units.bus
    component = components_without(island, line_out)
    lit = np.zeros((len(sets), component.max(initial=0) + 1), dtype=bool)
    rows, units = np.nonzero(live & island.units.forming)
    lit[rows, component[rows, bus[units]]] = True
    dark = ~np.take_along_axis(lit, component, axis=1)
    outages = OutageSets(line_out, live & ~dark[:, bus], component, dark, lit.shape[1])
    return StateBatch(island, states, outages, which, own_set, states.hours[which], states.discount[which])


def batches_of(island: Case, states: States, step: int | None = None) -> Iterator[tuple[Ints, StateBatch]]:
    """All states in chunks of about `step`, each with its states' indices. Linked states stay together."""
    starts = linked_starts(island, states)
    order, starts = in_order(starts, np.argsort(states.outage[starts[:-1]], kind="stable"))
    for run in chunks(starts, step or chunk_states(island)):
        yield order[run], batch_of(island, states, order[run])


def chunk_states(island: Case) -> int:
    return max(1, CHUNK_CELLS // len(island.buses))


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
