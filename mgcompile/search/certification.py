"""A search that accepts only islands which hold under the full distribution.

It runs on a relaxation of that distribution, so what its states refute is refuted outright, and bounds stay
true. That holds at every depth, and so a search may resume, with its cuts, at any.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import Subnetwork, restrict, split
from mgcompile.dispatch.objectives import keeps_limits, quick_verdict
from mgcompile.plan.results import Result, Verification
from mgcompile.presolve.graph import Piece
from mgcompile.runtime.stopping import Stop
from mgcompile.search.oracle import IslandOracle
from mgcompile.states.model import States
from mgcompile.verification.distribution import with_one_timeline
from mgcompile.verification.island import verify_island
from mgcompile.verification.refutation import must_lose_too_much
from mgcompile.verification.relaxation import deepest, relaxed_states
from mgcompile.verification.sample_sizes import LP_GROWTH, ROUNDS

MOST_CELLS = 150_000  # states times buses, of an island that is tried on split clusters
MOST_LP_CELLS = 20_000  # past these it gets only small LPs, since one of all its windows can take minutes
NEAR = 0.95  # of its limit, or of the worst bus's ratio: a bus with a higher estimate may well fail
EFFORT_BEFORE_SECOND_ROUND = 5000.0  # of a search that may defer


class Certifier:
    def __init__(self, case: Case, seed: int) -> None:
        case = with_one_timeline(case)
        self._real, self._seed = case, seed
        # The verification counts a state that a unit cannot turn down for as a blackout, not as a veto.
        units = case.units
        q_min, q_max = units.q_min_kvar.clip(max=0), units.q_max_kvar.clip(min=0)
        self.case = replace(
            case, units=replace(units, p_min_kw=np.zeros(len(units)), q_min_kvar=q_min, q_max_kvar=q_max)
        )
        self._clustered = "storage" in case.features
        self._refuted: dict[tuple[tuple[str, ...], ...], bool] = {}
        self.depth = 0
        self.rejected = 0  # islands that only the verification refuted
        self._states: dict[int, States] = {}
        self._verified: dict[tuple[tuple[str, ...], ...], Verification] = {}
        self._rounds_in_vain: dict[tuple[tuple[str, ...], ...], int] = {}

    @property
    def states(self) -> States:
        return self.states_at(self.depth, Stop())

    def holds(self, island: Case, stop: Stop) -> bool:
        return (self._verified.get(_key(island)) or self._check(island, stop, ROUNDS)).verdict == "holds"

    def examine(self, oracle: IslandOracle, piece: Piece) -> bool:
        """Verify an island. Where it fails, go deeper if that shows why, or else exclude it."""
        part = oracle.part(piece)
        key = _key(part.case)
        if self._clustered and key not in self._refuted:
            # Splitting clusters costs less than further rounds, and what it shows is exact.
            first = self._verified.get(key) or self._try(oracle, part.case, 1)
            ratio = {name: check.loep / check.limit for name, check in first.buses.items() if check.protected}
            over = [name for name in ratio if ratio[name] > NEAR * max([1, *ratio.values()])]
            self._refuted[key] = (
                first.verdict != "holds"
                and bool(over)
                and (
                    self._deepen(oracle, part)
                    or must_lose_too_much(part.case, over, oracle.stop)
                    or _refuted_alone(oracle, part.case)
                )
            )
        if self._refuted.get(key):
            oracle.failed.add(piece)
            return False
        if fresh := key not in self._verified:
            rounds = _rounds_earned(oracle.effort, self._clustered) if oracle.may_defer else ROUNDS
            if rounds > self._rounds_in_vain.get(key, 0):
                self._try(oracle, part.case, rounds)
        if not (found := self._verified.get(key)):
            oracle.deferrals += 1
            return False
        if found.verdict == "holds":
            return True
        if fresh and not self._clustered and self._deepen(oracle, part):
            oracle.failed.add(piece)
        elif found.verdict == "fails":
            self.rejected += 1
            oracle.failed.add(piece)
        else:
            oracle.inconclusive += 1
        return False

    def verification(self, closed: Bools) -> Verification | None:
        """What `verify` gives the plan, from its islands' checks; None unless this run saw each one hold."""
        keys = [_key(part.case) for part in split(self.case, closed)]
        if not all(key in self._verified and self._verified[key].verdict == "holds" for key in keys):
            return None
        found = [self._verified[key] for key in keys]
        buses = {name: check for island in found for name, check in island.buses.items()}
        return Verification(
            verdict="holds",
            buses={name: buses[name] for name in self.case.buses.names if name in buses},
            seed=self._seed,
            enumerated=sum(island.enumerated for island in found),
            sampled=sum(island.sampled for island in found),
            tail_probability=max(island.tail_probability for island in found),
            notes=[note for island in found for note in island.notes],
        )

    def certificate(self, result: Result, least_count: int, rejected: int | None) -> dict[str, Any]:
        """What is proven of a result, among the plans with `least_count` microgrids or more.

        Its search left out `rejected` islands on the word of their verification; None if that is not known.
        """
        verdict = result.verification.verdict if result.verification else None
        holds = result.has_plan and verdict != "fails"
        most = result.bound if result.objective == "count" else None
        count_proven = holds and most == len(result.microgrids)
        summary = [_finding(result, least_count)]
        if most is not None and result.status != "infeasible":
            bound = f"No plan that holds has more than {most:g} microgrid{'' if most == 1 else 's'}"
            summary.append(f"{bound}, so this count is the most." if count_proven else f"{bound}.")
        kind = "exact" if rejected == 0 else "statistical"
        finished = result.status in ("optimal", "infeasible")
        claims = finished or (result.has_plan and result.bound is not None)
        # A run without a plan proves nothing, but a bound that it gives must not pass for exact.
        if claims or (result.bound is not None and kind == "statistical"):
            summary.append(f"The {'proof' if finished else 'bound'} is {kind}: {self._grounds(rejected)}.")
        return {
            "holds": holds,
            "count_proven": count_proven,
            "proof": kind if claims else "none",
            "states": len(self.states) if self.depth in self._states else 0,
            "unlisted_probability": self.states.unlisted_probability if self.depth in self._states else 1.0,
            "summary": summary,
        }

    def _grounds(self, rejected: int | None) -> str:
        if rejected is None:
            return (
                "its checkpoint does not say whether it left out islands that failed their verification "
                "at 95% confidence"
            )
        if rejected == 1:
            return "it leaves out 1 island that failed its verification at 95% confidence"
        if rejected:
            return f"it leaves out {rejected:,} islands that each failed their verification at 95% confidence"
        if self._clustered:
            # Single islands may have been refuted on more sets and finer windows than the whole case has.
            needs = "the likeliest outage sets, on steps and windows or their means"
        else:
            needs = f"the {self.states.out.shape[0]:,} likeliest outage sets"
        return f"it needs only {needs}, with all other time counted as served"

    def _try(self, oracle: IslandOracle, island: Case, rounds: int) -> Verification:
        tried = self._check(island, oracle.stop, rounds)
        # Few of a year's windows are dispatched one by one, and the draws go with those.
        states = 10 * tried.sampled if self._clustered else tried.enumerated + tried.sampled
        oracle.effort += states * len(island.buses) / 4000
        return tried

    def _check(self, island: Case, stop: Stop, rounds: int) -> Verification:
        real = self._real.units
        units = np.isin(real.names, island.units.names)
        least = {name: getattr(real, name)[units] for name in ("p_min_kw", "q_min_kvar", "q_max_kvar")}
        with_minima = replace(island, units=replace(island.units, **least))
        found = verify_island(with_minima, seed=self._seed, stop=stop, rounds=rounds)
        stop.check()  # a verification that was cut short says nothing about the island
        if found.verdict == "undecided" and rounds < ROUNDS:
            self._rounds_in_vain[_key(island)] = rounds
        else:
            self._verified[_key(island)] = found
        return found

    def _deepen(self, oracle: IslandOracle, part: Subnetwork) -> bool:
        for depth in range(self.depth + 1, deepest(self.case) + 1):
            deeper = self.states_at(depth, oracle.stop)
            own = restrict(deeper, part)
            if self._clustered and len(own) * len(part.buses) > MOST_CELLS:
                break
            if len(deeper) > len(self.states) and _refutes(oracle, own, part.case, self._clustered):
                oracle.use(deeper, oracle.stop)
                self.depth = depth
                return True
        return False

    def states_at(self, depth: int, stop: Stop) -> States:
        if depth not in self._states:
            self._states[depth] = relaxed_states(self.case, depth, stop)
        return self._states[depth]


