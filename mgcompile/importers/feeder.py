"""What every format is read into: a balanced network that says only what its source said."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.model import Status

UNKNOWN = math.nan
WIDEST_TAP_RANGE = 0.5  # that a case allows
LIGHT_LOAD = 0.01  # the share of its load at which a source's voltage drops are measured
FIXED_TAPS = "fixed taps (the ratio is taken as nominal)"
FLAT = ""  # the name of the shape that is always 1

Technology = Literal["", "solar", "wind", "storage"]


@dataclass(frozen=True, eq=False)
class Shape:
    """A series that repeats."""

    factors: Floats
    step_hours: float
    in_kw: bool = False
    has_reactive: bool = False  # the source has another series for kvar
    supplied: bool = False  # by the user, and not by the source
    rated_kvar: float = UNKNOWN  # of a shape in kW, in the step in which it is `rated`

    @cached_property
    def highest(self) -> float:
        """At least 0. Values that are not finite are passed over here, and refused later."""
        return float(self.factors.max(initial=0, where=np.isfinite(self.factors)))

    @cached_property
    def lowest(self) -> float:
        """At most 0."""
        return float(self.factors.min(initial=0, where=np.isfinite(self.factors)))

    @property
    def rated(self) -> float:
        """The value that stands for it where there is no time: its highest, unless it is never above 0."""
        return self.highest or self.lowest


@dataclass
class Bus:
    kv: float
    load_kva: complex = 0j
    capacitor_kvar: float = 0.0
    x: float = UNKNOWN
    y: float = UNKNOWN
    idle_capacitor_kvar: float = 0.0  # of the steps that are switched off
    shapes_kw: dict[str, float] = field(default_factory=dict)  # the kW that multiply each shape
    shaped_kw: float = 0.0  # the part of `load_kva` that they replace
    sized_by_shape: bool = False  # so its load is not that of the source's snapshot
    infeed_kw: float = 0.0  # of its negative loads, which are no part of `load_kva`
    infeed_shapes_kw: dict[str, float] = field(default_factory=dict)


@dataclass
class Branch:
    """`impedance` is per unit on 1 MVA, which is the same number at every voltage level."""

    name: str
    from_bus: str
    to_bus: str
    impedance: complex
    kind: Literal["line", "transformer", "switch"] = "line"
    status: Status = Status.CLOSED
    rating_kva: float = UNKNOWN
    length_m: float = UNKNOWN
    failures_per_year: float = UNKNOWN
    repair_hours: float = UNKNOWN
    cost: float = 0.0
    switchable: bool = False  # the source has a switch here
    tap_range: float = 0.0
    event_out: float = UNKNOWN


@dataclass
class Source:
    """A generator or a connection to the grid. Empty `segments_kw` and `prices` are unknown."""

    name: str
    bus: str
    is_der: bool
    segments_kw: Sequence[float] = ()
    prices: Sequence[float] = ()
    q_min_kvar: float = UNKNOWN
    q_max_kvar: float = UNKNOWN
    p_min_kw: float = 0.0
    failures_per_year: float = UNKNOWN
    repair_hours: float = UNKNOWN
    technology: Technology = ""
    forming: bool | None = None
    shapes_kw: dict[str, float] = field(default_factory=dict)  # the kW that multiply each shape
    energy_kwh: float = UNKNOWN  # that it can give from full
    charge_kw: float = UNKNOWN
    efficiency: float = UNKNOWN
    reserve: float = 1.0
    event_out: float = UNKNOWN
    is_candidate: bool = False
    cost: float = 0.0
    site: str = ""
    origin: str = ""  # the source's element, as a `TimeStep` names it

    @property
    def forms(self) -> bool:
        return self.forming is not False


@dataclass
class TimeStep:
    """The mean powers that the source's engine finds from hour `start` to hour `end` of its series."""

    label: str
    start: float
    end: float
    load_kw: dict[str, float] = field(default_factory=dict)  # by bus
    infeed_kw: dict[str, float] = field(default_factory=dict)  # of negative loads, by bus
    output_kw: dict[str, float] = field(default_factory=dict)  # of the units with a shape, by `origin`

    def __str__(self) -> str:
        return f"the step that ends at {self.end:,g} h ({self.label})"

    def draw(self, bus: str, kw: float) -> None:
        powers = self.load_kw if kw >= 0 else self.infeed_kw
        powers[bus] = powers.get(bus, 0) + abs(kw)

    def give(self, origin: str, kw: float) -> None:
        self.output_kw[origin] = self.output_kw.get(origin, 0) + max(kw, 0)


