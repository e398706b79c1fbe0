"""Profiles, stores and events, against one plain LP of every outage set and window."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array

from mgcompile.case.model import Horizon, Islanding, Profiles, Scenarios, StateTable
from mgcompile.runtime.stopping import Stop
from mgcompile.verification import sample_sizes, stores
from mgcompile.verification.island import verify_island
from mgcompile.verification.refutation import must_lose_too_much
from support.plain_networks import network

STEP = 4.0


def weather(steps, seed=0):
    rng, phase = np.random.default_rng(seed), np.arange(steps) % 6
    homes, shops = (np.array(day)[phase] for day in ([4, 5, 6, 7, 10, 7], [3, 5, 10, 9, 5, 3]))
    sun = np.array([0, 2, 9, 8, 1, 0])[phase]
    factors = np.c_[homes, shops, sun] / 10 * rng.uniform([0.7, 0.7, 0.1], 1, (steps, 3))
    return Profiles(("homes", "shops", "sun"), factors, STEP)


def island(*kinds, steps=62, event=20, limits=(0.3, 1.0)):
    """Two loads across a line that can fail, with the named units."""
    offer = {  # bus, kW, unavailability, fields
        "engine": (0, 70, 0.1, {}),
        "tank": (0, 90, 0.1, {"energy_kwh": 1300, "reserve": 0.9}),
        "small tank": (1, 30, 0, {"energy_kwh": 200}),
        "solar": (1, 150, 0, {"forming": False, "profile": "sun"}),
        "battery": (0, 50, 0, {"energy_kwh": 300, "charge_kw": 40, "efficiency": 0.8, "reserve": 0.5}),
        "follower": (1, 20, 0, {"energy_kwh": 120, "charge_kw": 16, "efficiency": 0.8, "reserve": 0.5}),
        "grid": (0, 500, 0, {"is_der": False}),
    }
    offer["follower"][3]["forming"] = False
    case = network([50, 80], [(0, 1, 0.02)], [offer[kind][:3] for kind in kinds], limits=np.array(limits))
    fields = {name: getattr(case.units, name).copy() for kind in kinds for name in offer[kind][3]}
    for unit, kind in enumerate(kinds):
        for name, value in offer[kind][3].items():
            fields[name][unit] = value
    return replace(
        case,
        buses=replace(case.buses, profile=np.array(["shops", "homes"], dtype=object)),
        units=replace(case.units, **fields),
        periods=(),
        profiles=weather(steps),
        islanding=Islanding(event) if event else None,
    )


def least_worst_ratio(case):
    """The line only connects, and has a rating; buses shed at will."""
    units, factors, event = case.units, case.profiles.factors, case.islanding
    steps, length = len(factors), round((event.hours if event else 24) / STEP)
    windows = [range(t, min(t + length, steps)) for t in range(0, steps, length)]
    if event:
        windows = [np.arange(t, t + length) % steps for t in range(steps)]
    growths = (1 + case.horizon.growth) ** np.arange(case.horizon.years)
    chance = np.where(np.r_[True, units.is_der | (not event)], case.unavailability, 1)
    bounds, rows, rhs, lost, demand = [(0, None)], [], [], [{}, {}], np.zeros(2)

    def column(low, high):
        bounds.append((low, high))
        return len(bounds) - 1

    for out, window, growth in product(product([0, 1], repeat=len(chance)), windows, growths):
        if not (probability := np.where(out, chance, 1 - chance).prod()):
            continue
        forming = {
            bus for bus, forms, down in zip(units.bus, units.forming, out[1:], strict=True) if forms > down
        }
        live = [
            k
            for k, bus in enumerate(units.bus)
            if not out[1 + k] and (bus in forming or (forming and not out[0]))
        ]
        level = {k: [column(0, units.energy_kwh[k]) for _ in window] for k in live if units.energy_kwh[k]}
        for place, step in enumerate(window):
            load, rating = (
                factors[step, [1, 0]] * case.buses.p_kw * growth,
                case.lines.rating_kva[0] * (not out[0]),
            )
            flow = column(-rating, rating)
            balance = [{flow: -1, column(0, load[0]): 1}, {flow: 1, column(0, load[1]): 1}]
            for bus in range(2):
                lost[bus][len(bounds) - 2 + bus] = probability
            demand += probability * load
            for k in live:
                given = column(0, units.p_max_kw[k] * (factors[step, 2] if units.profile[k] else 1))
                taken = column(0, units.charge_kw[k])
                balance[units.bus[k]] |= {given: 1, taken: -1}
                if k in level:
                    afresh = not place and (event or not units.charge_kw[k])
                    rows.append({level[k][place]: 1, given: STEP, taken: -STEP * units.efficiency[k]})
                    if not afresh:
                        rows[-1][level[k][place - 1]] = rows[-1].get(level[k][place - 1], 0) - 1
                    rhs.append(units.reserve[k] * units.energy_kwh[k] if afresh else 0)
            rows += balance
            rhs += list(load)

    def matrix(rows):
        row, place, value = np.array([(r, *entry) for r, own in enumerate(rows) for entry in own.items()]).T
        return coo_array((value, (row.astype(int), place.astype(int))), shape=(len(rows), len(bounds)))

    limits = [own | {0: -allowed} for own, allowed in zip(lost, case.buses.loep_max * demand, strict=True)]
    return linprog(np.eye(1, len(bounds))[0] * 1e4, matrix(limits), [0, 0], matrix(rows), rhs, bounds).x[0]


def scaled(case, factor):
    return replace(case, buses=replace(case.buses, loep_max=case.buses.loep_max * factor))


def rated(case, kva):
    return replace(case, lines=replace(case.lines, rating_kva=np.array([kva])))


def with_kvar(case, most):
    """The forming units have the kvar for the solar plant's load too."""
    buses = replace(case.buses, q_kvar=0.2 * case.buses.p_kw)
    return replace(case, buses=buses, units=replace(case.units, q_max_kvar=np.array(most)))


