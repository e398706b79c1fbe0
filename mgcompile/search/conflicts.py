"""The subproblem of a grouping: give each island its nodes, or find a few groups that cannot all be islands.

The other units are left out of a conflict's proof, as if they could serve whatever they reach, so it holds
however they are grouped.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TypeVar

from mgcompile.presolve.bits import mask_of, members, union
from mgcompile.presolve.graph import Partition, Sources
from mgcompile.presolve.propagation import Box, pool_of
from mgcompile.search.branch_and_bound import Branch, BranchAndBound
from mgcompile.search.investment import cheaper_than
from mgcompile.search.oracle import Conflict, IslandOracle

Item = TypeVar("Item")
Steps = Generator[None, None, Item]  # yields wherever the work may pause

STEP = 50.0  # in the oracle's units of effort


class Subproblem:
    """`unaffordable` candidates are banned throughout, and appear in no conflict."""

    def __init__(self, oracle: IslandOracle, unaffordable: int) -> None:
        self._oracle, self._graph, self._unaffordable = oracle, oracle.graph, unaffordable
        self.unresolved = False  # whether a conflict rests on an island that could not be decided
        self._required = 0  # the candidates without which a group would be no microgrid
        self._surplus = self._refuted_below = math.inf

    def solve(
        self, groups: Sequence[int], built: int, surplus: float = math.inf
    ) -> Steps[Partition | list[Conflict]]:
        """A plan with these groups and at most these purchases, or conflicts of which each excludes them."""
        graph = self._graph
        grids = graph.holding(graph.forming, ~built | graph.ders.candidates)
        on_grid = union(group for group in groups if group & grids and not group & graph.ders.nodes)
        self._required, self._surplus = built & graph.ders.candidates & graph.inside(on_grid), surplus
        boxes = [Box(group, group) for group in sorted(groups, key=int.bit_count)]
        banned = self._graph.priced & ~built & ~self._unaffordable
        conflicts, self.unresolved = [], False
        # What the purchases alone rule out, they rule out under every grouping.
        anyhow = list(pool_of(graph.everything))
        if "investment" in graph.case.features and (yield from self._refuted(anyhow, banned, 0)):
            conflicts.append((yield from self._reduced(anyhow, banned, 0)))
        for box in boxes.copy():
            (alone,), _, unbuilt = self._root([box], banned)
            if not self._oracle.rules.tighten(alone, unbuilt):
                self._refuted_below = math.inf
                conflicts.append((yield from self._reduced([box], banned, 0)))
                boxes.remove(box)
        while (yield from self._refuted(boxes, banned, 0)):
            conflicts.append((yield from self._reduced(boxes, banned, 0)))
            used = union(box.must for box in conflicts[-1].boxes)
            boxes = [box for box in boxes if not box.must & used]
        if conflicts:
            return conflicts

        whole, effort = self._tree(boxes, banned), STEP
        while True:
            if plan := (yield from self._run(whole, effort)):
                return plan
            # A search of the whole would repeat a local proof under every choice that it made elsewhere.
            for near in self._around_failures(whole, boxes, banned):
                if (yield from self._refuted(near, banned, effort)):
                    return [(yield from self._reduced(near, banned, effort))]
            if not whole.stack:
                self.unresolved = whole.unresolved[0] >= 0
                self._refuted_below = whole.beyond_cap
                return [(yield from self._reduced(boxes, banned, effort))]
            effort *= 2

    def _reduced(self, boxes: list[Box], banned: int, effort: float) -> Steps[Conflict]:
        """Drop groups, then bans, then let groups part, for as long as `effort` still refutes the rest."""
        graph, asked, surplus = self._graph, self._surplus, self._refuted_below
        self._surplus = cheaper_than(surplus)
        boxes = yield from _needed(boxes, lambda kept: self._refuted(kept, banned, effort))
        units = union(box.must for box in boxes)
        # A candidate matters only if it lies near these units, and could be in an island.
        stops = units | graph.forming.nodes
        near = graph.touching(graph.surroundings(units, banned | self._unaffordable, stops))
        near &= ~graph.inside(stops) | union(graph.inside(box.must) for box in boxes)
        # With no unit outside, the boxes have to cover even the sites that they cannot reach.
        banned &= near if self._outside(units, banned) else near | graph.candidate_units
        dearest_last = sorted(members(banned), key=graph.cost.__getitem__, reverse=True)
        banned = mask_of(
            (yield from _needed(dearest_last, lambda kept: self._refuted(boxes, mask_of(kept), effort)))
        )

        def parted(whole: list[Box]) -> list[Box]:
            return [box._replace(pool=box not in whole and box.must.bit_count() > 1) for box in boxes]

        several = [box for box in boxes if box.must.bit_count() > 1 and not box.pool]
        whole = yield from _needed(several, lambda kept: self._refuted(parted(kept), banned, effort))
        self._surplus = asked
        return Conflict(tuple(parted(whole)), self._required & graph.inside(units), banned, surplus)

    def _refuted(self, boxes: list[Box], banned: int, effort: float) -> Steps[bool]:
        """With no `effort`, by propagation alone."""
        if not boxes:
            return False
        tree = self._tree(boxes, banned)
        tree.verified = False
        if effort:
            refuted = not (yield from self._run(tree, effort)) and not tree.stack
        else:
            yield
            refuted = not self._propagates(tree, tree.stack[0])
        self._refuted_below = tree.beyond_cap if refuted else self._refuted_below
        return refuted

    def _propagates(self, tree: BranchAndBound, branch: Branch) -> bool:
        """Whether the rules pass for some one size at each site. All at once would back each other up."""
        graph = self._graph
        self._oracle.spend(0.2 + tree.nodes.bit_count() / 200)
        if (here := tree.tightened(branch)) is None:
            return False
        for site in graph.sites:
            sizes = site & ~here.banned & union(graph.inside(box.may) for box in here.boxes)
            if sizes.bit_count() > 1:
                return any(
                    self._propagates(tree, here._replace(banned=here.banned | sizes ^ 1 << size))
                    for size in sorted(members(sizes), key=graph.cost.__getitem__, reverse=True)
                )
        return True

    def _run(self, tree: BranchAndBound, effort: float) -> Steps[Partition | None]:
        while tree.stack and effort > 0:
            before = self._oracle.effort
            if plan := tree.run(min(effort, STEP)):
                return plan
            effort -= self._oracle.effort - before
            yield
        return None

    def _around_failures(self, tree: BranchAndBound, boxes: list[Box], banned: int) -> Iterator[list[Box]]:
        """The group that failed most, and ever wider rings of its neighbours."""
        units = max((box.must for box in boxes), key=lambda group: tree.failures[group])
        near = [box for box in boxes if box.must & units]
        stops = union(box.must for box in boxes)
        while len(near) < len(boxes):
            yield near
            units |= self._graph.neighbours(units, banned | self._unaffordable, stops)
            wider = [box for box in boxes if box.must & units]
            if wider == near:
                return
            near, units = wider, union(box.must for box in wider)

    def _outside(self, units: int, banned: int) -> int:
        return self._graph.holding(self._graph.forming, banned | self._unaffordable) & ~units

    def _root(self, boxes: list[Box], banned: int) -> Branch:
        """An island may hold any other site, but not with a forming unit built there."""
        graph, units = self._graph, union(box.must for box in boxes)
        banned |= self._unaffordable | graph.forming.candidates & ~graph.inside(units)
        stops = units | graph.forming.nodes
        widened = tuple(box._replace(may=graph.surroundings(box.must, banned, stops)) for box in boxes)
        # The tree itself closes the edges that a rule or a price may speak against.
        free = 0 if graph.ties_matter else graph.priced & ~graph.candidate_units & ~banned
        return Branch(widened, free | self._required & graph.inside(units), banned)

    def _tree(self, boxes: list[Box], banned: int) -> BranchAndBound:
        graph, root, units = self._graph, self._root(boxes, banned), union(box.must for box in boxes)
        others, leaders = self._outside(units, banned), list(members(units & graph.unit_nodes))
        nodes = union(box.may for box in root.boxes) if others else graph.everything
        return BranchAndBound(
            self._oracle,
            nodes,
            Sources(),
            self._surplus,
            leaders,
            stack=[root],
            outside=others,
            surplus_only=True,
        )


def _needed(items: list[Item], enough: Callable[[list[Item]], Steps[bool]]) -> Steps[list[Item]]:
    """What is left of `items` after dropping halves, quarters and so on while the rest is `enough`."""
    chunks = [items] if items else []
    while chunks:
        chunk = chunks.pop()
        rest = [item for item in items if item not in chunk]
        if (yield from enough(rest)):
            items = rest
        elif len(chunk) > 1:
            chunks += [chunk[: len(chunk) // 2], chunk[len(chunk) // 2 :]]
    return items
