"""A pandapower network's buses, switches, lines and transformers."""

from __future__ import annotations

import json
import math
from collections import Counter
from typing import Any

import numpy as np

from mgcompile.case.model import Status
from mgcompile.importers.feeder import FIXED_TAPS, UNKNOWN, Branch, Bus, star_legs, tap_range
from mgcompile.importers.pandapower.tables import Row, Tables

SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
WINDINGS = ("hv", "mv", "lv")
TAP_TABLE = "trafo_characteristic_table"
LOW_KV, OFF_LOAD_STEPS = 1.0, 4  # a distribution transformer has up to five taps, set with the power off


def read_buses(net: Tables) -> None:
    ranges: Counter[tuple[float, float]] = Counter()
    limits = []
    for row in net.unread.pop("bus"):
        if not row.flag("in_service"):
            net.omit("buses out of service", row)
            continue
        net.feeder.buses[row.name] = Bus(row.positive("vn_kv"), 0j, 0.0, *_place(row))
        low, high = row.number("min_vm_pu", 0), row.number("max_vm_pu", 2)
        if 0 < low < high < 2:
            ranges[low, high] += 1
        limits.append((row, (low, high)))
    net.feeder.voltage = ranges.most_common(1)[0][0] if ranges else None
    for row, own in limits:
        if own != net.feeder.voltage:
            row.disregard("min_vm_pu", "max_vm_pu")
    net.feeder.assume(
        "Elements go by their names where a table's names are all given and distinct, else by index."
    )


def read_switches(net: Tables) -> None:
    for row in net.unread.get("switch", []):
        if row.values.get("et") not in (*SWITCHED_TABLES, "b"):
            row.fail("et", "it must be b, l, t or t3")
        if row.values["et"] != "b":
            key = SWITCHED_TABLES[row.values["et"]], row.number("element")
            net.switches.setdefault(key, []).append(row)
    net.unread["switch"] = [row for row in net.unread.get("switch", []) if row.values["et"] == "b"]
    for row, ends in net.connected("switch", "bus", "element"):
        kv = net.feeder.buses[ends[0]].kv
        # pandapower gives a switch's impedance twice as much resistance as reactance.
        ohms = row.number("z_ohm", 0) * (2 + 1j) / math.sqrt(5)
        branch = _add(net, row, ends, ohms / kv**2, _kva(kv, row.number("in_ka", UNKNOWN)))
        branch.kind, branch.switchable = "switch", True
        branch.status = Status.CLOSED if row.flag("closed") else Status.OPEN


def read_lines(net: Tables) -> None:
    for row, ends in net.connected("line", "from_bus", "to_bus"):
        kv, km, parallel = (
            net.feeder.buses[ends[0]].kv,
            row.number("length_km"),
            row.positive("parallel", 1),
        )
        ohms = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / parallel
        rating = _kva(kv, row.number("max_i_ka", UNKNOWN) * row.number("df", 1) * parallel)
        _add(net, row, ends, ohms / kv**2, rating).length_m = 1000 * km
        if any([row.number("c_nf_per_km", 0), row.number("g_us_per_km", 0)]):
            net.feeder.omit("line charging", row.name)
        if parallel > 1:
            net.feeder.assume("The parallel circuits of one element are one line, and fail together.")
    for row, ends in net.connected("impedance", "from_bus", "to_bus"):
        forward, back = (complex(row.number(f"r{way}_pu"), row.number(f"x{way}_pu")) for way in ("ft", "tf"))
        _add(net, row, ends, (forward + back) / 2 / row.positive("sn_mva"), UNKNOWN)
        if forward != back:
            net.feeder.assume("An impedance that differs by direction has the mean of the two.")


def read_transformers(net: Tables) -> None:
    controlled = _take_tap_controllers(net)
    for row, ends in net.connected("trafo", "hv_bus", "lv_bus"):
        mva = row.positive("sn_mva") * row.positive("parallel", 1)
        referred = (row.positive("vn_lv_kv") / net.feeder.buses[ends[1]].kv) ** 2
        impedance = _short_circuit(row, "") / mva * referred
        branch = _add(net, row, ends, impedance, 1000 * mva * row.number("df", 1))
        branch.kind, branch.tap_range = "transformer", _tap_range(net, row, controlled)[0]
        _note_simplifications(net, row, ends, ("hv", "lv"))
    for row, ends in net.connected("trafo3w", "hv_bus", "mv_bus", "lv_bus", needed=2):
        high, middle, low = mvas = [row.positive(f"sn_{side}_mva") for side in WINDINGS]
        pairs = {"_hv": min(high, middle), "_lv": min(high, low), "_mv": min(middle, low)}
        legs = star_legs([_short_circuit(row, side) / mva for side, mva in pairs.items()], 3)
        star = f"trafo3w{row.index}.star"
        net.feeder.buses[star] = Bus(row.positive("vn_hv_kv"))
        net.feeder.assume("A three-winding transformer is a star of branches around an added bus.")
        taps, tapped = _tap_range(net, row, controlled)
        for side, bus, leg, mva in zip(WINDINGS, ends, legs, mvas, strict=True):
            if bus not in net.feeder.buses:
                net.feeder.omit("elements at buses out of service", f"{row.name}.{side}")
                continue
            referred = (row.positive(f"vn_{side}_kv") / net.feeder.buses[bus].kv) ** 2
            branch = _add(net, row, [bus, star], leg * referred, 1000 * mva)
            branch.name, branch.kind = f"{row.name}.{side}", "transformer"
            branch.tap_range = taps if tapped == side else 0.0
        _note_simplifications(net, row, ends, WINDINGS)


