"""How many states each stage of a round may take."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mgcompile.case.model import Case
from mgcompile.states.timeline import outage_chances

ROUNDS = 4
GROWTH = 4
LP_GROWTH = 3
MOST_LISTED = 400_000
SIMULATED_CELLS, RATIONED_CELLS = 12_000_000, 4_000_000  # steps times series, in the first round


@dataclass(frozen=True)
class SampleSizes:
    """They depend on the island alone, never on the clock or the workers."""

    listed: int  # outage sets weighed exactly
    drawn: int  # outage sets drawn from the tail
    screened: int  # states given a power flow
    enclosed: int  # states given a power flow for each load, to prove a whole range of loads served
    solved: int  # states given an LP of their own
    dispatched: int  # states in the margin LP
    rationed: int  # states of a copper plate whose deficits are shared out
    chunk: int  # outage sets in one task
    simulated: int = 0  # windows that are dispatched by rule
    leftovers: bool = False  # the round is for what the buses with a limit of 1 get, and decides nothing

    @classmethod
    def of(cls, island: Case, round_: int) -> SampleSizes:
        buses = len(island.buses)
        loads = max(1, int(np.count_nonzero((island.buses.p_kw != 0) | (island.buses.q_kvar != 0))))

        def room(cells: int, least: int, most: int) -> int:
            return min(max(cells // buses, least), most)

        growth, lp = GROWTH**round_, LP_GROWTH**round_
        return cls(
            listed=min((2000 + 2 * int(np.count_nonzero(outage_chances(island)))) * growth, MOST_LISTED),
            drawn=max(1000, buses) * growth,
            screened=room(400_000, 300, 4000) * growth,
            enclosed=max(min(1_000_000 * growth // (buses * loads), 4000 * growth), min(round_, 1)),
            solved=room(40_000, 40, 400) * lp,
            dispatched=room(3000, 6, 120) * lp,
            rationed=room(100_000, 30, 10_000) * lp,
            chunk=room(1_000_000, 400, 2000),
        )

    def for_windows(self, round_: int, steps: int, columns: int, buses: int, is_plate: bool) -> SampleSizes:
        """The states of the later stages are then whole windows, of `steps` with `columns` series each."""
        lp, cells = LP_GROWTH**round_, steps * buses
        effort = steps * (columns + 4 + (0 if is_plate else 2 * buses)) + buses
        simulated = min(max(SIMULATED_CELLS // effort, 300), 50_000) * GROWTH**round_
        rationed = min(max(RATIONED_CELLS // (cells + 10 * steps), 30), 20_000) * lp
        return replace(
            self,
            # The leftovers are mostly short, so a long search for short windows would be wasted.
            simulated=min(simulated, 2 * rationed) if self.leftovers else simulated,
            rationed=rationed,
            solved=min(max(40_000 // cells, 12), 400) * lp,
            dispatched=min(max(4000 // cells, 6), 120) * lp,
        )
