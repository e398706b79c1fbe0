"""A case's steps of load and availability, and the windows that run over them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints, sums
from mgcompile.case.model import HOURS_PER_DAY, Buses, Case, Horizon, Labels, Profiles
from mgcompile.runtime.stopping import Stop
from mgcompile.states.model import States

BLOCK_COLUMNS = 32  # profiles that are averaged at once, which bounds the memory


def outage_chances(case: Case) -> Floats:
    """The probability that each line and unit is out for a window: in an event, if the case has events."""
    return case.event_unavailability if case.islanding else case.unavailability


@dataclass(frozen=True, eq=False)
class Series:
    """Factors by step and column. Buses, or units, that have the same profile share a column."""

    factors: Floats
    column: Ints  # by bus, or by unit

    @classmethod
    def shared(cls, factors: Floats, count: int) -> Series:
        return cls(factors[:, None], np.zeros(count, dtype=int))

    @classmethod
    def named(cls, profiles: Profiles, labels: Labels) -> Series:
        names, column = np.unique(labels, return_inverse=True)
        return cls(profiles.of(names), column)

    def totals(self, kw: Floats) -> Floats:
        """The sum in each column, exactly, so that the order of rows cannot show."""
        order = np.argsort(self.column, kind="stable")
        edges = np.searchsorted(self.column[order], np.arange(1, self.factors.shape[1]))
        return np.array([math.fsum(part) for part in np.split(kw[order], edges)])

    def of(self, buses: Buses) -> Series:
        """With one column, if that does for all the buses that have load."""
        used = self.factors[:, np.unique(self.column[(buses.p_kw != 0) | (buses.q_kvar != 0)])]
        if used.size and (used == used[:, :1]).all():
            return Series.shared(used[:, 0], len(buses))
        return self


@dataclass(frozen=True, eq=False)
class Timeline:
    """Window w is `length[w]` steps from `first[w]` on, wrapping at the end. Events overlap; days do not."""

    loads: Series
    available: Series
    step_hours: Floats  # by step
    first: Ints
    length: Ints
    count: Floats  # how often the window comes about in its year
    growth: Floats  # the factor on its loads
    day: int = 0  # the steps of a day, where steps follow a clock

    @classmethod
    def of(cls, case: Case) -> Timeline:
        """One year. Without a store nothing links steps, so each is a window of its own."""
        buses, units, event = len(case.buses), len(case.units), case.islanding
        linked, table, day = case.units.has_store.any(), case.table, 0
        if profiles := case.profiles:
            loads, available = (
                Series.named(profiles, labels) for labels in (_labels(case.buses), case.units.profile)
            )
            hours = step_hours = np.full(profiles.steps, profiles.step_hours)
            steps, day = profiles.steps_in(case.window_hours), max(1, profiles.steps_in(HOURS_PER_DAY))
            first = np.arange(0, profiles.steps, steps if linked and not event else 1)
        elif table is not None and (not case.periods or "storage" in case.features):
            loads, available = (
                Series(table.factors, np.arange(buses)),
                Series(table.available, np.arange(units)),
            )
            window, step_hours, event = table.window_numbers, table.step_hours, None
            hours = step_hours * (sums(window, table.hours) / sums(window, step_hours))[window]
            first = np.flatnonzero(np.diff(window, prepend=-1) | (not linked))
        else:
            hours, load = np.array([(period.hours, period.load) for period in case.periods], dtype=float).T
            loads, available = Series.shared(load, buses), Series.shared(np.ones(len(load)), units)
            step_hours, first = np.full(len(load), case.window_hours if linked else 1.0), np.arange(len(load))
        length = np.diff(first, append=len(hours))
        count = np.add.reduceat(hours, first) / np.add.reduceat(step_hours, first)
        if event:
            count *= event.per_year * event.hours / hours.sum()
        if event and profiles and linked:
            length, count = length * steps, count / steps
        return cls(loads, available, step_hours, first, length, count, np.ones(len(first)), day)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def longest(self) -> int:
        return int(self.length.max())

    @property
    def hours(self) -> Floats:
        """Each window's weight in cost and LOEP."""
        return self.count * self.over_windows(self.step_hours)

    @property
    def longest_hours(self) -> float:
        return float(self.over_windows(self.step_hours).max())

    @property
    def hours_by_step(self) -> Floats:
        """The hours a year that each step has, over all the windows that hold it."""
        size = len(self.step_hours)
        counts = np.zeros(size)
        for length in np.unique(self.length).tolist():
            own = self.length == length
            # The windows that hold step s are those that start in the `length` steps up to s.
            starting = sums(self.first[own], self.count[own], size)
            counts += _over_runs(starting, (np.arange(size) + 1 - length) % size, np.full(size, length))
        return self.step_hours * counts

    def take(self, windows: Ints) -> Timeline:
        own = {name: getattr(self, name)[windows] for name in ("first", "length", "count", "growth")}
        return replace(self, **own)

    def over(self, horizon: Horizon) -> Timeline:
        year, window = np.indices((horizon.years, len(self))).reshape(2, -1)
        return replace(self.take(window), growth=((1.0 + horizon.growth) ** year).astype(float))

    def steps(self, windows: Ints) -> tuple[Ints, Floats]:
        """By place and window, the step and its hours. A short window is filled up with steps of no hours."""
        place, length = np.arange(self.longest)[:, None], self.length[windows]
        step = (self.first[windows] + np.minimum(place, length - 1)) % len(self.step_hours)
        return step, self.step_hours[step] * (place < length)

    def over_windows(self, by_step: Floats, combine: np.ufunc = np.add) -> Floats:
        """The sum, or the like, of each window's rows."""
        return _over_runs(by_step, self.first, self.length, combine)

    def means(
        self, cluster: Ints, merged: int = 1, *, by_clock: bool = False, stop: Stop | None = None
    ) -> States:
        """Each cluster's mean window, weighted by hours, with nothing out and `merged` steps to a state.

        Windows are laid over each other from their starts, or `by_clock` from the midnights before them.
        Either way the mean of their dispatches is a dispatch of the mean, and sheds as much as they do.
        """
        stop, by_clock = stop or Stop(), by_clock and self.day > 0
        offset = self.first % self.day if by_clock else np.zeros(len(self), dtype=int)
        width, clusters = (int((offset + self.length).max()) - 1) // merged + 1, int(cluster.max()) + 1
        # Like windows that start one after the other have one run of steps at each place, so one sum does.
        follows = np.zeros(len(self), dtype=bool)
        if merged == 1 and not by_clock:
            traits = np.array([self.first - np.arange(len(self)), cluster, self.length, self.count])
            follows[1:] = ~np.diff(traits).any(axis=0)
        leader = np.flatnonzero(~follows)
        followers = np.diff(leader, append=len(self)) - 1
        first, length, offset = self.first[leader], self.length[leader], offset[leader]
        entries = self.count[leader], (cluster[leader], np.arange(len(leader)))
        shares = csr_array(entries, (clusters, len(leader)))

        def over_states(by_step: Floats) -> Floats:
            running = _RunningSums(by_step, int((self.first + self.length).max()))
            totals = np.empty((clusters, width, by_step.shape[1]))
            for part in range(width):
                stop.check()
                begin, end = (np.clip(edge * merged - offset, 0, length) for edge in (part, part + 1))
                totals[:, part] = shares @ running.between(
                    first + begin, first + end + followers * (end > begin)
                )
            return totals.reshape(clusters * width, -1)

        weight = self.step_hours[:, None]
        hours = over_states(weight)[:, 0]
        kept = np.flatnonzero(hours > 0)
        hours, window = hours[kept], kept // width

        def mean_of(series: Series) -> Floats:
            blocks = np.array_split(
                series.factors, range(BLOCK_COLUMNS, series.factors.shape[1], BLOCK_COLUMNS), axis=1
            )
            totals = np.hstack([over_states(weight * block)[kept] for block in blocks])
            return np.ascontiguousarray((totals / hours[:, None])[:, series.column])

        return States(
            hours=hours,
            discount=np.ones(len(kept)),
            outage=np.zeros(len(kept), dtype=int),
            profile=np.arange(len(kept)),
            out=csr_array((1, 0), dtype=bool),
            factors=mean_of(self.loads),
            window=window,
            step_hours=hours / (shares @ (followers + 1.0))[window],
            available=mean_of(self.available),
        )


