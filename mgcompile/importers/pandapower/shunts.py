"""What a pandapower network has at its buses: loads, capacitors, generators, storage and supplies."""

from __future__ import annotations

import math

import numpy as np

from mgcompile.importers.costs import with_polynomial, with_slopes
from mgcompile.importers.feeder import UNKNOWN, Source
from mgcompile.importers.loads import add_as_load, add_load
from mgcompile.importers.pandapower.series import Series
from mgcompile.importers.pandapower.tables import Row, Tables, origin
from mgcompile.importers.resources import technology_in
from mgcompile.importers.sizing import der_unit, grow_to_shape


def read_loads(net: Tables, series: Series) -> None:
    parts = {
        "load": [("p_mw", "q_mvar")],
        "asymmetric_load": [(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"],
        "ward": [("ps_mw", "qs_mvar"), ("pz_mw", "qz_mvar")],
        "xward": [("ps_mw", "qs_mvar"), ("pz_mw", "qz_mvar")],
    }
    for table, columns in parts.items():
        for row, bus in net.in_service(table):
            mva = sum(complex(row.number(p), row.number(q)) for p, q in columns)
            shape, scale, kvar = series.of(row)
            kva = 1000 * mva * scale
            if shape and net.feeder.shapes[shape].in_kw:
                kva = 1j * (kvar if math.isfinite(kvar) else 1000 * mva.imag * row.number("scaling", 1))
            add_load(net.feeder, bus, kva, shape, scale)
            # The snapshot has the element's own scaling, and not its controller's.
            net.feeder.buses[bus].sized_by_shape |= scale != row.number("scaling", 1)
            if table == "xward":
                net.feeder.omit("the voltage sources of extended wards", row.name)
    for row, bus in net.in_service("motor"):
        share = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
        kw = 1000 * row.number("pn_mech_mw") * share * row.number("scaling", 1)
        tangent = math.tan(math.acos(min(row.positive("cos_phi"), 1)))
        add_load(net.feeder, bus, complex(kw, kw * tangent))
    for row, bus in net.in_service("shunt"):
        kv = net.feeder.buses[bus].kv
        step_kvar = -1000 * row.number("q_mvar") * (kv / row.positive("vn_kv", kv)) ** 2
        steps = row.number("step", 1)
        net.feeder.buses[bus].capacitor_kvar += max(step_kvar * steps, 0)
        net.feeder.buses[bus].idle_capacitor_kvar += max(step_kvar, 0) * max(
            row.number("max_step", 1) - steps, 0
        )
        if row.number("p_mw", 0) or step_kvar <= 0:
            net.feeder.omit("shunt reactors and conductances", row.name)
    net.feeder.assume("Loads are constant powers, at their values times their scaling.")


def read_sources(net: Tables, series: Series) -> None:
    costs = {
        (row.values.get("et"), row.number("element")): row
        for table in ("poly_cost", "pwl_cost")
        for row in net.unread.get(table, [])
        if row.values.get("power_type", "p") == "p"
    }
    used = set()
    for table in ("ext_grid", "gen", "sgen", "asymmetric_sgen"):
        for row, bus in net.in_service(table):
            source = _source(net, series, row, bus)
            if source is None:
                continue
            source.failures_per_year, source.repair_hours = row.failures()
            if row.number("min_p_mw", 0) > 0:
                net.feeder.omit("minimum outputs (a unit may stand idle)", row.name)
            else:
                row.disregard("min_p_mw")
            cost = costs.get((table, row.index))
            used.add(id(cost))
            net.feeder.sources.append(_with_cost(net, source, cost))
    for table in {"poly_cost", "pwl_cost"} & net.unread.keys():
        net.unread[table] = [row for row in net.unread[table] if id(row) not in used]


def _source(net: Tables, series: Series, row: Row, bus: str) -> Source | None:
    kw, low, high = (1000 * row.number(key, UNKNOWN) for key in ("max_p_mw", "min_q_mvar", "max_q_mvar"))
    if row.table == "ext_grid" or row.flag("slack", False):
        if not kw > 0:
            row.disregard("max_p_mw")
        return Source(row.name, bus, False, [kw] if kw > 0 else (), (), low, high)
    parts = (complex(row.number(f"p{n}_mw", 0), row.number(f"q{n}_mvar", 0)) for n in ("", "_a", "_b", "_c"))
    unscaled, (shape, scaling, _) = 1000 * sum(parts), series.of(row)
    is_load = unscaled.real * scaling < 0
    if is_load:
        add_as_load(net.feeder, bus, unscaled * scaling, shape, scaling)
        if not kw > 0:
            return None
    # A scaling below 1 is the hour's sun or wind, and not the unit's size.
    output = unscaled * max(scaling, 1)
    limits = {"max_kw": kw, "q_min_kvar": low, "q_max_kvar": high}
    source = der_unit(net.feeder, row.name, bus, output, rating_kva=1000 * row.number("sn_mva", 0), **limits)
    if shape and not is_load:
        in_kw = net.feeder.shapes[shape].in_kw
        source.shapes_kw, source.origin = (
            {shape: scaling * (1 if in_kw else unscaled.real)},
            origin(row.table, row.index),
        )
        if not kw > 0:
            grow_to_shape(net.feeder, source)
    source.technology = technology_in(row.text("type"), row.text("name"), shape, storage=False)
    source.forming = row.flag("forming") if row.text("forming") else None
    if not is_load:
        _disregard_set_points(row, source, output.real)
    return source


def _disregard_set_points(row: Row, source: Source, output_kw: float) -> None:
    """A plan dispatches the unit, so its set points count only where they gave it its size or its shape."""
    row.disregard("q_mvar", "q_a_mvar", "q_b_mvar", "q_c_mvar")
    if not source.shapes_kw:
        if not math.isclose(sum(source.segments_kw), output_kw):
            row.disregard("p_mw", "p_a_mw", "p_b_mw", "p_c_mw", "scaling")
        elif row.number("scaling", 1) < 1:
            row.disregard("scaling")
    if row.text("max_p_mw") and (row.text("min_q_mvar") or row.text("max_q_mvar")):
        row.disregard("sn_mva")
    if not technology_in(row.text("type"), storage=False):
        row.disregard("type")


def read_storage(net: Tables, series: Series) -> None:
    """pandapower counts charging as positive."""
    for row, bus in net.in_service("storage"):
        most_in, most_out = 1000 * row.number("max_p_mw", UNKNOWN), -1000 * row.number("min_p_mw", UNKNOWN)
        if most_out <= 0:
            kva = 1000 * complex(row.number("p_mw", 0), row.number("q_mvar", 0)) * row.number("scaling", 1)
            add_load(net.feeder, bus, kva if kva.real > 0 else 0j)
            net.omit("storage that may not discharge, by its min_p_mw (what it draws is a load)", row)
            continue
        if most_in == 0 and series.charges(row):  # as SimBench's batteries do
            most_in = UNKNOWN
            row.disregard("max_p_mw")
        kw = most_out
        if math.isnan(kw):
            sizes = {key: 1000 * abs(row.number(key, 0)) for key in ("sn_mva", "p_mw")}
            kw = max(sizes.values()) or most_in
            row.disregard(*(key for key in sizes if sizes[key] != kw))
        low, high = (-1000 * row.number(key, UNKNOWN) for key in ("max_q_mvar", "min_q_mvar"))
        source = Source(row.name, bus, True, [kw] if kw > 0 else (), (), low, high, technology="storage")
        source.failures_per_year, source.repair_hours = row.failures()
        source.forming = row.flag("forming") if row.text("forming") else None
        full, floor = 1000 * row.number("max_e_mwh", UNKNOWN), 1000 * row.number("min_e_mwh", 0)
        source.energy_kwh, source.charge_kw = full - floor, max(most_in, 0)
        level = row.number("soc_percent", 100) / 100
        source.reserve = float(
            np.clip((level * full - floor) / (full - floor) if full > floor else level, 0, 1)
        )
        efficiency = row.number("efficiency_percent", UNKNOWN)
        source.efficiency = efficiency / 100 if efficiency > 1 else efficiency  # SimBench writes a fraction
        if not source.charge_kw:
            row.disregard("efficiency_percent")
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
    cost.read.add("points")
    return with_slopes(net.feeder, source, np.atleast_1d(starts), np.atleast_1d(slopes))