CASES = {
    "profiles alone": island("engine", "grid"),
    "a follower lights nothing": island("engine", "solar", event=0),
    "a tank": island("tank", "grid", limits=(0.9, 1.0)),
    "daily fuel": island("tank", "solar", event=0, limits=(0.9, 1.0)),
    "two tanks": island("tank", "small tank"),
    "a cyclic battery": island("engine", "solar", "battery", event=0, steps=302),
    "an event with everything": island("tank", "solar", "battery"),
    "a critical bus": island("tank", "solar", "battery", limits=(0.1, 1.0)),
    "two batteries": island("engine", "solar", "battery", "follower"),
    "an event longer than the profile": island("tank", "solar", "battery", steps=6, event=32),
    "growth": replace(island("tank", "solar", "battery", steps=30), horizon=Horizon(2, 0.2)),
    "a rating": rated(island("tank", "solar", "battery", steps=18), 45.0),
    "solar with no kvar": with_kvar(island("tank", "solar", "battery", steps=30), [60.0, 0, 30]),
    "a rating and no store": rated(island("engine", "solar", event=0), 30.0),
}


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_turns_where_the_plain_lp_says(name):
    case = CASES[name]
    case = scaled(case, least_worst_ratio(case))
    lax, tight = (verify_island(scaled(case, factor)) for factor in (1.02, 0.98))
    assert (lax.verdict, tight.verdict) == ("holds", "fails")
    assert max(check.high / check.limit for check in lax.buses.values()) >= 1 / 1.02 - 1e-6


@pytest.mark.parametrize("name", ["a follower lights nothing", "a tank", "a critical bus"])
def test_the_proof_without_draws_refutes_only_what_the_plain_lp_does(name):
    case = scaled(CASES[name], least_worst_ratio(CASES[name]))
    subsets = [["b0"], ["b1"], ["b0", "b1"]]
    for factor, refuted in (1.00001, False), (0.98, True):
        assert any(must_lose_too_much(scaled(case, factor), names, Stop()) for names in subsets) == refuted


