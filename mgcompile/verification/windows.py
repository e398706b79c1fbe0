"""Every window of an island whose supply changes with time, and batches of them under outage sets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, sums
from mgcompile.case.model import Case
from mgcompile.runtime.stopping import Stop
from mgcompile.states.draws import distinct_sets, draw_load_errors
from mgcompile.states.model import States
from mgcompile.states.timeline import Series, Timeline
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.distribution import Loads, check_cells
from mgcompile.verification.sampling import Sample
from mgcompile.verification.stores import Battery, Supply

CELLS = 400_000  # steps times columns, in one batch


@dataclass(frozen=True, eq=False)
class Windows:
    """Lightest first. In `levels` each window is a level, with its highest and its least loads."""

    tree: SpanningTree
    timeline: Timeline
    levels: Loads

    @classmethod
    def if_timed(cls, tree: SpanningTree, loads: Loads, stop: Stop) -> Windows | None:
        """None if the island's units can give the same at all times, whatever else is live."""
        island, year = tree.island, Timeline.of(tree.island)
        steady = (year.available.factors == 1).all()
        if steady and island.units.forming.all() and not island.units.has_store.any():
            return None
        timeline = year.take(np.flatnonzero(year.count > 0)).over(island.horizon)
        series = timeline.loads.of(island.buses)
        check_cells(island, len(timeline) * series.factors.shape[1], "the loads of every window and year")
        least, most, total = (
            _over_windows(timeline, factors, pick, stop) * timeline.growth[:, None]
            for factors, pick in (
                (series.factors, np.minimum),
                (series.factors, np.maximum),
                (series.factors @ series.totals(island.buses.p_kw)[:, None], np.maximum),
            )
        )
        order, hours = np.argsort(total[:, 0], kind="stable"), timeline.hours
        levels = replace(loads, share=hours[order] / hours.sum(), factors=most[order], least=least[order])
        return cls(tree, replace(timeline.take(order), loads=series), levels)

    @property
    def firm(self) -> Case:
        """The island with just the kW that each unit can keep up through any window."""
        island, timeline = self.tree.island, self.timeline
        units, none = island.units, np.zeros(len(island.units))
        kw = units.p_max_kw * timeline.available.factors.min(axis=0)[timeline.available.column]
        stored = units.reserve * units.energy_kwh * (units.is_tank | bool(island.islanding))
        kw = np.where(units.has_store, np.minimum(kw, stored / timeline.longest_hours), kw)
        steady = replace(
            units, segments_kw=kw[:, None], prices=none[:, None], energy_kwh=none, charge_kw=none
        )
        return replace(island, units=steady)

    def highest_means(self, stop: Stop) -> Floats:
        timeline, hours = self.timeline, self.timeline.step_hours[:, None]
        means = _over_windows(timeline, timeline.loads.factors * hours, np.add, stop) / timeline.over_windows(
            hours
        )
        return (means * timeline.growth[:, None]).max(axis=0)

    @property
    def columns(self) -> int:
        """The series that a window has of its own."""
        loads = self.levels.buses if self.levels.sigma else self.timeline.loads.factors.shape[1]
        return int(loads + self.timeline.available.factors.shape[1] + self.tree.island.units.has_store.sum())

    def batches(self, states: Sample, seeds: Ints, *, by_bus: bool) -> Iterator[WindowBatch]:
        size = self.batch_size(by_bus=by_bus)
        for first in range(0, len(states), size):
            rows = np.arange(first, min(first + size, len(states)))
            yield self.batch(states.take(rows), seeds[rows])

    def batch_size(self, *, by_bus: bool) -> int:
        """The windows in a batch, with or without room for a table of their steps by bus."""
        buses = self.levels.buses
        return max(1, CELLS // (self.timeline.longest * (self.columns + buses * by_bus) + buses))

    def batch(self, states: Sample, seeds: Ints) -> WindowBatch:
        """A state's load errors follow from its seed, so they need not be kept between stages."""
        timeline, sigma = self.timeline, self.levels.sigma
        step, hours = timeline.steps(states.level)
        factors = timeline.loads.factors[step] * (timeline.growth[states.level] * (hours > 0))[..., None]
        loads = Series(factors, timeline.loads.column)
        if sigma:
            shape = len(step), len(loads.column)
            errors = [draw_load_errors(np.random.default_rng(seed), sigma, shape) for seed in seeds.tolist()]
            loads = Series(factors[..., loads.column] * np.stack(errors, axis=1), np.arange(shape[1]))
        available = Series(timeline.available.factors[step], timeline.available.column)
        found = self.tree.components(states.out)
        lit, state = np.flatnonzero(found.lit), np.zeros(found.count, dtype=int)
        state[found.of_run] = found.runs.row
        state = state[lit]
        buses = self.tree.by_bus(found)[state] == lit[:, None]
        units = (found.of_unit[state] == lit[:, None]) & found.live[state]
        return WindowBatch(self.tree.island, states, hours, loads, available, state, buses, units)


def _over_windows(timeline: Timeline, by_step: Floats, combine: np.ufunc, stop: Stop) -> Floats:
    """`Timeline.over_windows`, for a few columns at a time."""
    total = np.empty((len(timeline), by_step.shape[1]))
    width = max(1, CELLS // max(len(timeline), len(by_step)))
    for first in range(0, by_step.shape[1], width):
        stop.check()
        own = slice(first, first + width)
        total[:, own] = timeline.over_windows(np.ascontiguousarray(by_step[:, own]), combine)
    return total


@dataclass(frozen=True, eq=False)
class WindowBatch:
    """Windows under their outage sets. The series are by step, state and column."""

    island: Case
    states: Sample
    hours: Floats  # step by state
    loads: Series
    available: Series
    state: Ints  # by lit component, as are the next two
    buses: Bools
    units: Bools  # that are live

    @cached_property
    def weight(self) -> Floats:
        """Step by state: a share of all hours."""
        return self.hours * (self.states.weight / self.hours.sum(axis=0))

    def parts(self, size: int) -> Iterator[tuple[WindowBatch, Ints]]:
        """Batches of `size` states, each with the components of this one that it has."""
        for first in range(0, len(self.states), size):
            rows = np.arange(first, min(first + size, len(self.states)))
            own = np.flatnonzero((first <= self.state) & (self.state < first + size))
            loads, available = (replace(s, factors=s.factors[:, rows]) for s in (self.loads, self.available))
            by_state = self.states.take(rows), self.hours[:, rows], loads, available
            by_component = self.state[own] - first, self.buses[own], self.units[own]
            yield WindowBatch(self.island, *by_state, *by_component), own

    def load(self, by_bus: Floats) -> Floats:
        """Step by component: the sum of these nominal loads times their factors."""
        return self._summed(self.loads, self.buses * by_bus)

    def supply(self, *, pooled: bool = False) -> Supply:
        """With one battery for all of a component's: one that they can follow or, if `pooled`, their sum."""
        units = self.island.units
        tanks, own = np.flatnonzero(units.is_tank), np.flatnonzero(units.is_battery)
        fuel = (self.units * units.reserve * units.energy_kwh)[:, tanks].T
        free = self._summed(self.available, self.units * units.p_max_kw * ~units.has_store)
        live, give, reserve = self.units[:, own].T, self.unit_kw(own), units.reserve[own, None]
        take, energy = live * units.charge_kw[own, None], live * units.energy_kwh[own, None]
        if pooled or len(own) < 2:
            efficiency = (live * units.efficiency[own, None]).max(axis=0, initial=1e-6)
            parts = give.sum(axis=0), take.sum(axis=0), energy.sum(axis=0), efficiency
            battery = Battery(*parts, (reserve * energy).sum(axis=0))
        else:
            giving, taking = self.battery_shares
            total, some = energy.sum(axis=0), live.any(axis=0)
            lowest = np.where(live, reserve, 1).min(axis=0)
            unused = ((live * reserve).max(axis=0) - lowest) * bool(self.island.islanding)
            battery = Battery(
                np.where(live[:, None], give / giving.clip(1e-100)[:, None], 1e100).min(axis=0) * some,
                np.where(live, take / taking.clip(1e-100), 1e100).min(axis=0) * some,
                total * (1 - unused),
                units.efficiency[own] @ taking + ~some,
                total * lowest,
            )
        if not self.island.islanding:
            battery = replace(battery, start_kwh=None)
        return Supply(self.hours[:, self.state], free, self.unit_kw(tanks), fuel, battery)

    @cached_property
    def battery_shares(self) -> tuple[Floats, Floats]:
        """Battery by component: its shares of what is given and taken, which keep levels in proportion."""
        units = self.island.units
        own = np.flatnonzero(units.is_battery)
        energy = (self.units * units.energy_kwh)[:, own].T
        taken = energy / units.efficiency[own, None]
        return energy / energy.sum(axis=0).clip(1e-100), taken / taken.sum(axis=0).clip(1e-100)

    def unit_kw(self, chosen: Ints) -> Floats:
        """By chosen unit, step and component: the most that it can give."""
        factors = np.moveaxis(self.available.factors, 2, 0)[self.available.column[chosen]]
        return factors.take(self.state, axis=2) * (self.units * self.island.units.p_max_kw).T[chosen, None]

    def as_states(self, hours: float = 1.0) -> States:
        """A state for each step, window after window, out of `hours` in all."""
        state, step = np.nonzero(self.hours.T)
        sets, outage = distinct_sets(self.states.out)
        return States(
            hours=self.weight[step, state] * hours,
            discount=np.ones(len(step)),
            outage=outage[state],
            profile=np.arange(len(step)),
            out=sets,
            factors=self.loads.factors[step, state][:, self.loads.column],
            window=state,
            step_hours=self.hours[step, state],
            available=self.available.factors[step, state][:, self.available.column],
        )

    def _summed(self, series: Series, kw: Floats) -> Floats:
        width = series.factors.shape[2]
        by_column = sums(np.arange(len(kw))[:, None] * width + series.column, kw, len(kw) * width)
        factors = series.factors.take(self.state, axis=1)
        return np.einsum("tcw,cw->tc", factors, by_column.reshape(-1, width))