@dataclass
class SourceFlow:
    """The source's own power flow, by bus. None or empty where `failures` says that it could not be had.

    A negative load counts under `generation_kw`, and only its kvar under `load_kva`.

    `drop` is the per-unit drop from the supply that `drop_load_kva` causes, at neutral taps and with
    generators and capacitors off. It is scaled up from a light load, where the network is linear.
    """

    engine: str
    energised: dict[str, bool] | None = None
    load_kva: dict[str, complex] | None = None
    load_note: str = ""
    generation_kw: dict[str, float] = field(default_factory=dict)
    drop: dict[str, float] = field(default_factory=dict)
    drop_load_kva: dict[str, complex] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    steps: list[TimeStep] = field(default_factory=list)

    def draw(self, bus: str, kva: complex) -> None:
        """Add what one load draws in the snapshot."""
        self.load_kva = self.load_kva or {}
        self.load_kva[bus] = self.load_kva.get(bus, 0) + complex(max(kva.real, 0), kva.imag)
        self.give(bus, -kva.real)

    def give(self, bus: str, kw: float) -> None:
        if kw > 0:
            self.generation_kw[bus] = self.generation_kw.get(bus, 0) + kw


@dataclass
class Feeder:
    source_flow: SourceFlow = field(default_factory=lambda: SourceFlow(""))
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    voltage: tuple[float, float] | None = None
    assumptions: list[str] = field(default_factory=list)
    not_modelled: dict[str, list[str]] = field(default_factory=dict)
    shapes: dict[str, Shape] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    unapplied: dict[str, list[str]] = field(default_factory=dict)  # properties; told after `not_modelled`
    untimed_series: bool = False  # the source has series that do not say how long a step is

    @property
    def total_kva(self) -> float:
        return sum(abs(bus.load_kva) + bus.infeed_kw for bus in self.buses.values())

    def following(self, shape: str, kw: float) -> dict[str, float]:
        """The `shapes_kw` of a unit of `kw` that follows one shape."""
        return {shape: 1.0 if shape in self.shapes and self.shapes[shape].in_kw else kw}

    def peak_kw(self, shapes_kw: Mapping[str, float]) -> float:
        """With every shape at its highest."""
        return sum(kw * (self.shapes[name].highest if name else 1) for name, kw in shapes_kw.items())

    def assume(self, sentence: str) -> None:
        if sentence not in self.assumptions:
            self.assumptions.append(sentence)

    def caution(self, sentence: str) -> None:
        """An assumption that is particular to this feeder and may well change a plan, so it is told first."""
        if sentence not in self.cautions:
            self.cautions.append(sentence)

    def omit(self, what: str, *names: str) -> None:
        """List elements that the case leaves out, under a heading that says what they are."""
        if names:
            self.not_modelled.setdefault(what, []).extend(names)

    def omit_properties(self, what: str, names: Mapping[str, Sequence[str]]) -> None:
        """List the elements that set each property in vain. Properties of the same ones share a heading."""
        shared: dict[tuple[str, ...], list[str]] = {}
        for key, elements in names.items():
            shared.setdefault(tuple(elements), []).append(key)
        for elements, keys in shared.items():
            self.unapplied.setdefault(f"{what} ({', '.join(keys)})", []).extend(elements)


def tap_range(feeder: Feeder, name: str, down: float, up: float) -> float:
    """A case's range is the same both ways from neutral, so it is the shorter of the two."""
    if not math.isclose(down, up, abs_tol=1e-6):
        feeder.omit("the longer side of tap ranges that are uneven about neutral", name)
    return min(max(min(down, up), 0.0), WIDEST_TAP_RANGE)


def in_parallel(impedances: Iterable[complex]) -> complex:
    values = list(impedances)
    return 1 / sum(1 / value for value in values) if all(values) else 0j


def star_legs(between: Sequence[complex], windings: int) -> list[complex]:
    """Each winding's leg of a transformer's star equivalent, from the pairs (1, 2), (1, 3), ... (2, 3), ...

    Exact for up to three windings, and the nearest fit for more.
    """
    first, second = np.triu_indices(windings, 1)
    pairs = np.eye(windings)[first] + np.eye(windings)[second]
    return np.linalg.lstsq(pairs, np.asarray(between, dtype=complex))[0].tolist()
