"""The certifier's test of islands that were found in a case with its candidate units decided."""

from __future__ import annotations

from mgcompile.dispatch.islands import Subnetwork, extract
from mgcompile.presolve.graph import Piece
from mgcompile.search.certification import Certifier
from mgcompile.search.cost.space import PlanSpace
from mgcompile.search.oracle import IslandOracle
from mgcompile.states.model import States


class CertifyingOracle(IslandOracle):
    """Shows the certifier each island as a part of the whole case, and only keeps the states that it adds."""

    def __init__(self, space: PlanSpace, states: States, certifier: Certifier) -> None:
        self._space, self._certifier = space, certifier
        super().__init__(space.graph, space.states, space.oracle.backend, space.oracle.stop)
        self.states = states

    def use(self, states: States) -> None:
        self.states = states

    def part(self, piece: Piece) -> Subnetwork:
        return extract(self._space.case, self.graph.buses(piece.nodes), self._space.plan((piece,)))

    def verified(self, piece: Piece, *, quickly: bool) -> bool:
        """Asked `quickly`, it says no to an island that is slow to decide."""
        searching = self._space.oracle
        self.stop, self.effort = searching.stop, searching.effort
        with self.deferring(quickly):
            holds = self._certifier.examine(self, piece)
        searching.effort = max(searching.effort, self.effort)
        return holds
