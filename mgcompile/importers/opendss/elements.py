"""The elements of an OpenDSS circuit, copied out of the engine."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

DEFAULT_PF = 0.88  # of a load or a generator
WINDINGS = ("kvs", "kvas", "%rs", "xscarray", "taps")
FAILURES = ("faultrate", "pctperm", "repair")
SHAPES = ("yearly", "daily")
FUEL = ("usefuel", "fuelkwh", "%fuel", "%reserve")
ENERGY = ("kwhrated", "kwhstored", "%reserve", "%effcharge", "%effdischarge")
PROPERTIES = {
    "vsource": ("basekv", "angle", "sequence"),
    "line": ("switch", "length", "units", "linecode", "normamps", *FAILURES),
    "reactor": ("kvar", "normamps", *FAILURES),
    "capacitor": ("kvar", "normamps", *FAILURES),
    "transformer": (*WINDINGS, *FAILURES),
    "autotrans": (*WINDINGS, *FAILURES),
    "load": ("kw", "kvar", "status", *SHAPES),
    "generator": ("kw", "kvar", "kva", "pf", "minkvar", "maxkvar", "model", "status", *FUEL, *SHAPES),
    "pvsystem": ("pmpp", "%pmpp", "kva", "kvarmax", "kvarmaxabs", "irradiance", "controlmode", *SHAPES),
    "indmach012": ("kw",),
    "storage": ("kwrated", "%kwrated", "kva", "kvarmax", "kvarmaxabs", "controlmode", *ENERGY),
    "isource": ("amps",),
    "swtcontrol": ("state",),
    "regcontrol": ("tapwinding",),
}
# Each control's property that names the element it acts on.
CONTROLS = {"regcontrol": "transformer", "capcontrol": "capacitor"}
CONTROLS |= dict.fromkeys(("swtcontrol", "recloser", "relay"), "switchedobj")
TEXTS = {"switch", "units", "linecode", "sequence", "controlled", "state", "status", "controlmode", *SHAPES}
TEXTS |= {"usefuel"}
# The properties that name a definition, and its class. A conductor's name includes its class.
REFERENCES = {"linecode": "linecode", "xfmrcode": "xfmrcode", "geometry": "linegeometry"}
REFERENCES |= {"spacing": "linespacing", "conductors": ""}


@dataclass
class Element:
    """`stated` holds what the script itself set, in its order; the rest are OpenDSS's defaults."""

    kind: str
    name: str
    enabled: bool
    values: dict[str, str]
    stated: dict[str, Any] = field(default_factory=dict)
    applied: set[str] = field(default_factory=set)  # of `stated`, beyond what its class always has applied
    left_out: bool = False  # and listed as a whole
    phases: int = 0
    buses: list[str] = field(default_factory=list)
    open_phases: list[int] = field(default_factory=list)  # how many, by terminal
    # From the power flow:
    drawn_kva: complex = 0j
    two_wire: bool = False  # what one of its two conductors carries, the other brings back
    # With every branch closed:
    nodes: Any = None  # by terminal and conductor, numbered through the circuit; 0 is earth
    bus_nodes: Any = None  # the same, as numbered at each bus
    admittance: Any = None  # between all its conductors, in siemens
    # A regulator's lowest and highest tap, by the winding that moves, counted from 0:
    tap_limits: dict[int, tuple[float, float]] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def is_transformer(self) -> bool:
        return self.kind in ("transformer", "autotrans")

    @property
    def is_series(self) -> bool:
        return self.kind in ("line", "reactor", "capacitor") and len(set(self.buses)) == 2

    @property
    def is_branch(self) -> bool:
        return self.is_series or self.is_transformer

    @property
    def in_service(self) -> bool:
        return self.enabled and self.phases not in self.open_phases

    @property
    def shape_kind(self) -> str:
        """A load's first daily shape also becomes its yearly one, and stays so when the script changes it."""
        return "yearly" if self.values.get("yearly") and "yearly" in self.stated else "daily"

    @property
    def shape(self) -> str:
        """The name of the shape that it follows, if any. A fixed load or generator ignores its shapes."""
        return "" if self.values.get("status") == "fixed" else self.values.get(self.shape_kind, "")

    @property
    def series_admittance(self) -> Any:
        size = self.nodes.shape[1]
        return -self.admittance[:size, size:]

    def number(self, name: str) -> float:
        return float(self.values[name])

    def numbers(self, name: str) -> list[float]:
        # OpenDSS prints NaN as dashes.
        return [float(item) for item in re.findall(r"[^][\s,]+", self.values[name].replace("----", "nan"))]


def read_elements(engine: Any) -> list[Element]:
    return [_element(engine, label) for label in engine.Circuit.AllElementNames()]


def read_admittances(engine: Any, elements: list[Element]) -> None:
    """Leaves every branch and capacitor closed, since an open one has no matrix worth reading."""
    passive = [e for e in elements if e.is_branch or e.kind == "capacitor"]
    for element in passive:
        engine.Circuit.SetActiveElement(element.label)
        engine.CktElement.Enabled(True)
        for terminal, count in enumerate(element.open_phases, 1):
            if count or element.kind == "capacitor":
                engine.CktElement.Close(terminal, 0)
        if element.kind == "capacitor":
            engine.Capacitors.Name(element.name)
            engine.Capacitors.States([1] * engine.Capacitors.NumSteps())
    engine.Text.Command("makebuslist")
    engine.Solution.BuildYMatrix(2, True)
    for element in elements:
        engine.Circuit.SetActiveElement(element.label)
        if element.buses and engine.CktElement.Enabled():
            element.nodes = np.reshape(engine.CktElement.NodeRef(), (len(element.buses), -1))
            element.bus_nodes = np.reshape(engine.CktElement.NodeOrder(), element.nodes.shape)
            if element.is_branch or element.kind in ("line", "reactor", "capacitor"):
                element.admittance = phasors(engine.CktElement.YPrim()).reshape(element.nodes.size, -1)


