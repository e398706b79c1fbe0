"""Depth-first search for a plan with enough islands and a low enough price.

It groups the units first, since that fixes the count. Then it completes the rest greedily, and branches only
where that fails. A candidate stays out of the completion until the search has had to pay for it.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mgcompile.presolve.bits import lowest, mask_of, members, union
from mgcompile.presolve.graph import Partition, Piece, Sources
from mgcompile.presolve.propagation import Box, Boxes, pool_of
from mgcompile.search import branching
from mgcompile.search.completion import complete
from mgcompile.search.oracle import IslandOracle
from mgcompile.search.planning import enforce, forbidden_loops


class Branch(NamedTuple):
    """The plans within these boxes that build every `paid` candidate and no `banned` one."""

    boxes: Boxes
    paid: int = 0
    banned: int = 0


class _Deferred(Exception):
    """A branch hangs on an island that is slow to decide."""


@dataclass
class BranchAndBound:
    """Shares out `nodes` into at least `target` islands that hold a `counted` unit, for at most `cap`."""

    oracle: IslandOracle
    nodes: int
    counted: Sources
    cap: float
    leaders: Sequence[int]  # unit nodes, in the order in which they start islands
    target: int = 0
    most_in: Callable[[int], int] | None = None  # a bound on the count within a pool's nodes
    stack: list[Branch] = field(default_factory=list)
    diving: bool = False  # build only what the whole network needs, and give the first completion untested
    thorough: bool = True  # come back to the branches that were deferred, as a proof must
    outside: int = 0  # unit nodes in no box, which may take any of `nodes` that they reach
    verified: bool = True  # put each island to the oracle's last test too
    surplus_only: bool = False  # `cap` is on the surplus (see `Prices`), not on the investment
    beyond_cap: float = math.inf  # the least that a branch can cost which was dropped for its price
    # The best (target, -price) of a branch in which an island was neither accepted nor refuted.
    unresolved: tuple[int, float] = (-1, 0.0)
    failures: Counter[int] = field(default_factory=Counter)  # by an island's leaders
    _deferred: set[Branch] = field(default_factory=set)

    def restart(self, target: int, banned: int = 0) -> BranchAndBound:
        self.target, self.stack = target, [Branch(pool_of(self.nodes), banned=banned)]
        return self

    def run(self, effort: float = math.inf) -> Partition | None:
        """The next plan, or None once the stack is empty or the effort spent. An exception loses nothing."""
        oracle = self.oracle
        until = oracle.effort + effort
        while self.stack and oracle.effort < until:
            oracle.spend(0.3 + self.nodes.bit_count() / 40)
            branch, inconclusive = self.stack[-1], oracle.inconclusive
            try:
                with oracle.deferring(branch not in self._deferred):
                    plan, children = self._expand(branch)
            except _Deferred:
                # Its turn comes last, when another plan may have made it needless.
                self._deferred.add(branch)
                self.stack = [branch] * self.thorough + self.stack[:-1]
                continue
            if oracle.inconclusive > inconclusive and not plan:
                self.unresolved = max(self.unresolved, (self.target, -self.least(branch)))
            self.stack[-1:] = reversed(children)
            if plan:
                return plan
        return None

    def least(self, branch: Branch) -> float:
        """What `cap` bounds, for any plan in the branch."""
        if self.diving:
            return self.oracle.graph.price(branch.paid)
        if self.surplus_only:
            return self.oracle.prices.least_surplus(*branch)
        return self.oracle.prices.least(*branch, self.nodes, self.counted, self.target)

    def tightened(self, branch: Branch) -> Branch | None:
        """The branch without what the cap and the rules exclude; None if that is all of it."""
        oracle, (boxes, paid, banned) = self.oracle, branch
        while self._within_cap(least := self.least(branch)):
            if not self.surplus_only:
                banned |= oracle.prices.dearer_than(self.cap - least, self.nodes) & ~paid
            if "investment" not in oracle.graph.case.features:
                viable = self.viable(boxes, banned)
                return None if viable is None else Branch(viable, paid, banned)
            enforced = enforce(oracle.rules, boxes, paid, banned)
            if enforced is None or (viable := self.viable(*enforced)) is None:
                return None
            boxes, banned = viable, enforced[1]
            if branch == (branch := Branch(boxes, paid, banned)):
                return branch
        return None

    def _within_cap(self, price: float) -> bool:
        if price > self.cap:
            self.beyond_cap = min(self.beyond_cap, price)
        return price <= self.cap

    def _most(self, boxes: Boxes, banned: int) -> int:
        graph, total = self.oracle.graph, 0
        sources = graph.holding(self.counted, banned)
        for box in boxes:
            counted = (box.may & sources).bit_count()
            if self.counted == graph.ders:
                counted = min(counted, self.oracle.rules.room_for(box.may))
            if not box.pool:
                counted = min(counted, 1)
            elif self.most_in and counted > 1:
                counted = min(counted, self.most_in(box.may))
            total += counted
        return total

    def _expand(self, branch: Branch) -> tuple[Partition | None, list[Branch]]:
        oracle, graph = self.oracle, self.oracle.graph
        if (here := self.tightened(branch)) is None:
            return None, []
        boxes, paid, banned = here
        unpaid = graph.priced & graph.inside(self.nodes) & ~paid & ~banned

        unbuilt = self.viable(boxes, banned | unpaid) if unpaid else boxes
        if unbuilt is None:
            return None, self._on_candidate(here, unpaid, lambda ban: self.viable(boxes, ban) is not None)
        if self.diving:
            boxes, banned = unbuilt, banned | unpaid
        # A group that has failed an exact test is likely to again; find out before building on it.
        suspects = (box for box in boxes if not box.pool and self._has_cuts(box))
        if not all(oracle.may_hold(box, banned) for box in suspects):
            return None, []
        if (choices := branching.on_units(graph, boxes, banned, self.leaders)) is not None:
            return None, [Branch(choice, paid, banned) for choice in choices]
        return self._complete(here, unbuilt, unpaid)

    def _complete(self, here: Branch, unbuilt: Boxes, unpaid: int) -> tuple[Partition | None, list[Branch]]:
        oracle, graph = self.oracle, self.oracle.graph
        boxes, paid, banned = here
        completed = complete(oracle.rules, unbuilt, banned | unpaid, self.nodes, self.outside)
        if self.diving:
            return completed, []
        if oracle.prices.breakers and not self._within_cap(self._price(completed, here)):
            choices = branching.on_breaker(graph, boxes, banned, completed, oracle.prices.opened(completed))
            return None, [Branch(choice, paid, banned) for choice in choices]
        plan = list(completed)
        if (index := self._first_failure(boxes, plan, banned | unpaid)) is None:
            # Other borders in the same branch may need cheaper breakers.
            return tuple(plan), [here] * bool(oracle.prices.breakers)

        box = boxes[index]
        self.failures[box.must & mask_of(self.leaders)] += 1
        if looped := forbidden_loops(graph, plan[index]) & box.undecided:
            choices = branching.with_and_without(boxes, index, 1 << lowest(looped))
            return None, [Branch(choice, paid, banned) for choice in reversed(choices)]
        inner = unpaid & graph.inside(box.may)
        # What the rules alone refuted, they will refute again more cheaply than an LP of the box.
        if (inner or plan[index] in oracle.failed) and not oracle.may_hold(box, banned):
            return None, []
        if inner and not (box.undecided and oracle.may_hold(box, banned | inner)):
            return None, self._on_candidate(here, inner, lambda ban: oracle.may_hold(box, ban))
        if not box.undecided:
            # `wiring` opens no line that would take a breaker.
            edges = graph.inside(box.must) & graph.optional & oracle.prices.breakers & ~paid & ~banned
            return None, _on_edge(here, lowest(edges)) if edges and oracle.may_hold(box, banned) else []
        choices = branching.on_route(oracle.rules, boxes, index, banned) or branching.on_node(
            graph, boxes, index, banned, plan[index].nodes
        )
        return None, [Branch(choice, paid, banned) for choice in choices]

    def _price(self, plan: Partition, here: Branch) -> float:
        if self.surplus_only:
            return self.least(here._replace(boxes=tuple(Box(nodes, nodes) for nodes, _ in plan)))
        return self.oracle.prices.of(plan)

    def _first_failure(self, boxes: Boxes, plan: list[Piece], banned: int) -> int | None:
        """Cheap tests on every island before dear ones on any. It rewires settled islands in `plan`."""
        oracle, units = self.oracle, mask_of(self.leaders)
        order = sorted(range(len(boxes)), key=lambda index: -self.failures[boxes[index].must & units])
        # A node that the completion put outside its box is the failure of an island that could have had it.
        if strays := union(piece.nodes & ~box.may for piece, box in zip(plan, boxes, strict=True)):
            undecided = [index for index in order if boxes[index].undecided]
            return next((index for index in undecided if boxes[index].undecided & strays), undecided[0])
        for test in (oracle.plausible, oracle.holds, *[oracle.accepts] * self.verified):
            for index in order:
                box = boxes[index]
                if test(plan[index]):
                    continue
                deferrals = oracle.deferrals
                closed = plan[index].edges & oracle.graph.optional & oracle.prices.breakers
                rewired = (
                    None if box.undecided else oracle.wiring(box.must, banned, closed, verified=self.verified)
                )
                if rewired is None:
                    if oracle.deferrals > deferrals:
                        raise _Deferred
                    return index
                plan[index] = rewired
        return None

    def viable(self, boxes: Boxes, banned: int) -> Boxes | None:
        oracle = self.oracle
        shared = oracle.rules.share(boxes, self.nodes, banned, self.outside)
        if shared is None or self._most(shared, banned) < self.target:
            return None
        return None if any(not box.pool and oracle.is_cut(box, banned) for box in shared) else shared

    def _has_cuts(self, box: Box) -> bool:
        units = box.may & self.oracle.graph.forming.nodes
        return not units & box.undecided and units in self.oracle.cuts

    def _on_candidate(self, here: Branch, unpaid: int, works: Callable[[int], bool]) -> list[Branch]:
        """Pay for, or ban, the candidate that first makes `works` true as they are allowed cheapest first."""
        cheapest_first = sorted(members(unpaid), key=self.oracle.graph.cost.__getitem__)

        def enough(last: int) -> bool:
            return works(here.banned | mask_of(cheapest_first[last + 1 :]))

        return _on_edge(here, cheapest_first[bisect_left(range(len(cheapest_first) - 1), True, key=enough)])


def _on_edge(here: Branch, edge: int) -> list[Branch]:
    return [here._replace(paid=here.paid | 1 << edge), here._replace(banned=here.banned | 1 << edge)]
