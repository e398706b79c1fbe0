"""The plans that build one choice of candidate units: what they invest, and the rules that they keep."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case, Costs, Rules
from mgcompile.dispatch.islands import extract, restrict
from mgcompile.plan import topology
from mgcompile.presolve.bits import from_flags, lowest, mask_of, members, union
from mgcompile.presolve.graph import Graph, Partition
from mgcompile.presolve.propagation import Box, Boxes, pool_of
from mgcompile.runtime.stopping import Stop
from mgcompile.search.oracle import IslandOracle
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States


@dataclass(frozen=True)
class Goal:
    least_count: int
    most_investment: float
    with_investment: bool = False  # in the objective, beside the operating cost

    @classmethod
    def within_budget(cls, case: Case, least_count: int, most: float, with_investment: bool = False) -> Goal:
        return cls(least_count, min(most * (1 + 1e-9), topology.spendable(case)), with_investment)


class Branch(NamedTuple):
    """The plans within these boxes that close every `closed` edge and no `banned` one."""

    boxes: Boxes
    closed: int = 0
    banned: int = 0


class PlanSpace:
    """The oracle sees a case in which the `present` units exist and nothing else is bought or required."""

    def __init__(
        self, case: Case, states: States, present: Bools, goal: Goal, backend: Backend, stop: Stop
    ) -> None:
        self.case, self.present, self.goal = case, present, goal
        plain, self.states = _plain(case, states, present)
        graph = self.graph = Graph(plain)
        self.oracle = IslandOracle(graph, self.states, backend, stop)
        units = plain.units
        node = graph.node_of[units.bus]
        self.forming = mask_of(node[units.forming].tolist())
        self.counted = mask_of(node[units.makes_microgrid].tolist())
        self.nodes = graph.everything  # those to share out
        self._spent = float(case.units.cost[present].sum())
        self._breaker: list[float] = case.pcc_costs[graph.line].tolist()
        self._breakers = from_flags(case.pcc_costs[graph.line] > 0)
        # Edges whose position changes the investment even inside an island.
        self.bought = graph.priced | (self._breakers & graph.optional)
        self._ends = [0] * len(graph.line)
        for end, steps in enumerate(graph.around):
            for _, edge in steps:
                self._ends[edge] |= 1 << end
        self._groups = [mask_of(graph.node_of[buses].tolist()) for buses in case.buses.groups.values()]
        self._load = np.bincount(graph.node_of, case.buses.p_kw)

    @property
    def everything(self) -> Branch:
        return Branch(pool_of(self.nodes))

    def beside(self, kept: Partition) -> PlanSpace:
        """The plans that have these islands. Its branches hold the other nodes only."""
        rest, edges = copy(self), union(piece.edges for piece in kept)
        microgrids = sum(1 for piece in kept if piece.nodes & self.counted)
        rest.nodes &= ~union(piece.nodes for piece in kept)
        rest.goal = replace(self.goal, least_count=max(self.goal.least_count - microgrids, 0))
        rest._spent += self.graph.price(edges) + self.case.costs.microgrid * microgrids
        rest._breakers &= ~edges
        return rest

    def plan(self, pieces: Partition) -> Bools:
        return topology.plan_of(self.case, self.graph.closed(pieces), self.present)

    def pieces(self, u: Bools) -> Partition:
        return self.graph.layout(topology.closed_lines(self.case, u))

    def investment(self, branch: Branch) -> float:
        """The least of any plan in the branch."""
        graph, total = self.graph, self._spent + self.graph.price(branch.closed)
        if self._breakers:
            closable = union(graph.inside(box.may) for box in branch.boxes) & ~branch.banned
            total += sum(self._breaker[edge] for edge in members(self._breakers & ~closable))
        microgrids = sum(1 for box in branch.boxes if box.must & self.counted)
        return total + self.case.costs.microgrid * max(microgrids, self.goal.least_count)

    def tightened(self, branch: Branch) -> Branch | None:
        """The branch without what no legal plan that holds does; None if that is all of it."""
        graph, oracle = self.graph, self.oracle
        boxes, closed, banned = branch
        oracle.spend(0.3 + union(box.may if box.pool else box.undecided for box in boxes).bit_count() / 50)
        while True:
            left = self.goal.most_investment - self.investment(Branch(boxes, closed, banned))
            if left < 0 or sum(map(self._most_microgrids, boxes)) < self.goal.least_count:
                return None
            banned |= graph.dearer_than(left) & ~closed
            ruled = tuple(self._under_rules(box, closed, banned) for box in boxes)
            if any(box.must & ~box.may for box in ruled):
                return None
            shared = oracle.rules.share(tuple(box for box in ruled if box.may), self.nodes, banned)
            if shared is None or any(not box.pool and oracle.is_cut(box, banned) for box in shared):
                return None
            if shared == boxes:
                return Branch(boxes, closed, banned)
            boxes = shared

    def has_loop(self, nodes: int, closed: int) -> bool:
        """Whether the edges that cannot open form a loop in the first connected part of `nodes`."""
        return bool(self.graph.reach(lowest(nodes), nodes, self.graph.optional & ~closed).chords)

    def _under_rules(self, box: Box, closed: int, banned: int) -> Box:
        must, may, pool = box
        rules = self.case.rules
        for together in (*self._groups, *(self._ends[edge] for edge in members(closed))):
            must |= together if together & must else 0
            may &= ~together if together & ~may else may
        if not may & self.forming:
            may = 0
        elif not pool:
            if rules.groups_apart and (own := next((group for group in self._groups if group & must), 0)):
                others = list(self._groups)
                others.remove(own)
                may &= ~union(others)
            small = must & self.counted and not self._most_microgrids(Box(must, may))
            if small or (rules.radial and self.has_loop(must, closed)):
                may = 0
        return Box(must, may, pool)

    def _most_microgrids(self, box: Box) -> int:
        most = (box.may & self.counted).bit_count()
        if least := topology.least_load(self.case):
            most = int(min(most, self._load @ self.graph.flags(box.may) // least))
        return most if box.pool else min(most, 1)


def _plain(case: Case, states: States, present: Bools) -> tuple[Case, States]:
    if "investment" not in case.features:
        return case, states
    if not present.all():
        every_line = topology.plan_of(case, np.ones(len(case.lines), dtype=bool), present)
        part = extract(case, np.ones(len(case.buses), dtype=bool), every_line)
        case, states = part.case, restrict(states, part)
    buses, lines, units = case.buses, case.lines, case.units
    plain = replace(
        case,
        buses=replace(buses, group=np.full_like(buses.group, "")),
        lines=replace(lines, pcc_cost=np.full(len(lines), np.nan)),
        units=replace(
            units,
            is_candidate=np.zeros(len(units), dtype=bool),
            cost=np.zeros(len(units)),
            site=np.full_like(units.site, ""),
        ),
        costs=Costs(),
        rules=Rules(),
    )
    return plain, states
