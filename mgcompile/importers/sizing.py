"""A generator's size: what it can give, which is seldom what it is set to give."""

from __future__ import annotations

import math

from mgcompile.importers import defaults
from mgcompile.importers.feeder import UNKNOWN, Feeder, Source

PLACEHOLDER = 1000  # times the whole load
ALL_NINES = 99_000, 999_000, 9_999_000, 99_999_000  # kW


def der_unit(
    feeder: Feeder,
    name: str,
    bus: str,
    output_kva: complex,
    *,
    max_kw: float = UNKNOWN,
    rating_kva: float = UNKNOWN,
    power_factor: float = UNKNOWN,
    q_min_kvar: float = UNKNOWN,
    q_max_kvar: float = UNKNOWN,
) -> Source:
    """Sized by its stated maximum, or else by its rating or its output, whichever is more.

    The feeder's loads must have been read, as they show which limits are placeholders.
    """
    load = feeder.total_kva
    unlimited = max_kw > PLACEHOLDER * load > 0 or max_kw == math.inf
    unlimited |= round(max_kw, 3) in ALL_NINES and max_kw > 10 * load > 0
    rated = 0 < rating_kva <= (PLACEHOLDER * load or math.inf)
    kw = max_kw
    if kw == 0 and output_kva.real > 0:
        feeder.omit("maximum outputs of 0 that the set point exceeds (the set point is taken)", name)
        kw = output_kva.real
    if unlimited or not kw >= 0:
        usual = power_factor if defaults.POWER_FACTOR < power_factor < 1 else defaults.POWER_FACTOR
        kw = max(output_kva.real, rating_kva * usual if rated else 0.0)
        if kw > max(output_kva.real, 0):
            feeder.assume(
                "A generator set below its kVA rating has that rating times its power factor, or times "
                f"{defaults.POWER_FACTOR:g} if that is lower or 1."
            )
    if unlimited:
        feeder.omit("placeholders for a maximum output (the rating, output or whole load is taken)", name)
        kw = kw or load
    if not (math.isfinite(q_min_kvar) or math.isfinite(q_max_kvar)):
        if rated:
            share = math.sqrt(1 - defaults.POWER_FACTOR**2)
            feeder.assume(f"A generator with no reactive limit gives or takes {share:g} kvar per rated kVA.")
            q_max_kvar = max(share * rating_kva, abs(output_kva.imag))
        elif abs(output_kva.imag) > defaults.DER_KVAR_PER_KW * kw:
            q_max_kvar = abs(output_kva.imag)
        q_min_kvar = -q_max_kvar
    return Source(name, bus, True, [kw] if kw > 0 else (), (), q_min_kvar, q_max_kvar)


def grow_to_shape(feeder: Feeder, source: Source) -> None:
    """A profile is at most 1, so a generator that its shape drives above its size has the shape's peak."""
    if (peak := feeder.peak_kw(source.shapes_kw)) > sum(source.segments_kw) * (1 + 1e-9):
        source.segments_kw = [peak]
