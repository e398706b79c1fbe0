"""Verifying islands, and putting their estimates into words and numbers."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import split
from mgcompile.errors import Stopped
from mgcompile.plan.results import BusCheck, Verdict, Verification
from mgcompile.plan.topology import broken_rules
from mgcompile.runtime.progress import Listener, silent
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.distribution import with_one_timeline
from mgcompile.verification.rounds import IslandRun, run_rounds
from mgcompile.verification.sample_sizes import ROUNDS
from mgcompile.verification.workers import Workers


def verify_plan(
    case: Case,
    closed: Bools,
    *,
    seed: int = 0,
    stop: Stop | None = None,
    executor: Executor | None = None,
    progress: Listener = silent,
) -> Verification:
    """A plan that breaks the upper level's rules is verified all the same, and they are listed."""
    islands = [part.case for part in split(with_one_timeline(case), closed)]
    found = verify_islands(islands, seed=seed, stop=stop, executor=executor, progress=progress)
    buses = {name: found.buses[name] for name in case.buses.names if name in found.buses}
    return replace(found, buses=buses, broken_rules=broken_rules(case, closed))


def verify_island(
    island: Case, *, seed: int = 0, stop: Stop | None = None, rounds: int = ROUNDS
) -> Verification:
    """One island with all its lines closed. Once decided, it has the very numbers that it has in any plan."""
    return verify_islands([island], seed=seed, stop=stop, rounds=rounds)


def verify_islands(
    islands: Sequence[Case],
    *,
    seed: int,
    stop: Stop | None,
    executor: Executor | None = None,
    progress: Listener = silent,
    rounds: int = ROUNDS,
) -> Verification:
    runs = [IslandRun(island, seed) for island in islands]
    stopped = None
    try:
        run_rounds(runs, Workers(executor, stop or Stop(), progress), progress, rounds)
    except Stopped as reason:
        stopped = reason
    buses = {name: check for each in runs for name, check in _checks(each).items()}
    verdict = _worst([check.verdict for check in buses.values()])
    notes = [note for each in runs for note in _notes(each)]
    if stopped:
        notes.append(f"The verification ended early ({stopped}), so some intervals are wide.")
    elif verdict == "undecided":
        notes.append("Some limits lie within their intervals even after the last round of sampling.")
    return Verification(
        verdict=verdict,
        buses=buses,
        seed=seed,
        enumerated=sum(each.enumerated for each in runs),
        sampled=sum(each.sampled for each in runs),
        tail_probability=max(each.tail_probability for each in runs),
        notes=notes,
    )


def _worst(verdicts: list[Verdict]) -> Verdict:
    return "fails" if "fails" in verdicts else "undecided" if "undecided" in verdicts else "holds"


def _checks(run: IslandRun) -> dict[str, BusCheck]:
    island, estimate = run.island, run.estimate
    holding, failing = estimate.holding, estimate.failing
    causes = run.causes(np.flatnonzero(~holding))
    return {
        island.buses.names[bus]: BusCheck(
            limit=float(estimate.limit[bus]),
            loep=float(estimate.loep[bus]),
            low=float(estimate.low[bus]),
            high=float(estimate.high[bus]),
            verdict="holds" if holding[bus] else "fails" if failing[bus] else "undecided",
            causes=causes.get(bus, []),
        )
        for bus in run.given_order.tolist()
        if island.buses.p_kw[bus] > 0
    }


def _notes(run: IslandRun) -> list[str]:
    if not run.estimate.blackouts:
        return []
    return [
        f"In some states the island of bus {run.island.buses.names[0]} has no dispatch at all, since a live "
        "unit cannot turn down far enough; they count as blackouts of the whole island."
    ]
