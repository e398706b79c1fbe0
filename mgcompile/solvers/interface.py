"""What every backend takes and gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from mgcompile.arrays import Floats
from mgcompile.runtime.stopping import Stop
from mgformats import Problem


@dataclass(frozen=True)
class Options:
    """Settings that mean the same on every backend, and `native` ones passed through by name."""

    gap: float = 0.0
    threads: int | None = None  # None follows the allocation
    seed: int = 0
    log: bool = False  # the solver's own log, on standard error
    native: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Solution:
    """`feasible` and `stopped` are early ends, with and without a point."""

    status: Literal["optimal", "feasible", "stopped", "infeasible", "unbounded"]
    x: Floats | None = None
    objective: float = math.inf
    bound: float = -math.inf
    duals: Floats | None = None  # d(objective) / d(rhs), when asked for on an LP


class Backend(Protocol):
    name: str

    def solve(
        self,
        problem: Problem,
        *,
        stop: Stop | None = None,
        start: Floats | None = None,
        duals: bool = False,
        on_bounds: Callable[[float, float], None] | None = None,
    ) -> Solution:
        """Minimise. `start` may hold NaN where unknown; `on_bounds` hears (objective, bound) as they move."""
        ...
