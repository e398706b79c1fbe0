"""The elements of an OpenDSS circuit, copied out of the engine."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

WINDINGS = ("kvs", "kvas", "%rs", "xscarray")
FAILURES = ("faultrate", "pctperm", "repair")
PROPERTIES = {
    "vsource": ("basekv",),
    "line": ("switch", "length", "units", "linecode", "normamps", *FAILURES),
    "reactor": ("kvar", "normamps", *FAILURES),
    "capacitor": ("kvar", "normamps", *FAILURES),
    "transformer": (*WINDINGS, *FAILURES),
    "autotrans": (*WINDINGS, *FAILURES),
    "load": ("kw", "kvar"),
    "generator": ("kw", "minkvar", "maxkvar"),
    "pvsystem": ("pmpp", "%pmpp", "kva"),
    "swtcontrol": ("switchedobj", "state"),
    "recloser": ("switchedobj",),
    "relay": ("switchedobj",),
}


@dataclass
class Element:
    """`stated` holds what the script itself set, which for the rest are OpenDSS's defaults."""

    kind: str
    name: str
    enabled: bool
    values: dict[str, str]
    stated: dict[str, Any] = field(default_factory=dict)
    phases: int = 0
    buses: list[str] = field(default_factory=list)
    nodes: list[list[int]] = field(default_factory=list)  # by terminal and conductor
    open_phases: list[int] = field(default_factory=list)  # how many, by terminal
    admittance: Any = None  # between the two terminals, by conductor, in siemens

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def is_transformer(self) -> bool:
        return self.kind in ("transformer", "autotrans")

    @property
    def is_series(self) -> bool:
        return self.kind in ("line", "reactor", "capacitor") and len(set(self.buses)) == 2

    def number(self, name: str) -> float:
        return float(self.values[name])

    def numbers(self, name: str) -> list[float]:
        # OpenDSS prints NaN as dashes.
        return [float(item) for item in re.findall(r"[^][\s,]+", self.values[name].replace("----", "nan"))]


def read_elements(engine: Any) -> list[Element]:
    """Leaves every branch of the engine's circuit closed."""
    elements = [_element(engine, label) for label in engine.Circuit.AllElementNames()]
    # An open or disabled element has no admittance matrix worth reading.
    series = [element for element in elements if element.is_series]
    for element in series:
        if not element.enabled or any(element.open_phases):
            engine.Circuit.SetActiveElement(element.label)
            engine.CktElement.Enabled(True)
            engine.CktElement.Close(1, 0)
            engine.CktElement.Close(2, 0)
    engine.Text.Command("makebuslist")
    engine.Solution.BuildYMatrix(2, True)
    for element in series:
        engine.Circuit.SetActiveElement(element.label)
        size = len(element.nodes[0])
        matrix = np.ascontiguousarray(engine.CktElement.YPrim()).view(complex).reshape(2 * size, 2 * size)
        element.admittance = -matrix[:size, size:]
    return elements


def read_line_codes(engine: Any) -> dict[str, dict[str, Any]]:
    """What each line code states."""
    return {code.Name().lower(): _stated(engine) for code in engine.LineCodes}


def read_places(engine: Any) -> dict[str, tuple[float, float]]:
    places = {}
    for name in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(name)
        if engine.Bus.Coorddefined():
            places[name] = engine.Bus.X(), engine.Bus.Y()
    return places


def _element(engine: Any, label: str) -> Element:
    engine.Circuit.SetActiveElement(label)
    active = engine.CktElement
    kind, name = label.lower().split(".", 1)
    values = {key: engine.Properties.Value(key).lower() for key in PROPERTIES.get(kind, ())}
    element = Element(kind, name, active.Enabled(), values)
    if not values or "switchedobj" in values:
        return element
    element.phases = active.NumPhases()
    element.stated = _stated(engine) if "faultrate" in values else {}
    for terminal, connection in enumerate(active.BusNames(), 1):
        bus, *given = connection.lower().split(".")
        usual = [*range(1, element.phases + 1), *[0] * (active.NumConductors() - element.phases)]
        element.buses.append(bus)
        element.nodes.append([*(int(node or 0) for node in given), *usual[len(given) :]][: len(usual)])
        element.open_phases.append(sum(active.IsOpen(terminal, phase + 1) for phase in range(element.phases)))
    return element


def _stated(engine: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in json.loads(engine.Element.ToJSON()).items()}
