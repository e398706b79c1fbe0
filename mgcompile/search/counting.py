"""The most islands, then the least investment: the improver and the proof take turns."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from mgcompile.search.boxes import pool_of
from mgcompile.search.graph import Layout
from mgcompile.search.improving import Improver, cheaper_than, count, outermost_first, price
from mgcompile.search.judge import Judge
from mgcompile.search.packing import Packing
from mgcompile.search.tree import Tree

FIRST_TURN, LONGEST_TURN = 100.0, 3000.0  # in the judge's units of effort


def turns() -> Iterator[float]:
    turn = FIRST_TURN
    while True:
        yield turn
        turn = min(1.5 * turn, LONGEST_TURN)


class Counting:
    """Counts the islands that hold a `counted` node, up to `enough`.

    The proof's tree asks for `bound` islands, and each time that fails the bound falls by one. Once a
    plan reaches the bound, the same tree goes on for cheaper ones if `thrifty`.
    """

    def __init__(
        self, judge: Judge, counted: int, budget: float, *, enough: int, thrifty: bool, seed: int = 0
    ) -> None:
        graph = judge.graph
        self.judge, self.counted, self.budget = judge, counted, budget
        self._enough, self._thrifty = enough, thrifty
        self.best: Layout | None = None
        self.tree = Tree(judge, graph.everything, counted, budget, outermost_first(graph))
        self.tree.restart(min(enough, counted.bit_count()))
        self.improver = Improver(judge, counted, budget, seed)
        self.on_change: Callable[[], None] = lambda: None
        # The highest target at which the proof passed over an island that was neither accepted nor refuted.
        self.doubted = -1

    @property
    def count(self) -> int:
        return self._rank(self.best)[0] if self.best else -1

    @property
    def investment(self) -> float:
        return price(self.judge.graph, self.best or ())

    @property
    def bound(self) -> int:
        return max(self.tree.target, self.doubted)

    @property
    def investment_bound(self) -> float:
        """The least that a plan with as many islands as the best one can invest."""
        if self.count < self.bound or self.count <= self.doubted:
            return 0.0
        return min([self.investment, *(self.judge.graph.price(branch.paid) for branch in self.tree.stack)])

    @property
    def finished(self) -> bool:
        return not self.tree.stack

    @property
    def proven(self) -> bool:
        if not self.best:
            return self.finished and self.doubted < 0
        return self.count == self.bound and (not self._thrifty or self.investment_bound == self.investment)

    def offer(self, layout: Layout | None) -> None:
        """Keep a plan that is at least as good as the best, and bring the proof up to date."""
        tree = self.tree
        if layout and (not self.best or self._rank(layout) >= self._rank(self.best)):
            self.best = layout
        # Any plan has an island for some counted unit, so a target of 1 is the last.
        if self.finished and self.count < tree.target > 1:
            tree.restart(tree.target - 1)
        if self.count >= tree.target:
            tree.cap = cheaper_than(self.investment) if self._thrifty else -1.0
            if tree.cap < 0:
                tree.stack.clear()
        self.on_change()

    def run(self) -> None:
        judge, graph = self.judge, self.judge.graph
        if not self.best and not self.finished:
            self.offer(self.improver.first_plan())
        if not self.best and not self.finished and not self._conceivable():
            self.tree.restart(0).stack.clear()
        packing = Packing(judge, self.counted, graph.dearer_than(self.budget))
        self.tree.most_in = packing.most_in
        for turn in turns():
            if self.count < self.tree.target and not self.finished and packing.grow(turn):
                if (most := packing.most()) < self.tree.target:
                    self.tree.restart(most)
                self.offer(None)
            self._prove(turn)
            if self.finished:
                return
            if self.best:
                more = self.count < self.tree.target
                for layout in self.improver.better_plans(self.best, turn, more=more, cheaper=self._thrifty):
                    self.offer(layout)
                    if self.finished:
                        return

    def _prove(self, effort: float) -> None:
        judge = self.judge
        until = judge.effort + effort
        while not self.finished and judge.effort < until:
            doubts = judge.doubts
            try:
                layout = self.tree.run(min(until - judge.effort, FIRST_TURN))
            finally:
                self.doubted = max(self.doubted, self.tree.target if judge.doubts > doubts else -1)
            self.offer(layout)

    def _conceivable(self) -> bool:
        """Whether the limits could be kept with every affordable line closed and no voltage limits."""
        judge, graph = self.judge, self.judge.graph
        banned = graph.dearer_than(self.budget)
        boxes = judge.rules.share(pool_of(graph.everything), graph.everything, banned)
        return boxes is not None and all(judge.may_hold(box, banned) for box in boxes)

    def _rank(self, layout: Layout) -> tuple[int, float]:
        return min(count(layout, self.counted), self._enough), -price(self.judge.graph, layout)
