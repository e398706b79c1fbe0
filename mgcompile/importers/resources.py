"""Solar, wind and storage: what each unit is, and what is assumed where its source says no more."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from mgcompile.case.diagnostics import some
from mgcompile.importers import defaults
from mgcompile.importers.feeder import Feeder, Source, Technology

# Whole words, or the start or end of one. WP and WKA are the German for a wind farm and a wind turbine.
TECHNOLOGIES: dict[Technology, str] = {
    "storage": r"\bbess\b|batter|storage",
    "solar": r"\bpv|pv\b|solar|photovolt|\bsun\b",
    "wind": r"\b(wp|wka|wt|wtg)\b|\bwind(?!ing|sor)|wind\b",
}


def technology_in(*labels: str, storage: bool = True) -> Technology:
    """What the first label that names one says, such as a type, a fuel or a name."""
    for label in labels:
        words = re.sub(r"[\W\d_]+", " ", label.lower())
        for technology, pattern in TECHNOLOGIES.items():
            if re.search(pattern, words) and (storage or technology != "storage"):
                return technology
    return ""


def as_firm(source: Source) -> Source:
    return replace(source, technology="", forming=None, shapes_kw={})


def complete_resources(feeder: Feeder) -> None:
    """Settle whether each unit forms, and leave no solar, wind or storage without a limit on its energy."""
    variable = [unit for unit in feeder.sources if unit.technology in ("solar", "wind")]
    if following := [unit for unit in variable if unit.forming is None]:
        feeder.caution(
            f"Solar and wind follow, and run only beside a forming unit (--firm): {_some(following)}."
        )
        for unit in following:
            unit.forming = False
    if shapeless := [unit for unit in variable if not unit.shapes_kw]:
        feeder.caution(
            f"Solar and wind with no shape take the profile 'solar' or 'wind': {_some(shapeless)}."
        )
    for unit in variable:
        unit.prices = unit.prices or [0.0] * len(unit.segments_kw)
        unit.shapes_kw = unit.shapes_kw or feeder.following(unit.technology, sum(unit.segments_kw))
    stores = [unit for unit in feeder.sources if unit.technology == "storage"]
    if forming := [unit for unit in stores if unit.forming is None]:
        feeder.caution(f"Storage forms a grid unless its data say that it follows: {_some(forming)}.")
    if unsized := [unit for unit in stores if math.isnan(unit.energy_kwh)]:
        feeder.caution(f"Storage of unknown energy lasts {defaults.STORAGE_HOURS:g} h: {_some(unsized)}.")
    for unit in unsized:
        unit.energy_kwh = defaults.STORAGE_HOURS * sum(unit.segments_kw)
    for unit in stores:
        unit.prices = unit.prices or [0.0] * len(unit.segments_kw)
        if math.isnan(unit.charge_kw):
            feeder.assume("Storage with no charging limit charges as fast as it discharges.")
            unit.charge_kw = sum(unit.segments_kw)
        if math.isnan(unit.efficiency) and unit.charge_kw:
            feeder.assume(f"Storage of unknown efficiency has a round trip of {defaults.ROUND_TRIP:g}.")
            unit.efficiency = defaults.ROUND_TRIP
    if variable or stores:
        feeder.assume("Solar, wind and storage with no price cost nothing to run.")


def _some(units: list[Source]) -> str:
    return some((unit.name for unit in units), 3)
