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

from mgcompile.presolve.bits import mask_of, members, union
from mgcompile.presolve.graph import Partition, Piece
from mgcompile.presolve.propagation import Box, Boxes, pool_of
from mgcompile.search import branching
from mgcompile.search.completion import complete
from mgcompile.search.oracle import IslandOracle


class Branch(NamedTuple):
    """The plans within these boxes that build every `paid` candidate and no `banned` one."""

    boxes: Boxes
    paid: int = 0
    banned: int = 0


class _Deferred(Exception):
    """A branch hangs on an island that is slow to decide."""


@dataclass
class BranchAndBound:
    """Shares out `nodes` into at least `target` islands that hold a `counted` node, for at most `cap`."""

    oracle: IslandOracle
    nodes: int
    counted: int
    cap: float
    leaders: Sequence[int]  # unit nodes, in the order in which they start islands
    target: int = 0
    most_in: Callable[[int], int] | None = None  # a bound on the count within a pool's nodes
    stack: list[Branch] = field(default_factory=list)
    diving: bool = False  # build only what the whole network needs, and give the first completion untested
    thorough: bool = True  # come back to the branches that were deferred, as a proof must
    outside: int = 0  # unit nodes in no box, which may take any of `nodes` that they reach
    verified: bool = True  # put each island to the oracle's last test too
    # The best (target, -price) of a branch in which an island was neither accepted nor refuted.
    unresolved: tuple[int, float] = (-1, 0.0)
    failures: Counter[int] = field(default_factory=Counter)  # by an island's unit nodes
    _deferred: set[Branch] = field(default_factory=set)

    def restart(self, target: int) -> BranchAndBound:
        self.target, self.stack = target, [Branch(pool_of(self.nodes))]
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
                self.unresolved = max(self.unresolved, (self.target, -oracle.graph.price(branch.paid)))
            self.stack[-1:] = reversed(children)
            if plan:
                return plan
        return None

    def most(self, boxes: Boxes) -> int:
        total = 0
        for box in boxes:
            counted = (box.may & self.counted).bit_count()
            if not box.pool:
                counted = min(counted, 1)
            elif self.most_in and counted > 1:
                counted = min(counted, self.most_in(box.may))
            total += counted
        return total

    def _expand(self, branch: Branch) -> tuple[Partition | None, list[Branch]]:
        oracle, graph = self.oracle, self.oracle.graph
        paid = branch.paid
        left = self.cap - graph.price(paid)
        if left < 0:
            return None, []
        banned = branch.banned | (graph.dearer_than(left) & ~paid)
        viable = self.viable(branch.boxes, banned)
        if viable is None:
            return None, []
        boxes = viable
        unpaid = graph.priced & graph.inside(self.nodes) & ~paid & ~banned
        here = Branch(boxes, paid, banned)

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
        plan = list(complete(oracle.rules, unbuilt, banned | unpaid, self.nodes, self.outside))
        index = None if self.diving else self._first_failure(boxes, plan, banned | unpaid)
        if index is None:
            return tuple(plan), []

        box = boxes[index]
        self.failures[box.must & graph.unit_nodes] += 1
        inner = unpaid & graph.inside(box.may)
        # What the rules alone refuted, they will refute again more cheaply than an LP of the box.
        if (inner or plan[index] in oracle.failed) and not oracle.may_hold(box, banned):
            return None, []
        if inner and not (box.undecided and oracle.may_hold(box, banned | inner)):
            return None, self._on_candidate(here, inner, lambda ban: oracle.may_hold(box, ban))
        if not box.undecided:
            return None, []
        choices = branching.on_route(oracle.rules, boxes, index, banned) or branching.on_node(
            graph, boxes, index, banned, plan[index].nodes
        )
        return None, [Branch(choice, paid, banned) for choice in choices]

    def _first_failure(self, boxes: Boxes, plan: list[Piece], banned: int) -> int | None:
        """Cheap tests on every island before dear ones on any. It rewires settled islands in `plan`."""
        oracle, units = self.oracle, self.oracle.graph.unit_nodes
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
                rewired = None if box.undecided else oracle.wiring(box.must, banned, verified=self.verified)
                if rewired is None:
                    if oracle.deferrals > deferrals:
                        raise _Deferred
                    return index
                plan[index] = rewired
        return None

    def viable(self, boxes: Boxes, banned: int) -> Boxes | None:
        oracle = self.oracle
        shared = oracle.rules.share(boxes, self.nodes, banned, self.outside)
        if shared is None or self.most(shared) < self.target:
            return None
        return None if any(not box.pool and oracle.is_cut(box, banned) for box in shared) else shared

    def _has_cuts(self, box: Box) -> bool:
        units = box.may & self.oracle.graph.unit_nodes
        return not units & box.undecided and units in self.oracle.cuts

    def _on_candidate(self, here: Branch, unpaid: int, works: Callable[[int], bool]) -> list[Branch]:
        """Pay for, or ban, the candidate that first makes `works` true as they are allowed cheapest first."""
        cheapest_first = sorted(members(unpaid), key=self.oracle.graph.cost.__getitem__)

        def enough(last: int) -> bool:
            return works(here.banned | mask_of(cheapest_first[last + 1 :]))

        edge = 1 << cheapest_first[bisect_left(range(len(cheapest_first) - 1), True, key=enough)]
        return [here._replace(paid=here.paid | edge), here._replace(banned=here.banned | edge)]
