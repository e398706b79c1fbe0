"""OpenDSS's load shapes, which also serve its generators and solar panels."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.importers.feeder import FLAT, Feeder, Shape
from mgcompile.importers.opendss.elements import SHAPES, Element

LONGEST_HOURS = 10_000.0  # more than a case's profiles hold


def read_shapes(engine: Any, definitions: list[Element]) -> dict[str, Shape]:
    """Those that elements follow, unless they hold no values."""
    shapes = {}
    for name, stated in sorted((d.name, d.stated) for d in definitions if d.kind == "loadshape"):
        engine.LoadShape.Name(name)
        points, step = np.array(engine.LoadShape.PMult(), dtype=float), engine.LoadShape.HrInterval()
        # The engine gives one 0 for a shape with no values.
        if len(points) != engine.LoadShape.Npts() or (
            len(points) == 1 and not engine.Properties.Value("mult")
        ):
            continue
        factors = points
        if not step > 0:
            hours = np.array(engine.LoadShape.TimeArray(), dtype=float)
            if len(hours) != len(points) or not hours[-1] > 0:
                continue
            step = 0.25 if (hours % 1).any() else 1.0
            times = np.arange(step, min(hours[-1], LONGEST_HOURS) + step, step)
            factors = _between(times, hours, points, held=stated.get("interpolation") == "Edge")
        shape = Shape(factors, step, in_kw=engine.LoadShape.UseActual())
        reactive = np.array(engine.LoadShape.QMult(), dtype=float)
        if len(reactive) == len(points) and (len(points) > 1 or reactive.any()):
            at = points.argmax() if shape.highest else points.argmin()
            differs = not np.array_equal(reactive, points)
            shape = replace(shape, has_reactive=differs, rated_kvar=float(reactive[at]))
        shapes[name] = shape
    return shapes


def _between(times: Floats, hours: Floats, points: Floats, *, held: bool) -> Floats:
    """The values of a shape whose points have their own hours. OpenDSS starts it from 0 at hour 0."""
    if hours[0] > 0:
        hours, points = np.r_[0, hours], np.r_[0, points]
    if held:
        return points[np.searchsorted(hours, times, side="right") - 1]
    return np.interp(times, hours, points)


def followed_shape(feeder: Feeder, element: Element) -> str:
    """The name of the element's shape among the feeder's, or FLAT."""
    name = element.shape
    element.applied |= {kind for kind in SHAPES if name and element.values[kind] == name}
    if name and name not in feeder.shapes:
        heading = "shapes with no values"
        feeder.omit(heading, *{name} - {*feeder.not_modelled.get(heading, ())})
        return FLAT
    return name
