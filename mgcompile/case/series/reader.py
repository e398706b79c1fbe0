"""One column of a time series from a meter or a simulator, with the times of its steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.series.columns import likely_column, named, one_channel, value_places
from mgcompile.case.series.day_tables import unfolded
from mgcompile.case.series.files import read_layout
from mgcompile.case.series.meaning import may_be_power, nature, unit_in
from mgcompile.case.series.numbers import described, is_running_total, moves_one_way, read_values
from mgcompile.case.series.times import Times, read_times, timing_of, without_skipped_hour
from mgcompile.case.stamps import Clock
from mgcompile.errors import Fault, InputError


@dataclass(frozen=True)
class Series:
    file: str
    column: str
    unit: str  # of power or energy, in lower case, where the file names one
    values: Floats  # in the source's unit, oldest first
    times: Times
    preamble: str
    notes: list[str]

    @property
    def clock(self) -> Clock:
        return self.times.clock


def read_series(
    path: Path, column: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> Series:
    """`column` is a heading, a part of one, a place counted from 1, or a channel.

    Raises `InputError` at any gap, and where the column would be a guess.
    """
    layout = unfolded(read_layout(path, encoding, column))
    timing = timing_of(layout)
    layout, channel, column = one_channel(layout, list(timing), column)
    places, at = value_places(layout, list(timing)), None
    if column is not None:
        offered = [layout.heading(place) for place in places]
        at = named(column, {place: layout.heading(place) for place in layout.places}, layout.file, offered)
        timing.pop(at, None)
    elif not places:
        message = "its headings are all those of times; give --column with the one that holds the values"
        raise InputError(Fault(message, layout.file, layout.header_row))
    layout = without_skipped_hour(layout, timing, places if at is None else [at])
    times, notes = read_times(layout, timing, places), list(layout.notes)
    clock = times.clock
    order = np.arange(len(layout.body)) if clock.order is None else clock.order
    if at is None:
        at = likely_column(layout, places, order, decimal, notes)
    elif not may_be_power(heading := described(layout, at)):
        notes.append(f"{layout.heading(at)!r} looks like {nature(heading)}, not power, energy or a factor")
    values = read_values(layout, at, decimal, notes)
    values = values if clock.order is None else values[order]
    notes += clock.notes
    if clock.backwards:
        notes.append("the rows run from newest to oldest, and are reversed")
    if is_running_total(layout, at, values, order, timed=bool(clock.step_hours)):
        notes.append(f"the values are a running total, so the {len(values) - 1:,} differences are read")
        # The rounding takes off what the subtraction adds in binary.
        values = np.diff(values).round(12 - len(f"{values[-1]:.0f}"))
        times = replace(times, starts=None if clock.local is None else clock.local[:-1])
    elif moves_one_way(values):
        notes.append(
            "the values mostly move one way; if they are a meter's running total, give their differences"
        )
    name = f"{channel} {layout.heading(at)}" if channel else layout.heading(at)
    unit = unit_in(f"{described(layout, at)} {channel}")
    return Series(layout.file, name, unit, values, times, layout.preamble, notes)
