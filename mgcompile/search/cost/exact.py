"""The plan of least cost, with a proof: the tree takes turns with the regions, which find plans sooner."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.errors import SolverError, Stopped
from mgcompile.plan.results import Outcome
from mgcompile.presolve.graph import Partition, Piece
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.search.cost.island_costs import TOLERANCE, IslandCosts, below
from mgcompile.search.cost.polishing import LEAST_EFFORT
from mgcompile.search.cost.regions import RegionSearch
from mgcompile.search.cost.space import Goal, PlanSpace
from mgcompile.search.cost.tree import CostTree
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

FIRST_TURN = EFFORT_BETWEEN_REPORTS = 200.0
REGIONS_SHARE = 0.25  # of the tree's effort
SECONDS_BETWEEN_BOUNDS = 5.0
ENDED_EARLY = "The search for the least cost ended early: {}."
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
    goal = Goal(least_count, most_investment * (1 + 1e-9), with_investment)
    while True:
        try:
            space = PlanSpace(case, states, goal, backend, stop)
        except Stopped as reason:
            return Outcome("feasible", start, notes=(ENDED_EARLY.format(reason),))
        search = _Search(space, start, certifier, gap, on_plan, progress)
        try:
            search.run()
        except _MoreStates:
            states, start = search.oracle.states, search.best
        except (Stopped, SolverError) as reason:
            return search.outcome(str(reason))
        else:
            return search.outcome(None)


class _MoreStates(Exception):
    """The certifier added states, which changes every cost."""


class _Search:
    def __init__(
        self,
        space: PlanSpace,
        start: Bools,
        certifier: Certifier | None,
        gap: float,
        on_plan: OnPlan | None,
        progress: Listener,
    ) -> None:
        self._space, self.oracle, self._costs = space, space.oracle, IslandCosts(space)
        self._certifier, self._on_plan, self._progress = certifier, on_plan, progress
        self.oracle.examine = self._examine
        self.best, self._plan, self._value = start, space.graph.layout(start), math.inf
        self._gap = max(min(gap, 1.0), TOLERANCE)
        self._tree = CostTree(space, self._costs, space.everything, math.inf)
        self._undecided = math.inf  # the least value of a plan that was neither accepted nor refuted
        self._reported, self._reported_at = Progress("lowering the cost"), -math.inf

    @property
    def bound(self) -> float | None:
        least = min(self._tree.bound, self._undecided)
        return least if math.isfinite(least) else None

    def run(self) -> None:
        tree, regions, turn = self._tree, RegionSearch(self._costs, seed=0), FIRST_TURN
        self._value = self._value_of(self._plan)
        tree.cutoff = below(self._value, self._gap)
        while True:
            until = self.oracle.effort + turn
            while not tree.finished and self.oracle.effort < until:
                for value, plan in tree.plans(EFFORT_BETWEEN_REPORTS):
                    if self._certified(plan, value):
                        self._keep(plan, value)
                self._report()
            if tree.finished:
                return
            turn *= 2
            effort = max(REGIONS_SHARE * turn, LEAST_EFFORT)
            for plan in regions.improvements(self._plan, effort, largest=len(self._plan) - 1):
                if (value := self._value_of(plan)) < self._value:
                    self._keep(plan, value)

    def outcome(self, early: str | None) -> Outcome:
        bound, priced = self.bound, math.isfinite(self._value)
        if not early and priced and bound is not None and bound >= below(self._value):
            return Outcome("optimal", self.best, self._value)
        why = early or ("the gap was reached" if priced else "no plan could be priced")
        undecided = not early and self._undecided < self._tree.cutoff
        note = UNDECIDED if undecided else ENDED_EARLY.format(why)
        return Outcome("feasible", self.best, bound, notes=(note,))

    def _value_of(self, plan: Partition) -> float:
        return self._space.invested(plan) + sum(map(self._costs.cost, plan))

    def _keep(self, plan: Partition, value: float) -> None:
        self.best, self._plan, self._value = self._space.graph.closed(plan), plan, value
        self._tree.cutoff = below(value, self._gap)
        if self._on_plan:
            self._on_plan(self.best, value)
        self._report()

    def _report(self) -> None:
        """The bound rises by a little all the time, which is news only now and then."""
        best = self._value if math.isfinite(self._value) else None
        if best != self._reported.best or time.monotonic() > self._reported_at + SECONDS_BETWEEN_BOUNDS:
            self._reported = replace(self._reported, best=best, bound=self.bound)
            self._reported_at = time.monotonic()
        self._progress(self._reported)

    def _examine(self, piece: Piece) -> bool:
        holds = not self._certifier or self._certifier.examine(self.oracle, piece)
        if self.oracle.states is not self._space.states:
            raise _MoreStates
        return holds

    def _certified(self, plan: Partition, value: float) -> bool:
        for piece in plan:
            inconclusive = self.oracle.inconclusive
            if not self._examine(piece):
                if self.oracle.inconclusive > inconclusive:
                    self._undecided = min(self._undecided, value)
                self._costs.exclude(piece)
                return False
        return True
