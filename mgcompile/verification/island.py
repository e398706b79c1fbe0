"""Verifying islands, and putting their findings into words and numbers."""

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
from mgcompile.verification.effort import ROUNDS
from mgcompile.verification.inquiry import Inquiry, pursue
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
    islands = [part.case for part in split(case, closed)]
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
    inquiries = [Inquiry(island, seed) for island in islands]
    stopped = None
    try:
        pursue(inquiries, Workers(executor, stop or Stop(), progress), progress, rounds)
    except Stopped as reason:
        stopped = reason
    buses = {name: check for each in inquiries for name, check in _checks(each).items()}
    verdict = _worst([check.verdict for check in buses.values()])
    notes = [note for each in inquiries for note in _notes(each)]
    if stopped:
        notes.append(f"The verification ended early ({stopped}), so some intervals are wide.")
    elif verdict == "undecided":
        notes.append("Some limits lie within their intervals even after the last round of sampling.")
    return Verification(
        verdict=verdict,
        buses=buses,
        seed=seed,
        enumerated=sum(each.enumerated for each in inquiries),
        sampled=sum(each.sampled for each in inquiries),
        tail_probability=max(each.tail_probability for each in inquiries),
        notes=notes,
    )


def _worst(verdicts: list[Verdict]) -> Verdict:
    return "fails" if "fails" in verdicts else "undecided" if "undecided" in verdicts else "holds"


def _checks(inquiry: Inquiry) -> dict[str, BusCheck]:
    island, finding = inquiry.island, inquiry.finding
    holding, failing = finding.holding, finding.failing
    causes = finding.losses.causes(island, np.flatnonzero(~holding))
    return {
        island.buses.names[bus]: BusCheck(
            limit=float(finding.limit[bus]),
            loep=float(finding.loep[bus]),
            low=float(finding.low[bus]),
            high=float(finding.high[bus]),
            verdict="holds" if holding[bus] else "fails" if failing[bus] else "undecided",
            causes=causes.get(bus, []),
        )
        for bus in np.flatnonzero(island.buses.p_kw > 0).tolist()
    }


def _notes(inquiry: Inquiry) -> list[str]:
    island = f"the island of bus {inquiry.island.buses.names[0]}"
    notes = []
    if inquiry.finding.blackouts:
        notes.append(
            f"In some states {island} has no dispatch at all, since a live unit cannot turn down far enough; "
            "they count as blackouts of the whole island."
        )
    if not inquiry.finding.bounded:
        notes.append(
            f"In {island} some mixes of high and low loads are harder to serve than the extremes, "
            "so its shortages come from plain sampling, with wider intervals."
        )
    return notes
