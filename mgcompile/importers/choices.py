"""What the user supplies, or leaves to the defaults, where a feeder's file says nothing."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

from mgcompile.case.cells import NOT_NEGATIVE, POSITIVE, Range
from mgcompile.errors import Fault, InputError

Outages = tuple[float, float]  # failures a year, hours to repair


@dataclass(frozen=True, kw_only=True)
class Choices:
    loep: float
    budget: float | None
    base_kv: float | None
    voltage: tuple[float, float] | None
    rating_kva: float | None
    keep_ratings: bool
    line_outages: Outages
    transformer_outages: Outages
    der_outages: Outages
    grid_outages: Outages
    switches_only: bool
    capacitors: bool
    step_hours: float | None

    def __post_init__(self) -> None:
        singles = {"loep": Range(1e-15, 1), "budget": NOT_NEGATIVE, "base_kv": Range(1e-3, 2000)}
        singles |= {"rating_kva": POSITIVE, "step_hours": Range(1 / 3600, 24)}
        pairs = {name: NOT_NEGATIVE for name in vars(self) if name.endswith("_outages")}
        pairs["voltage"] = Range(0, 2, above=True)
        faults = []
        for name, allowed in (singles | pairs).items():
            value = getattr(self, name)
            if value is None and name in ("budget", "base_kv", "rating_kva", "voltage", "step_hours"):
                continue
            values = value if name in pairs and isinstance(value, tuple | list) else [value]
            if len(values) != 1 + (name in pairs) or not all(isinstance(item, Real) for item in values):
                objection = "must be two numbers" if name in pairs else "must be a number"
            elif name == "voltage" and values[0] > values[1]:
                objection = "must give the minimum first"
            else:
                objection = next(filter(None, map(allowed.objection, values)), "")
            if objection:
                faults.append(Fault(f"{name} (--{name.replace('_', '-')}) {objection}, not {value!r}"))
        if faults:
            raise InputError(*faults)
