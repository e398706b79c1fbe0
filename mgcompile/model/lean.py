"""What a lean model keeps of the lower level: a few states, and cuts in place of the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools, sums
from mgcompile.case.model import Case
from mgcompile.states.model import States

MOST_BUSES_FOR_A_FIRST_STATE = 1000  # beyond, a state is most of the model, so it must show that it is needed


class Nogood(NamedTuple):
    """Facts that are never all true of a feasible plan, by position in `lines.csv` and `buses.csv`."""

    closed: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()
    held: tuple[int, ...] = ()  # buses of one island, its root first
    lacked: tuple[int, ...] = ()  # buses outside that island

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
        if len(case.buses) > MOST_BUSES_FOR_A_FIRST_STATE:
            return cls(())
        load = (states.factors @ case.buses.p_kw)[states.profile]
        return cls((int(np.lexsort((-states.hours, -load))[0]),))

    def joined(self, other: Lean) -> Lean:
        return Lean(tuple(sorted({*self.states, *other.states})), self.cuts + other.cuts)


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
        served_hours=served if states.served_hours is None else served + states.served_hours,
    )
