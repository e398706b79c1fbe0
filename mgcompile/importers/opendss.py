"""An OpenDSS script as a feeder."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from mgcompile.errors import Fault, InputError
from mgcompile.importers.dss_branches import add_branches, voltage_levels
from mgcompile.importers.dss_elements import Element, read_elements, read_line_codes
from mgcompile.importers.dss_script import built_circuit
from mgcompile.importers.feeder import Bus, Feeder, Source

HEADINGS = {
    "regcontrol": "regulator controls (each regulator stays at its neutral tap)",
    "storage": "storage (the model does not track stored energy)",
    "reactor": "shunt reactors",
    "line": "lines from a bus to itself",
}


def read_opendss(path: Path) -> Feeder:
    feeder = Feeder()
    with built_circuit(path) as (engine, skipped):
        places, multiplier = _places(engine), engine.Solution.LoadMult()
        codes, elements = read_line_codes(engine), read_elements(engine)
    for element in elements:
        ratings = (element.numbers(key) for key in ("basekv", "kvs", "kvas") if key in element.values)
        if not all(value > 0 for values in ratings for value in values):
            raise InputError(Fault(f"{element.label} has a rated kV or kVA that is not above 0", str(path)))
    levels = voltage_levels(elements)
    for name in dict.fromkeys(bus for element in elements for bus in element.buses):
        feeder.buses[name] = Bus(levels[name].kv, 0j, 0.0, *places.get(name, ()))
    feeder.assume(
        "The network is its balanced equivalent: loads are summed over their phases, at their nominal "
        "values, and a branch of one or two phases has the impedance that gives the same voltage drop."
    )
    feeder.assume(
        "Taps are neutral. Line charging, magnetising currents and the source's impedance are left out."
    )
    feeder.assume("OpenDSS's own defaults for a line's ampacity and fault rate are not taken for data.")
    if multiplier != 1:
        feeder.assume(f"The script's load multiplier of {multiplier:g} is not applied.")
    add_branches(feeder, elements, levels, codes)
    for element in elements:
        if not element.is_series and not element.is_transformer:
            _add_shunt(feeder, element)
    feeder.omit("script commands that were not run", *skipped)
    return feeder


def _places(engine: Any) -> dict[str, tuple[float, float]]:
    places = {}
    for name in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(name)
        if engine.Bus.Coorddefined():
            places[name] = engine.Bus.X(), engine.Bus.Y()
    return places


def _add_shunt(feeder: Feeder, element: Element) -> None:
    kind = element.kind
    if not element.enabled or element.phases in element.open_phases[:1]:
        feeder.omit("elements that are disabled or switched off", element.label)
    elif kind == "load":
        feeder.buses[element.buses[0]].load_kva += complex(element.number("kw"), element.number("kvar"))
    elif kind == "capacitor":
        feeder.buses[element.buses[0]].capacitor_kvar += sum(element.numbers("kvar"))
    elif kind == "vsource":
        feeder.sources.append(Source(element.name, element.buses[0], is_der=False))
    elif kind == "generator":
        kvar = sorted([element.number("minkvar"), element.number("maxkvar")])
        feeder.sources.append(Source(element.name, element.buses[0], True, [element.number("kw")], (), *kvar))
    elif kind == "pvsystem":
        kw = min(element.number("pmpp") * element.number("%pmpp") / 100, element.number("kva"))
        feeder.sources.append(Source(element.name, element.buses[0], True, [kw]))
    elif kind != "swtcontrol":
        feeder.omit(HEADINGS.get(kind, f"{kind} elements"), element.name)
