"""Screening, in the two shapes that verification needs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.screening import Screen, island_solver, screen, screen_on
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend, Options
from mgcompile.solvers.registry import open_backend
from mgcompile.states.draws import distinct_sets
from mgcompile.states.model import States


@dataclass(frozen=True, eq=False)
class Physics:
    island: Case
    backend: Backend
    stop: Stop

    def at_a_glance(self, out: csr_array, profiles: Floats) -> tuple[csr_array, Bools]:
        """With no LP: each outage set's dark buses, and whether at some load profile it may lose more."""
        profile, outage = np.indices((len(profiles), out.shape[0])).reshape(2, -1)
        states = States(np.ones(len(outage)), np.ones(len(outage)), outage, profile, out, profiles)
        bench = island_solver(self.island, self.backend, self.stop)
        found = screen_on(bench, states, cheapest=False, settle=False)
        return found.dark, np.logical_or.reduce((found.hard | found.impossible).reshape(len(profiles), -1))

    def row_by_row(self, out: csr_array, factors: Floats) -> Screen:
        """Each outage set at the loads in its own row, with LPs where they are needed."""
        states = paired(out, factors, np.ones(len(factors)))
        found = screen(self.island, states, self.backend, self.stop)
        return replace(found, dark=found.dark[states.outage])


def paired(out: csr_array, factors: Floats, hours: Floats) -> States:
    sets, outage = distinct_sets(out)
    return States(hours, np.ones(len(hours)), outage, np.arange(len(hours)), sets, factors)


@contextmanager
def physics_of(island: Case, stop: Stop) -> Iterator[Physics]:
    # One thread, so that an answer does not depend on the worker that gives it.
    with open_backend("highs", Options(threads=1)) as backend:
        yield Physics(island, backend, stop)
