"""A checked case, as arrays in the order of its tables."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Literal

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.case.elements import Buses as Buses
from mgcompile.case.elements import Labels as Labels
from mgcompile.case.elements import Lines as Lines
from mgcompile.case.elements import StateTable as StateTable
from mgcompile.case.elements import Status as Status
from mgcompile.case.elements import Units as Units
from mgcompile.case.fingerprint import Feature, added, added_in_use, fingerprint

HOURS_PER_YEAR = 8760.0
HOURS_PER_DAY = 24.0
OCTAGON = math.sqrt(2) - 1


class Edition(IntEnum):
    """The rules by which a release reads format 1 tables and clusters profiles. See `editions.py`."""

    FIRST = 1  # those of the release that brought format 1
    SECOND = 2  # those of the release that brought format 2, which applied them to format 1 too
    CURRENT = 3  # the second's, but only # comments out a complete row, and clustering takes shortcuts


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


@dataclass(frozen=True)
class Islanding:
    """The grid is lost for `hours` at a time, `per_year` times a year."""

    hours: float
    per_year: float = 1.0


@dataclass(frozen=True, eq=False)
class Profiles:
    """`factors` is step by profile. `windows` is how many clusters of windows stand for them all."""

    names: tuple[str, ...]
    factors: Floats
    step_hours: float = 1.0
    windows: int = 12

    @property
    def steps(self) -> int:
        return len(self.factors)

    @property
    def hours(self) -> float:
        return self.steps * self.step_hours

    def steps_in(self, hours: float) -> int:
        return round(hours / self.step_hours)

    def columns(self, labels: Labels) -> Ints:
        """The column of `factors` that each label names, or -1 for none."""
        numbers = {"": -1} | {name: column for column, name in enumerate(self.names)}
        return np.array([numbers[label] for label in labels.tolist()], dtype=int)

    def of(self, labels: Labels, steps: Ints | slice = slice(None)) -> Floats:
        """Step by label: the factors of the profile that it names, or 1 for none."""
        factors = self.factors[steps]
        return np.column_stack([factors, np.ones(len(factors))])[:, self.columns(labels)]


@dataclass(frozen=True)
class Costs:
    """`pcc` pays for the breaker of a line without a `pcc_cost`, and `microgrid` for a controller."""

    pcc: float = 0.0
    microgrid: float = 0.0


@dataclass(frozen=True)
class Rules:
    groups_apart: bool = False
    radial: bool = False
    min_microgrid_kw: float = 0.0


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
    islanding: Islanding | None = field(default=None, metadata=added("storage", None))
    profiles: Profiles | None = field(default=None, metadata=added("storage", None))
    costs: Costs = field(default=Costs(), metadata=added("investment", Costs()))
    rules: Rules = field(default=Rules(), metadata=added("investment", Rules()))
    # An earlier edition marks the case as that release saw it, which is needed to open the files it stored.
    edition: Edition = field(default=Edition.CURRENT, repr=False, metadata={"hashed": False})
    # What earlier releases made of the same files, where that differs; see `editions.py`. Only the reader
    # sets it, and `replace` drops it, since a changed case is no longer what those files say.
    earlier_readings: tuple[Case, ...] = field(default=(), init=False, repr=False, metadata={"hashed": False})

    def __post_init__(self) -> None:
        table = self.table
        if table is not None and table.available.shape != (shape := (len(table), len(self.units))):
            if (table.available != 1).any():
                raise ValueError("the table's availabilities must have a column for each of the case's units")
            object.__setattr__(self, "table", replace(table, available=np.ones(shape)))

    @cached_property
    def added_fields(self) -> dict[str, Feature]:
        """The format 2 fields in use, such as `units.forming` or `rules`, each with its feature."""
        parts = {"buses.": self.buses, "lines.": self.lines, "units.": self.units, "states.": self.table}
        return {
            prefix + item.name: item.metadata["feature"]
            for prefix, part in (*parts.items(), ("", self))
            if part is not None
            for item in added_in_use(part)
        }

    @cached_property
    def features(self) -> frozenset[Feature]:
        """Which of "voltage" (control), "storage" (with solar, fuel and time) and "investment" it uses."""
        return frozenset(self.added_fields.values())

    @property
    def format(self) -> int:
        """The oldest format that holds the case."""
        return 2 if self.added_fields else 1

    @property
    def pcc_costs(self) -> Floats:
        """What opening each line costs: 0 for all but the closed lines that can be switched."""
        own = self.lines.pcc_cost
        return np.where(self.lines.can_be_pcc, np.where(np.isnan(own), self.costs.pcc, own), 0.0)

    @property
    def window_hours(self) -> float:
        """The length of a window that no table gives: an event, or else a day."""
        return self.islanding.hours if self.islanding else HOURS_PER_DAY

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

    @property
    def event_unavailability(self) -> Floats:
        """The probability that each element is out for a whole loss of the grid; 1 for a grid unit."""
        own = np.concatenate([self.lines.event_out, np.where(self.units.is_der, self.units.event_out, 1.0)])
        return np.where(np.isnan(own), self.unavailability, own)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the case's meaning: the same however its files were saved."""
        if (profiles := self.profiles) is None:
            return fingerprint(self)
        order = np.argsort(profiles.names)  # as in any table, the order of the columns means nothing
        by_name = replace(profiles, names=tuple(sorted(profiles.names)), factors=profiles.factors[:, order])
        return fingerprint(replace(self, profiles=by_name))