def neutralise_taps(engine: Any, elements: list[Element]) -> None:
    for element in (element for element in elements if element.is_transformer):
        engine.Circuit.SetActiveElement(element.label)
        taps = element.numbers("taps")
        if set(re.findall(r"[\d.]+", engine.Properties.Value("taps"))) != {"1"}:  # as its control left them
            engine.Text.Command(f'edit "{element.label}" taps=[{" 1" * len(taps)}]')


def read_tap_limits(engine: Any, elements: list[Element]) -> None:
    """A regulator has a control, or is a transformer of ratio 1 whose tap the script sets by hand."""
    controlled = defaultdict(set)
    for control in (element for element in elements if element.kind == "regcontrol" and element.enabled):
        controlled[control.values["controlled"].split(".")[-1]].add(int(control.number("tapwinding")) - 1)
    for element in (element for element in elements if element.is_transformer):
        taps = element.numbers("taps")
        by_hand = {winding for winding, tap in enumerate(taps) if tap != 1}
        windings = controlled[element.name] or (by_hand if len(set(element.numbers("kvs"))) == 1 else set())
        for winding in sorted(windings & set(range(len(taps)))):
            engine.Text.Command(f'edit "{element.label}" wdg={winding + 1}')
            engine.Circuit.SetActiveElement(element.label)
            low, high = (float(engine.Properties.Value(key)) for key in ("mintap", "maxtap"))
            element.tap_limits[winding] = low, high


def read_definitions(engine: Any, elements: list[Element]) -> list[Element]:
    """The codes, geometries, conductors and shapes that the elements use, with what each states."""
    found: dict[tuple[str, str], Element] = {}
    for user in (users := list(elements)):
        for kind, name in _references(user):
            if (kind, name) not in found:
                engine.Circuit.SetActiveClass(kind)
                engine.ActiveClass.Name(name)
                found[kind, name] = Element(kind, name, True, {}, _stated(engine, arrays=kind != "loadshape"))
                users.append(found[kind, name])
    return list(found.values())


def _references(user: Element) -> Iterator[tuple[str, str]]:
    if user.shape:
        yield "loadshape", user.shape
    for key in [key for key in user.stated if key in REFERENCES and user.stated[key]]:
        if REFERENCES[key]:
            yield REFERENCES[key], user.stated[key].lower()
        else:
            for kind, _, name in (label.lower().partition(".") for label in user.stated[key] if label):
                yield kind, name


def read_spellings(engine: Any, elements: list[Element]) -> dict[str, dict[str, str]]:
    """By class and by key in `stated`, each property's name in a script."""
    spellings = {}
    for kind in {element.kind for element in elements}:
        engine.Circuit.SetActiveClass(kind)
        engine.ActiveClass.First()
        names = engine.Element.AllPropertyNames()
        spellings[kind] = {name.lower().replace("%", "pct").replace("-", ""): name for name in names}
    return spellings


def read_places(engine: Any) -> dict[str, tuple[float, float]]:
    places = {}
    for name in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(name)
        if engine.Bus.Coorddefined():
            places[name] = engine.Bus.X(), engine.Bus.Y()
    return places


def disable(engine: Any, *kinds: str) -> list[str]:
    """Those that were enabled. Editing a control instead would reset its switch."""
    disabled = []
    for kind in kinds:
        engine.Circuit.SetActiveClass(kind)
        for name in engine.ActiveClass.AllNames() if engine.ActiveClass.Count() else ():
            engine.Circuit.SetActiveElement(label := f"{kind}.{name}")
            if engine.CktElement.Enabled():
                engine.CktElement.Enabled(False)
                disabled.append(label)
    return disabled


def drawn_kva(engine: Any, element: Element) -> complex:
    engine.Circuit.SetActiveElement(element.label)
    return complex(phasors(engine.CktElement.Powers()).sum())


def phasors(pairs: Any) -> Any:
    """The engine lists real and imaginary parts in turn."""
    return np.array(pairs, dtype=float).view(complex)


def _element(engine: Any, label: str) -> Element:
    engine.Circuit.SetActiveElement(label)
    active = engine.CktElement
    kind, name = label.lower().split(".", 1)
    values = {key: engine.Properties.Value(key).lower() for key in PROPERTIES.get(kind, ())}
    element = Element(kind, name, active.Enabled(), values)
    if values or kind in CONTROLS:
        element.stated = _stated(engine)
    if kind in CONTROLS:
        values["controlled"] = engine.Properties.Value(CONTROLS[kind]).lower()
    elif values:
        element.phases = active.NumPhases()
        for terminal, connection in enumerate(active.BusNames(), 1):
            element.buses.append(connection.lower().split(".")[0])
            element.open_phases.append(sum(active.IsOpen(terminal, n + 1) for n in range(element.phases)))
    return element


def _stated(engine: Any, *, arrays: bool = True) -> dict[str, Any]:
    """Without `arrays`, each is left empty: a year's shape is slow to parse."""
    text = engine.Element.ToJSON()
    if not arrays:
        text = re.sub(r":\s*\[[^]]*\]", ":[]", text)
    try:
        return {key.lower(): value for key, value in json.loads(text).items()}
    except json.JSONDecodeError:  # a value that is not a number, for which the element is refused later
        return {}
