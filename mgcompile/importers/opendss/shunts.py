"""What an OpenDSS circuit has at its buses: supplies, loads, generators, storage and capacitors."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from mgcompile.case.model import Status
from mgcompile.importers.feeder import UNKNOWN, Branch, Feeder, Source, Technology
from mgcompile.importers.opendss.elements import Element
from mgcompile.importers.opendss.no_load import NoLoadVoltages, source_kv
from mgcompile.importers.opendss.shapes import shapes_kw
from mgcompile.importers.resources import technology_in
from mgcompile.importers.sizing import add_as_load, der_unit

HEADINGS = {
    "reactor": "shunt reactors",
    "line": "lines from a bus to itself",
}
# What OpenDSS gives a generator that says nothing else.
DEFAULT_KW, DEFAULT_KVA_PER_KW = 1000.0, 1.2
INVERTER_MODEL = 7  # of a generator


def add_shunts(feeder: Feeder, elements: list[Element], voltages: NoLoadVoltages) -> None:
    """Needs the feeder's branches."""
    controlled = {
        f"capacitor.{e.values['controlled'].split('.')[-1]}" for e in elements if e.kind == "capcontrol"
    }
    supplies = []
    # Loads come first, as generators are sized against them.
    for element in sorted((e for e in elements if not e.is_branch), key=lambda e: e.kind != "load"):
        is_open = element.phases in element.open_phases[:1] and element.label not in controlled
        if not element.enabled or is_open:
            feeder.omit("elements that are disabled or switched off", element.label)
        elif element.kind == "vsource":
            supplies.append(element)
        elif element.kind in READERS:
            READERS[element.kind](feeder, element, voltages)
        elif element.kind not in ("swtcontrol", "regcontrol", "capcontrol"):
            feeder.omit(HEADINGS.get(element.kind, f"{element.kind} elements"), element.name)
    feeder.sources[:0] = _grid_units(feeder, supplies)


def _grid_units(feeder: Feeder, supplies: list[Element]) -> list[Source]:
    """Sources that feed different phases of one network are one supply."""
    joined = DisjointSet(feeder.buses)
    for branch in feeder.branches if len(supplies) > 1 else ():
        if branch.status == Status.CLOSED:
            joined.merge(branch.from_bus, branch.to_bus)

    def complements(one: Element, other: Element) -> bool:
        apart = np.angle(source_kv(one)[:, None] / source_kv(other), deg=True)
        return joined.connected(one.buses[0], other.buses[0]) and np.abs(apart).min() > 75

    groups: list[list[Element]] = []
    for supply in supplies:
        fitting = [group for group in groups if all(complements(supply, other) for other in group)]
        if fitting:
            min(fitting, key=lambda group: group[0].buses[0] != supply.buses[0]).append(supply)
        else:
            groups.append([supply])
    for first, *others in groups:
        for other in others:
            feeder.assume("Sources on different phases are one grid unit, their names joined by +.")
            if other.buses[0] != first.buses[0]:
                feeder.branches.append(Branch(other.label, first.buses[0], other.buses[0], 0j, "switch"))
    return [Source("+".join(e.name for e in group), group[0].buses[0], is_der=False) for group in groups]


