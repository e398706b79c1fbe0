"""What an OpenDSS circuit has at its buses: supplies, loads, generators, storage and capacitors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from mgcompile.case.diagnostics import some
from mgcompile.case.model import Status
from mgcompile.importers.feeder import UNKNOWN, Branch, Feeder, Source, Technology
from mgcompile.importers.loads import add_as_load, add_load
from mgcompile.importers.opendss.elements import DEFAULT_PF, Element
from mgcompile.importers.opendss.no_load import NoLoadVoltages, source_kv
from mgcompile.importers.opendss.shapes import followed_shape
from mgcompile.importers.resources import technology_in
from mgcompile.importers.sizing import der_unit, grow_to_shape

HEADINGS = {
    "reactor": "shunt reactors",
    "line": "lines from a bus to itself",
}
# What OpenDSS gives a generator that says nothing else.
DEFAULT_KW, DEFAULT_KVA_PER_KW = 1000.0, 1.2
INVERTER_MODEL = 7  # of a generator
# By class: each property that sizes an element, its unit, and the stated ones that set it.
SIZES = {
    "pvsystem": [("Pmpp", "kW", {"pmpp"}), ("kVA", "kVA", {"kva"})],
    "storage": [("kWRated", "kW", {"kwrated"}), ("kWhRated", "kWh", {"kwhrated"})],
    "generator": [("kW", "kW", {"kw", "kva"})],
}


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
            element.left_out = True
        elif element.kind == "vsource":
            supplies.append(element)
        elif element.kind in READERS:
            READERS[element.kind](feeder, element, voltages)
        elif element.kind not in ("swtcontrol", "regcontrol", "capcontrol"):
            feeder.omit(HEADINGS.get(element.kind, f"{element.kind} elements"), element.name)
            element.left_out = True
    feeder.sources[:0] = _grid_units(feeder, supplies)
    _caution_of_default_sizes(feeder, [element for element in elements if not element.left_out])


def _caution_of_default_sizes(feeder: Feeder, elements: list[Element]) -> None:
    """OpenDSS solves with its defaults, so they hold, though the script's author seldom meant them to."""
    names: dict[str, list[str]] = defaultdict(list)
    for element in elements:
        for label, unit, keys in SIZES.get(element.kind, ()):
            if element.stated.keys() & keys:
                continue
            size = element.number(label.lower())
            # Where the script sets no kVA, it matters only if it is what limits the unit.
            if label != "kVA" or size < element.number("pmpp") * element.number("%pmpp") / 100:
                names[f"{element.kind} with no {label} has OpenDSS's default of {size:g} {unit}"].append(
                    element.name
                )
    for fact, found in names.items():
        feeder.caution(f"A {fact}: {some(found, 3)}.")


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
    kw, kvar, name = element.number("kw"), element.number("kvar"), followed_shape(feeder, element)
    if name and (shape := feeder.shapes[name]).in_kw:
        # OpenDSS then takes kvar from the shape, or else from a power factor that the script set.
        factor, kvar = element.stated.get("pf", 1), shape.rated_kvar
        if math.isnan(kvar) or not kvar:
            is_set = 0 < abs(factor) < 1 and not math.isclose(factor, DEFAULT_PF)
            kvar = shape.rated * math.sqrt(1 - factor**2) / factor if is_set else 0.0
    add_load(feeder, element.buses[0], complex(kw, kvar), name)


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
    shape = followed_shape(feeder, element)
    if output.real < 0:
        add_as_load(feeder, element.buses[0], output, shape)
        element.applied |= {"kw", "kvar", "pf"}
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
    source.origin = element.label
    element.applied |= {"minkvar", "maxkvar"}.intersection(order[last_reset + 1 :])
    if math.isclose(sum(source.segments_kw), kva * power_factor):
        element.applied.add("pf")
    if shape or math.isclose(sum(source.segments_kw), element.number("kw")):
        element.applied.add("kw")
    if shape:
        source.shapes_kw = feeder.following(shape, output.real or sum(source.segments_kw))
        grow_to_shape(feeder, source)
    source.technology = technology_in(element.name, *source.shapes_kw, storage=False)
    if element.number("model") == INVERTER_MODEL:
        source.technology = source.technology or "solar"
        element.applied.add("model")
    if element.values["usefuel"] == "yes":
        full = element.number("fuelkwh")
        _fill(source, full, full * element.number("%fuel") / 100, element.number("%reserve"))
        source.charge_kw = 0.0
        element.applied |= {"usefuel", "fuelkwh", "pctfuel", "pctreserve", "refuel"}
    feeder.sources.append(source)


def _solar(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    """It gives min(Pmpp * irradiance * shape, Pmpp * %Pmpp / 100, kVA)."""
    panel_kw = element.number("pmpp")
    source = _inverter(element, min(panel_kw * element.number("%pmpp") / 100, element.number("kva")), "solar")
    if shape := followed_shape(feeder, element):
        source.shapes_kw = {shape: panel_kw * element.number("irradiance")}
        element.applied.add("irradiance")
    feeder.assume("Solar gives power however weak the sun: OpenDSS's cut-in and cut-out do not apply.")
    feeder.sources.append(source)


def _storage(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    """A case counts energy as it leaves the store."""
    kw = element.number("kwrated") * min(element.number("%kwrated") / 100, 1)
    source = _inverter(element, min(kw, element.number("kva")), "storage")
    _fill(source, element.number("kwhrated"), element.number("kwhstored"), element.number("%reserve"))
    giving = element.number("%effdischarge") / 100
    source.energy_kwh, source.charge_kw = source.energy_kwh * giving, sum(source.segments_kw)
    source.efficiency = giving * element.number("%effcharge") / 100
    feeder.sources.append(source)


def _fill(source: Source, full_kwh: float, held_kwh: float, reserve_percent: float) -> None:
    """OpenDSS never draws on the `%reserve` of a battery or a tank."""
    floor = full_kwh * reserve_percent / 100
    source.energy_kwh = usable = full_kwh - floor
    source.reserve = min(max(held_kwh - floor, 0) / usable, 1) if usable > 0 else 1.0


def _inverter(element: Element, kw: float, technology: Technology) -> Source:
    stated = element.stated
    high = element.number("kvarmax") if "kvarmax" in stated else UNKNOWN
    low = -element.number("kvarmaxabs") if {"kvarmax", "kvarmaxabs"} & stated.keys() else UNKNOWN
    forming = element.values["controlmode"] == "gfm" if "controlmode" in stated else None
    source = Source(element.name, element.buses[0], True, [kw], (), low, high, origin=element.label)
    source.technology, source.forming = technology, forming
    return source


def _induction_machine(feeder: Feeder, element: Element, voltages: NoLoadVoltages) -> None:
    """Its kvar follows from its slip, so its power is that of the power flow."""
    drawn = element.drawn_kva or complex(element.number("kw"))
    if drawn.real > 0:
        feeder.buses[element.buses[0]].load_kva += drawn
    else:
        feeder.omit("induction generators, which cannot run an island", element.name)
        element.left_out = True


READERS: dict[str, Callable[[Feeder, Element, NoLoadVoltages], None]] = {
    "load": _load,
    "capacitor": _capacitor,
    "generator": _generator,
    "pvsystem": _solar,
    "storage": _storage,
    "indmach012": _induction_machine,
}
