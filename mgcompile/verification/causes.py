"""The outage sets that cost each bus most."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from mgcompile.arrays import Ints
from mgcompile.case.model import Case
from mgcompile.plan.results import Cause
from mgcompile.states.draws import distinct_sets

NAMED = 3
# More are held than named, since a set that only adds to a named one is passed over.
HELD = 12
SLIGHT = 0.005  # a loss below this share of a bus's largest is not worth naming


@dataclass(frozen=True, eq=False)
class Losses:
    """The LOEP that each bus loses while exactly each outage set is out."""

    out: csr_array  # set by element
    loep: csr_array  # set by bus

    @classmethod
    def none(cls, island: Case) -> Losses:
        elements = len(island.lines) + len(island.units)
        return cls(csr_array((0, elements), dtype=bool), csr_array((0, len(island.buses))))

    def __add__(self, other: Losses) -> Losses:
        return Losses(
            vstack([self.out, other.out], format="csr"), vstack([self.loep, other.loep], format="csr")
        )

    def causes(self, island: Case, buses: Ints) -> dict[int, list[Cause]]:
        distinct, which = distinct_sets(self.out)
        merge = csr_array(
            (np.ones(len(which)), (which, np.arange(len(which)))), (distinct.shape[0], len(which))
        )
        names, by_bus = island.lines.names + island.units.names, (merge @ self.loep).tocsc()
        sets = [frozenset(elements) for elements in distinct.tolil().rows]
        causes = {}
        for bus in buses.tolist():
            entries = slice(*by_bus.indptr[bus : bus + 2])
            named: dict[frozenset[int], float] = {}
            lost, rows = by_bus.data[entries], by_bus.indices[entries]
            for k in np.argsort(-lost, kind="stable")[:HELD]:
                adds_to_named = any(out and out < sets[rows[k]] for out in named)
                if lost[k] > SLIGHT * lost.max() and len(named) < NAMED and not adds_to_named:
                    named[sets[rows[k]]] = float(lost[k])
            causes[bus] = [
                Cause(out=[names[e] for e in sorted(out)], loep=loep) for out, loep in named.items()
            ]
        return causes
