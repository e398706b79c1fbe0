"""Logic-based Benders decomposition: the master groups the units, and its subproblem assigns the other nodes.

A depth-first search proves the same local fact again under every choice that it made elsewhere. Here each
such fact is proven once, as a conflict, and the master combines them.
"""

from __future__ import annotations

import math

from mgcompile.presolve.graph import Partition, Sources
from mgcompile.search.conflicts import Steps, Subproblem
from mgcompile.search.master import Grouping, Master, Unsolved
from mgcompile.search.oracle import IslandOracle

# Any grouping below a price is found several times faster than the cheapest, so the master is asked for one
# up to a level above the bound. Both constants are shares of its price scale.
LEVEL_ABOVE_BOUND = 0.5
FINEST_STEP = 1e-4  # between two prices that the master tells apart


class Benders:
    def __init__(self, oracle: IslandOracle, counted: Sources, budget: float) -> None:
        unaffordable = oracle.graph.dearer_than(budget)
        self.master = Master(oracle, counted, unaffordable)
        self._known = oracle.conflicts[unaffordable]
        for conflict in self._known:
            self.master.exclude(conflict)
        self._by_levels = "investment" in oracle.graph.case.features
        step = oracle.prices.step
        self._step = step if step > FINEST_STEP * self.master.price_scale else 0.0
        self._short_of_breakers, self._bound_is_stale = 0, False
        self._planned: Grouping | None = None
        self._subproblem = Subproblem(oracle, unaffordable)
        self._steps: Steps[Partition | None] | None = None
        self._unsolved = False
        self.refuted = False  # no plan answers the last question
        self.least_price = (-1, 0.0)  # a target, and the least that a plan which reaches it can cost
        self.unresolved = (-1, 0.0)  # as in `BranchAndBound`

    @property
    def usable(self) -> bool:
        return not self._unsolved and not self.master.too_large

    def step(self, target: int, cap: float) -> Partition | None:
        """Work a little on finding a plan with `target` counted islands for at most `cap`."""
        self.refuted = False
        known, price = self.least_price
        if self._steps is None or known != target or price > cap:
            self._steps = self._iteration(target, cap)
        steps, self._steps = self._steps, None  # an exception ends a generator
        try:
            next(steps)
        except StopIteration as end:
            return end.value
        except Unsolved:
            self._unsolved = True
        else:
            self._steps = steps
        return None

    def _level(self, least: float, cap: float) -> float | None:
        level = least + LEVEL_ABOVE_BOUND * self.master.price_scale
        if not self._by_levels or (level >= cap and not self._step):
            return None
        return min(level, cap) // self._step * self._step if self._step else level

    def _iteration(self, target: int, cap: float) -> Steps[Partition | None]:
        known, least = self.least_price
        level = self._level(least, cap) if known == target and not self._bound_is_stale else None
        self._bound_is_stale = False
        grouping = self.master.solve(target, cap if level is None else level, cheapest=level is None)
        if grouping is None:
            above = math.inf if level is None else level + self._step
            self.refuted = level is None or above > cap
            # With no cap the levels would rise for ever, so the next question is whether any price will do.
            self._bound_is_stale = math.isinf(cap)
            self.least_price = self.least_price if self.refuted else (target, above)
            return None
        self.least_price = (target, max(grouping.least_price, least * (known == target)))
        if grouping == self._planned and grouping.exact:
            raise Unsolved  # its plan was no better, which only rounding can cause
        found = yield from self._subproblem.solve(grouping.groups, grouping.built, grouping.surplus)
        if not isinstance(found, list):
            self._planned = grouping
            return found
        if self._subproblem.unresolved:
            self.unresolved = max(self.unresolved, (target, -self.least_price[1]))
        else:
            self._known += found
        if any(conflict.surplus < math.inf for conflict in found):
            # One level can take very many such rounds, so the bound is renewed after 1, 2, 4, ... of them.
            self._short_of_breakers += 1
            self._bound_is_stale = self._short_of_breakers.bit_count() == 1
        for conflict in found:
            self.master.exclude(conflict)
        return None
