"""An OpenDSS script as a feeder."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mgcompile.case.cells import ANY, POSITIVE
from mgcompile.errors import Fault, InputError
from mgcompile.importers.feeder import Bus, Feeder, Source
from mgcompile.importers.opendss.branches import add_branches, voltage_levels
from mgcompile.importers.opendss.elements import Element
from mgcompile.importers.opendss.process import read_circuit

TEXTS = {"switch", "units", "linecode", "switchedobj", "state"}
HEADINGS = {
    "regcontrol": "regulator controls (each regulator stays at its neutral tap)",
    "storage": "storage (the model does not track stored energy)",
    "reactor": "shunt reactors",
    "line": "lines from a bus to itself",
}


def read_opendss(path: Path) -> Feeder:
    feeder = Feeder()
    circuit = read_circuit(path)
    elements = circuit.elements
    for element in elements:
        if objection := _objection(element):
            raise InputError(Fault(f"{element.label}: {objection}", str(path)))
    levels = voltage_levels(elements)
    for name in dict.fromkeys(bus for element in elements for bus in element.buses):
        feeder.buses[name] = Bus(levels[name].kv, 0j, 0.0, *circuit.places.get(name, ()))
    feeder.assume(
        "The network is its balanced equivalent: loads are summed over their phases, at their nominal "
        "values, and a branch of one or two phases has the impedance that gives the same voltage drop."
    )
    feeder.assume(
        "Taps are neutral. Line charging, magnetising currents and the source's impedance are left out."
    )
    feeder.assume("OpenDSS's own defaults for a line's ampacity and fault rate are not taken for data.")
    if circuit.load_multiplier != 1:
        feeder.assume(f"The script's load multiplier of {circuit.load_multiplier:g} is not applied.")
    add_branches(feeder, elements, levels, circuit.line_codes)
    for element in elements:
        if not element.is_series and not element.is_transformer:
            _add_shunt(feeder, element)
    feeder.omit("script commands that were not run", *circuit.skipped_commands)
    return feeder


def _objection(element: Element) -> str | None:
    """OpenDSS accepts values that it could never solve with."""
    for key in sorted(element.values.keys() - TEXTS):
        allowed = POSITIVE if key in ("basekv", "kvs", "kvas") else ANY
        if objection := next(filter(None, map(allowed.objection, element.numbers(key))), None):
            return f"{key} {objection}"
    if element.is_series and not np.isfinite(element.admittance).all():
        return "its impedance is not finite"
    return None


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
