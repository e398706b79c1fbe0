"""A case's steps of load and availability, and the windows that they form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints
from mgcompile.case.model import Case
from mgcompile.states.model import States


@dataclass(frozen=True, eq=False)
class Timeline:
    """Window w is `length[w]` steps from `first[w]`, and wraps. Without a store, each step is a window."""

    case: Case
    series: Floats  # step by series: the factors that buses and units refer to
    of_bus: Ints
    of_unit: Ints
    hours: Floats  # by step
    step_hours: Floats
    first: Ints
    length: Ints

    @classmethod
    def of(cls, case: Case) -> Timeline:
        buses, units, table, profiles = len(case.buses), len(case.units), case.table, case.profiles
        stores = case.units.has_store.any()
        if profiles is not None:
            steps, size = profiles.steps, profiles.steps_in(case.window_hours) if stores else 1
            series = np.column_stack([profiles.factors, np.ones(steps)])
            of_bus, of_unit = (profiles.columns(part.profile) for part in (case.buses, case.units))
            hours = step_hours = np.full(steps, profiles.step_hours)
            first = np.arange(0, steps, 1 if case.islanding else size)
            length = np.full(steps, size) if case.islanding else np.minimum(size, steps - first)
        elif table is not None and not case.periods:
            series, hours, step_hours = np.c_[table.factors, table.available], table.hours, table.step_hours
            of_bus, of_unit = np.arange(buses), buses + np.arange(units)
            window = table.window_numbers if stores else np.arange(len(table))
            _, first, length = np.unique(window, return_index=True, return_counts=True)
        else:
            hours, load = np.array([(period.hours, period.load) for period in case.periods], dtype=float).T
            series, step_hours = np.c_[load, np.ones(len(load))], np.full(len(load), case.window_hours)
            of_bus, of_unit = np.zeros(buses, dtype=int), np.ones(units, dtype=int)
            first, length = np.arange(len(load)), np.ones(len(load), dtype=int)
        width = series.shape[1]
        return cls(case, series, of_bus % width, of_unit % width, hours, step_hours, first, length)

    @property
    def load_kw(self) -> Floats:
        return self.series @ np.bincount(self.of_bus, self.case.buses.p_kw, self.series.shape[1])

    @property
    def supply_kw(self) -> Floats:
        return self.series @ np.bincount(self.of_unit, self.case.units.p_max_kw, self.series.shape[1])

    @property
    def growth(self) -> Floats:
        """The factor on loads in each year."""
        return (1.0 + self.case.horizon.growth) ** np.arange(self.case.horizon.years)

    def by_window(self, by_step: Floats) -> Floats:
        """Sums over each window."""
        laps = 1 + int((self.first + self.length).max()) // len(by_step)
        running = np.r_[0, np.cumsum(np.tile(by_step, laps))]
        return running[self.first + self.length] - running[self.first]

    def states(self, windows: Ints, scale: Floats, hours: Floats, out: csr_array, chance: Floats) -> States:
        """Each of the windows, with its loads scaled and its hours given, under each outage set."""
        length = self.length[windows]
        own = np.repeat(np.arange(len(windows)), length)
        step = (np.arange(len(own)) + (self.first[windows] - np.cumsum(length) + length)[own]) % len(
            self.hours
        )
        within = self.step_hours[step] / np.bincount(own, self.step_hours[step])[own]
        outage, profile = np.indices((len(chance), len(step))).reshape(2, -1)
        timed = "storage" in self.case.features
        return States(
            hours=np.outer(chance, hours[own] * within).ravel(),
            discount=np.ones(len(outage)),
            outage=outage,
            profile=profile,
            out=out,
            factors=self.series[step][:, self.of_bus] * scale[own, None],
            window=outage * len(windows) + own[profile] if self.case.units.has_store.any() else None,
            step_hours=self.step_hours[step][profile] if timed else None,
            available=self.series[step][:, self.of_unit] if timed else None,
        )