def _take_tap_controllers(net: Tables) -> set[tuple[str, float]]:
    """The table and index of each transformer that has one."""
    controlled: set[tuple[str, float]] = set()
    for row in list(net.unread.get("controller", [])):
        controller: Any = row.values.get("object")
        if row.flag("in_service") and any(
            kind.__name__ == "TrafoController" for kind in type(controller).mro()
        ):
            controlled |= {(controller.element, index) for index in np.ravel(controller.element_index)}
            net.unread["controller"].remove(row)
    return controlled


def _tap_range(net: Tables, row: Row, controlled: set[tuple[str, float]]) -> tuple[float, str]:
    """The range and side of the wider tap changer. Of two, the other is seldom one that moves under load."""
    ranges = {tap: _changer_range(net, row, tap, controlled) for tap in ("tap", "tap2")}
    narrower, wider = sorted(ranges, key=lambda tap: (ranges[tap], tap == "tap"))
    if ranges[narrower]:
        net.feeder.omit("the narrower of two tap changers", row.name)
    return ranges[wider], row.text(f"{wider}_side")


def _changer_range(net: Tables, row: Row, tap: str, controlled: set[tuple[str, float]]) -> float:
    """`tap` begins the names of the changer's columns."""
    low, high = row.number(f"{tap}_min", 0), row.number(f"{tap}_max", 0)
    neutral = row.number(f"{tap}_neutral", (low + high) / 2)
    in_phase = math.cos(math.radians(row.number(f"{tap}_step_degree", 0)))
    step = round(abs(row.number(f"{tap}_step_percent", 0) * in_phase) / 100, 9)
    down, up = step * (neutral - low), step * (high - neutral)
    if tap == "tap" and (ratios := _tabulated_ratios(net, row, low, high)):
        down, up = round(1 - min(ratios), 9), round(max(ratios) - 1, 9)
        row.disregard("tap_step_percent", "tap_step_degree")
    row.read.add(f"{tap}_side")
    regulates = row.text(f"{tap}_changer_type") != "ideal" and down + up > 0 and high > low
    on_load = row.flag("oltc", False) or (row.table, row.index) in controlled
    is_neutral = row.number(f"{tap}_pos", neutral) == neutral
    if regulates and (on_load or row.number("vn_lv_kv") > LOW_KV or high - low > OFF_LOAD_STEPS):
        if not is_neutral:
            row.disregard(f"{tap}_pos")
        return tap_range(net.feeder, row.name, down, up)
    if regulates:
        net.feeder.omit("off-load taps of low-voltage transformers (set oltc to keep them)", row.name)
        return 0.0
    row.disregard(f"{tap}_min", f"{tap}_max", f"{tap}_step_percent", f"{tap}_step_degree")
    if not is_neutral:
        net.feeder.omit(FIXED_TAPS, row.name)
    return 0.0


def _tabulated_ratios(net: Tables, row: Row, low: float, high: float) -> list[float]:
    """The voltage ratios of the taps from `low` to `high`, if the transformer takes them from a table."""
    if not row.flag("tap_dependency_table", False):
        return []
    number = row.number("id_characteristic_table", UNKNOWN)
    taps = [tap for tap in net.rows.get(TAP_TABLE, []) if tap.number("id_characteristic", UNKNOWN) == number]
    if taps:
        net.feeder.omit("the impedances and angles of tabular tap changers", row.name)
    else:
        row.disregard("tap_dependency_table", "id_characteristic_table")
    for tap in taps:
        tap.leave_out()
    net.unread[TAP_TABLE] = [tap for tap in net.unread.get(TAP_TABLE, []) if all(tap is not t for t in taps)]
    return [tap.positive("voltage_ratio") for tap in taps if low <= tap.number("step") <= high]


def _add(net: Tables, row: Row, ends: list[str], impedance: complex, rating_kva: float) -> Branch:
    switches = [
        switch
        for switch in net.switches.get((row.table, row.index), [])
        if row.table != "trafo3w" or net.bus_names.get(switch.number("bus")) == ends[0]
    ]
    closed = row.flag("in_service") and all(switch.flag("closed") for switch in switches)
    branch = Branch(row.name, ends[0], ends[1], impedance, switchable=bool(switches))
    branch.status = Status.CLOSED if closed else Status.OPEN
    branch.rating_kva = rating_kva if rating_kva > 0 else UNKNOWN
    branch.failures_per_year, branch.repair_hours = row.failures()
    net.feeder.branches.append(branch)
    return branch


def _note_simplifications(net: Tables, row: Row, ends: list[str], sides: tuple[str, ...]) -> None:
    net.feeder.assume("Transformers have no magnetising current and no phase shift.")
    kvs = {
        side: net.feeder.buses[bus].kv
        for side, bus in zip(sides, ends, strict=True)
        if bus in net.feeder.buses
    }
    ratios = [row.number(f"vn_{side}_kv", kv) / kv for side, kv in kvs.items()]
    if not np.allclose(ratios, ratios[0]):
        net.feeder.omit(FIXED_TAPS, row.name)


def _place(row: Row) -> tuple[float, float]:
    try:
        x, y = json.loads(row.values["geo"])["coordinates"][:2]
        place = float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return UNKNOWN, UNKNOWN
    row.read.add("geo")
    return place


def _kva(kv: float, kiloamps: float) -> float:
    return 1000 * math.sqrt(3) * kv * kiloamps


def _short_circuit(row: Row, side: str) -> complex:
    size, real = row.number(f"vk{side}_percent"), row.number(f"vkr{side}_percent")
    if abs(real) > abs(size):
        row.fail(f"vkr{side}_percent", f"it is above vk{side}_percent")
    return complex(real, math.copysign(math.sqrt(size**2 - real**2), size)) / 100
