"""A proof, with no draws and no LP, that some buses of an island cannot all keep their limits."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.runtime.stopping import Stop
from mgcompile.states.timeline import outage_chances
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.distribution import Loads, likeliest, without_unprotected
from mgcompile.verification.estimate import TOLERANCE
from mgcompile.verification.sampling import Sample
from mgcompile.verification.stores import least_unserved
from mgcompile.verification.windows import Windows

LISTED, TRIED = 4000, 40  # outage sets
TRIAL_WINDOWS = 60
MOST_STEPS = 6_000_000  # of all the windows that are summed


def must_lose_too_much(island: Case, names: Collection[str], stop: Stop) -> bool:
    """The named buses get first call on everything, on a copper plate, and unlisted outages cost nothing.

    A few windows show which outage sets cost them most, and those are then summed over every window.
    """
    # A bus with a limit of 1 would add more to the allowance than it can add to the loss.
    p_kw = island.buses.p_kw * (np.isin(island.buses.names, list(names)) & island.buses.protected)
    if not p_kw.any():
        return False
    island = without_unprotected(island)
    # Load errors average to the forecast, and so only add to a loss.
    tree, loads = SpanningTree(island), replace(Loads.of(island, stop), sigma=0.0)
    if (windows := Windows.if_timed(tree, loads, stop)) is None:
        return False
    listing = likeliest(outage_chances(island), LISTED, 0.0)
    order = np.argsort(-listing.probability, kind="stable")
    out, probability, share = listing.sets[order], listing.probability[order], windows.levels.share
    found = tree.components(out)
    cut_off = found.runs.take(~found.lit[found.of_run]).cover(probability, len(p_kw))[tree.place]
    left = (island.buses.loep_max * (1 + TOLERANCE) - cut_off) @ (p_kw * loads.mean)

    def lost_kw(row: int, chosen: Bools) -> float:
        level, total = np.flatnonzero(chosen), 0.0
        sets = out[np.full(len(level), row)]
        states = Sample(
            sets, level, probability[row] * share[level] / share[level].sum(), ~chosen[level], 0.0
        )
        for batch in windows.batches(states, level, by_bus=False):
            stop.check()
            per_hour = (batch.weight[0] / batch.hours[0])[batch.state]
            total += float(least_unserved(batch.supply(pooled=True), batch.load(p_kw)) @ per_hour)
        return total

    each = np.arange(len(share))
    guess = np.array(
        [lost_kw(row, each % -(-len(each) // TRIAL_WINDOWS) == 0) for row in range(min(len(order), TRIED))]
    )
    for row in np.argsort(-guess, kind="stable")[: MOST_STEPS // windows.timeline.length.sum()].tolist():
        if left >= 0 and guess[row]:
            left -= lost_kw(row, each >= 0)
    return bool(left < 0)
