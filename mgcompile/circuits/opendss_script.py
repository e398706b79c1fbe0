"""An OpenDSS script of a balanced three-phase circuit, which reads no other file."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from mgcompile.circuits.branches import LEAST_IMPEDANCE, TAP_STEPS, Branches
from mgcompile.verification.ac.peak import PeakDispatch

UNSAFE = re.compile(r"[^A-Za-z0-9_-]")
LONGEST_NAME = 80
FIRST_SOURCE = "source"  # what OpenDSS calls the source that comes with a circuit
CONSTANT_POWER = "phases=3 model=1 vminpu=0.01 vmaxpu=10"

Renamed = dict[str, dict[str, str]]


def safe_names(names: Sequence[str], reserved: Sequence[str] = ()) -> list[str]:
    """Names of letters, digits, `_` and `-` that differ in more than case. Those that can stay do."""
    taken, safe = set(reserved), {}
    wanted = {name: UNSAFE.sub("_", name)[:LONGEST_NAME] or "_" for name in names}
    for name in sorted(names, key=lambda name: (wanted[name] != name, name)):
        offers = (wanted[name] + f"_{number}" * (number > 1) for number in count(1))
        safe[name] = next(offer for offer in offers if offer.lower() not in taken)
        taken.add(safe[name].lower())
    return [safe[name] for name in names]


class Script:
    def __init__(self, dispatch: PeakDispatch) -> None:
        self._dispatch, case = dispatch, dispatch.case
        self._bus, self._line = safe_names(case.buses.names), safe_names(case.lines.names)
        self._unit = safe_names(case.units.names, [FIRST_SOURCE])
        references = np.flatnonzero(dispatch.set_point).tolist()
        self._references = sorted(references, key=lambda unit: case.units.names[unit].lower() != FIRST_SOURCE)
        if references:
            self._unit[self._references[0]] = FIRST_SOURCE

    @property
    def renamed(self) -> Renamed:
        """For buses, lines and units: the script's name for each that could not keep its own."""
        case = self._dispatch.case
        tables = {"buses": (case.buses, self._bus), "lines": (case.lines, self._line)}
        return {
            kind: {name: new for name, new in zip(table.names, safe, strict=True) if name != new}
            for kind, (table, safe) in (tables | {"units": (case.units, self._unit)}).items()
        }

    @property
    def text(self) -> str:
        case = self._dispatch.case
        # As JSON, a name holds no line break and nothing but ASCII, so it cannot leave its comment.
        heading = [
            f"! A plan for case {json.dumps(case.name)}, at peak load with nothing out. From mgcompile."
        ]
        heading += [
            f"! renamed in {kind}: {new} = {json.dumps(name)}"
            for kind, names in self.renamed.items()
            for name, new in names.items()
        ]
        closing = [
            f"Set VoltageBases=[{case.base_kv:.12g}]",
            "CalcVoltageBases",
            *self._coordinates(),
            "Set Tolerance=1e-8 MaxIterations=500",
            "Solve",
        ]
        parts = heading, ["Clear", *self._sources()], self._lines(), self._shunts(), closing
        return "\n\n".join(filter(None, map("\n".join, parts))) + "\n"

    def _sources(self) -> Iterator[str]:
        dispatch, case = self._dispatch, self._dispatch.case
        circuit, ohm = f"Circuit.{safe_names([case.name])[0]}", 0.01 * LEAST_IMPEDANCE * case.base_kv**2
        for place, unit in enumerate(self._references):
            yield (
                f"New {f'Vsource.{self._unit[unit]}' if place else circuit} "
                f"bus1={self._bus[case.units.bus[unit]]} phases=3 basekv={case.base_kv:.12g} "
                f"pu={dispatch.set_point[unit]:.12g} R1=0 X1={ohm:.6g} R0=0 X0={ohm:.6g}"
            )

    def _lines(self) -> Iterator[str]:
        dispatch, lines, branches = self._dispatch, self._dispatch.case.lines, Branches.of(self._dispatch)
        kv, live = f"{dispatch.case.base_kv:.12g}", dispatch.closed & dispatch.lit[lines.from_bus]
        for line in np.flatnonzero(branches.switch | branches.wire | branches.regulator).tolist():
            start, end = self._bus[lines.from_bus[line]], self._bus[lines.to_bus[line]]
            if branches.regulator[line]:
                kva, percent, reach = branches.rating_kva[line], branches.percent[line], lines.tap_range[line]
                element = (
                    f"Transformer.{self._line[line]} phases=3 windings=2 buses=[{start} {end}] "
                    f"kvs=[{kv} {kv}] kvas=[{kva:.12g} {kva:.12g}] "
                    f"%loadloss={percent.real:.12g} xhl={percent.imag:.12g} "
                    f"ppm_antifloat=0 wdg=2 mintap={1 - reach:.12g} maxtap={1 + reach:.12g} "
                    f"numtaps={2 * TAP_STEPS} tap={1 + dispatch.taps[line]:.12g}"
                )
            else:
                r, x = f"{branches.ohm[line].real:.12g}", f"{branches.ohm[line].imag:.12g}"
                element = (
                    f"Line.{self._line[line]} bus1={start} bus2={end} phases=3 "
                    f"{'switch=yes ' * bool(branches.switch[line])}"
                    f"r1={r} x1={x} r0={r} x0={x} c1=0 c0=0 length=1 units=none "
                    f"normamps={branches.amperes[line]:.8g} emergamps={branches.amperes[line]:.8g}"
                )
            yield _new(element, live[line])

    def _shunts(self) -> Iterator[str]:
        dispatch, buses, units = self._dispatch, self._dispatch.case.buses, self._dispatch.case.units
        at = [f"bus1={name} kv={dispatch.case.base_kv:.12g}" for name in self._bus]
        for bus in np.flatnonzero((buses.p_kw != 0) | (buses.q_kvar != 0)).tolist():
            power = _power(dispatch.served_kva[bus])
            yield _new(
                f"Load.{self._bus[bus]} {at[bus]} {CONSTANT_POWER} vlowpu=0.005 {power}", dispatch.lit[bus]
            )
        for bus in np.flatnonzero(buses.capacitor_kvar).tolist():
            kvar = dispatch.capacitor_kvar[bus]
            size = f"phases=3 kvar={kvar or buses.capacitor_kvar[bus]:.12g}"
            yield _new(f"Capacitor.{self._bus[bus]} {at[bus]} {size}", kvar > 0)
        for unit in np.flatnonzero(dispatch.present & (dispatch.set_point == 0)).tolist():
            bus, kva = units.bus[unit], dispatch.output_kva[unit]
            size = f"kva={max(units.p_max_kw[unit], abs(kva), 1):.12g}"
            element = f"Generator.{self._unit[unit]} {at[bus]} {CONSTANT_POWER} {_power(kva)} {size}"
            yield _new(element, dispatch.lit[bus])

    def _coordinates(self) -> Iterator[str]:
        buses = self._dispatch.case.buses
        for bus in np.flatnonzero(self._dispatch.lit & np.isfinite(buses.x + buses.y)).tolist():
            yield f"SetBusXY bus={self._bus[bus]} x={buses.x[bus]:.12g} y={buses.y[bus]:.12g}"


def _new(element: str, enabled: bool) -> str:
    return f"New {element}" + ("" if enabled else " enabled=no")


def _power(kva: complex) -> str:
    return f"kw={kva.real:.12g} kvar={kva.imag:.12g}"
