"""The few steps of a source's time series at which its own engine is asked for the powers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.model import HOURS_PER_YEAR
from mgcompile.importers.feeder import Shape, TimeStep

STEPS = 1.0, 0.5, 0.25  # hours


def common_step(shapes: Iterable[Shape]) -> float:
    """The longest step of a case that every shape's is a multiple of, or else the shortest."""
    own = np.array([shape.step_hours for shape in shapes])
    return next((step for step in STEPS if np.allclose(own / step, np.ceil(own / step - 1e-6))), STEPS[-1])


def telling_steps(shapes: Mapping[str, Shape], drawn_kw: Iterable[tuple[str, float]]) -> list[TimeStep]:
    """The steps of most and least load, of most output, and of the largest change, which shows a shift.

    `drawn_kw` has each element's shape and the kW that multiply it, negative for a generator.
    """
    weights: dict[tuple[str, bool], float] = {}
    for name, kw in drawn_kw:
        weights[name, kw < 0] = weights.get((name, kw < 0), 0) + abs(kw)
    if not weights:
        return []
    used = [shapes[name] for name, _ in weights]
    step = common_step(used)
    hours = min(max(len(shape.factors) * shape.step_hours for shape in used), HOURS_PER_YEAR)
    middles = (np.arange(max(int(hours / step + 1e-6), 1)) + 0.5) * step
    load, output = np.zeros((2, len(middles)))
    for (name, generates), kw in weights.items():
        total = output if generates else load
        total += kw * _at(shapes[name], middles)
    change = np.abs(np.diff(load - output, prepend=load[0] - output[0]))
    chosen: dict[int, str] = {}
    for label, series in (
        ("peak load", load),
        ("lightest load", -load),
        ("most output", output),
        ("largest change", change),
    ):
        if np.ptp(series):
            chosen.setdefault(int(series.argmax()), label)
    return [TimeStep(label, at * step, (at + 1) * step) for at, label in (chosen or {0: "first"}).items()]


def points_in(step: TimeStep, point_hours: float) -> dict[int, float]:
    """The share of `step` that each point of a series covers. Point k holds from k to k + 1 intervals."""
    first, last = math.floor(step.start / point_hours + 1e-6), math.ceil(step.end / point_hours - 1e-6)
    return {
        point: (min((point + 1) * point_hours, step.end) - max(point * point_hours, step.start))
        / (step.end - step.start)
        for point in range(first, max(last, first + 1))
    }


def _at(shape: Shape, hours: Floats) -> Floats:
    values = shape.factors[(hours / shape.step_hours).astype(int) % len(shape.factors)]
    return np.nan_to_num(values, posinf=0, neginf=0)
