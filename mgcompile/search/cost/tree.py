"""Branch and bound on the cost: on the units to build, which share an island, the lines, and the nodes."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from itertools import count

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.presolve.bits import from_flags, lowest, members, to_flags, union
from mgcompile.presolve.graph import Partition
from mgcompile.presolve.propagation import Boxes
from mgcompile.search import branching
from mgcompile.search.branch_and_bound import Branch
from mgcompile.search.cost.island_costs import IslandCosts
from mgcompile.search.cost.space import PlanSpace

MOST_WAITING = 200_000  # past so many branches, the search is depth first and its memory stops growing


class CostTree:
    """Dives from the branch with the least bound, and looks only for plans that cost less than `cutoff`."""

    def __init__(self, space: PlanSpace, costs: IslandCosts, root: Branch, cutoff: float) -> None:
        self._space, self._costs, self.cutoff = space, costs, cutoff
        self._root: Branch | None = root
        self._waiting: list[tuple[float, int, Branch]] = []
        self._dive: list[tuple[float, int, Branch]] = []
        self._serial = count(0, -1)
        self._failures: Counter[int] = Counter()  # by an island's unit nodes
        units, graph = space.graph.case.units, space.graph
        capacity = np.bincount(graph.node_of[units.bus], units.p_max_kw, graph.size)
        self._leaders = sorted(members(graph.unit_nodes), key=lambda node: capacity[node])

    @property
    def bound(self) -> float:
        """No plan under the root that has not been yielded costs less."""
        if self._root:
            return -math.inf
        return min([self.cutoff, *(entry[0] for entry in (*self._waiting[:1], *self._dive))])

    @property
    def finished(self) -> bool:
        return not (self._root or self._dive or (self._waiting and self._waiting[0][0] < self.cutoff))

    def plans(self, effort: float = math.inf) -> Iterator[tuple[float, Partition]]:
        """Plans under the cutoff. If the caller excludes an island of one, its other wirings come next."""
        oracle = self._space.oracle
        until = oracle.effort + effort
        if self._root:
            self._dive, self._root = self._bounded([self._root], -math.inf), None
        while not self.finished and oracle.effort < until:
            if not self._dive:
                self._dive.append(heapq.heappop(self._waiting))
            bound, _, branch = self._dive[-1]
            if bound >= self.cutoff:
                children = []
            elif (choices := self._choices(branch)) is not None:
                children = self._bounded(choices, bound)
            else:
                value, plan = self._priced(branch)
                if value < self.cutoff:
                    yield value, plan
                    if self._priced(branch)[1] != plan:
                        continue
                children = []
            self._dive[-1:] = children
            if not children and len(self._waiting) < MOST_WAITING:
                while self._dive:
                    heapq.heappush(self._waiting, self._dive.pop())

    def _bounded(self, branches: list[Branch], least: float) -> list[tuple[float, int, Branch]]:
        """Those that may hold a cheaper plan, the most promising last."""
        found = filter(None, map(self._reduced, reversed(branches)))
        return sorted(
            ((max(bound, least), next(self._serial), branch) for bound, branch in found), reverse=True
        )

    def _reduced(self, given: Branch) -> tuple[float, Branch] | None:
        """A node costs at least what it does in its cheapest box, and leaves those that are too dear."""
        graph = self._space.graph
        while branch := self._space.tightened(given):
            table = self._node_costs(branch)
            cheapest = self._cheapest(table)
            bound = float(cheapest.sum()) + self._space.least_invested(branch)
            if bound >= self.cutoff:
                break
            fits = table - cheapest < self.cutoff - bound
            boxes = tuple(
                box._replace(may=from_flags(row)) for box, row in zip(branch.boxes, fits, strict=True)
            )
            dear = graph.dearer_than(self.cutoff - bound) if self._space.goal.with_investment else 0
            given = Branch(boxes, branch.paid, branch.banned | dear & ~branch.paid)
            if given == branch:
                return bound, branch
        return None

    def _node_costs(self, branch: Branch) -> Floats:
        """By box and node. An island whose cost is known has all of it on its first node."""
        costs, (boxes, paid, banned) = self._costs, branch
        table = np.empty((len(boxes), self._space.graph.size))
        for row, box in zip(table, boxes, strict=True):
            known = not box.pool and not box.undecided and costs.known(box.must, paid, banned)
            if known:
                row[:] = np.where(to_flags(box.must, len(row)), 0.0, np.inf)
                row[lowest(box.must)] = known.cost
            else:
                row[:] = costs.dual.node_costs(box.must, box.may, banned)
        return table

    def _cheapest(self, table: Floats) -> Floats:
        return np.where(to_flags(self._space.nodes, table.shape[1]), table.min(axis=0), 0.0)

    def _choices(self, branch: Branch) -> list[Branch] | None:
        """Branches that together leave no plan out; None once every island has its nodes."""
        space, graph, oracle = self._space, self._space.graph, self._space.oracle
        boxes, paid, banned = branch
        offers = space.bought & ~paid & ~banned & union(graph.inside(box.may) for box in boxes)
        if offers & graph.candidate_units:
            return self._on_offer(branch, offers & graph.candidate_units)
        # Lines come before the groups only if they leave few choices, since each repeats the grouping.
        if offers and sum(sorted(graph.cost[edge] for edge in members(offers))[:2]) > space.left(branch):
            return self._on_offer(branch, offers)
        forming = graph.holding(graph.forming, banned)
        choices = branching.on_units(graph, boxes, banned, [n for n in self._leaders if forming >> n & 1])
        if choices is None:
            if offers:
                return self._on_offer(branch, offers)
            if not any(box.undecided for box in boxes):
                return None
            if not self._settled_may_pay(branch):
                return []
            suspects = (box for box in boxes if box.undecided and self._failures[box.must & graph.unit_nodes])
            if not all(oracle.may_hold(box, banned) for box in suspects):
                return []
            choices = self._on_node(branch)
        return [Branch(choice, paid, banned) for choice in choices]

    def _on_offer(self, branch: Branch, offers: int) -> list[Branch]:
        edge = 1 << max(members(offers), key=self._space.graph.cost.__getitem__)
        return [branch._replace(banned=branch.banned | edge), branch._replace(paid=branch.paid | edge)]

    def _on_node(self, branch: Branch) -> list[Boxes]:
        space, (boxes, _, banned) = self._space, branch
        open_boxes = [index for index, box in enumerate(boxes) if box.undecided]
        for index in open_boxes:
            if choices := branching.on_route(space.oracle.rules, boxes, index, banned):
                return choices
        index = max(open_boxes, key=lambda index: boxes[index].undecided.bit_count())
        return branching.on_node(space.graph, boxes, index, banned)

    def _settled_may_pay(self, branch: Branch) -> bool:
        """Price the islands that have all their nodes, smallest first, while the bound allows."""
        settled = [box for box in branch.boxes if not box.undecided]
        for box in sorted(settled, key=lambda box: box.must.bit_count()):
            if self._costs.known(box.must, branch.paid, branch.banned):
                continue
            if self._least(branch) >= self.cutoff:
                return False
            if self._costs.wiring(box.must, branch.paid, branch.banned).cost == math.inf:
                self._failures[box.must & self._space.graph.unit_nodes] += 1
        return self._least(branch) < self.cutoff

    def _least(self, branch: Branch) -> float:
        return float(self._cheapest(self._node_costs(branch)).sum()) + self._space.least_invested(branch)

    def _priced(self, branch: Branch) -> tuple[float, Partition]:
        if not self._settled_may_pay(branch):
            return math.inf, ()
        wirings = [self._costs.wiring(box.must, branch.paid, branch.banned) for box in branch.boxes]
        plan = tuple(piece for _, piece in wirings)
        value = sum(cost for cost, _ in wirings) + self._space.invested(plan)
        return value if self._space.affords(plan) else math.inf, plan
