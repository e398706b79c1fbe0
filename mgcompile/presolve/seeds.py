"""Seeds: what an island must hold once it has a group of units that might be enough.

Every counted island contains a seed, and islands do not overlap, so a packing of seeds bounds the count.
"""

from __future__ import annotations

from collections import deque

from mgcompile.presolve.bits import members
from mgcompile.presolve.propagation import Box, Propagator


class Seeds:
    """Grown from single units, smallest first. They are valid at every stage."""

    def __init__(self, rules: Propagator, counted: int, banned: int) -> None:
        self._rules, self._banned = rules, banned
        self._grown: set[int] = set()
        self._groups: set[int] = set()
        self.growing = deque(Box(1 << node, rules.graph.everything) for node in members(counted))

    def __len__(self) -> int:
        return len(self._grown) + len(self.growing)

    def grow(self) -> None:
        """Keep the next seed if its units may be enough; otherwise give it each unit within reach."""
        graph = self._rules.graph
        if island := self._beside_the_rest(self.growing[0]):
            others = island.undecided & graph.unit_nodes
            if self._beside_the_rest(Box(island.must, island.may & ~others)):
                self._grown.add(island.must)
            else:
                for node in graph.spread(island.must, island.may, self._banned, barrier=others):
                    group = island.must & graph.unit_nodes | 1 << node
                    if others >> node & 1 and group not in self._groups:
                        self._groups.add(group)
                        self.growing.append(Box(island.must | 1 << node, island.may))
        self.growing.popleft()

    def least(self) -> list[int]:
        """The seeds that hold no other, as sets of nodes."""
        least: list[int] = []
        for seed in sorted(
            self._grown | {box.must for box in self.growing}, key=lambda s: (s.bit_count(), s)
        ):
            if all(smaller & ~seed for smaller in least):
                least.append(seed)
        return least

    def _beside_the_rest(self, island: Box) -> Box | None:
        everything = self._rules.graph.everything
        rest = Box(0, everything & ~island.must, pool=True)
        boxes = self._rules.share((island, rest), everything, self._banned)
        return boxes[0] if boxes else None
