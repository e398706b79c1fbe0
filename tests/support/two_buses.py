"""A feeder whose AC power flow has a closed form."""

from dataclasses import replace

import numpy as np

from mgcompile.case.model import Buses, Case, Lines, Period, Units


def two_buses(ohms, *, lines=1, rating=5000, sizes=(5000,), kvar=5000, v_min=0.9, failures=0, limit=0.001):
    """At 10 kV: units at the first bus, and 1,000 kW at the second."""

    def filled(count, *values):
        return [np.full(count, value) for value in values]

    buses = Buses(
        ("near", "far"),
        np.array([0, 1000.0]),
        np.zeros(2),
        np.array([1, limit], dtype=float),
        np.array([0, 1.0]),
        *filled(2, np.nan, np.nan),
    )
    wires = filled(
        lines, 0, 1, 0, ohms.real * 1.0, ohms.imag * 1.0, rating * 1.0, np.nan, 0.0, True, failures, 10.0
    )
    count = len(sizes)
    segments, prices = np.array(sizes, dtype=float)[:, None], 0.1 + np.arange(count)[:, None] / 100
    names = tuple(f"G{unit}" for unit in range(count))
    units = Units(
        names,
        *filled(count, 0, True),
        segments,
        prices,
        *filled(count, 0.0, -kvar * 1.0, kvar * 1.0, 0.0, 0.0),
    )
    case = Case("two", 10.0, 0.0, buses, Lines(tuple(f"L{line}" for line in range(lines)), *wires), units)
    return replace(case, periods=(Period(8760.0, 1.0),), v_min=v_min)


def changed(case, table, **columns):
    """The case with these columns of its buses, lines or units."""
    arrays = {name: np.array(values) for name, values in columns.items()}
    return replace(case, **{table: replace(getattr(case, table), **arrays)})
