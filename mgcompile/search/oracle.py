"""The exact tests: one island's lower level, and its relaxation to a box. What fails becomes a cut."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mgcompile.dispatch.islands import Subnetwork, extract, restrict
from mgcompile.dispatch.objectives import keeps_limits, quick_verdict
from mgcompile.presolve.bits import lowest, members
from mgcompile.presolve.graph import Graph, Partition, Piece
from mgcompile.presolve.propagation import Box, Boxes, Propagator
from mgcompile.runtime.stopping import Stop
from mgcompile.search.investment import Prices
from mgcompile.search.planning import is_legal
from mgcompile.solvers.interface import Backend, Solution
from mgcompile.states.model import States
from mgformats import Problem


class Cut(NamedTuple):
    """No island holds all of `must`, nothing beyond `may`, and no closed edge beyond `edges`."""

    must: int
    may: int
    edges: int


class Conflict(NamedTuple):
    """Boxes that hold only unit nodes, or one pool of the whole network.

    No plan that builds every `paid` candidate and no `banned` one, with a surplus below `surplus`, makes an
    island of just each box's units, or of a pool's any number of islands. A site where nothing is built is
    an ordinary node.
    """

    boxes: Boxes
    paid: int = 0
    banned: int = 0
    surplus: float = math.inf


@dataclass
class _Metered:
    """Counts each solve towards the oracle's effort."""

    name: str
    backend: Backend
    oracle: IslandOracle

    def solve(self, problem: Problem, **options: Any) -> Solution:
        self.oracle.effort += 1 + problem.nonzeros / 200
        return self.backend.solve(problem, **options)


