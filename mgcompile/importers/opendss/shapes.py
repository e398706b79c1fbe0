"""OpenDSS's load shapes, which also serve its generators and solar panels."""

from __future__ import annotations

from typing import Any

import numpy as np

from mgcompile.importers.feeder import Feeder, Shape
from mgcompile.importers.opendss.elements import Element

LONGEST_HOURS = 10_000.0  # more than a case's profiles hold


def read_shapes(engine: Any, elements: list[Element]) -> dict[str, Shape]:
    """Those that elements follow, unless they hold no values."""
    shapes = {}
    for name in sorted({_shape_name(element) for element in elements} - {""}):
        engine.LoadShape.Name(name)
        factors, step = np.array(engine.LoadShape.PMult(), dtype=float), engine.LoadShape.HrInterval()
        if len(factors) != engine.LoadShape.Npts() or not engine.Properties.Value("mult"):
            continue
        if not step > 0:  # each value has its hour, and OpenDSS interpolates between them
            hours = np.array(engine.LoadShape.TimeArray(), dtype=float)
            if len(hours) != len(factors) or not hours[-1] > 0:
                continue
            step = 0.25 if (hours % 1).any() else 1.0
            factors = np.interp(np.arange(step, min(hours[-1], LONGEST_HOURS) + step, step), hours, factors)
        reactive = engine.LoadShape.QMult()
        differs = len(reactive) > 1 and list(reactive) != list(engine.LoadShape.PMult())
        shapes[name] = Shape(factors, step, in_kw=engine.LoadShape.UseActual(), has_reactive=differs)
    return shapes


def shapes_kw(feeder: Feeder, element: Element, kw: float) -> dict[str, float]:
    """The element's shape, if it has one, with the kW that a value of 1 stands for."""
    name = _shape_name(element)
    if name not in feeder.shapes:
        if unused := name or element.values["duty"]:
            heading = "shapes with no values" if name else "duty cycles"
            feeder.omit(heading, *{unused} - {*feeder.not_modelled.get(heading, ())})
        return {}
    return {name: kw} if element.kind == "pvsystem" else feeder.following(name, kw)


def _shape_name(element: Element) -> str:
    """As in a yearly solution, where a fixed load or generator ignores its shapes."""
    values = element.values
    return "" if values.get("status") == "fixed" else values.get("yearly") or values.get("daily", "")