def test_a_table_gives_its_windows_and_not_its_outages():
    case = island("tank", "solar", "battery", event=0, steps=14, limits=(1.0, 1.0))
    factors, steps = case.profiles.factors, np.arange(14)
    table = StateTable(
        tuple(map(str, steps)),
        hours=np.full(14, 7 * STEP),
        factors=factors[:, [1, 0]],
        out=np.ones((14, 4), dtype=bool),
        window=np.array([f"day{step // 6}" for step in steps], dtype=object),
        step_hours=np.full(14, STEP),
        available=np.c_[steps**0, factors[:, 2], steps**0],
    )
    tabled = replace(
        case,
        buses=replace(case.buses, profile=np.full(2, "", dtype=object)),
        units=replace(case.units, profile=np.full(3, "", dtype=object)),
        profiles=None,
        table=table,
        scenarios=Scenarios("table"),
    )
    worst = max(check.loep for check in verify_island(tabled).buses.values())
    assert worst == pytest.approx(least_worst_ratio(case), rel=1e-5)


@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_a_long_profile_is_sampled_and_covers_a_plain_simulation(sigma, monkeypatch):
    monkeypatch.setattr(sample_sizes, "SIMULATED_CELLS", 1_000_000)
    monkeypatch.setattr(sample_sizes, "RATIONED_CELLS", 400_000)
    case = island("engine", "solar", "battery", steps=12_000, event=72, limits=(1.0, 1.0))
    lines = replace(case.lines, failures_per_year=np.zeros(1))
    case = replace(case, lines=lines, scenarios=Scenarios(load_sigma=sigma))
    rng, factors, lost = np.random.default_rng(1), case.profiles.factors, 0.0
    for engine, chance in (70, 0.9), (0, 0.1):
        level = np.full(len(factors), 150.0)
        for later in range(18):
            now, error = np.roll(factors, -later, axis=0), rng.normal(0, sigma, (len(level), 2))
            spare = engine + 150 * now[:, 2] - now[:, :2] * (1 + error) @ [80, 50]
            given = np.minimum(np.clip(-spare, 0, 50), level / STEP)
            level = np.minimum(level + STEP * (0.8 * np.clip(spare, 0, 40) - given), 300)
            lost += chance * np.maximum(-spare - given, 0).mean() / 18
    found, kw = verify_island(case), factors[:, [1, 0]].mean(axis=0) * [50, 80]
    low, loep, high = (
        kw @ [getattr(c, key) for c in found.buses.values()] for key in ("low", "loep", "high")
    )
    assert found.sampled and low <= lost <= high < 1.6 * low
    assert loep == pytest.approx(lost, rel=0.08)


@pytest.mark.parametrize("seed", range(8))
def test_the_rule_keeps_every_store_within_its_limits(seed):
    rng, shape = np.random.default_rng(seed), (9, 300)
    hours, load = rng.uniform(0.5, 3, shape), rng.uniform(0, 100, shape)
    energy, efficiency = rng.uniform(0, 200, 300), rng.uniform(0.5, 1, 300)
    start = energy * rng.random(300) if seed % 2 else None
    battery = stores.Battery(rng.uniform(0, 60, shape), rng.uniform(0, 60, 300), energy, efficiency, start)
    tanks = seed // 2
    free = rng.uniform(-60, 120, shape).clip(0)
    supply = stores.Supply(
        hours, free, rng.uniform(0, 40, (tanks, *shape)), rng.uniform(-50, 300, (tanks, 300)).clip(0), battery
    )
    found = stores.dispatch(supply, stores.in_layers(supply, load, [load * rng.random(shape)] * (seed % 3)))
    change = np.cumsum(hours * (efficiency * found.taken - found.given), axis=0)
    level = change + (-change.min(axis=0) if start is None else start)
    excesses = [
        found.served - load,
        found.served + found.taken - free - found.burnt.sum(axis=0) - found.given,
        found.given - np.minimum(battery.give_kw, found.served + found.taken),
        found.taken - battery.take_kw,
        found.burnt - supply.tank_kw,
        (found.burnt * hours).sum(axis=1) - supply.fuel_kwh,
        -level,
        level - energy,
        abs(change[-1]) * (start is None),
        stores.least_unserved(supply, load) - (hours * (load - found.served)).sum(axis=0),
    ]
    assert [excess.max(initial=0) for excess in excesses] == pytest.approx([0] * 10, abs=1e-5)
