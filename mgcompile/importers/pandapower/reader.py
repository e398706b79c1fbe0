"""A pandapower network as a feeder."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mgcompile.case.model import Status
from mgcompile.errors import Fault, InputError
from mgcompile.importers.costs import with_polynomial, with_slopes
from mgcompile.importers.feeder import STORAGE, UNKNOWN, Branch, Bus, Feeder, Source, star_legs
from mgcompile.importers.pandapower.power_flow import power_flow
from mgcompile.importers.pandapower.tables import Row, read_tables
from mgcompile.importers.sizing import add_as_load, der_unit

HEADINGS = {"storage": STORAGE}
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
WINDINGS = ("hv", "mv", "lv")


def read_pandapower(net: Mapping[str, Any], file: str | None) -> Feeder:
    reader = _Reader(read_tables(net, file))
    if "bus" not in reader.unread:
        raise InputError(Fault("the network has no buses", file))
    reader.read_buses()
    reader.read_switches()
    reader.read_lines()
    reader.read_transformers()
    reader.read_loads()
    reader.read_sources()
    for table, rows in reader.unread.items():
        reader.feeder.omit(HEADINGS.get(table, f"the table {table}"), *(row.name for row in rows))
    reader.feeder.source_flow = power_flow(net, reader.bus_names)
    return reader.feeder


class _Reader:
    """Takes each table that it understands out of `unread`."""

    def __init__(self, tables: dict[str, list[Row]]) -> None:
        self.unread, self.feeder = tables, Feeder()
        self.bus_names = {row.index: row.name for row in tables.get("bus", [])}
        self._switches: dict[tuple[str, Any], list[Row]] = {}

    def read_buses(self) -> None:
        ranges: Counter[tuple[float, float]] = Counter()
        for row in self.unread.pop("bus"):
            if not row.flag("in_service"):
                self.feeder.omit("buses out of service", row.name)
                continue
            self.feeder.buses[row.name] = Bus(row.positive("vn_kv"), 0j, 0.0, *_place(row))
            low, high = row.number("min_vm_pu", 0), row.number("max_vm_pu", 2)
            if 0 < low < high < 2:
                ranges[low, high] += 1
        self.feeder.voltage = ranges.most_common(1)[0][0] if ranges else None
        self.feeder.assume(
            "Elements go by their names where a table's names are all given and distinct, else by index."
        )

    def read_switches(self) -> None:
        for row in self.unread.get("switch", []):
            if row.values.get("et") not in (*SWITCHED_TABLES, "b"):
                row.fail("et", "it must be b, l, t or t3")
            if row.values["et"] != "b":
                key = SWITCHED_TABLES[row.values["et"]], row.number("element")
                self._switches.setdefault(key, []).append(row)
        self.unread["switch"] = [row for row in self.unread.get("switch", []) if row.values["et"] == "b"]
        for row, ends in self._connected("switch", "bus", "element"):
            kv = self.feeder.buses[ends[0]].kv
            # pandapower gives a switch's impedance twice as much resistance as reactance.
            ohms = row.number("z_ohm", 0) * (2 + 1j) / math.sqrt(5)
            branch = self._add(row, ends, ohms / kv**2, _kva(kv, row.number("in_ka", UNKNOWN)))
            branch.kind, branch.switchable = "switch", True
            branch.status = Status.CLOSED if row.flag("closed") else Status.OPEN

    def read_lines(self) -> None:
        for row, ends in self._connected("line", "from_bus", "to_bus"):
            kv, km, parallel = (
                self.feeder.buses[ends[0]].kv,
                row.number("length_km"),
                row.positive("parallel", 1),
            )
            ohms = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / parallel
            rating = _kva(kv, row.number("max_i_ka", UNKNOWN) * row.number("df", 1) * parallel)
            self._add(row, ends, ohms / kv**2, rating).length_m = 1000 * km
            if row.number("c_nf_per_km", 0) or row.number("g_us_per_km", 0):
                self.feeder.omit("line charging", row.name)
            if parallel > 1:
                self.feeder.assume("The parallel circuits of one element are one line, and fail together.")
        for row, ends in self._connected("impedance", "from_bus", "to_bus"):
            forward, back = (
                complex(row.number(f"r{way}_pu"), row.number(f"x{way}_pu")) for way in ("ft", "tf")
            )
            self._add(row, ends, (forward + back) / 2 / row.positive("sn_mva"), UNKNOWN)
            if forward != back:
                self.feeder.assume("An impedance that differs by direction has the mean of the two.")

    def read_transformers(self) -> None:
        for row, ends in self._connected("trafo", "hv_bus", "lv_bus"):
            mva = row.positive("sn_mva") * row.positive("parallel", 1)
            referred = (row.positive("vn_lv_kv") / self.feeder.buses[ends[1]].kv) ** 2
            impedance = _short_circuit(row, "") / mva * referred
            self._add(row, ends, impedance, 1000 * mva * row.number("df", 1)).kind = "transformer"
            self._note_simplifications(row, ends, ("hv", "lv"))
        for row, ends in self._connected("trafo3w", "hv_bus", "mv_bus", "lv_bus", needed=2):
            high, middle, low = mvas = [row.positive(f"sn_{side}_mva") for side in WINDINGS]
            pairs = {"_hv": min(high, middle), "_lv": min(high, low), "_mv": min(middle, low)}
            legs = star_legs([_short_circuit(row, side) / mva for side, mva in pairs.items()], 3)
            star = f"trafo3w{row.index}.star"
            self.feeder.buses[star] = Bus(row.positive("vn_hv_kv"))
            self.feeder.assume("A three-winding transformer is a star of branches around an added bus.")
            for side, bus, leg, mva in zip(WINDINGS, ends, legs, mvas, strict=True):
                if bus not in self.feeder.buses:
                    self.feeder.omit("elements at buses out of service", f"{row.name}.{side}")
                    continue
                referred = (row.positive(f"vn_{side}_kv") / self.feeder.buses[bus].kv) ** 2
                branch = self._add(row, [bus, star], leg * referred, 1000 * mva)
                branch.name, branch.kind = f"{row.name}.{side}", "transformer"
            self._note_simplifications(row, ends, WINDINGS)

    def read_loads(self) -> None:
        parts = {
            "load": [("p_mw", "q_mvar")],
            "asymmetric_load": [(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"],
            "ward": [("ps_mw", "qs_mvar"), ("pz_mw", "qz_mvar")],
            "xward": [("ps_mw", "qs_mvar"), ("pz_mw", "qz_mvar")],
        }
        for table, columns in parts.items():
            for row, bus in self._in_service(table):
                mva = sum(complex(row.number(p), row.number(q)) for p, q in columns)
                self.feeder.buses[bus].load_kva += 1000 * mva * row.number("scaling", 1)
                if table == "xward":
                    self.feeder.omit("the voltage sources of extended wards", row.name)
        for row, bus in self._in_service("motor"):
            share = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
            kw = 1000 * row.number("pn_mech_mw") * share * row.number("scaling", 1)
            tangent = math.tan(math.acos(min(row.positive("cos_phi"), 1)))
            self.feeder.buses[bus].load_kva += complex(kw, kw * tangent)
        for row, bus in self._in_service("shunt"):
            kv = self.feeder.buses[bus].kv
            mvar = row.number("q_mvar") * row.number("step", 1) * (kv / row.positive("vn_kv", kv)) ** 2
            self.feeder.buses[bus].capacitor_kvar += 1000 * max(-mvar, 0)
            if mvar >= 0 or row.number("p_mw", 0):
                self.feeder.omit(
                    "shunt reactors, conductances and capacitors that are switched off", row.name
                )
        self.feeder.assume("Loads are constant powers, at their values times their scaling.")

    def read_sources(self) -> None:
        costs = {
            (row.values.get("et"), row.number("element")): row
            for table in ("poly_cost", "pwl_cost")
            for row in self.unread.pop(table, [])
            if row.values.get("power_type", "p") == "p"
        }
        for table in ("ext_grid", "gen", "sgen", "asymmetric_sgen"):
            for row, bus in self._in_service(table):
                source = self._source(row, bus)
                if source is None:
                    continue
                source.failures_per_year, source.repair_hours = _failures(row)
                if row.number("min_p_mw", 0) > 0:
                    self.feeder.omit("minimum outputs (a unit may stand idle)", row.name)
                self.feeder.sources.append(self._with_cost(source, costs.get((table, row.index))))

    def _source(self, row: Row, bus: str) -> Source | None:
        kw, low, high = (1000 * row.number(key, UNKNOWN) for key in ("max_p_mw", "min_q_mvar", "max_q_mvar"))
        if row.table == "ext_grid" or row.flag("slack", False):
            return Source(row.name, bus, False, [kw] if kw > 0 else (), (), low, high)
        parts = (
            complex(row.number(f"p{n}_mw", 0), row.number(f"q{n}_mvar", 0)) for n in ("", "_a", "_b", "_c")
        )
        unscaled, scaling = 1000 * sum(parts), row.number("scaling", 1)
        if unscaled.real * scaling < 0:
            add_as_load(self.feeder, bus, unscaled * scaling)
            if not kw > 0:
                return None
        # A scaling below 1 is the hour's sun or wind, and not the unit's size.
        output = unscaled * max(scaling, 1)
        limits = {"max_kw": kw, "q_min_kvar": low, "q_max_kvar": high}
        return der_unit(
            self.feeder, row.name, bus, output, rating_kva=1000 * row.number("sn_mva", 0), **limits
        )

    def _with_cost(self, source: Source, cost: Row | None) -> Source:
        if cost is None:
            return source
        if cost.table == "poly_cost":
            terms = [cost.number("cp2_eur_per_mw2", 0), cost.number("cp1_eur_per_mw", 0), 0]
            return with_polynomial(self.feeder, source, terms)
        try:
            starts, _, slopes = np.array(cost.values["points"], dtype=float).T
        except (KeyError, TypeError, ValueError):
            cost.fail("points", "it must be a list of [from, to, price]")
        return with_slopes(self.feeder, source, np.atleast_1d(starts), np.atleast_1d(slopes))

    def _connected(self, table: str, *columns: str, needed: int = 0) -> Iterator[tuple[Row, list[str]]]:
        """The rows with all their buses in service, or `needed` of them."""
        for row in self.unread.pop(table, []):
            for column in columns:
                if row.number(column) not in self.bus_names:
                    row.fail(column, f"there is no bus {row.values[column]}")
            buses = [self.bus_names[row.number(column)] for column in columns]
            if sum(bus in self.feeder.buses for bus in buses) >= (needed or len(buses)):
                yield row, buses
            else:
                self.feeder.omit("elements at buses out of service", row.name)

    def _in_service(self, table: str) -> Iterator[tuple[Row, str]]:
        for row, (bus,) in self._connected(table, "bus"):
            if row.flag("in_service"):
                yield row, bus
            else:
                self.feeder.omit("loads and generators out of service", row.name)

    def _add(self, row: Row, ends: list[str], impedance: complex, rating_kva: float) -> Branch:
        switches = [
            switch
            for switch in self._switches.get((row.table, row.index), [])
            if row.table != "trafo3w" or self.bus_names.get(switch.number("bus")) == ends[0]
        ]
        closed = row.flag("in_service") and all(switch.flag("closed") for switch in switches)
        branch = Branch(row.name, ends[0], ends[1], impedance, switchable=bool(switches))
        branch.status = Status.CLOSED if closed else Status.OPEN
        branch.rating_kva = rating_kva if rating_kva > 0 else UNKNOWN
        branch.failures_per_year, branch.repair_hours = _failures(row)
        self.feeder.branches.append(branch)
        return branch

    def _note_simplifications(self, row: Row, ends: list[str], sides: tuple[str, ...]) -> None:
        self.feeder.assume("Transformers have no magnetising current and no phase shift.")
        kvs = {
            side: self.feeder.buses[bus].kv
            for side, bus in zip(sides, ends, strict=True)
            if bus in self.feeder.buses
        }
        ratios = [row.number(f"vn_{side}_kv", kv) / kv for side, kv in kvs.items()]
        neutral = row.number("tap_neutral", 0)
        if row.number("tap_pos", neutral) != neutral or not np.allclose(ratios, ratios[0]):
            self.feeder.omit("taps (the ratio is taken as nominal)", row.name)


def _place(row: Row) -> tuple[float, float]:
    try:
        x, y = json.loads(row.values["geo"])["coordinates"][:2]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return UNKNOWN, UNKNOWN


def _kva(kv: float, kiloamps: float) -> float:
    return 1000 * math.sqrt(3) * kv * kiloamps


def _short_circuit(row: Row, side: str) -> complex:
    size, real = row.number(f"vk{side}_percent"), row.number(f"vkr{side}_percent")
    if abs(real) > abs(size):
        row.fail(f"vkr{side}_percent", f"it is above vk{side}_percent")
    return complex(real, math.copysign(math.sqrt(size**2 - real**2), size)) / 100


def _failures(row: Row) -> tuple[float, float]:
    """pandapower has no such columns, but keeps any that a user adds."""
    return row.number("failures_per_year", UNKNOWN), row.number("repair_hours", UNKNOWN)
