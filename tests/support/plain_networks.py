"""Networks simple enough that their reliability has a closed form."""

import numpy as np

from mgcompile.case.model import Buses, Case, Lines, Period, Scenarios, Units


def network(loads, lines, units, *, limits=0.5, sigma=0.0, periods=((8760, 1.0),), p_min=0.0, **fields):
    """`lines` are (from, to, unavailability) and `units` (bus, kW, unavailability). No line limit binds."""
    loads = np.array(loads, dtype=float)
    size = len(loads)
    first, second, line_out = np.array(lines, dtype=float).reshape(-1, 3).T
    site, p_max, unit_out = np.array(units, dtype=float).reshape(-1, 3).T
    limit, unknown = np.where(loads > 0, limits, 1.0), np.full(size, np.nan)
    per_line, per_unit = np.ones(len(first)), np.ones(len(site))
    return Case(
        name="plain",
        base_kv=12.47,
        budget=0.0,
        buses=Buses(_names("b", size), loads, 0 * loads, limit, (loads > 0) / limit, unknown, unknown),
        lines=Lines(
            names=_names("L", len(first)),
            from_bus=first.astype(int),
            to_bus=second.astype(int),
            status=np.zeros(len(first), dtype=int),
            r_ohm=1e-3 * per_line,
            x_ohm=1e-3 * per_line,
            rating_kva=1e6 * per_line,
            length_m=np.nan * per_line,
            cost=0 * per_line,
            switchable=per_line > 0,
            failures_per_year=876 * line_out / (1 - line_out),
            repair_hours=10 * per_line,
        ),
        units=Units(
            names=_names("G", len(site)),
            bus=site.astype(int),
            is_der=per_unit > 0,
            segments_kw=p_max[:, None],
            prices=0.1 * per_unit[:, None],
            p_min_kw=p_min * per_unit,
            q_min_kvar=-p_max,
            q_max_kvar=p_max,
            failures_per_year=876 * unit_out / (1 - unit_out),
            repair_hours=10 * per_unit,
        ),
        periods=tuple(Period(*period) for period in periods),
        **{"scenarios": Scenarios(load_sigma=sigma), **fields},
    )


def chain(length, line_out, unit_out=0.0, **options):
    """A unit at bus 0, then `length` lines in series, each to a bus with 10 kW."""
    lines = [(bus, bus + 1, line_out) for bus in range(length)]
    return network([0] + [10] * length, lines, [(0, 20 * length, unit_out)], **options)


def _names(prefix, count):
    return tuple(f"{prefix}{number}" for number in range(count))
