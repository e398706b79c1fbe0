"""What a lean model keeps of the lower level: a few states, and cuts in place of the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools, sums
from mgcompile.case.model import Case
from mgcompile.states.model import States

FIRST_CELLS = 1000  # state-bus pairs; more would be most of the model, so they must show that they are needed


class Nogood(NamedTuple):
    """Facts that are never all true of a feasible plan, by position in u and in `buses.csv`."""

    closed: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()
    held: tuple[int, ...] = ()  # buses in the island of `root`
    lacked: tuple[int, ...] = ()  # buses outside that island
    root: int = 0

    @classmethod
    def of_plan(cls, closed: Bools) -> Nogood:
        return cls(tuple(np.flatnonzero(closed).tolist()), tuple(np.flatnonzero(~closed).tolist()))


@dataclass(frozen=True)
class Lean:
    states: tuple[int, ...]  # positions among the case's states
    cuts: tuple[Nogood, ...] = ()

    @classmethod
    def first(cls, case: Case, states: States) -> Lean:
        """Start from the longest of the states with the highest load."""
        load = (states.factors @ case.buses.p_kw)[states.profile]
        first = whole_windows(states, [int(np.lexsort((-states.hours, -load))[0])])
        return cls(first if len(first) * len(case.buses) <= FIRST_CELLS else ())

    def joined(self, other: Lean) -> Lean:
        return Lean(tuple(sorted({*self.states, *other.states})), self.cuts + other.cuts)


def whole_windows(states: States, some: Sequence[int]) -> tuple[int, ...]:
    """These states, and those that a store links to them."""
    if states.window is None:
        return tuple(sorted(some))
    return tuple(np.flatnonzero(np.isin(states.window, states.window[list(some)])).tolist())


def only(states: States, kept: Sequence[int]) -> States:
    """These states, with all others counted as demanded and fully served: a relaxation."""
    which, rest = list(kept), np.delete(np.arange(len(states)), list(kept))
    served = sums(states.profile[rest], states.hours[rest], len(states.factors))
    return replace(
        states,
        hours=states.hours[which],
        discount=states.discount[which],
        outage=states.outage[which],
        profile=states.profile[which],
        window=None if states.window is None else states.window[which],
        step_hours=None if states.step_hours is None else states.step_hours[which],
        served_hours=served if states.served_hours is None else served + states.served_hours,
    )
