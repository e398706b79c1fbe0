"""The full distribution that plans are checked against."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, distinct_rows, sums
from mgcompile.case.model import Case
from mgcompile.dispatch.extensions import extensions_of
from mgcompile.errors import Stopped
from mgcompile.runtime.stopping import Stop
from mgcompile.states.draws import ERROR_CUT
from mgcompile.states.enumeration import Listing, TooManyOutages, list_outages
from mgcompile.states.timeline import Timeline

# More load levels than this are screened in bands.
BANDS = 16
CORNERED = 4  # up to this many profiles, a range of loads is tried at every corner


def with_one_timeline(case: Case) -> Case:
    """Under storage a table goes before periods: in every island, even one that has no storage itself."""
    return replace(case, periods=()) if case.table is not None and "storage" in case.features else case


def check_cells(case: Case, cells: int, what: str) -> None:
    """Give up on a table of so many numbers that it would exhaust the memory, and outlast any time limit."""
    if cells > case.limits.nonzeros:
        raise Stopped(f"{what} would take too much memory; raise limits.nonzeros to {cells:,}")


def without_unprotected(island: Case) -> Case:
    """The island with no load at the buses whose limit is 1, as if they were always shed."""
    buses, table = island.buses, island.table
    shed = buses.unprotected_loads
    if not shed.any():
        return island
    if table is not None:
        # Their factors would otherwise tell apart levels that are now the same.
        table = replace(table, factors=np.where(shed, 1.0, table.factors))
    buses = replace(buses, p_kw=np.where(shed, 0.0, buses.p_kw), q_kvar=np.where(shed, 0.0, buses.q_kvar))
    return replace(island, buses=buses, table=table)


def ever_loaded(island: Case) -> Bools:
    """The buses that ask for some energy."""
    timeline = Timeline.of(island)
    highest = timeline.loads.factors.max(axis=0, where=timeline.hours_by_step[:, None] > 0, initial=0)
    return np.greater(island.buses.p_kw * highest[timeline.loads.column], 0)


@dataclass(frozen=True, eq=False)
class LoadRanges:
    """Boxes of load factors, by group, box and bus. A group's loads are served if all its boxes are."""

    low: Floats
    high: Floats

    @property
    def wide(self) -> bool:
        return bool((self.low < self.high).any())


@dataclass(frozen=True, eq=False)
class Loads:
    """The distinct load levels, lightest first, and each bus's error about them."""

    hours: float
    share: Floats  # of the hours, by level
    factors: Floats  # level by column
    column: Ints  # by bus
    sigma: float
    # Some unit may be unable to turn down to zero, so that too little load can be as hard as too much.
    forced_output: bool
    least: Floats | None = None  # where a level stands for all loads from these up to its `factors`
    lasting: Floats | None = None  # by column, where states are windows: the highest mean of one

    @classmethod
    def of(cls, case: Case, stop: Stop | None = None) -> Loads:
        timeline, units, stop = Timeline.of(case), case.units, stop or Stop()
        series, hours = timeline.loads.of(case.buses), timeline.hours_by_step
        growth = (1.0 + case.horizon.growth) ** np.arange(case.horizon.years)
        growth, years = np.unique(growth, return_counts=True)
        check_cells(case, len(growth) * series.factors.size, "the loads of every step and year")
        stop.check()
        factors = np.multiply.outer(growth, series.factors[hours > 0]).reshape(-1, series.factors.shape[1])
        hours = np.outer(years, hours[hours > 0]).ravel()
        stop.check()
        first, level = distinct_rows(factors)
        stop.check()
        factors = factors[first]
        kw = factors @ series.totals(case.buses.p_kw) if factors.shape[1] > 1 else factors[:, 0]
        order, total = np.argsort(kw, kind="stable"), float(hours.sum())
        forced = (units.p_min_kw > 0) | (units.q_min_kvar > 0) | (units.q_max_kvar < 0)
        return cls(
            total,
            sums(level, hours)[order] / total,
            factors[order],
            series.column,
            case.scenarios.load_sigma,
            bool(forced.any()) or extensions_of(case).restrict,
        )

    @property
    def buses(self) -> int:
        return len(self.column)

    def at(self, levels: Ints) -> Floats:
        """These levels' factors, by bus."""
        return self.factors[levels].take(self.column, axis=1)

    @cached_property
    def mean(self) -> Floats:
        """Each bus's mean factor; 1 for a bus that never has any load, and so loses none."""
        mean = np.einsum("l,lb->b", self.share, self.factors)
        return np.where(mean > 0, mean, 1.0)[self.column]

    @property
    def error_range(self) -> Floats:
        """The smallest and the largest factor on a forecast."""
        return np.maximum(1 + ERROR_CUT * self.sigma * np.array([-1.0, 1.0]), 0)

    @cached_property
    def highest(self) -> Floats:
        return self.factors.max(axis=0)[self.column] * self.error_range[1]

    @property
    def peak(self) -> Floats:
        """Each bus's largest load in one state, over its mean load."""
        if self.lasting is None:
            return self.highest / self.mean
        return self.lasting[self.column] * self.error_range[1] / self.mean

    @property
    def bands(self) -> Ints:
        """The first level of each band of neighbouring levels, and then the number of levels."""
        return np.linspace(0, len(self.share), 1 + min(len(self.share), BANDS)).round().astype(int)

    def ranges(self, edges: Ints | None = None) -> LoadRanges:
        """For each band between `edges`, or for all levels: boxes whose convex hull holds every load."""
        (low, high), columns = self.error_range, self.factors.shape[1]
        few = len(self.share) <= BANDS and self.least is None
        if edges is None and columns > 1 and few and not self.sigma:
            each = self.at(np.arange(len(self.share)))[None]
            return LoadRanges(each, each)
        first = np.zeros(1, dtype=int) if edges is None else edges[:-1]
        least = np.minimum.reduceat(self.factors if self.least is None else self.least, first)[:, None]
        most = np.maximum.reduceat(self.factors, first)[:, None]
        if columns == 1:
            # Where units can turn down to zero, no load at all is served, and stands in for the lightest.
            least = most = np.concatenate([most, least][: 1 + self.forced_output], axis=1)
        elif columns <= min(CORNERED, self.buses - 1):
            least = most = np.where(np.arange(2**columns)[:, None] >> np.arange(columns) & 1, least, most)
        return LoadRanges(least.take(self.column, axis=2) * low, most.take(self.column, axis=2) * high)


def likeliest(unavailability: Floats, most: int, negligible: float) -> Listing:
    """Up to `most` outage sets: all there are, or else enough to leave a `negligible` tail if they can."""
    if np.count_nonzero(unavailability) <= np.log2(most):
        return list_outages(unavailability, 0.0, most)
    threshold, step = 1.0, 16.0
    listing = list_outages(unavailability, threshold, most)
    while listing.tail_probability > negligible and step > 1.1:
        try:
            listing = list_outages(unavailability, threshold / step, most)
            threshold /= step
        except TooManyOutages:
            step **= 0.5
    return listing
