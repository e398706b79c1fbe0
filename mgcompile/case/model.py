"""A checked case, as arrays in the order of its tables."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field, fields, is_dataclass
from enum import IntEnum
from functools import cached_property
from typing import Literal

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints

HOURS_PER_YEAR = 8760.0
OCTAGON = math.sqrt(2) - 1


class Status(IntEnum):
    CLOSED = 0
    OPEN = 1
    CANDIDATE = 2


@dataclass(frozen=True, eq=False)
class Buses:
    """`loep_max` is 1 and `voll` 0 where a bus has no load; `x` and `y` are NaN where unknown."""

    names: tuple[str, ...]
    p_kw: Floats
    q_kvar: Floats
    loep_max: Floats
    voll: Floats
    x: Floats
    y: Floats

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Lines:
    """`cost` is 0 for all but candidates; `length_m` is NaN where unknown."""

    names: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    status: Ints
    r_ohm: Floats
    x_ohm: Floats
    rating_kva: Floats
    length_m: Floats
    cost: Floats
    switchable: Bools
    failures_per_year: Floats
    repair_hours: Floats

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Units:
    """`segments_kw` and `prices` have a row per unit, padded on the right with empty segments."""

    names: tuple[str, ...]
    bus: Ints
    is_der: Bools
    segments_kw: Floats
    prices: Floats
    p_min_kw: Floats
    q_min_kvar: Floats
    q_max_kvar: Floats
    failures_per_year: Floats
    repair_hours: Floats

    def __len__(self) -> int:
        return len(self.names)

    @property
    def p_max_kw(self) -> Floats:
        return self.segments_kw.sum(axis=1)


@dataclass(frozen=True, eq=False)
class StateTable:
    """The rows of `states.csv`. `factors` is state by bus, the row's `load` included."""

    names: tuple[str, ...]
    hours: Floats
    factors: Floats
    out: Bools  # state by element: lines, then units


@dataclass(frozen=True)
class Period:
    hours: float
    load: float


@dataclass(frozen=True)
class Scenarios:
    method: Literal["enumerate", "sample", "table"] = "enumerate"
    min_probability: float = 1e-6
    samples: int = 3000
    keep: int = 12
    load_sigma: float = 0.0
    seed: int = 0


@dataclass(frozen=True)
class Horizon:
    """Year y, counted from 0, has loads times `(1 + growth)**y` and costs over `(1 + discount)**y`."""

    years: int = 1
    growth: float = 0.0
    discount: float = 0.0


@dataclass(frozen=True)
class Limits:
    """Sizes past which work is refused before anything is allocated."""

    states: int = 1_000_000
    nonzeros: int = 200_000_000
    samples: int = 20_000


@dataclass(frozen=True, eq=False)
class Case:
    name: str = field(metadata={"hashed": False})
    base_kv: float
    budget: float
    buses: Buses
    lines: Lines
    units: Units
    periods: tuple[Period, ...] = ()
    v_min: float = 0.95
    v_max: float = 1.05
    model: Literal["standard", "paper"] = "standard"
    xi: float = OCTAGON
    scenarios: Scenarios = Scenarios()
    horizon: Horizon = Horizon()
    table: StateTable | None = None
    limits: Limits = field(default=Limits(), metadata={"hashed": False})

    @property
    def drop_per_kw_ohm(self) -> float:
        """The per-unit voltage drop of one kW through one ohm."""
        return 1 / (1000 * self.base_kv**2)

    @property
    def unavailability(self) -> Floats:
        """The probability that each element is out: lines, then units."""
        down = np.concatenate(
            [part.failures_per_year * part.repair_hours for part in (self.lines, self.units)]
        )
        return down / (HOURS_PER_YEAR + down)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the case's meaning: the same however its files were saved."""
        return hashlib.sha256(_canonical(self)).hexdigest()


def _canonical(value: object) -> bytes:
    if is_dataclass(value):
        hashed = (item.name for item in fields(value) if item.metadata.get("hashed", True))
        return _canonical(tuple(getattr(value, name) for name in hashed))
    if isinstance(value, tuple):
        return b"".join(b"%d:%b" % (len(part), part) for part in map(_canonical, value))
    if isinstance(value, np.ndarray | int | float):
        # Adding 0 folds -0.0 into 0.0; NaN has many bit patterns.
        return np.nan_to_num(np.asarray(value, dtype=float) + 0.0, nan=-np.inf).astype("<f8").tobytes()
    return str(value).encode()
