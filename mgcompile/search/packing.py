"""A bound on the count: every island contains a seed, and the islands' seeds cannot overlap."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.sparse import csc_array

from mgcompile.presolve.bits import from_flags, to_flags
from mgcompile.presolve.seeds import Seeds
from mgcompile.runtime.stopping import Stop
from mgcompile.search.oracle import IslandOracle
from mgformats import Problem, Sense

MOST_SEEDS = 1500  # keeps the LP quick, and within Gurobi's size-limited licence


class Packing:
    def __init__(self, oracle: IslandOracle, counted: int, banned: int) -> None:
        self._oracle, self._seeds = oracle, Seeds(oracle.rules, counted, banned)
        self._compile()

    def grow(self, effort: float) -> bool:
        """Give more units to seeds that are not enough, smallest first. False if none is left to grow.

        The bound is valid at every stage.
        """
        oracle, graph = self._oracle, self._oracle.graph
        until = oracle.effort + effort
        if not self._may_grow():
            return False
        while self._may_grow() and oracle.effort < until:
            oracle.spend(0.5 + graph.size / 20)
            self._seeds.grow()
        self._compile()
        return True

    def most_in(self, nodes: int) -> int:
        return self._bound(from_flags(np.array([not seed & ~nodes for seed in self._all], dtype=bool)))

    def most(self) -> int:
        """The bound for the whole network, with whole seeds."""
        return self._pack((1 << len(self._all)) - 1, self._oracle.stop.within(5))

    def _may_grow(self) -> bool:
        return bool(self._seeds.growing) and len(self._seeds) < MOST_SEEDS

    def _compile(self) -> None:
        graph = self._oracle.graph
        self._all = self._seeds.least()
        holders = (
            np.array([to_flags(seed, graph.size) for seed in self._all], dtype=bool).reshape(-1, graph.size).T
        )
        rows: list[int] = []
        for row in sorted(set(map(from_flags, holders)), key=lambda row: (-row.bit_count(), row)):
            if all(row & ~wider for wider in rows):
                rows.append(row)
        self._matrix = csc_array(np.array([to_flags(row, len(self._all)) for row in rows], dtype=float))
        self._bound = lru_cache(100_000)(self._pack)

    def _pack(self, seeds: int, whole: Stop | None = None) -> int:
        count = seeds.bit_count()
        if count < 2:
            return count
        matrix = self._matrix[:, np.flatnonzero(to_flags(seeds, len(self._all)))]
        ones, rows = np.ones(count), matrix.shape[0]
        sense = np.full(rows, Sense.LE, dtype=np.int8)
        problem = Problem(-ones, matrix, sense, np.ones(rows), 0 * ones, ones, np.full(count, bool(whole)))
        solution = self._oracle.backend.solve(problem, stop=whole or self._oracle.stop)
        least = solution.objective if solution.status == "optimal" else solution.bound
        return math.floor(min(-least, count) + 1e-5)
