"""The first stage of a round: outage sets, who they cut off, and which may also cause a shortage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from mgcompile.arrays import Bools, Ints
from mgcompile.case.model import Case
from mgcompile.runtime.stopping import Stop
from mgcompile.states.draws import draw_outages
from mgcompile.states.enumeration import list_outages
from mgcompile.states.timeline import outage_chances
from mgcompile.verification.causes import HELD, Losses
from mgcompile.verification.connectivity import Runs, SpanningTree
from mgcompile.verification.copper_plate import CopperPlate
from mgcompile.verification.distribution import Loads, likeliest
from mgcompile.verification.intervals import LossSum
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.sampling import Sample
from mgcompile.verification.sensitivity import survives

# A probability this far below an island's tightest limit cannot matter to a verdict.
NEGLIGIBLE = 1e-4
FEWEST_DRAWS = 50
CELLS = 500_000  # outage sets times units and chords, handled at once


@dataclass(frozen=True, eq=False)
class Outages:
    sets: Sample  # likeliest first, then the draws
    tail_probability: float
    dark: Runs
    # A bus that is cut off loses its load whatever that is, so this part needs no load errors.
    cut_off: LossSum
    suspects: Sample  # the sets that may lose more than the buses they cut off

    def losses(self, tree: SpanningTree, buses: Ints) -> Losses:
        """The first few listed sets that cut off each of these buses, which are its costliest."""
        dark = self.dark.take(~self.sets.drawn[self.dark.row])
        wanted, seen = np.sort(tree.place[buses]), np.zeros(len(tree.bus), dtype=int)
        rows, places = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
        for start in range(0, len(dark.row), 256):
            runs = slice(start, start + 256)
            run, which = np.nonzero((dark.start[runs, None] <= wanted) & (wanted < dark.stop[runs, None]))
            rows.append(dark.row[runs][run])
            places.append(wanted[which])
            seen += np.bincount(places[-1], minlength=len(seen))
            if not len(wanted := wanted[seen[wanted] < HELD]):
                break
        used, row = np.unique(np.concatenate(rows), return_inverse=True)
        entries = self.sets.weight[used][row], (row, tree.bus[np.concatenate(places)])
        return Losses(self.sets.out[used], csr_array(entries, shape=(len(used), len(tree.bus))))


def find_outages(
    tree: SpanningTree,
    loads: Loads,
    plate: CopperPlate | None,
    sizes: SampleSizes,
    seed: np.random.SeedSequence,
    stop: Stop,
) -> Outages:
    """One worker's task."""
    island, convolved = tree.island, plate is not None and plate.convolved
    sets, tail = _sample(island, sizes, convolved, np.random.default_rng(seed))
    step = max(1, CELLS // (len(island.units) + 2 * len(tree.chords)))
    suspect, runs = np.ones(len(sets), dtype=bool), []
    for first in range(0, len(sets), step):
        stop.check()
        found = tree.components(sets.out[first : first + step])
        dark = found.runs.take(~found.lit[found.of_run])
        runs.append([dark.row + first, dark.start, dark.stop])
        if plate is not None:
            suspect[first : first + step] = plate.short(found, loads.highest[None], np.zeros(step, dtype=int))
    intact = np.flatnonzero(~_line_out(island, sets.out))
    if convolved:
        suspect[intact] = False
    elif plate is None and len(intact) > 2 * len(island.units) and not (ranges := loads.ranges()).wide:
        down = sets.out[intact][:, len(island.lines) :]
        suspect[intact] = ~np.all(
            [survives(island, down, factors, stop) for factors in ranges.high[0]], axis=0
        )
    dark = Runs(*np.hstack(runs))
    exact = dark.cover(sets.weight * ~sets.drawn, len(tree.bus))[tree.place]
    draws = dark.cover(sets.drawn.astype(float), len(tree.bus))[tree.place]
    cut_off = LossSum(exact, draws * sets.grain, np.sqrt(draws) * sets.grain, np.full(len(draws), sets.grain))
    return Outages(sets, tail, dark, cut_off, sets.where(suspect))


def _sample(
    island: Case, sizes: SampleSizes, convolved: bool, rng: np.random.Generator
) -> tuple[Sample, float]:
    """The likely outage sets, then draws from the others; and the others' probability.

    If the units are `convolved`, the only set needed with every line live is the one with every unit out.
    """
    chance, lines = outage_chances(island), len(island.lines)
    negligible = NEGLIGIBLE * float(island.buses.loep_max.min())
    listing = likeliest(chance, sizes.listed, negligible)
    out, weight, tail = listing.sets, listing.probability, listing.tail_probability
    line_listing = list_outages(chance[:lines], 1.0, 1)
    by_line = convolved and line_listing.tail_probability < tail / 4 and not line_listing.usually_out.any()
    if by_line:
        # The many sets of units would crowd out the few with a line, so all of those are drawn.
        out, weight, tail = out[:0], weight[:0], line_listing.tail_probability
    if convolved:
        kept, no_unit = np.flatnonzero(_line_out(island, out)), np.arange(len(chance))[None] >= lines
        out = vstack([out[kept], csr_array(no_unit)], format="csr")
        weight = np.r_[weight[kept], np.where(no_unit, chance, 1 - chance).prod()]
    order = np.argsort(-weight, kind="stable")
    out, weight, grain = out[order], weight[order], 0.0
    if tail > 0:
        draws = int(min(FEWEST_DRAWS + tail / negligible, sizes.drawn))
        if by_line:
            parts = [line_listing.draw_tail(rng, draws), draw_outages(rng, chance[lines:], draws)]
        drawn = hstack(parts, format="csr") if by_line else listing.draw_tail(rng, draws)
        drawn, grain = drawn[np.flatnonzero(_line_out(island, drawn) | (not convolved))], tail / draws
        out, weight = vstack([out, drawn], format="csr"), np.r_[weight, np.full(drawn.shape[0], grain)]
    rows = np.arange(len(weight))
    return Sample(out, np.zeros_like(rows), weight, rows >= len(order), grain, sizes.leftovers), tail


def _line_out(island: Case, out: csr_array) -> Bools:
    return out @ (np.arange(out.shape[1]) < len(island.lines))


def for_screening(
    outages: Outages, island: Case, loads: Loads, room: int, rng: np.random.Generator
) -> Sample:
    """About `room` of the suspects; or up to 16 times that, if only then a clean sample proves the limits."""
    suspects = outages.suspects
    asking = island.buses.protected_loads
    if suspects.balanced or not asking.any():
        return suspects.thinned(rng, room)[0]
    spare = ((island.buses.loep_max - outages.cut_off.interval()[1]) / loads.peak.clip(1e-9))[asking]
    # With no loss drawn, an interval's upper end is about five times the largest that could have been.
    needed = np.minimum(suspects.weight * 6 / spare.min(), 1).sum() if spare.min() > 0 else np.inf
    return suspects.thinned(rng, int(needed) + 1 if room < needed <= 16 * room else room)[0]
