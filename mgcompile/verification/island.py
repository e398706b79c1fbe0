"""Verifying islands, and putting their estimates into words and numbers."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.case.state_table import unused_outages
from mgcompile.dispatch.islands import split
from mgcompile.errors import SolverError, Stopped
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
    leftover_time: float = 1.0,
) -> Verification:
    """A plan that breaks the upper level's rules is verified all the same, and they are listed.

    The buses with a limit of 1 may take the share `leftover_time` of the time that the verdicts leave.
    """
    islands = [part.case for part in split(with_one_timeline(case), closed)]
    found = verify_islands(
        islands, seed=seed, stop=stop, executor=executor, progress=progress, leftover_time=leftover_time
    )
    buses = {name: found.buses[name] for name in case.buses.names if name in found.buses}
    notes = found.notes + ([unused] if (unused := unused_outages(case)) else [])
    return replace(found, buses=buses, broken_rules=broken_rules(case, closed), notes=notes)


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
    leftover_time: float = 1.0,
) -> Verification:
    """The protected buses' verdicts come first, so that nothing about the other buses can delay them."""
    workers = Workers(executor, stop or Stop(), progress)
    runs = [IslandRun(island, seed) for island in islands if island.buses.protected_loads.any()]
    rest = [IslandRun(each, seed, leftovers=True) for each in islands if each.buses.unprotected_loads.any()]
    ended: Stopped | None = None
    try:
        run_rounds(runs, workers, progress, rounds)
    except Stopped as reason:
        ended = reason
    notes = [note for each in runs for note in _notes(each)]
    checks = {name: check for each in runs for name, check in _checks(each).items()}
    verdict = _worst([check.verdict for check in checks.values()])
    if ended:
        notes.append(f"The verification ended early ({ended}), so some intervals are wide.")
    elif verdict == "undecided":
        notes.append("Some limits lie within their intervals even after the last round of sampling.")
    if verdict == "undecided" and rounds < ROUNDS:
        rest = []  # a search that has cut the rounds short asks again, or gives the island up
    workers.stop = workers.stop.within(leftover_time * workers.stop.remaining)
    try:
        run_rounds(rest, workers, progress, 1)
    except (Stopped, SolverError) as reason:
        if not ended:
            notes.append(
                f"What the buses with a limit of 1 get was not worked out in full ({reason}), so their "
                "intervals are wide. The verdict does not depend on them."
            )
    notes += [note for each in rest for note in _notes(each) if note not in notes]
    checks |= {name: check for each in rest for name, check in _checks(each).items()}
    counted = runs or rest
    return Verification(
        verdict=verdict,
        buses={name: checks[name] for island in islands for name in island.buses.names if name in checks},
        seed=seed,
        enumerated=sum(each.enumerated for each in counted),
        sampled=sum(each.sampled for each in counted),
        tail_probability=max((each.tail_probability for each in counted), default=0.0),
        notes=notes,
    )


def _worst(verdicts: list[Verdict]) -> Verdict:
    return "fails" if "fails" in verdicts else "undecided" if "undecided" in verdicts else "holds"


def _checks(run: IslandRun) -> dict[str, BusCheck]:
    island, estimate = run.island, run.estimate
    holding, failing = estimate.holding, estimate.failing
    causes = run.causes(np.flatnonzero(~holding & run.reported))
    # Until their round has ended, the buses with a limit of 1 have not been shown to get anything.
    loep = estimate.high if run.leftovers and not run.rounds else estimate.loep
    return {
        island.buses.names[bus]: BusCheck(
            limit=float(estimate.limit[bus]),
            loep=float(loep[bus]),
            low=float(estimate.low[bus]),
            high=float(estimate.high[bus]),
            verdict="holds" if holding[bus] else "fails" if failing[bus] else "undecided",
            causes=causes.get(bus, []),
        )
        for bus in np.flatnonzero(run.reported).tolist()
    }


def _notes(run: IslandRun) -> list[str]:
    if not run.estimate.blackouts:
        return []
    return [
        f"In some states the island of bus {run.island.buses.names[0]} has no dispatch at all, since a live "
        "unit cannot turn down far enough; they count as blackouts of the whole island."
    ]
