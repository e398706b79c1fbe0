"""The subproblem of a grouping: give each island its nodes, or find a few groups that cannot all be islands.

A conflict is a `Branch` whose boxes hold only units. It says that no plan without the banned candidates makes
an island of just each box's units, or of a pool's any number of islands. The other units are left out of its
proof, as if they could serve whatever they reach, so it holds however they are grouped.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TypeVar

from mgcompile.presolve.bits import mask_of, members, union
from mgcompile.presolve.graph import Partition
from mgcompile.presolve.propagation import Box
from mgcompile.search.branch_and_bound import Branch, BranchAndBound
from mgcompile.search.oracle import IslandOracle

Item = TypeVar("Item")
Steps = Generator[None, None, Item]  # yields wherever the work may pause

STEP = 50.0  # in the oracle's units of effort


class Subproblem:
    """`unaffordable` candidates are banned throughout, and appear in no conflict."""

    def __init__(self, oracle: IslandOracle, unaffordable: int) -> None:
        self._oracle, self._graph, self._unaffordable = oracle, oracle.graph, unaffordable
        self.unresolved = False  # whether a conflict rests on an island that could not be decided

    def solve(self, groups: Sequence[int], built: int) -> Steps[Partition | list[Branch]]:
        """A plan with these groups, or conflicts of which each excludes them."""
        boxes = [Box(group, group) for group in sorted(groups, key=int.bit_count)]
        banned = self._graph.priced & ~built & ~self._unaffordable
        conflicts, self.unresolved = [], False
        for box in boxes.copy():
            if not self._oracle.rules.tighten(self._widened(box, banned), banned | self._unaffordable):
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
                return [(yield from self._reduced(boxes, banned, effort))]
            effort *= 2

    def _reduced(self, boxes: list[Box], banned: int, effort: float) -> Steps[Branch]:
        """Drop groups, then bans, then let groups part, for as long as `effort` still refutes the rest."""
        graph = self._graph
        boxes = yield from _needed(boxes, lambda kept: self._refuted(kept, banned, effort))
        units = union(box.must for box in boxes)
        # A candidate matters only if it lies near these units, and could be in an island.
        between_groups = graph.inside(graph.unit_nodes) & ~union(graph.inside(box.must) for box in boxes)
        banned &= graph.touching(graph.surroundings(units, banned | self._unaffordable)) & ~between_groups
        dearest_last = sorted(members(banned), key=graph.cost.__getitem__, reverse=True)
        banned = mask_of(
            (yield from _needed(dearest_last, lambda kept: self._refuted(boxes, mask_of(kept), effort)))
        )

        def parted(whole: list[Box]) -> list[Box]:
            return [box._replace(pool=box not in whole and box.must.bit_count() > 1) for box in boxes]

        several = [box for box in boxes if box.must.bit_count() > 1]
        whole = yield from _needed(several, lambda kept: self._refuted(parted(kept), banned, effort))
        return Branch(tuple(parted(whole)), banned=banned)

    def _refuted(self, boxes: list[Box], banned: int, effort: float) -> Steps[bool]:
        """With no `effort`, by propagation alone."""
        if not boxes:
            return False
        tree = self._tree(boxes, banned)
        tree.verified = False
        if not effort:
            self._oracle.spend(0.2 + tree.nodes.bit_count() / 200)
            yield
            return tree.viable(tree.stack[0].boxes, tree.stack[0].banned) is None
        return not (yield from self._run(tree, effort)) and not tree.stack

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
        while len(near) < len(boxes):
            yield near
            units |= self._graph.neighbours(units, banned | self._unaffordable)
            wider = [box for box in boxes if box.must & units]
            if wider == near:
                return
            near, units = wider, union(box.must for box in wider)

    def _widened(self, box: Box, banned: int) -> Box:
        return box._replace(may=self._graph.surroundings(box.must, banned | self._unaffordable))

    def _tree(self, boxes: list[Box], banned: int) -> BranchAndBound:
        graph, banned = self._graph, banned | self._unaffordable
        units = union(box.must for box in boxes)
        root = tuple(self._widened(box, banned) for box in boxes)
        others = graph.unit_nodes & ~units
        nodes = union(box.may for box in root) if others else graph.everything
        tree = BranchAndBound(self._oracle, nodes, 0, math.inf, list(members(units)), outside=others)
        tree.stack = [Branch(root, graph.priced & ~banned, banned)]
        return tree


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
