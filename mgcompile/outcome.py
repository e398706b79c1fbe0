"""What a solution method hands back, before the plan is rechecked and described."""

from __future__ import annotations

from dataclasses import dataclass

from mgcompile.arrays import Bools
from mgcompile.results import SolveStatus


@dataclass(frozen=True, eq=False)
class Outcome:
    """The bounds mean what they do in `Result`."""

    status: SolveStatus
    closed: Bools | None = None
    bound: float | None = None
    investment_bound: float | None = None
    notes: tuple[str, ...] = ()
