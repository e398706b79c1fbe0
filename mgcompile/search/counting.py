"""The most islands, then the least investment: the improver and the proof take turns."""

from __future__ import annotations

from collections.abc import Callable

from mgcompile.search.boxes import pool_of
from mgcompile.search.graph import Layout
from mgcompile.search.improving import Improver, cheaper_than, count, outermost_first, price
from mgcompile.search.judge import Judge
from mgcompile.search.packing import Packing
from mgcompile.search.tree import Tree

FIRST_TURN, LONGEST_TURN = 100.0, 3000.0  # in the judge's units of effort


class Counting:
    """The proof's tree asks for `bound` islands; each time that fails, the bound falls by one.

    Once a plan reaches the bound, the same tree goes on for cheaper ones, if `thrifty`.
    """

    def __init__(
        self, judge: Judge, counted: int, budget: float, *, enough: int, thrifty: bool, seed: int = 0
    ) -> None:
        self.judge, self.counted, self.thrifty = judge, counted, thrifty
        graph = judge.graph
        self.best: Layout | None = None
        self.tree = Tree(judge, graph.everything, counted, 0, budget, outermost_first(graph))
        self.tree.restart(min(enough, counted.bit_count()))
        self._budget, self._enough = budget, enough
        self._improver = Improver(judge, counted, budget, seed)
        self.on_change: Callable[[], None] = lambda: None

    @property
    def bound(self) -> int:
        return self.tree.target

    @property
    def count(self) -> int:
        return min(count(self.best, self.counted), self._enough) if self.best else -1

    @property
    def investment(self) -> float:
        return price(self.judge.graph, self.best or ())

    @property
    def investment_bound(self) -> float | None:
        if self.count < self.bound:
            return None
        return min([self.investment, *(self.judge.graph.price(branch.paid) for branch in self.tree.stack)])

    @property
    def finished(self) -> bool:
        return not self.tree.stack

    def offer(self, layout: Layout | None) -> None:
        """Keep a plan that is at least as good as the best."""
        graph, tree = self.judge.graph, self.tree
        if layout and self._rank(layout) >= (self.count, -self.investment):
            self.best = layout
        if self.count == self.bound:
            tree.cap = cheaper_than(price(graph, self.best or ())) if self.thrifty else -1.0
            if tree.cap < 0:
                tree.stack.clear()
        self.on_change()

    def lower_bound(self, bound: int) -> None:
        if bound < self.bound:
            self.tree.restart(max(bound, 0))
            self.offer(None)

    def run(self) -> None:
        judge, graph = self.judge, self.judge.graph
        if not self.best and not self.finished:
            self.offer(self._improver.first_plan())
        if not self.best and not self._conceivable():
            self.tree.stack.clear()
        packing = Packing(judge, self.counted, graph.dearer_than(self._budget))
        self.tree.most_in = packing.most_in
        turn = FIRST_TURN
        while not self.finished:
            packing.grow(turn)
            self.lower_bound(packing.most())
            self._prove(turn)
            if self.best and not self.finished:
                more = self.count < self.bound
                for layout in self._improver.better_plans(self.best, turn, more=more, cheaper=self.thrifty):
                    self.offer(layout)
                    if self.finished:
                        break
            turn = min(1.5 * turn, LONGEST_TURN)

    def _prove(self, effort: float) -> None:
        until = self.judge.effort + effort
        while not self.finished and self.judge.effort < until:
            self.offer(self.tree.run(min(until - self.judge.effort, FIRST_TURN)))
            # A plan with a counted unit has at least one such island, so a target of 1 is the last.
            if self.finished and self.count < self.bound > 1:
                self.lower_bound(self.bound - 1)

    def _conceivable(self) -> bool:
        """Whether the limits could be kept with every affordable line closed and no voltage limits."""
        judge, graph = self.judge, self.judge.graph
        banned = graph.dearer_than(self._budget)
        boxes = judge.rules.share(pool_of(graph.everything), graph.everything, banned)
        return boxes is not None and all(judge.may_hold(box, banned) for box in boxes)

    def _rank(self, layout: Layout) -> tuple[int, float]:
        return min(count(layout, self.counted), self._enough), -price(self.judge.graph, layout)
