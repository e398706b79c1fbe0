"""An OpenDSS script as a feeder."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mgcompile.case.cells import ANY, POSITIVE
from mgcompile.errors import Fault, InputError
from mgcompile.importers.feeder import Bus, Feeder
from mgcompile.importers.opendss.branches import add_branches
from mgcompile.importers.opendss.elements import TEXTS, Element
from mgcompile.importers.opendss.no_load import NoLoadVoltages
from mgcompile.importers.opendss.process import read_circuit
from mgcompile.importers.opendss.properties import APPLIED_OPTIONS, list_unapplied
from mgcompile.importers.opendss.shunts import add_shunts


def read_opendss(path: Path) -> Feeder:
    circuit = read_circuit(path)
    feeder, elements = Feeder(source_flow=circuit.flow, shapes=circuit.shapes), circuit.elements
    for element in elements:
        if objection := _objection(element):
            raise InputError(Fault(f"{element.label}: {objection}", str(path)))
    voltages = NoLoadVoltages(elements)
    for name in dict.fromkeys(bus for element in elements for bus in element.buses):
        feeder.buses[name] = Bus(voltages.levels[name], 0j, 0.0, *circuit.places.get(name, ()))
    feeder.assume(
        "The network is its balanced equivalent: loads are summed over their phases, at their nominal "
        "values, and a branch of one or two phases has the impedance that gives the same voltage drop."
    )
    feeder.assume("Line charging, magnetising currents and the source's impedance are left out.")
    feeder.assume("OpenDSS's own defaults for a line's ampacity and fault rate are not taken for data.")
    for setting in circuit.unapplied:
        feeder.caution(f"The script's {setting} is not applied.")
    codes = {code.name: code.stated for code in circuit.definitions if code.kind == "linecode"}
    add_branches(feeder, elements, voltages, codes)
    add_shunts(feeder, elements, voltages)
    if circuit.positive_sequence:
        _as_three_phases(feeder)
    feeder.omit("script commands that were not run", *circuit.skipped_commands)
    feeder.omit("script options", *(name for name in circuit.options if name not in APPLIED_OPTIONS))
    list_unapplied(feeder, elements, circuit.definitions, circuit.words, circuit.spellings)
    return feeder


def _objection(element: Element) -> str | None:
    """OpenDSS accepts values that it could never solve with."""
    for key in sorted(element.values.keys() - TEXTS):
        allowed = POSITIVE if key in ("basekv", "kvs", "kvas") else ANY
        if objection := next(filter(None, map(allowed.objection, element.numbers(key))), None):
            return f"{key} {objection}"
    if element.admittance is not None and not np.isfinite(element.admittance).all():
        return "its impedance is not finite"
    return None


def _as_three_phases(feeder: Feeder) -> None:
    feeder.assume("The circuit is a positive-sequence model, so its one phase stands for three.")
    for bus in feeder.buses.values():
        bus.load_kva *= 3
        bus.capacitor_kvar *= 3
        bus.shaped_kw *= 3
        bus.shapes_kw = {name: 3 * kw for name, kw in bus.shapes_kw.items()}
        bus.infeed_kw *= 3
        bus.infeed_shapes_kw = {name: 3 * kw for name, kw in bus.infeed_shapes_kw.items()}
    for branch in feeder.branches:
        branch.impedance /= 3
        branch.rating_kva *= 3
    for source in feeder.sources:
        source.segments_kw = [3 * kw for kw in source.segments_kw]
        source.q_min_kvar *= 3
        source.q_max_kvar *= 3
        source.energy_kwh *= 3
        source.charge_kw *= 3
        source.shapes_kw = {name: 3 * kw for name, kw in source.shapes_kw.items()}
