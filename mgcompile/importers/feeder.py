"""What every format is read into: a balanced network that says only what its source said."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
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

    @property
    def forms(self) -> bool:
        return self.forming is not False


@dataclass
class SourceFlow:
    """The source's own power flow, by bus. None or empty where `failures` says that it could not be had.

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

    @property
    def total_kva(self) -> float:
        return sum(abs(bus.load_kva) for bus in self.buses.values())

    def following(self, shape: str, kw: float) -> dict[str, float]:
        """The `shapes_kw` of an element of `kw` that follows one shape."""
        return {shape: 1.0 if shape in self.shapes and self.shapes[shape].in_kw else kw}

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
