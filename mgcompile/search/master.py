"""The master problem: which units share an island and which candidates are built, and nothing else.

A column for each pair of neighbouring units says that they are joined. A plan's islands give a forest of such
pairs, and each pair costs one island. All that the master knows of loads and limits is its conflicts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from mgcompile.arrays import Bools, Floats
from mgcompile.plan.topology import components
from mgcompile.presolve.bits import mask_of, members, to_flags
from mgcompile.presolve.graph import Sources
from mgcompile.search.oracle import Conflict, IslandOracle
from mgformats import Problem, Sense

MOST_SIZE = 1900  # rows or columns; keeps the MILP quick, and within Gurobi's size-limited licence
MOST_SECONDS = 20.0


class Grouping(NamedTuple):
    groups: tuple[int, ...]  # the unit nodes of each island
    built: int
    least_price: float  # of any plan that the master allows
    surplus: float  # what it has set aside for breakers beyond one an island
    exact: bool  # whether it has paid for all of its islands


class Master:
    """Columns: the pairs, the candidates, by grid unit whether its island is no microgrid, the surplus."""

    def __init__(self, oracle: IslandOracle, counted: Sources, banned: int) -> None:
        graph, prices = oracle.graph, oracle.prices
        self._oracle, self._graph = oracle, graph
        self._ders = graph.ders if counted == graph.ders or prices.controller else graph.forming
        self._counts_all = counted != self._ders
        self._units = list(members(graph.unit_nodes))
        pairs = [
            (unit, other)
            for unit in self._units
            for other in members(graph.neighbours(1 << unit, banned))
            if unit < other
        ]
        self._ends = np.array(pairs, dtype=int).reshape(-1, 2).T
        self._radial_ties = graph.ties * bool(graph.case.rules.radial and prices.breakers)
        self._free = graph.priced & graph.ties & ~graph.dearer_than(0) & ~self._radial_ties
        self._candidates = np.array(list(members(graph.priced & ~banned & ~self._free)), dtype=int)
        grids = graph.holding(graph.forming, self._ders.candidates) & ~self._ders.nodes
        self._uncounted = np.array(list(members(grids)), dtype=int)
        self._rows: list[Floats] = []  # each is at least its entry of `_least`
        self._least: list[float] = []
        self.conflicts: list[Conflict] = []

        island, costs = prices.base + prices.controller, np.array(graph.cost)[self._candidates]
        dearest = max(costs.max(initial=1.0), island, *prices.premiums)
        self._scale = 2.0 ** round(math.log2(dearest))  # rounds nothing
        self._cost = self._row(-island, costs, -prices.controller, self._scale) / self._scale
        self._constant = island * len(self._units)
        for unit in self._units:
            self._require_a_way_out(unit)
        for unit in members(graph.holding(self._ders, 0) & ~self._ders.nodes):
            self._require_a_source(1 << unit)
        for site in graph.sites:
            self._add(-self._row(candidates=self._built(site)), -1)
        if self._ders.candidates:
            self._add(
                self._row(1.0, self._built(self._ders.candidates), 1.0),
                len(self._units) - self._ders.nodes.bit_count(),
            )
        if prices.breakers:
            self._count_breakers()

    @property
    def too_large(self) -> bool:
        return max(len(self._rows), len(self._cost)) > MOST_SIZE

    def exclude(self, conflict: Conflict) -> None:
        """Some box's units join another unit, an island's units part, or the purchases differ."""
        pairs, least = np.zeros(self._ends.shape[1]), 1 - conflict.paid.bit_count()
        for box in conflict.boxes:
            inside = self._pair_ends(box.must)
            pairs += inside.sum(axis=0) == 1
            if not box.pool:
                pairs -= inside.all(axis=0)
                least -= box.must.bit_count() - 1
        row = self._row(pairs, 1.0 * self._built(conflict.banned) - self._built(conflict.paid))
        if conflict.surplus < math.inf:
            surplus = conflict.surplus / self._scale
            self._add(surplus * row + self._row(surplus=1.0), surplus * least)
        else:
            self._add(row, least)
        self.conflicts.append(conflict)

    def solve(self, target: int, cap: float) -> Grouping | None:
        """The cheapest grouping with `target` counted islands; None only if none costs at most `cap`."""
        cost, scale = self._cost, self._scale
        rows = [-self._row(pairs=1.0, uncounted=float(not self._counts_all)), -cost]
        # The margin keeps the solver's rounding from excluding a plan that costs exactly `cap`.
        least = [float(target - len(self._units)), -min((cap - self._constant) / scale, 1e6) - 1e-5]
        while (found := self._optimum(rows + self._rows, least + self._least)) is not None:
            x, bound = found
            joined, bought, idle, _ = np.split(
                x > 0, np.cumsum([self._ends.shape[1], len(self._candidates), len(self._uncounted)])
            )
            groups, built = self._groups(joined), mask_of(self._candidates[bought].tolist())
            excused = self._graph.holding(self._ders, ~built) | mask_of(self._uncounted[idle].tolist())
            price, optimal = float(cost @ x) * scale + self._constant, bound >= cost @ x - 1e-9
            if self._graph.price(built) > cap:
                rows.append(-self._row(candidates=bought))
                least.append(1.0 - built.bit_count())
            elif price > cap + 1e-13 * abs(self._constant):
                if optimal:
                    return None
                rows.append(self._row(1 - 2 * joined, 1 - 2 * bought, 1 - 2 * idle))
                least.append(1.0 - joined.sum() - bought.sum() - idle.sum())
            elif unserved := [group for group in groups if not group & excused]:
                self._require_a_source(unserved[0])
            else:
                exact = all([self._pays_for(group, x, built) for group in groups])  # noqa: C419
                price = price if optimal else max(bound * scale + self._constant, 0.0)
                surplus = float(self._row(surplus=scale) @ x) * (1 + 1e-12)
                return Grouping(groups, built | self._free, price, surplus, exact)
        return None

    def _optimum(self, rows: list[Floats], least: list[float]) -> tuple[Floats, float] | None:
        """A solution without the solver's rounding, and the bound."""
        oracle, binary = self._oracle, self._row(1.0, 1.0, 1.0) > 0
        matrix, rhs, sense = np.array(rows), np.array(least), np.full(len(rows), Sense.GE, dtype=np.int8)
        upper = np.where(binary, 1.0, np.inf)
        problem = Problem(self._cost, csc_array(matrix), sense, rhs, np.zeros(len(upper)), upper, binary)
        oracle.spend(3 + len(rows) / 5)
        solution = oracle.backend.solve(problem, stop=oracle.stop.within(MOST_SECONDS))
        if solution.status == "infeasible":
            return None
        if solution.x is None:
            oracle.stop.check()
            raise Unsolved
        x = 1.0 * (binary & (solution.x > 0.5))
        x[~binary] = (rhs - matrix @ x)[matrix @ ~binary > 0].max(initial=0.0)
        return x, solution.bound

    def _require_a_way_out(self, unit: int) -> None:
        """To join a unit that only candidates lead to, build one that leaves this unit's surroundings."""
        graph, node = self._graph, 1 << unit
        unbuilt = graph.priced & ~self._free
        near, beside = graph.surroundings(node, unbuilt), graph.neighbours(node, unbuilt)
        exits = graph.touching(near) & ~graph.inside(near)
        far = np.logical_or(*self._pair_ends(node)) & ~np.logical_or(*self._pair_ends(beside))
        if far.any():
            self._add(self._row(0.0, self._built(exits)) * far.sum() - self._row(far), 0)

    def _require_a_source(self, group: int) -> None:
        """Nodes without a `der` unit join another, build one, or are not counted."""
        offered = self._built(self._ders.candidates & self._graph.inside(group))
        self._add(self._row(self._pair_ends(group).sum(axis=0) == 1, offered, self._among(group)), 1)

    def _pays_for(self, group: int, x: Floats, built: int) -> bool:
        """A loop of pairs, or a microgrid marked as none, saves an island's price. A new row forbids it."""
        prices, graph, rows = self._oracle.prices, self._graph, len(self._rows)
        if not prices.base + prices.controller:
            return True
        joined, loops = x[: self._ends.shape[1]] > 0, group
        while leaves := mask_of(
            node
            for node in members(loops)
            if (self._ends[:, joined & self._pair_ends(loops).all(axis=0)] == node).sum() < 2
        ):
            loops &= ~leaves
        if loops:
            self._add(-self._row(self._pair_ends(loops).all(axis=0)), 1 - loops.bit_count())
        own = 0 if group & self._ders.nodes else built & self._ders.candidates & graph.inside(group)
        row = -self._row(self._pair_ends(group).all(axis=0), self._built(own & -own), self._among(group))
        if row @ x < (least := bool(group & self._ders.nodes) - group.bit_count()) and not loops:
            self._add(row, least)
        return len(self._rows) == rows

    def _count_breakers(self) -> None:
        """So many breakers cost at least what the cheapest do. A radial plan has one for each closed tie."""
        prices, graph = self._oracle.prices, self._graph
        parts, loops = prices.parts_and_loops(graph.everything, 0)
        self._constant -= prices.base * parts
        ties, loops = self._built(self._radial_ties), loops * graph.case.rules.radial
        for premium in sorted(set(prices.premiums[: len(self._units) + int(ties.sum()) + loops])):
            saved = sum(max(premium - other, 0) for other in prices.premiums)
            row = self._row(premium, -(prices.base + premium) * ties, surplus=self._scale)
            least = prices.base * loops + premium * (len(self._units) - parts + loops) - saved
            self._add(row / self._scale, least / self._scale)

    def _groups(self, joined: Bools) -> tuple[int, ...]:
        label = components(self._graph.size, *self._ends[:, joined])
        groups: dict[int, int] = {}
        for unit in self._units:
            groups[label[unit]] = groups.get(label[unit], 0) | 1 << unit
        return tuple(groups.values())

    def _pair_ends(self, units: int) -> Bools:
        return to_flags(units, self._graph.size)[self._ends]

    def _built(self, edges: int) -> Bools:
        return to_flags(edges, len(self._graph.ends))[self._candidates]

    def _among(self, units: int) -> Bools:
        return to_flags(units, self._graph.size)[self._uncounted]

    def _row(
        self,
        pairs: ArrayLike = 0.0,
        candidates: ArrayLike = 0.0,
        uncounted: ArrayLike = 0.0,
        surplus: float = 0.0,
    ) -> Floats:
        sizes = (
            self._ends.shape[1],
            len(self._candidates),
            len(self._uncounted),
            int(self._oracle.prices.breakers > 0),
        )
        parts = zip((pairs, candidates, uncounted, surplus), sizes, strict=True)
        return np.concatenate([np.full(size, values, dtype=float) for values, size in parts])

    def _add(self, row: Floats, least: float) -> None:
        self._rows.append(row)
        self._least.append(float(least))


class Unsolved(Exception):
    """The solver reached a limit before it had an answer."""
