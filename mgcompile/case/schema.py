"""The columns of a case's tables."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mgcompile.case.cells import ANY, NOT_NEGATIVE, POSITIVE, Range

CASE_FORMAT = 1
LOAD_PREFIX = "load:"


@dataclass(frozen=True)
class Column:
    """`range` is None for text. `blank` is what an empty number cell means; None if it must be filled."""

    range: Range | None = None
    blank: float | None = None
    optional: bool = False
    unit: str = ""  # "%" or "$": the sign that a cell may carry
    cosmetic: bool = False  # no result depends on it


_COORDINATE = Column(ANY, math.nan, optional=True, cosmetic=True)
_RELIABILITY = {
    "failures_per_year": Column(NOT_NEGATIVE, 0.0, optional=True),
    "repair_hours": Column(NOT_NEGATIVE, math.nan, optional=True),
}
BUS_FACTOR = Column(NOT_NEGATIVE, 1.0, optional=True, unit="%")

TABLES = {
    "buses": {
        "bus": Column(),
        "p_kw": Column(NOT_NEGATIVE),
        "q_kvar": Column(ANY),
        "loep_max": Column(Range(0, 1), math.nan, unit="%"),
        "voll": Column(NOT_NEGATIVE, math.nan, optional=True, unit="$"),
        "x": _COORDINATE,
        "y": _COORDINATE,
    },
    "lines": {
        "line": Column(),
        "from": Column(),
        "to": Column(),
        "status": Column(),
        "r_ohm": Column(NOT_NEGATIVE),
        "x_ohm": Column(ANY),
        "rating_kva": Column(POSITIVE),
        "length_m": Column(NOT_NEGATIVE, math.nan, optional=True, cosmetic=True),
        "cost": Column(NOT_NEGATIVE, 0.0, optional=True, unit="$"),
        "switchable": Column(optional=True),
        **_RELIABILITY,
    },
    "units": {
        "unit": Column(),
        "bus": Column(),
        "kind": Column(),
        "segments_kw": Column(NOT_NEGATIVE),
        "prices": Column(ANY, unit="$"),
        "q_min_kvar": Column(ANY),
        "q_max_kvar": Column(ANY),
        "p_min_kw": Column(NOT_NEGATIVE, 0.0, optional=True),
        **_RELIABILITY,
    },
    "states": {
        "state": Column(),
        "hours": Column(NOT_NEGATIVE),
        "load": Column(NOT_NEGATIVE, unit="%"),
        "out": Column(),
    },
}