class _RunningSums:
    """Sums of consecutive rows among the first `rows` of a table that repeats, each by one subtraction."""

    def __init__(self, table: Floats, rows: int) -> None:
        table = table.take(np.arange(rows), axis=0, mode="wrap")
        self._sums = np.zeros((rows + 1, 2, table.shape[1]))
        rounded, lost = self._sums[:, 0], self._sums[:, 1]
        np.cumsum(table, axis=0, out=rounded[1:])
        # What rounding drops is summed apart, or a short run late in the year would lose five digits.
        np.cumsum(table - np.diff(rounded, axis=0), axis=0, out=lost[1:])

    def between(self, begin: Ints, end: Ints) -> Floats:
        parts = self._sums.take(end, axis=0) - self._sums.take(begin, axis=0)
        return parts[:, 0] + parts[:, 1]


def _over_runs(by_step: Floats, first: Ints, length: Ints, combine: np.ufunc = np.add) -> Floats:
    """The sum, or the like, of the `length` rows from each `first` on, wrapping at the end.

    A run is put together from stretches of 1, 2, 4, ... rows, so equal runs get equal sums wherever they lie.
    """
    steps = len(by_step)
    total, place, rest = by_step[first], first + 1, length - 1
    stretches, span = by_step, 1
    while span <= rest.max():
        if span > 1:
            stretches = combine(stretches, np.roll(stretches, -(span // 2), axis=0))
        going = np.flatnonzero(rest & span)
        total[going] = combine(total[going], stretches.take(place[going] % steps, axis=0))
        place[going] += span
        span *= 2
    return total


def _labels(buses: Buses) -> Labels:
    """A bus without load is given another's profile, so that it adds no column."""
    loaded = (buses.p_kw != 0) | (buses.q_kvar != 0)
    return np.where(loaded, buses.profile, min(buses.profile[loaded].tolist(), default=""))
