"""The most islands, then the least investment: the improver and the proof take turns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

from mgcompile.search.boxes import pool_of
from mgcompile.search.graph import Layout
from mgcompile.search.improving import Improver, cheaper_than, count, outermost_first, price
from mgcompile.search.judge import Judge
from mgcompile.search.packing import Packing
from mgcompile.search.scout import Scout
from mgcompile.search.tree import Tree

FIRST_TURN, LONGEST_TURN = 100.0, 3000.0  # in the judge's units of effort
EFFORT_BEFORE_SCOUT = 3000.0  # a shorter search is over before a second process has started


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
        self.start_scout: Callable[[], Scout] | None = None
        self._scout: Scout | None = None

    @property
    def count(self) -> int:
        return self._rank(self.best)[0] if self.best else -1

    @property
    def investment(self) -> float:
        return price(self.judge.graph, self.best or ())

    @property
    def bound(self) -> int:
        return max(self.tree.target, self.tree.doubted[0])

    @property
    def investment_bound(self) -> float:
        """The least that a plan with as many islands as the best one can invest."""
        if self.count < self.bound:
            return 0.0
        prices = [self.judge.graph.price(branch.paid) for branch in self.tree.stack]
        target, saving = self.tree.doubted
        return min([self.investment, *prices, *[-saving] * (target == self.count)])

    @property
    def finished(self) -> bool:
        return not self.tree.stack

    @property
    def proven(self) -> bool:
        if not self.best:
            return self.finished and self.tree.doubted[0] < 0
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

    def beats_best(self, layout: Layout) -> bool:
        return not self.best or self._rank(layout) > self._rank(self.best)

    def improvements(self, effort: float) -> Iterator[Layout]:
        if self.best:
            more = self.count < self.tree.target
            yield from self.improver.better_plans(self.best, effort, more=more, cheaper=self._thrifty)

    def run(self) -> None:
        judge, graph = self.judge, self.judge.graph
        if not self.best and not self.finished:
            self.offer(self.improver.first_plan())
        if not self.best and not self.finished and not self._conceivable():
            self.tree.restart(0).stack.clear()
        packing = Packing(judge, self.counted, graph.dearer_than(self.budget))
        self.tree.most_in = packing.most_in
        try:
            for turn in turns():
                growing = not self.finished and packing.grow(turn)
                if growing and (most := packing.most()) < self.tree.target:
                    self.tree.restart(most)
                self.offer(None)
                # While the packing still grows, it lowers the bound faster than the tree.
                self._prove(min(turn, 3 * FIRST_TURN) if growing else turn)
                if not self.finished:
                    self._improve(turn)
                if self.finished:
                    return
        finally:
            if self._scout:
                self._scout.close()

    def _prove(self, effort: float) -> None:
        judge = self.judge
        until = judge.effort + effort
        while not self.finished and judge.effort < until:
            self.offer(self.tree.run(min(until - judge.effort, FIRST_TURN)))
            self._hear_scout()

    def _improve(self, effort: float) -> None:
        if not self.best:
            self.offer(self.improver.any_plan(effort))
            return
        if self.start_scout and self.judge.effort > EFFORT_BEFORE_SCOUT:
            start, self.start_scout = self.start_scout, None
            with suppress(OSError):
                self._scout = start()
        if self._scout and self._scout.alive:
            self._scout.tell(self.judge.graph.closed(self.best), self.tree.target)
            return
        for layout in self.improvements(effort):
            self.offer(layout)
            if self.finished:
                return

    def _hear_scout(self) -> None:
        if self._scout and (closed := self._scout.latest()) is not None:
            layout = self.judge.graph.layout(closed)
            if self.beats_best(layout) and all(map(self.judge.accepts, layout)):
                self.offer(layout)

    def _conceivable(self) -> bool:
        """Whether the limits could be kept with every affordable line closed and no voltage limits."""
        judge, graph = self.judge, self.judge.graph
        banned = graph.dearer_than(self.budget)
        boxes = judge.rules.share(pool_of(graph.everything), graph.everything, banned)
        return boxes is not None and all(judge.may_hold(box, banned) for box in boxes)

    def _rank(self, layout: Layout) -> tuple[int, float]:
        return min(count(layout, self.counted), self._enough), -price(self.judge.graph, layout)
