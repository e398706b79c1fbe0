"""Linear axes with round ticks, for the charts of money, power and time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgcompile.reporting.markup import number

LEFT, RIGHT, TOP, BOTTOM = 84, 16, 12, 40
ROUND_STEPS = (1, 2, 5, 10)
HOUR_STEPS = (1, 2, 3, 6, 12, 24, 48, 168)


@dataclass(frozen=True)
class Axis:
    """Puts `low` at pixel `start` and `high` at pixel `end`."""

    title: str
    low: float
    high: float
    step: float
    start: float
    end: float

    def __call__(self, value: Any) -> Any:
        return self.start + (value - self.low) * (self.end - self.start) / (self.high - self.low)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        first, last = math.ceil(self.low / self.step - 1e-9), math.floor(self.high / self.step + 1e-9)
        values = self.step * np.arange(first, last + 1)
        return [(self(value), number(value)) for value in values.tolist()]


def round_step(span: float, most: int) -> float:
    """The least of 1, 2, 5, 10, 20, ... that covers `span` in at most so many steps."""
    decade = 10.0 ** math.floor(math.log10(span / most))
    return next(decade * step for step in ROUND_STEPS if decade * step * most >= span * (1 - 1e-9))


def value_axis(title: str, low: float, high: float, height: float, top: float = TOP) -> Axis:
    """An upright axis that takes in 0 and ends on ticks."""
    low, high = min(low, 0.0), max(high, 0.0)
    high += high - low < 1e-9
    step = round_step(high - low, max(2, int(height // 40)))
    ends = step * math.floor(low / step + 1e-6), step * math.ceil(high / step - 1e-6)
    return Axis(title, *ends, step, top + height, top)


def count_axis(title: str, low: int, high: int, width: int) -> Axis:
    step = max(1.0, round_step(high - low + 1, 25))
    return Axis(title, low - 0.5, high + 0.5, step, LEFT, width - RIGHT)


def hour_axis(title: str, hours: float, width: int) -> Axis:
    step = next((step for step in HOUR_STEPS if 12 * step >= hours >= 2), round_step(hours, 12))
    return Axis(title, 0.0, hours, step, LEFT, width - RIGHT)
