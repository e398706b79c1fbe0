"""What is asked of a case: the objective, the least count, and how to choose among equal plans."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from mgcompile.errors import InputError
from mgcompile.plan.results import Objective

TieBreak = Literal["cost"]


@dataclass(frozen=True)
class Question:
    objective: Objective = "count"
    microgrids: int = 0  # only plans with at least so many count
    tie_break: TieBreak | None = None

    @classmethod
    def checked(
        cls, objective: Objective, microgrids: int | None, tie_break: TieBreak | None = None
    ) -> Question:
        objectives, faults = get_args(Objective), []
        if objective not in objectives:
            faults.append(f"unknown objective {objective!r}; choose from {', '.join(objectives)}")
        whole = isinstance(microgrids, Integral) and not isinstance(microgrids, bool)
        if microgrids is not None and not (whole and 0 <= microgrids <= 10**9):
            faults.append(f"microgrids must be a whole number, 0 or more, not {microgrids!r}")
        if tie_break not in (None, *get_args(TieBreak)):
            faults.append(f"unknown tie break {tie_break!r}; the only one is cost")
        if objective == "spectral" and (microgrids or tie_break):
            faults.append("the spectral objective takes neither --microgrids nor --tie-break")
        if faults:
            raise InputError(*faults)
        # The cost objective leaves no tie for the operating cost to break.
        return cls(objective, int(microgrids or 0), None if objective == "cost" else tie_break)