def _load(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    bus = feeder.buses[element.buses[0]]
    bus.load_kva += complex(element.number("kw"), element.number("kvar"))
    for name, kw in shapes_kw(feeder, element, element.number("kw")).items():
        bus.shapes_kw[name] = bus.shapes_kw.get(name, 0) + kw
        bus.shaped_kw += element.number("kw")


def _capacitor(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    """What all its steps give at the bus's voltage, whether it is rated in kvar or in microfarads."""
    kv = voltages.at(element.nodes.ravel())
    if element.buses[0] not in voltages.live_buses:
        kv = np.r_[voltages.numbered_phases(element), np.zeros(element.nodes[1:].size)]
    kvar, rated = 1000 * np.vdot(kv, element.admittance @ kv).imag, sum(element.numbers("kvar"))
    kvar = rated if math.isclose(kvar, rated, rel_tol=0.005) else float(f"{kvar:.4g}")
    feeder.buses[element.buses[0]].capacitor_kvar += max(kvar, 0)


def _generator(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    output, kva = complex(element.number("kw"), element.number("kvar")), element.number("kva")
    if output.real < 0:
        add_as_load(feeder, element.buses[0], output)
        return
    order = list(element.stated)
    if "kva" not in order and math.isclose(kva, DEFAULT_KVA_PER_KW * output.real):
        kva = UNKNOWN
    if output.real == DEFAULT_KW > kva:
        output = 0j
    # Setting kW, kvar or pf resets the limits to twice the kvar, which says nothing of the machine.
    last_reset = max((order.index(key) for key in ("kw", "kvar", "pf") if key in order), default=-1)
    low, high = (
        element.number(key) if key in order[last_reset + 1 :] else UNKNOWN for key in ("minkvar", "maxkvar")
    )
    low, high = (high, low) if low > high else (low, high)
    power_factor = abs(element.number("pf")) if "pf" in order else UNKNOWN
    figures = {"rating_kva": kva, "power_factor": power_factor, "q_min_kvar": low, "q_max_kvar": high}
    source = der_unit(feeder, element.name, element.buses[0], output, **figures)
    source.shapes_kw = shapes_kw(feeder, element, output.real or sum(source.segments_kw))
    source.technology = technology_in(element.name, *source.shapes_kw, storage=False)
    if element.number("model") == INVERTER_MODEL:
        source.technology = source.technology or "solar"
    feeder.sources.append(source)


def _solar(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    stated = element.stated
    limits = {
        "pmpp": element.number("pmpp") * (element.number("%pmpp") / 100 or 1),
        "kva": element.number("kva"),
    }
    # Either has a default of 500, which is no limit if only the other is given.
    kw = min(
        [kw for key, kw in limits.items() if key in stated or element.number(key) != 500] or limits.values()
    )
    source = _inverter(element, kw, "solar")
    panel_kw = element.number("pmpp") if "pmpp" in stated or element.number("pmpp") != 500 else kw
    source.shapes_kw = shapes_kw(feeder, element, panel_kw * (element.number("irradiance") or 1))
    feeder.sources.append(source)


def _storage(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    """OpenDSS's `%reserve` is never drawn on, and a case counts energy as it leaves the store."""
    source = _inverter(element, min(element.number("kwrated"), element.number("kva")), "storage")
    floor = element.number("kwhrated") * element.number("%reserve") / 100
    usable, giving = element.number("kwhrated") - floor, element.number("%effdischarge") / 100
    source.energy_kwh, source.charge_kw = usable * giving, sum(source.segments_kw)
    source.efficiency = giving * element.number("%effcharge") / 100
    source.reserve = min(max(element.number("kwhstored") - floor, 0) / usable, 1) if usable > 0 else 1.0
    feeder.sources.append(source)


def _inverter(element: Element, kw: float, technology: Technology) -> Source:
    stated = element.stated
    high = element.number("kvarmax") if "kvarmax" in stated else UNKNOWN
    low = -element.number("kvarmaxabs") if {"kvarmax", "kvarmaxabs"} & stated.keys() else UNKNOWN
    forming = element.values["controlmode"] == "gfm" if "controlmode" in stated else None
    return Source(
        element.name, element.buses[0], True, [kw], (), low, high, technology=technology, forming=forming
    )


def _induction_machine(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    """Its kvar follows from its slip, so its power is that of the power flow."""
    drawn = element.drawn_kva or complex(element.number("kw"))
    if drawn.real > 0:
        feeder.buses[element.buses[0]].load_kva += drawn
    else:
        feeder.omit("induction generators, which cannot run an island", element.name)


READERS: dict[str, Callable[[Feeder, Element, NoLoadVoltages], None]] = {
    "load": _load,
    "capacitor": _capacitor,
    "generator": _generator,
    "pvsystem": _solar,
    "storage": _storage,
    "indmach012": _induction_machine,
}
