"""A case's tables, as arrays in the order of their rows. A format 2 column that is left out is blank."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.fingerprint import added, is_blank

# Python strings, with "" for none. numpy's own would cut a longer label short on assignment.
Labels = NDArray[np.object_]
_UNSET: Any = None


@cache
def _added_columns(kind: type) -> list[Any]:
    return [item for item in fields(kind) if "blank" in item.metadata]


class _Rows:
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)

    def __post_init__(self) -> None:
        rows = len(self.names)
        kind: type = type(self)
        for item in _added_columns(kind):
            values, blank = getattr(self, item.name), item.metadata["blank"]
            # `replace` with format 1's columns alone may change the number of rows.
            if values is None or (len(values) != rows and is_blank(values, item)):
                object.__setattr__(self, item.name, np.full(rows, blank, object if blank == "" else None))


class Status(IntEnum):
    CLOSED = 0
    OPEN = 1
    CANDIDATE = 2


@dataclass(frozen=True, eq=False)
class Buses(_Rows):
    """`loep_max` is 1 and `voll` 0 where a bus has no load; `x` and `y` are NaN where unknown."""

    names: tuple[str, ...]
    p_kw: Floats
    q_kvar: Floats
    loep_max: Floats
    voll: Floats
    x: Floats
    y: Floats
    capacitor_kvar: Floats = field(default=_UNSET, metadata=added("voltage", 0.0))
    profile: Labels = field(default=_UNSET, metadata=added("storage", ""))
    group: Labels = field(default=_UNSET, metadata=added("investment", ""))

    @property
    def protected(self) -> Bools:
        """The buses with a real limit. A bus with a limit of 1 may lose everything: it asks for nothing."""
        return self.loep_max < 1

    @property
    def protected_loads(self) -> Bools:
        """The buses that have load and a limit below 1."""
        return self.protected & (self.p_kw > 0)

    @property
    def unprotected_loads(self) -> Bools:
        """The buses that have load and a limit of 1, and so get only what the protected buses leave."""
        return ~self.protected & (self.p_kw > 0)

    def limit_ranks(self) -> tuple[Ints, int]:
        """By bus, how many of the protected loads' distinct limits are looser than its own.

        The number beside these is the rank of the tightest limit, but at least 1, so that it can divide.
        """
        limits = np.unique(self.loep_max[self.protected_loads])
        return len(limits) - limits.searchsorted(self.loep_max, side="right"), max(len(limits) - 1, 1)

    @property
    def groups(self) -> dict[str, Ints]:
        """The buses of each group, in the order in which the groups first appear."""
        return members(self.group)


@dataclass(frozen=True, eq=False)
class Lines(_Rows):
    """`cost` is 0 for all but candidates; `length_m`, `event_out` and `pcc_cost` are NaN where not given."""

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
    tap_range: Floats = field(default=_UNSET, metadata=added("voltage", 0.0))
    event_out: Floats = field(default=_UNSET, metadata=added("storage", np.nan))
    pcc_cost: Floats = field(default=_UNSET, metadata=added("investment", np.nan))

    @property
    def can_be_pcc(self) -> Bools:
        return (self.status == Status.CLOSED) & self.switchable


@dataclass(frozen=True, eq=False)
class Units(_Rows):
    """`segments_kw` and `prices` have a row per unit, padded on the right with empty segments.

    `energy_kwh` is 0 for a unit without a store, and `cost` for all but candidates.
    """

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
    forming: Bools = field(default=_UNSET, metadata=added("storage", True))
    profile: Labels = field(default=_UNSET, metadata=added("storage", ""))
    energy_kwh: Floats = field(default=_UNSET, metadata=added("storage", 0.0))
    charge_kw: Floats = field(default=_UNSET, metadata=added("storage", 0.0))
    efficiency: Floats = field(default=_UNSET, metadata=added("storage", 1.0))
    reserve: Floats = field(default=_UNSET, metadata=added("storage", 1.0))
    event_out: Floats = field(default=_UNSET, metadata=added("storage", np.nan))
    is_candidate: Bools = field(default=_UNSET, metadata=added("investment", False))
    cost: Floats = field(default=_UNSET, metadata=added("investment", 0.0))
    site: Labels = field(default=_UNSET, metadata=added("investment", ""))

    @property
    def p_max_kw(self) -> Floats:
        return self.segments_kw.sum(axis=1)

    @property
    def has_store(self) -> Bools:
        return self.energy_kwh > 0

    @property
    def is_battery(self) -> Bools:
        return self.has_store & (self.charge_kw > 0)

    @property
    def is_tank(self) -> Bools:
        return self.has_store & (self.charge_kw == 0)

    @property
    def makes_microgrid(self) -> Bools:
        """The units that make their island a microgrid; a candidate does so only if it is built."""
        return self.is_der & self.forming

    @property
    def candidates(self) -> Ints:
        """The candidate units, in the order in which they follow the lines in a plan."""
        return np.flatnonzero(self.is_candidate)

    @property
    def sites(self) -> dict[str, Ints]:
        """The units on offer at each site, in the order in which the sites first appear."""
        return members(self.site)


@dataclass(frozen=True, eq=False)
class StateTable(_Rows):
    """The rows of `states.csv`. `factors` is state by bus, the row's `load` included."""

    names: tuple[str, ...]
    hours: Floats
    factors: Floats
    out: Bools  # state by element: lines, then units
    window: Labels = field(default=_UNSET, metadata=added("storage", ""))
    step_hours: Floats = field(default=_UNSET, metadata=added("storage", 1.0))
    # State by unit, once the table is part of a case.
    available: Floats = field(default=_UNSET, metadata=added("storage", 1.0))

    @property
    def window_numbers(self) -> Ints:
        """Each state's window, counted from 0. A state that names none has a window to itself."""
        starts = self.window == ""
        starts[1:] |= self.window[1:] != self.window[:-1]
        starts[:1] = True
        return np.cumsum(starts) - 1


def members(labels: Labels) -> dict[str, Ints]:
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(labels != "").tolist():
        rows.setdefault(str(labels[row]), []).append(row)
    return {label: np.array(found) for label, found in rows.items()}
