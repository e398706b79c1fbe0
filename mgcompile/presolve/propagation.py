"""Partial plans, and what follows from them without an LP.

A partial plan is a list of boxes. A box says which nodes an island must hold and which it may; a pool is a
box for any number of islands not yet told apart. Every rule here only removes what no valid plan does.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from mgcompile.arrays import sums
from mgcompile.plan.topology import least_load
from mgcompile.presolve.bits import lowest, mask_of, to_flags, union
from mgcompile.presolve.capacity import Capacity
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.radial import served_radially
from mgcompile.presolve.supply import Supply
from mgcompile.presolve.voltage import VoltageDrop
from mgcompile.runtime.stopping import Stop
from mgcompile.states.model import States


class Box(NamedTuple):
    must: int
    may: int
    pool: bool = False

    @property
    def undecided(self) -> int:
        return self.may & ~self.must


Boxes = tuple[Box, ...]


def pool_of(nodes: int) -> Boxes:
    return (Box(nodes, nodes, pool=True),)


def swapped(boxes: Boxes, index: int, *replacements: Box) -> Boxes:
    return (*boxes[:index], *replacements, *boxes[index + 1 :])


class Propagator:
    def __init__(self, graph: Graph, states: States, stop: Stop | None = None) -> None:
        self.graph = graph
        self.supply, self.capacity = Supply(graph, states, stop), Capacity(graph, states)
        self.voltage = VoltageDrop(graph, states)
        case, buses = graph.case, graph.case.buses
        self._load, self._least_load = sums(graph.node_of, buses.p_kw, graph.size), least_load(case)
        apart = buses.groups.values() if case.rules.groups_apart else ()
        self._apart = [mask_of(graph.node_of[group].tolist()) for group in apart]
        self._tightened = lru_cache(graph.cache_size(1))(self._tighten)

    def share(self, boxes: Boxes, nodes: int, banned: int, outside: int = 0) -> Boxes | None:
        """Tighten boxes that must share out `nodes`, until nothing changes; None if they cannot.

        The `outside` unit nodes are in no box, and may take whatever they reach.
        """
        current = list(boxes)
        while True:
            claimed = once = twice = 0
            for must, may, _ in current:
                if claimed & must:
                    return None
                claimed |= must
                twice |= once & may
                once |= may
            spare = self.within_reach(outside, nodes, claimed, banned) if outside else 0
            twice |= spare
            if once | spare != nodes:
                return None
            tightened: list[Box] = []
            for must, may, pool in current:
                result = self.tighten(Box(must | (may & ~twice), may & ~(claimed ^ must), pool), banned)
                if result is None:
                    return None
                tightened += result
                claimed |= union(box.must for box in result)
            if tightened == current:
                return tuple(current)
            current = tightened

    def room_for(self, nodes: int) -> int:
        """How many microgrids of the least size their load is enough for."""
        if not self._least_load:
            return self.graph.size
        return int(self._load @ to_flags(nodes, self.graph.size) // self._least_load)

    def within_reach(self, units: int, nodes: int, taken: int, banned: int) -> int:
        """What these unit nodes can have of `nodes`. One that is `taken` has built no unit."""
        units &= ~taken
        return self.graph.connected_to(units, nodes & ~taken, banned) | units & nodes

    def tighten(self, box: Box, banned: int) -> Boxes | None:
        """One box by itself. A pool may fall apart into several, or vanish."""
        return self._tightened(box, banned & self.graph.inside(box.may))

    def _tighten(self, box: Box, banned: int) -> Boxes | None:
        graph = self.graph
        must, may, pool = box
        for bundle in graph.bundles:
            must |= bundle if bundle & must else 0
            may &= ~bundle if bundle & ~may else may
        if self._apart and not pool:
            own = next((index for index, group in enumerate(self._apart) if group & must), None)
            may &= ~union(group for index, group in enumerate(self._apart) if own not in (None, index))
        if must & ~may or (must & graph.ders.nodes and not self.room_for(may)):
            return None
        if not (units := may & graph.holding(graph.forming, banned)):
            return None if must or not pool else ()
        if pool:
            pieces = graph.pieces(may, banned)
            if must & ~union(pieces):
                return None
            if pieces != [may]:
                parts = [self.tighten(Box(must & piece, piece, True), banned) for piece in pieces]
                return None if None in parts else tuple(box for part in parts for box in part or ())
            if units.bit_count() == 1 and must:
                return self.tighten(Box(must | units, may), banned)
        # The load test comes first: it is local, and often leaves little for the others to walk through.
        served = self.capacity.affordable(units if pool else must, must, may, banned)
        if served == may:
            start = lowest(units if pool else must & graph.unit_nodes)
            served = self.supply.served(start, may, banned)
        if served == may and not pool:
            must |= union(gate for gate, beyond in graph.reach(start, may, banned).gates if beyond & must)
            if must == box.must:
                served = self.voltage.carried(must, may, banned)
        if must & ~served:
            return None
        if (must, served) != box[:2]:
            return self.tighten(Box(must, served, pool), banned)
        if must and graph.case.rules.radial:
            return (
                (box,)
                if served_radially(graph, self.supply, must, 0 if pool else must, may, banned)
                else None
            )
        return (box,)
