"""The plan of least cost, with a proof: a tree for each choice of candidate units that a bound leaves."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.errors import SolverError, Stopped
from mgcompile.plan import topology
from mgcompile.plan.results import Outcome
from mgcompile.presolve.graph import Partition, Piece
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.search.cost.certified import CertifyingOracle
from mgcompile.search.cost.island_costs import TOLERANCE, IslandCosts, below
from mgcompile.search.cost.polishing import LEAST_EFFORT
from mgcompile.search.cost.regions import RegionSearch
from mgcompile.search.cost.space import Goal, PlanSpace
from mgcompile.search.cost.tree import CostTree
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

FIRST_TURN = EFFORT_BETWEEN_REPORTS = 200.0
SECONDS_BETWEEN_BOUNDS = 5.0
UNDECIDED = (
    "The search for the least cost passed over islands too close to their limits for the verification "
    "to decide, so it has no proof."
)

OnPlan = Callable[[Bools, float], None]


def least_cost_plan(
    case: Case,
    states: States,
    start: Bools,
    backend: Backend,
    stop: Stop,
    *,
    least_count: int,
    most_investment: float,
    with_investment: bool,
    certifier: Certifier | None = None,
    gap: float = 0.0,
    on_plan: OnPlan | None = None,
    progress: Listener = silent,
) -> Outcome:
    """The least operating cost, plus the investment if `with_investment`. `Outcome.bound` is on that sum.

    `start` must hold and be among the plans asked for. A certifier may add states; costs are on its last.
    """
    goal = Goal.within_budget(case, least_count, most_investment, with_investment)
    while True:
        search = _Search(case, states, start, goal, backend, stop, certifier, gap, on_plan, progress)
        try:
            search.run()
        except _MoreStates as more:
            states, start = more.states, search.best
        except (Stopped, SolverError) as reason:
            return search.outcome(f"The search for the least cost ended early: {reason}.")
        else:
            return search.outcome(None)


@dataclass
class _MoreStates(Exception):
    """The certifier added states, which changes every cost."""

    states: States


@dataclass
class _Search:
    case: Case
    states: States
    best: Bools
    goal: Goal
    backend: Backend
    stop: Stop
    certifier: Certifier | None
    gap: float
    on_plan: OnPlan | None
    progress: Listener
    value: float = math.inf
    _undecided: float = math.inf  # the least value of a plan that was neither accepted nor refuted
    _reported: Progress = field(default_factory=lambda: Progress("lowering the cost"))
    _reported_at: float = -math.inf
    _tree: CostTree | None = None
    _last: CertifyingOracle | None = None  # the last test of an island
    # Each is a bound, and whether each of the first few candidate units is built.
    _choices: list[tuple[float, tuple[bool, ...]]] = field(default_factory=lambda: [(-math.inf, ())])
    _at_hand: float = -math.inf  # a bound on the choice that is being searched or divided

    @property
    def cutoff(self) -> float:
        return below(self.value, max(min(self.gap, 1.0), TOLERANCE))

    @property
    def bound(self) -> float:
        at_hand = max(self._at_hand, self._tree.bound) if self._tree else self._at_hand
        return min([self.cutoff, self._undecided, at_hand, *(bound for bound, _ in self._choices[:1])])

    def run(self) -> None:
        first = tuple(self.best[len(self.case.lines) :].tolist())
        self._at_hand = self._least(())
        self._choices = [(self._at_hand, ())] if first else []
        self._explore(first, self.best)
        while self._choices and self._choices[0][0] < self.cutoff:
            self._at_hand, built = heapq.heappop(self._choices)
            if len(built) < len(first):
                for choice in (*built, False), (*built, True):
                    heapq.heappush(self._choices, (max(self._least(choice), self._at_hand), choice))
            elif built != first:
                self._explore(built)
        self._at_hand = math.inf

    def outcome(self, early: str | None) -> Outcome:
        bound = self.bound
        if not early and math.isfinite(self.value) and bound >= below(self.value):
            return Outcome("optimal", self.best, self.value)
        if not early and self._undecided < self.cutoff:
            early = UNDECIDED
        elif not early:
            why = "the gap was reached" if math.isfinite(self.value) else "no plan could be priced"
            early = f"The search for the least cost ended early: {why}."
        return Outcome("feasible", self.best, bound if math.isfinite(bound) else None, notes=(early,))

    def _space(self, built: tuple[bool, ...]) -> PlanSpace:
        """With every candidate unit that is not yet decided."""
        present = np.ones(len(self.case.units), dtype=bool)
        present[self.case.units.candidates[: len(built)]] = built
        return PlanSpace(self.case, self.states, present, self.goal, self.backend, self.stop)

    def _least(self, built: tuple[bool, ...]) -> float:
        """A bound on the plans that make these first choices: the other candidates exist, at no cost."""
        case, goal, units = self.case, self.goal, self.case.units
        decided = units.candidates[: len(built)]
        chosen, dropped = decided[list(built)], decided[[not is_built for is_built in built]]
        invested = units.cost[chosen].sum() + case.costs.microgrid * goal.least_count
        sites = [site for site in units.site[chosen] if site]
        if invested > goal.most_investment or len(set(sites)) < len(sites):
            return math.inf
        if not np.delete(units.forming, dropped).any():
            return math.inf
        space = self._space(built)
        everything, banned = space.graph.everything, space.graph.dearer_than(goal.most_investment - invested)
        boxes = space.oracle.rules.share(space.everything.boxes, everything, banned)
        if boxes is None or space.counted.bit_count() < goal.least_count:
            return math.inf
        costs = IslandCosts(space).dual.node_costs(everything, everything, banned)
        return float(costs.sum() + invested * goal.with_investment)

    def _explore(self, built: tuple[bool, ...], start: Bools | None = None) -> None:
        """The tree takes turns with the regions, which find cheap plans sooner."""
        space = self._space(built)
        costs = IslandCosts(space)
        self._last = self.certifier and CertifyingOracle(space, self.states, self.certifier)
        regions = RegionSearch(costs, partial(self._verified, quickly=True), seed=0)
        plan = () if start is None else space.pieces(start)
        if plan:
            self.value = self._value_of(costs, plan)
        tree = self._tree = CostTree(space, costs, space.everything, self.cutoff)
        turn = FIRST_TURN
        while True:
            until = space.oracle.effort + turn
            while not tree.finished and space.oracle.effort < until:
                for value, found in tree.plans(EFFORT_BETWEEN_REPORTS):
                    if self._certified(costs, found, value):
                        plan = self._keep(space, found, value)
                self._report()
            if tree.finished:
                break
            turn *= 2
            for found in regions.improvements(plan, max(turn / 4, LEAST_EFFORT), largest=len(plan) - 1):
                if (value := self._value_of(costs, found)) < self.value:
                    plan = self._keep(space, found, value)
        self._tree = None

    def _value_of(self, costs: IslandCosts, plan: Partition) -> float:
        invested = topology.investment(self.case, costs.space.plan(plan)) * self.goal.with_investment
        return invested + sum(map(costs.cost, plan))

    def _keep(self, space: PlanSpace, plan: Partition, value: float) -> Partition:
        assert self._tree
        self.best, self.value = space.plan(plan), value
        self._tree.cutoff = self.cutoff
        if self.on_plan:
            self.on_plan(self.best, value)
        self._report()
        return plan

    def _report(self) -> None:
        """The bound rises by a little all the time, which is news only now and then."""
        best, report = self.value if math.isfinite(self.value) else None, self._reported
        if best != report.best or time.monotonic() > self._reported_at + SECONDS_BETWEEN_BOUNDS:
            report = replace(report, best=best, bound=self.bound if math.isfinite(self.bound) else None)
            self._reported, self._reported_at = report, time.monotonic()
        self.progress(report)

    def _verified(self, piece: Piece, *, quickly: bool) -> bool:
        if not self._last or self._last.verified(piece, quickly=quickly):
            return True
        if self._last.states is not self.states:
            raise _MoreStates(self._last.states)
        return False

    def _certified(self, costs: IslandCosts, plan: Partition, value: float) -> bool:
        for piece in plan:
            inconclusive = self._last and self._last.inconclusive
            if not self._verified(piece, quickly=False):
                if inconclusive != (self._last and self._last.inconclusive):
                    self._undecided = min(self._undecided, value)
                costs.exclude(piece)
                return False
        return True
