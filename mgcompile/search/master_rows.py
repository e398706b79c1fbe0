"""The master problem's columns and rows.

A column for each pair of neighbouring unit nodes says that they are joined. A plan's islands give a forest of
such pairs, so each pair, and each site where nothing is built, is one island less.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgcompile.arrays import Bools, Floats
from mgcompile.plan.topology import components
from mgcompile.presolve.bits import mask_of, members, to_flags
from mgcompile.presolve.graph import Graph, Sources
from mgcompile.search.investment import Prices
from mgcompile.search.oracle import Conflict


class Choice(NamedTuple):
    """A solution of the master."""

    groups: tuple[int, ...]  # the nodes with a forming unit, by island
    built: int
    uncounted: int
    surplus: float


class MasterRows:
    """Each of `rows` is at least its entry of `least`. The investment is `scale * cost @ x + constant`.

    Columns: the pairs; the candidates; by grid unit, whether its island is `uncounted` as a microgrid; by
    node with only candidates, whether it is `vacant`; and, where breakers cost, the surplus (see `Prices`).
    """

    def __init__(self, graph: Graph, prices: Prices, counted: Sources, banned: int) -> None:
        self._graph, self._prices = graph, prices
        self._ders = graph.ders if counted == graph.ders or prices.controller else graph.forming
        self._units = list(members(graph.unit_nodes))
        pairs = [
            (unit, other)
            for unit in self._units
            for other in members(graph.neighbours(1 << unit, banned, graph.forming.nodes))
            if unit < other
        ]
        self._ends = np.array(pairs, dtype=int).reshape(-1, 2).T
        self._radial_ties = graph.ties * bool(graph.case.rules.radial and prices.breakers)
        self._free = graph.priced & graph.ties & ~graph.dearer_than(0) & ~self._radial_ties
        grids = graph.holding(graph.forming, self._ders.candidates) & ~self._ders.nodes
        self._candidates, self._uncounted, self._vacant = (
            np.array(list(members(mask)), dtype=int)
            for mask in (graph.priced & ~banned & ~self._free, grids, graph.unit_nodes & ~graph.forming.nodes)
        )
        self._sizes = [len(pairs), *map(len, (self._candidates, self._uncounted, self._vacant))]
        self.rows: list[Floats] = []
        self.least: list[float] = []

        island, costs = prices.base + prices.controller, np.array(graph.cost)[self._candidates]
        self.scale = 2.0 ** round(math.log2(max(costs.max(initial=1.0), island, *prices.premiums)))  # exact
        self.cost = self.row(-island, costs, -prices.controller, -island, self.scale) / self.scale
        self.constant = island * len(self._units)
        self.binary = self.row(1, 1, 1, 1) > 0
        self.lost_islands = self.row(1, 0, counted == self._ders, 1)
        for unit in self._units:
            self._require_a_way_out(unit)
        for node in self._vacant.tolist():
            self._define_vacancy(1 << node)
        for site in graph.sites:
            self._add(-self.row(candidates=self._built(site)), -1)
        if prices.breakers:
            self._count_breakers()

    def row(
        self,
        pairs: ArrayLike = 0.0,
        candidates: ArrayLike = 0.0,
        uncounted: ArrayLike = 0.0,
        vacant: ArrayLike = 0.0,
        surplus: float = 0.0,
    ) -> Floats:
        parts = zip((pairs, candidates, uncounted, vacant), self._sizes, strict=True)
        binaries = [np.full(size, values, dtype=float) for values, size in parts]
        return np.concatenate([*binaries, [surplus] * bool(self._prices.breakers)])

    def choice(self, x: Floats) -> Choice:
        joined, bought, uncounted, vacant, _ = np.split(x > 0, np.cumsum(self._sizes))
        label = components(self._graph.size, *self._ends[:, joined])
        groups: dict[int, int] = {}
        for unit in members(self._graph.unit_nodes & ~mask_of(self._vacant[vacant].tolist())):
            groups[label[unit]] = groups.get(label[unit], 0) | 1 << unit
        return Choice(
            tuple(groups.values()),
            self._free | mask_of(self._candidates[bought].tolist()),
            mask_of(self._uncounted[uncounted].tolist()),
            float(self.row(surplus=self.scale) @ x),
        )

    def exclude(self, conflict: Conflict) -> None:
        """Some box's units join another unit, an island's units part, or the purchases differ."""
        row = self.row(candidates=1.0 * self._built(conflict.banned) - self._built(conflict.paid))
        least = 1 - conflict.paid.bit_count()
        for must, _, pool in conflict.boxes:
            if not pool or must != self._graph.everything:
                inside = self._pair_ends(must)
                row += self.row(inside.sum(axis=0) == 1, vacant=self._among(must)[1])
                if not pool:
                    row -= self.row(inside.all(axis=0))
                    least -= must.bit_count() - 1
        if conflict.surplus < math.inf:
            surplus = conflict.surplus / self.scale
            self._add(surplus * row + self.row(surplus=1.0), surplus * least)
        else:
            self._add(row, least)

    def cut_off_overcount(self, choice: Choice) -> bool:
        """Add a row if a group is counted though it has no `der` unit."""
        excused = self._graph.holding(self._ders, ~choice.built) | choice.uncounted
        if group := next((group for group in choice.groups if not group & excused), 0):
            offered = self._built(self._ders.candidates & self._graph.inside(group))
            self._add(self.row(self._pair_ends(group).sum(axis=0) == 1, offered, *self._among(group)), 1)
        return bool(group)

    def cut_off_undercount(self, choice: Choice, x: Floats) -> bool:
        """Add rows if a loop of pairs, or a microgrid marked as none, saves the price of an island."""
        rows, joined = len(self.rows), x[: self._sizes[0]] > 0
        for group in choice.groups if self._prices.base + self._prices.controller else ():
            existing = bool(group & self._ders.nodes)
            own = 0 if existing else choice.built & self._ders.candidates & self._graph.inside(group)
            row = self.row(self._pair_ends(group).all(axis=0), self._built(own & -own), self._among(group)[0])
            if loops := self._on_loops(group, joined):
                self._add(-self.row(self._pair_ends(loops).all(axis=0)), 1 - loops.bit_count())
            elif row @ x > group.bit_count() - existing:
                self._add(-row, existing - group.bit_count())
        return len(self.rows) > rows

    def _on_loops(self, nodes: int, joined: Bools) -> int:
        ends = self._ends[:, joined & self._pair_ends(nodes).all(axis=0)]
        leaves = mask_of(node for node in members(nodes) if (ends == node).sum() < 2)
        return self._on_loops(nodes & ~leaves, joined) if leaves else nodes

    def _require_a_way_out(self, unit: int) -> None:
        """A distant partner takes a candidate line out of this unit's surroundings, or a vacant site."""
        graph, node = self._graph, 1 << unit
        unbuilt, far = graph.priced & ~self._free, self._pair_ends(node).any(axis=0)
        for stops in graph.forming.nodes, graph.unit_nodes:
            near, beside = (find(node, unbuilt, stops) for find in (graph.surroundings, graph.neighbours))
            exits = self._built(graph.touching(near) & ~graph.inside(near))
            if (beyond := far & ~self._pair_ends(beside).any(axis=0)).any():
                ways = self.row(candidates=exits, vacant=self._among(beside & stops)[1])
                self._add(ways * beyond.sum() - self.row(beyond), 0)
            far &= ~beyond

    def _define_vacancy(self, node: int) -> None:
        graph = self._graph
        offered, (uncounted, vacant) = graph.forming.candidates & graph.inside(node), self._among(node)
        self._add(self.row(candidates=self._built(offered), vacant=vacant), 1)
        for sizes in sorted({offered & (graph.rivals(1 << unit) | 1 << unit) for unit in members(offered)}):
            self._add(-self.row(candidates=self._built(sizes), vacant=vacant), -1)
        if uncounted.any():
            self._add(-self.row(uncounted=uncounted, vacant=vacant), -1)
        for pair in np.flatnonzero(self._pair_ends(node).any(axis=0)):
            self._add(-self.row(np.arange(self._sizes[0]) == pair, vacant=vacant), -1)

    def _count_breakers(self) -> None:
        """So many breakers cost at least what the cheapest do. A radial plan has one for each closed tie."""
        prices, graph = self._prices, self._graph
        parts, loops = prices.parts_and_loops(graph.everything, 0)
        self.constant -= prices.base * parts
        ties, loops = self._built(self._radial_ties), loops * graph.case.rules.radial
        for premium in sorted(set(prices.premiums[: len(self._units) + int(ties.sum()) + loops])):
            saved = sum(max(premium - other, 0) for other in prices.premiums)
            row = self.row(premium, -(prices.base + premium) * ties, 0, premium, self.scale)
            least = prices.base * loops + premium * (len(self._units) - parts + loops) - saved
            self._add(row / self.scale, least / self.scale)

    def _pair_ends(self, units: int) -> Bools:
        return to_flags(units, self._graph.size)[self._ends]

    def _built(self, edges: int) -> Bools:
        return to_flags(edges, len(self._graph.ends))[self._candidates]

    def _among(self, nodes: int) -> tuple[Bools, Bools]:
        """Their `uncounted` and their `vacant` columns."""
        flags = to_flags(nodes, self._graph.size)
        return flags[self._uncounted], flags[self._vacant]

    def _add(self, row: Floats, least: float) -> None:
        self.rows.append(row)
        self.least.append(float(least))
