"""How much work each round of a verification may do."""

from __future__ import annotations

from dataclasses import dataclass

ROUNDS = 4
GRAPH_GROWTH = 4
LP_GROWTH = 3


@dataclass(frozen=True)
class Effort:
    """Counts of states. They depend on the island alone, never on the clock or the workers."""

    listed: int  # outage sets weighed exactly
    drawn: int  # outage sets drawn from the tail
    screened: int  # states looked at again, level by level
    dispatched: int  # states in the margin LP
    chunk: int  # outage sets in one task

    @classmethod
    def of(cls, buses: int, round_: int) -> Effort:
        def room(cells: int, least: int, most: int) -> int:
            return min(max(cells // buses, least), most)

        graph, lp = GRAPH_GROWTH**round_, LP_GROWTH**round_
        return cls(
            listed=room(1_000_000, 400, 3000) * graph,
            drawn=room(500_000, 200, 1000) * graph,
            screened=room(40_000, 40, 400) * lp,
            dispatched=room(3000, 6, 120) * lp,
            chunk=room(1_000_000, 16, 2000),
        )
