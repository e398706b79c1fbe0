"""The features of format 2, added at random to a case of format 1."""

from dataclasses import fields, replace

import numpy as np

from mgcompile.case.model import Costs, Islanding, Profiles, Rules, StateTable


def with_voltage_control(case, rng):
    lines, buses, band = case.lines, case.buses, case.v_max - case.v_min
    tap_range = band * rng.choice([0, 0.3, 1, 2], len(lines), p=[0.6, 0.15, 0.15, 0.1])
    tap_range[rng.integers(len(lines), size=min(1, len(lines)))] = band / 2
    kvar = rng.choice([0.0, 50, 200], len(buses), p=[0.6, 0.2, 0.2])
    return replace(
        case,
        lines=replace(lines, tap_range=tap_range),
        buses=replace(buses, capacitor_kvar=kvar),
        units=replace(case.units, q_max_kvar=case.units.q_max_kvar * rng.choice([0.4, 1])),
    )


def with_storage(case, rng, islanding):
    """Tanks on some units, and one or two more that are solar or batteries."""
    drawn = rng.random() < 0.4
    units, load = case.units, case.buses.p_kw.sum()
    tank = units.is_der & (units.p_min_kw == 0) & (rng.random(len(units)) < 0.4)
    energy = tank * units.p_max_kw * rng.choice([8.0, 14, 20], len(units))
    reserve = np.where(tank, rng.choice([0.7, 1], len(units)), 1)
    case = replace(case, units=replace(units, energy_kwh=energy, reserve=reserve))
    solar = []
    for number, kind in enumerate(rng.choice(["solar", "battery"], rng.choice([1, 2, 2, 3]))):
        size, forming = load * rng.choice([0.2, 0.5, 1]), rng.random() < (0.2 if kind == "solar" else 0.6)
        if kind == "solar":
            solar.append(len(case.units))
            case = _with_unit(case, rng, f"PV{number}", size, 0.0, forming=forming)
        else:
            store = {
                "energy_kwh": size * rng.choice([2.0, 6, 12]),
                "charge_kw": size * rng.choice([0.4, 1]),
                "efficiency": rng.choice([0.7, 0.9, 1]),
                "reserve": rng.choice([0.0, 0.5, 1]),
            }
            case = _with_unit(case, rng, f"BAT{number}", size, 0.01, forming=forming, **store)
    if drawn if islanding is None else islanding:
        case = replace(case, islanding=Islanding(24.0, 2.0))
    return _with_profiles(case, rng, solar) if case.table is None else _with_windows(case, rng, solar)


def with_investment(case, rng):
    """Candidate units, some at one site, and any of the costs and rules."""
    if rng.random() < 0.7:
        size, bus = case.buses.p_kw.sum() * rng.choice([0.3, 0.6]), rng.integers(len(case.buses))
        for number in range(rng.choice([1, 2])):
            offer = {
                "is_candidate": True,
                "cost": 7000.0 * (1 + number),
                "site": rng.choice(["", "yard", "yard"]),
            }
            least = {
                "p_min_kw": rng.choice([0.0, 0, 10]),
                "q_min_kvar": rng.choice([-size / 2, -size / 2, 5]),
            }
            case = _with_unit(case, rng, f"new{number}", size * (1 + number), 0.1, bus=bus, **offer, **least)
    units, lines, buses = case.units, case.lines, case.buses
    offered = units.is_der & ~units.is_candidate & (rng.random(len(units)) < 0.25)
    offered &= np.cumsum(offered) <= 3 - units.is_candidate.sum()
    cost = np.where(offered, rng.choice([4000.0, 11_000], len(units)), units.cost)
    group = np.full(len(buses), "", object)
    if rng.random() < 0.4:
        group[rng.permutation(len(buses))[:3]] = np.array(["north", "north", "south"], object)[: len(buses)]
    own = np.where(lines.can_be_pcc & (rng.random(len(lines)) < 0.25), rng.choice([0.0, 9000]), np.nan)
    return replace(
        case,
        budget=case.budget + float(rng.choice([8000, 20_000, 40_000])),
        units=replace(units, is_candidate=units.is_candidate | offered, cost=cost),
        lines=replace(lines, pcc_cost=own),
        buses=replace(buses, group=group),
        costs=Costs(float(rng.choice([0, 1000, 2500])), float(rng.choice([0, 0, 3000]))),
        rules=Rules(
            bool(rng.random() < 0.3), bool(rng.random() < 0.4), float(rng.choice([0, 0, 0, 100, 200]))
        ),
    )


def _with_unit(case, rng, name, size, price, **columns):
    units, table = case.units, case.table
    first = np.arange(units.segments_kw.shape[1]) == 0
    row = {
        "bus": rng.integers(len(case.buses)),
        "is_der": True,
        "segments_kw": size * first,
        "prices": np.full(len(first), price),
        "p_min_kw": 0.0,
        "q_min_kvar": -size / 2,
        "q_max_kvar": size / 2,
        "failures_per_year": 2.0,
        "repair_hours": 12.0,
    } | columns
    grown = {}
    for item in fields(units)[1:]:
        old = getattr(units, item.name)
        grown[item.name] = np.concatenate([old, old[:1]])
        value = row.get(item.name, item.metadata.get("blank"))
        grown[item.name][-1] = str(value) if old.dtype == object else value
    if table is not None:
        out, available = (
            np.c_[table.out, np.zeros(len(table), bool)],
            np.c_[table.available, np.ones(len(table))],
        )
        table = replace(table, out=out, available=available)
    return replace(case, units=replace(units, names=(*units.names, name), **grown), table=table)


def _with_windows(case, rng, solar):
    """Each state becomes a day of one to three steps. Now and then an outage lasts only a part of it."""
    table, days = case.table, [[24.0], [14.0, 10], [9.0, 10, 5], [9.0, 10, 5], [9.0, 10, 5]]
    steps = [days[choice] for choice in rng.integers(len(days), size=len(table))]
    day = np.repeat(np.arange(len(table)), [len(own) for own in steps])
    step_hours, time = np.concatenate(steps), np.concatenate([np.arange(len(own)) for own in steps])
    out, available = table.out[day], np.ones((len(day), len(case.units)))
    out[rng.random(len(day)) < rng.choice([0, 0, 0.3])] = False
    out[day == len(table) - 1, len(case.lines) + rng.integers(len(case.units))] = True
    available[:, solar] = (np.array([0.0, 0.9, 0.2])[time] * rng.choice([0.4, 1], len(table))[day])[:, None]
    hours = table.hours[day] * step_hours / 24 * (48 / 8760 if case.islanding else 1)
    factors = table.factors[day] * np.array([0.6, 0.8, 1])[time, None]
    window = np.array([f"w{number}" for number in day], object)
    names = tuple(f"w{number}t{step}" for number, step in zip(day, time, strict=True))
    return replace(case, table=StateTable(names, hours, factors, out, window, step_hours, available))


def _with_profiles(case, rng, solar):
    """Two days of three steps."""
    factors = np.c_[np.tile([0.6, 0.8, 1], 2), np.outer(rng.choice([0.4, 1], 2), [0, 0.9, 0.2]).ravel()]
    sun = np.where(np.isin(np.arange(len(case.units)), solar), "sun", "").astype(object)
    homes = np.where((case.buses.p_kw > 0) & (rng.random(len(case.buses)) < 0.8), "homes", "").astype(object)
    return replace(
        case,
        periods=(),
        profiles=Profiles(("homes", "sun"), factors, 8.0, 2),
        buses=replace(case.buses, profile=homes),
        units=replace(case.units, profile=sun),
    )
