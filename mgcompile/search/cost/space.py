"""The plans that a question allows: enough microgrids, a cap on the investment, and the case's rules."""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass, replace

from mgcompile.case.model import Case
from mgcompile.plan import topology
from mgcompile.presolve.bits import from_flags, mask_of, members, union
from mgcompile.presolve.graph import Graph, Partition
from mgcompile.presolve.propagation import Box, pool_of
from mgcompile.runtime.stopping import Stop
from mgcompile.search.branch_and_bound import Branch, BranchAndBound
from mgcompile.search.oracle import IslandOracle
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States


@dataclass(frozen=True)
class Goal:
    least_count: int
    most_investment: float
    with_investment: bool = False  # in the objective, beside the operating cost


class PlanSpace:
    def __init__(self, case: Case, states: States, goal: Goal, backend: Backend, stop: Stop) -> None:
        graph = self.graph = Graph(case)
        self.states, self.goal = states, goal
        self.oracle = IslandOracle(graph, states, backend, stop)
        self._cap = min(goal.most_investment, topology.spendable(case))
        self._rules = BranchAndBound(
            self.oracle, graph.everything, graph.ders, math.inf, (), goal.least_count
        )
        # Edges whose position changes the investment, or the units, of an island on given nodes.
        self.bought = mask_of(edge for edge in members(graph.priced) if graph.cost[edge] > 0)
        self.bought |= graph.candidate_units | (from_flags(case.pcc_costs[graph.line] > 0) & graph.optional)

    @property
    def nodes(self) -> int:
        return self._rules.nodes

    @property
    def everything(self) -> Branch:
        return Branch(pool_of(self.nodes))

    def within(self, region: Partition, kept: Partition) -> PlanSpace:
        """The ways to replace some islands of a plan. Its investments are those within the region."""
        graph, prices, rules, part = self.graph, self.oracle.prices, self._rules, copy(self)
        part._cap = max(self._cap - prices.of(region + kept), 0.0) + prices.of(region)
        part._rules = replace(
            rules,
            nodes=union(piece.nodes for piece in region),
            target=max(rules.target - graph.count(kept, graph.ders), 0),
        )
        return part

    def affords(self, plan: Partition) -> bool:
        return self.oracle.prices.of(plan) <= self._cap

    def left(self, branch: Branch) -> float:
        """The most that a plan in the branch can spend beyond what is certain."""
        return self._cap - self._rules.least(branch)

    def invested(self, plan: Partition) -> float:
        """The investment's part of the objective."""
        return self.oracle.prices.of(plan) if self.goal.with_investment else 0.0

    def least_invested(self, branch: Branch) -> float:
        return self._rules.least(branch) if self.goal.with_investment else 0.0

    def tightened(self, branch: Branch) -> Branch | None:
        """The branch without what no allowed plan that holds does; None if that is all of it."""
        undecided = union(box.may if box.pool else box.undecided for box in branch.boxes)
        self.oracle.spend(0.3 + undecided.bit_count() / 50)
        paid_lines = [mask_of(self.graph.ends[edge]) for edge in members(branch.paid)]
        tight = None
        while branch != tight:
            if (left := self.left(branch)) < 0:
                return None
            banned = branch.banned | self.graph.dearer_than(left) & ~branch.paid
            if not (found := self._rules.tightened(branch._replace(banned=banned))):
                return None
            boxes = tuple(_kept_together(box, paid_lines) for box in found.boxes)
            tight, branch = branch, found._replace(boxes=boxes)
        return tight


def _kept_together(box: Box, sets: list[int]) -> Box:
    must, may, pool = box
    for nodes in sets:
        must |= nodes if nodes & must else 0
        may &= ~nodes if nodes & ~may else may
    return Box(must, may, pool)