class IslandOracle:
    """`examine` is a last, costly test of an island that keeps its limits on the states.

    Setting it up takes seconds on a large case, and raises `Stopped` if `stop` comes first.
    """

    def __init__(self, graph: Graph, states: States, backend: Backend, stop: Stop) -> None:
        self.graph, self.prices, self.stop = graph, Prices(graph), stop
        self.backend: Backend = _Metered(backend.name, backend, self)
        self.examine: Callable[[Piece], bool] = lambda _: True
        self.cuts: defaultdict[int, list[Cut]] = defaultdict(list)  # by the existing units in `must`
        self.failed: set[Piece] = set()
        # What one search leaves to the next: conflicts by the unaffordable edges, and plans by their count.
        self.conflicts: defaultdict[int, list[Conflict]] = defaultdict(list)
        self.plans: dict[int, Partition] = {}
        self.effort = 0.0  # work done so far, in rough milliseconds that do not depend on the machine
        self.inconclusive = 0  # how often `examine` could not decide
        self.may_defer, self.deferrals = False, 0
        self.use(states, stop)

    @contextmanager
    def deferring(self, may_defer: bool = True) -> Iterator[None]:
        """Meanwhile `examine` may say no to an island that is slow to decide, and count it as `deferrals`."""
        self.may_defer = may_defer
        try:
            yield
        finally:
            self.may_defer = False

    def spend(self, effort: float) -> None:
        self.stop.check()
        self.effort += effort

    def use(self, states: States, stop: Stop | None = None) -> None:
        """Go on with states that are at least as demanding: the cuts still hold."""
        self.states, self.rules = states, Propagator(self.graph, states, stop)
        self._passed: set[Piece | tuple[Cut, int]] = set()

    def add_cut(self, cut: Cut) -> None:
        self.cuts[cut.must & self.graph.forming.nodes].append(cut)

    def part(self, piece: Piece) -> Subnetwork:
        return extract(self.graph.case, self.graph.buses(piece.nodes), self.graph.closed([piece]))

    def plausible(self, piece: Piece) -> bool:
        """The tests that need no dispatch."""
        return piece not in self.failed and is_legal(self.rules, piece) and not self._ruled_out(piece)

    def holds(self, piece: Piece, *, quickly: bool = False) -> bool:
        """The exact test. Asked `quickly`, it says no where it would need a large LP."""
        if not self.plausible(piece):
            return False
        if piece not in self._passed:
            part, test = self.part(piece), quick_verdict if quickly else keeps_limits
            if (kept := test(part.case, self._states_of(part), self.backend, self.stop)) is not None:
                (self._passed if kept else self.failed).add(piece)
        return piece in self._passed

    def accepts(self, piece: Piece) -> bool:
        return self.holds(piece) and self.examine(piece)

    def is_cut(self, box: Box, banned: int) -> bool:
        cuts = self.cuts.get(box.must & self.graph.forming.nodes, ())
        edges = self.graph.inside(box.may) & ~banned
        return any(not (cut.must & ~box.must or box.may & ~cut.may or edges & ~cut.edges) for cut in cuts)

    def may_hold(self, box: Box, banned: int, closed: int = 0) -> bool:
        """False only if no island in the box holds, with the `closed` edges closed and the `banned` open."""
        graph = self.graph
        tightened = None if self.is_cut(box, banned) else self.rules.tighten(box, banned)
        if not tightened:
            return False
        box = tightened[0] if len(tightened) == 1 else box
        cut = Cut(box.must, box.may, graph.inside(box.may) & ~banned)
        if (cut, closed) in self._passed:
            return True
        if self._relaxation_dispatches(box, banned, closed):
            self._passed.add((cut, closed))
            return True
        if not closed and not box.pool:
            self.add_cut(cut)
        return False

    def wiring(self, nodes: int, banned: int, closed: int = 0, *, verified: bool = True) -> Piece | None:
        """An accepted island on exactly these nodes, if any. Closing a line can hurt, so this searches."""
        piece = Piece(nodes, self.graph.inside(nodes) & ~banned)
        if self.accepts(piece) if verified else self.holds(piece):
            return piece
        if piece not in self.failed and self._ruled_out(piece):
            return None
        kept = closed | self.graph.candidate_units | self.graph.reach(lowest(nodes), nodes, banned).bridges
        for edge in members(piece.edges & self.graph.optional & ~kept):
            self.stop.check()
            if not self.may_hold(Box(nodes, nodes), banned, closed):
                break
            if found := self.wiring(nodes, banned | 1 << edge, closed, verified=verified):
                return found
            closed |= 1 << edge
        return None

    def _ruled_out(self, piece: Piece) -> bool:
        """Along with every island on these nodes that has fewer edges."""
        box, banned = Box(piece.nodes, piece.nodes), self.graph.inside(piece.nodes) & ~piece.edges
        return self.is_cut(box, banned) or self.rules.tighten(box, banned) is None

    def _relaxation_dispatches(self, box: Box, banned: int, closed: int) -> bool:
        """All of `may` helps, only `must` has limits, and lines that might be open obey no Ohm's law.

        A bridge keeps the law in a single island: left out, it and all beyond it would just be idle.
        """
        graph = self.graph
        edges = graph.inside(box.may) & ~banned
        firm = (graph.inside(box.must) & ~graph.optional) | closed
        firm = 0 if box.pool else firm | graph.reach(lowest(box.must), box.may, banned).bridges
        part = self.part(Piece(box.may, edges))
        buses, units = part.case.buses, part.case.units
        bound = graph.buses(box.must)[part.buses]
        running = bound[units.bus] & ~graph.case.units.is_candidate[part.units]
        relaxed = replace(
            part.case,
            buses=replace(buses, loep_max=np.where(bound, buses.loep_max, 2.0)),
            units=replace(
                units,
                p_min_kw=units.p_min_kw * running,
                q_min_kvar=np.where(running, units.q_min_kvar, units.q_min_kvar.clip(max=0)),
                q_max_kvar=np.where(running, units.q_max_kvar, units.q_max_kvar.clip(min=0)),
            ),
        )
        loose = graph.lines(edges & ~firm)[part.lines]
        return (
            quick_verdict(relaxed, self._states_of(part), self.backend, self.stop, loose=loose) is not False
        )

    def _states_of(self, part: Subnetwork) -> States:
        states = restrict(self.states, part)
        self.spend(3 + len(states) * len(part.buses) / 4000)
        return states
