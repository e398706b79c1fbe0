"""The master problem: which units share an island and which candidates are built, and nothing else.

A column for each pair of neighbouring units says that they are joined. A plan's islands give a forest of such
pairs, and each pair costs one island. All that the master knows of loads and limits is its conflicts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from mgcompile.arrays import Bools, Floats
from mgcompile.plan.topology import components
from mgcompile.presolve.bits import mask_of, members, to_flags
from mgcompile.search.branch_and_bound import Branch
from mgcompile.search.oracle import IslandOracle
from mgformats import Problem, Sense

MOST_SIZE = 1900  # rows or columns; keeps the MILP quick, and within Gurobi's size-limited licence
MOST_SECONDS = 20.0


class Grouping(NamedTuple):
    groups: tuple[int, ...]  # the unit nodes of each island
    built: int
    least_price: float  # of any plan that the master allows


class Master:
    """Columns: the pairs, the candidates, and for each uncounted unit whether its island is uncounted."""

    def __init__(self, oracle: IslandOracle, counted: int, banned: int) -> None:
        graph = oracle.graph
        self._oracle, self._graph, self._counted = oracle, graph, counted
        self._units = list(members(graph.unit_nodes))
        pairs = [
            (unit, other)
            for unit in self._units
            for other in members(graph.neighbours(1 << unit, banned))
            if unit < other
        ]
        self._ends = np.array(pairs, dtype=int).reshape(-1, 2).T
        self._candidates = np.array(list(members(graph.priced & ~banned)), dtype=int)
        self._uncounted = np.array(list(members(graph.unit_nodes & ~counted)), dtype=int)
        self._prices = np.array(graph.cost)[self._candidates]
        self._rows: list[Floats] = []  # each is at least its entry of `_least`
        self._least: list[float] = []
        self.conflicts: list[Branch] = []
        for unit in self._units:
            self._require_a_way_out(unit)

    @property
    def too_large(self) -> bool:
        return max(len(self._rows), len(self._row())) > MOST_SIZE

    def exclude(self, conflict: Branch) -> None:
        """Some box's units join another unit, or an island's units part, or a banned candidate is built."""
        pairs, least = np.zeros(self._ends.shape[1]), 1
        for box in conflict.boxes:
            inside = self._pair_ends(box.must)
            pairs += inside.sum(axis=0) == 1
            if not box.pool:
                pairs -= inside.all(axis=0)
                least -= box.must.bit_count() - 1
        self._add(self._row(pairs, self._built(conflict.banned)), least)
        self.conflicts.append(conflict)

    def solve(self, target: int, cap: float) -> Grouping | None:
        """The cheapest grouping with `target` counted islands; None only if none costs at most `cap`."""
        scale = self._prices.max(initial=1.0)
        cost = self._row(candidates=self._prices / scale)
        rows = [-self._row(pairs=1.0, uncounted=1.0), -cost]
        # The margin keeps the solver's rounding from excluding a plan that costs exactly `cap`.
        least = [float(target - len(self._units)), -min(cap / scale, cost.sum()) - 1e-5]
        while (found := self._optimum(cost, rows + self._rows, least + self._least)) is not None:
            chosen, bound = found
            joined, bought, idle = np.split(chosen, np.cumsum([self._ends.shape[1], len(self._prices)]))
            groups, built = self._groups(joined), mask_of(self._candidates[bought].tolist())
            excused = self._counted | mask_of(self._uncounted[idle].tolist())
            if self._graph.price(built) > cap:
                rows.append(-self._row(candidates=bought))
                least.append(1.0 - built.bit_count())
            elif group := next((group for group in groups if not group & excused), 0):
                leaving = self._pair_ends(group).sum(axis=0) == 1
                self._add(self._row(leaving, uncounted=to_flags(group, self._graph.size)[self._uncounted]), 1)
            else:
                price = self._graph.price(built)
                return Grouping(groups, built, price if bound >= cost @ chosen - 1e-9 else bound * scale)
        return None

    def _optimum(self, cost: Floats, rows: list[Floats], least: list[float]) -> tuple[Bools, float] | None:
        oracle, ones = self._oracle, np.ones(len(cost))
        matrix, sense = csc_array(np.array(rows)), np.full(len(rows), Sense.GE, dtype=np.int8)
        problem = Problem(cost, matrix, sense, np.array(least), 0 * ones, ones, ones > 0)
        oracle.spend(3 + len(rows) / 5)
        solution = oracle.backend.solve(problem, stop=oracle.stop.within(MOST_SECONDS))
        if solution.status == "infeasible":
            return None
        if solution.x is None:
            oracle.stop.check()
            raise Unsolved
        return solution.x > 0.5, max(solution.bound, 0.0)

    def _require_a_way_out(self, unit: int) -> None:
        """To join a unit that only candidates lead to, build one that leaves this unit's surroundings."""
        graph, node = self._graph, 1 << unit
        near, beside = graph.surroundings(node, graph.priced), graph.neighbours(node, graph.priced)
        exits = graph.touching(near) & ~graph.inside(near)
        far = np.logical_or(*self._pair_ends(node)) & ~np.logical_or(*self._pair_ends(beside))
        if far.any():
            self._add(self._row(0.0, self._built(exits)) * far.sum() - self._row(far), 0)

    def _groups(self, joined: Bools) -> tuple[int, ...]:
        label = components(self._graph.size, *self._ends[:, joined])
        groups: dict[int, int] = {}
        for unit in self._units:
            groups[label[unit]] = groups.get(label[unit], 0) | 1 << unit
        return tuple(groups.values())

    def _pair_ends(self, units: int) -> Bools:
        return to_flags(units, self._graph.size)[self._ends]

    def _built(self, edges: int) -> Bools:
        return to_flags(edges, len(self._graph.line))[self._candidates]

    def _row(
        self,
        pairs: Floats | Bools | float = 0.0,
        candidates: Floats | Bools | float = 0.0,
        uncounted: Bools | float = 0.0,
    ) -> Floats:
        parts = ((pairs, self._ends[0]), (candidates, self._candidates), (uncounted, self._uncounted))
        return np.concatenate([values * np.ones(len(columns)) for values, columns in parts])

    def _add(self, row: Floats, least: float) -> None:
        self._rows.append(row)
        self._least.append(float(least))


class Unsolved(Exception):
    """The solver reached a limit before it had an answer."""