def _finding(result: Result, least_count: int) -> str:
    under = "under the full distribution of outages and load errors"
    if result.status == "infeasible":
        wanted = f" with {least_count} or more microgrids" if least_count else ""
        return f"No plan{wanted} holds {under}."
    if not result.has_plan:
        return "No plan was certified."
    verdict = result.verification.verdict if result.verification else None
    if verdict == "holds":
        return f"The plan holds {under}."
    if verdict == "fails":
        return f"The plan held in an earlier run, but now fails {under}: solve again without the checkpoint."
    return f"The plan held {under} when the search accepted it; this run has not confirmed that."


def _refuted_alone(oracle: IslandOracle, island: Case) -> bool:
    """On clusters and outage sets of its own, which say more of it than as many of the whole case's."""
    size = 0
    for depth in range(deepest(island) + 1):
        states = relaxed_states(island, depth, oracle.stop)
        if not size < len(states) <= MOST_CELLS // len(island.buses):
            break
        if _refutes(oracle, states, island, clustered=True):
            return True
        size = len(states)
    return False


def _refutes(oracle: IslandOracle, states: States, island: Case, clustered: bool) -> bool:
    test = quick_verdict if clustered and len(states) * len(island.buses) > MOST_LP_CELLS else keeps_limits
    kept = test(island, states, oracle.backend, oracle.stop)
    return kept is not None and not kept


def _rounds_earned(effort: float, clustered: bool) -> int:
    """Each round costs several times the last, so it is deferred until after as much other work."""
    growth = 3 * LP_GROWTH if clustered else LP_GROWTH
    return 1 + sum(effort >= EFFORT_BEFORE_SECOND_ROUND * growth**later for later in range(ROUNDS - 1))


def _key(island: Case) -> tuple[tuple[str, ...], ...]:
    return island.buses.names, island.lines.names, island.units.names
