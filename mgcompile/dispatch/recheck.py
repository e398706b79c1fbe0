"""Whether a whole plan keeps its limits, without its cost."""

from __future__ import annotations

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States


def keeps_all_limits(case: Case, states: States, closed: Bools, stop: Stop) -> bool:
    with open_backend("highs") as backend:
        for part in split(case, closed):
            stop.check()
            if not keeps_limits(part.case, restrict(states, part), backend, stop):
                return False
    return True
