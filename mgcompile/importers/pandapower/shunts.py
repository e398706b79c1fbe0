"""What a pandapower network has at its buses: loads, capacitors, generators, storage and supplies."""

from __future__ import annotations

import math

import numpy as np

from mgcompile.importers.costs import with_polynomial, with_slopes
from mgcompile.importers.feeder import UNKNOWN, Source
from mgcompile.importers.pandapower.tables import Row, Tables
from mgcompile.importers.resources import technology_in
from mgcompile.importers.sizing import add_as_load, der_unit


def read_loads(net: Tables) -> None:
    parts = {
        "load": [("p_mw", "q_mvar")],
        "asymmetric_load": [(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"],
        "ward": [("ps_mw", "qs_mvar"), ("pz_mw", "qz_mvar")],
        "xward": [("ps_mw", "qs_mvar"), ("pz_mw", "qz_mvar")],
    }
    for table, columns in parts.items():
        for row, bus in net.in_service(table):
            mva = sum(complex(row.number(p), row.number(q)) for p, q in columns)
            net.feeder.buses[bus].load_kva += 1000 * mva * row.number("scaling", 1)
            if table == "xward":
                net.feeder.omit("the voltage sources of extended wards", row.name)
    for row, bus in net.in_service("motor"):
        share = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
        kw = 1000 * row.number("pn_mech_mw") * share * row.number("scaling", 1)
        tangent = math.tan(math.acos(min(row.positive("cos_phi"), 1)))
        net.feeder.buses[bus].load_kva += complex(kw, kw * tangent)
    for row, bus in net.in_service("shunt"):
        kv = net.feeder.buses[bus].kv
        step_kvar = -1000 * row.number("q_mvar") * (kv / row.positive("vn_kv", kv)) ** 2
        steps = row.number("step", 1)
        net.feeder.buses[bus].capacitor_kvar += max(step_kvar * steps, 0)
        net.feeder.buses[bus].idle_capacitor_kvar += max(step_kvar, 0) * max(
            row.number("max_step", 1) - steps, 0
        )
        if step_kvar <= 0 or row.number("p_mw", 0):
            net.feeder.omit("shunt reactors and conductances", row.name)
    net.feeder.assume("Loads are constant powers, at their values times their scaling.")


def read_sources(net: Tables) -> None:
    costs = {
        (row.values.get("et"), row.number("element")): row
        for table in ("poly_cost", "pwl_cost")
        for row in net.unread.pop(table, [])
        if row.values.get("power_type", "p") == "p"
    }
    for table in ("ext_grid", "gen", "sgen", "asymmetric_sgen"):
        for row, bus in net.in_service(table):
            source = _source(net, row, bus)
            if source is None:
                continue
            source.failures_per_year, source.repair_hours = row.failures()
            if row.number("min_p_mw", 0) > 0:
                net.feeder.omit("minimum outputs (a unit may stand idle)", row.name)
            net.feeder.sources.append(_with_cost(net, source, costs.get((table, row.index))))


def _source(net: Tables, row: Row, bus: str) -> Source | None:
    kw, low, high = (1000 * row.number(key, UNKNOWN) for key in ("max_p_mw", "min_q_mvar", "max_q_mvar"))
    if row.table == "ext_grid" or row.flag("slack", False):
        return Source(row.name, bus, False, [kw] if kw > 0 else (), (), low, high)
    parts = (complex(row.number(f"p{n}_mw", 0), row.number(f"q{n}_mvar", 0)) for n in ("", "_a", "_b", "_c"))
    unscaled, scaling = 1000 * sum(parts), row.number("scaling", 1)
    if unscaled.real * scaling < 0:
        add_as_load(net.feeder, bus, unscaled * scaling)
        if not kw > 0:
            return None
    # A scaling below 1 is the hour's sun or wind, and not the unit's size.
    output = unscaled * max(scaling, 1)
    limits = {"max_kw": kw, "q_min_kvar": low, "q_max_kvar": high}
    source = der_unit(net.feeder, row.name, bus, output, rating_kva=1000 * row.number("sn_mva", 0), **limits)
    source.technology = technology_in(row.text("type"), row.text("name"), storage=False)
    source.forming = row.flag("forming") if row.text("forming") else None
    return source


def read_storage(net: Tables) -> None:
    """pandapower counts charging as positive."""
    for row, bus in net.in_service("storage"):
        most_in, most_out = 1000 * row.number("max_p_mw", UNKNOWN), -1000 * row.number("min_p_mw", 0)
        rated = 1000 * max(row.number("sn_mva", 0), abs(row.number("p_mw", 0)))
        kw = most_out if most_out > 0 else rated or most_in
        low, high = (-1000 * row.number(key, UNKNOWN) for key in ("max_q_mvar", "min_q_mvar"))
        source = Source(row.name, bus, True, [kw] if kw > 0 else (), (), low, high, technology="storage")
        source.failures_per_year, source.repair_hours = row.failures()
        source.forming = row.flag("forming") if row.text("forming") else None
        full, floor = 1000 * row.number("max_e_mwh", UNKNOWN), 1000 * row.number("min_e_mwh", 0)
        source.energy_kwh, source.charge_kw = full - floor, most_in if most_in > 0 else UNKNOWN
        level = row.number("soc_percent", 100) / 100
        source.reserve = float(
            np.clip((level * full - floor) / (full - floor) if full > floor else level, 0, 1)
        )
        efficiency = row.number("efficiency_percent", UNKNOWN)
        source.efficiency = efficiency / 100 if efficiency > 1 else efficiency  # SimBench writes a fraction
        net.feeder.sources.append(source)


def _with_cost(net: Tables, source: Source, cost: Row | None) -> Source:
    if cost is None:
        return source
    if cost.table == "poly_cost":
        terms = [cost.number("cp2_eur_per_mw2", 0), cost.number("cp1_eur_per_mw", 0), 0]
        return with_polynomial(net.feeder, source, terms)
    try:
        starts, _, slopes = np.array(cost.values["points"], dtype=float).T
    except (KeyError, TypeError, ValueError):
        cost.fail("points", "it must be a list of [from, to, price]")
    return with_slopes(net.feeder, source, np.atleast_1d(starts), np.atleast_1d(slopes))
