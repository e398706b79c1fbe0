"""The first pass over an island's outage sets: who is cut off, and which sets need a closer look."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.causes import Losses
from mgcompile.verification.distribution import likeliest
from mgcompile.verification.effort import Effort
from mgcompile.verification.intervals import Tally
from mgcompile.verification.physics import physics_of
from mgcompile.verification.sampling import Sample

# A probability this far below an island's tightest limit cannot matter to a verdict.
NEGLIGIBLE = 1e-4
FEWEST_DRAWS = 50


def outage_sample(island: Case, effort: Effort, rng: np.random.Generator) -> tuple[Sample, float]:
    """The likely outage sets, likeliest first, then draws from the others; and the others' probability."""
    negligible = NEGLIGIBLE * float(island.buses.loep_max.min())
    listing = likeliest(island.unavailability, effort.listed, negligible)
    order = np.argsort(-listing.log_probability, kind="stable")
    out, weight, tail, grain = listing.sets[order], listing.probability[order], listing.tail_probability, 0.0
    if tail > 0:
        draws = int(min(FEWEST_DRAWS + tail / negligible, effort.drawn))
        grain = tail / draws
        out = vstack([out, listing.draw_tail(rng, draws)], format="csr")
        weight = np.r_[weight, np.full(draws, grain)]
    rows = np.arange(len(weight))
    return Sample(out, np.zeros_like(rows), weight, rows >= len(order), grain), tail


@dataclass(frozen=True, eq=False)
class Survey:
    """What screening found for the first `len(suspect)` sets of a sample."""

    cut_off: Floats  # by bus, over the exactly weighed sets
    cut_off_draws: Floats  # by bus: how many of the drawn sets cut it off
    suspect: Bools  # by set: at some extreme load it may lose more than the buses it cuts off
    losses: Losses  # sets come likeliest first, so a bus's first few losses are its largest

    @classmethod
    def empty(cls, island: Case) -> Survey:
        nothing = np.zeros(len(island.buses))
        return cls(nothing, nothing, np.zeros(0, dtype=bool), Losses.none(island))

    def __add__(self, later: Survey) -> Survey:
        return Survey(
            self.cut_off + later.cut_off,
            self.cut_off_draws + later.cut_off_draws,
            np.r_[self.suspect, later.suspect],
            (self.losses + later.losses).first_few(),
        )

    def tally(self, grain: float) -> Tally:
        """A bus that is cut off loses its load whatever that is, so this part needs no load errors."""
        draws = self.cut_off_draws
        return Tally(self.cut_off, draws * grain, np.sqrt(draws) * grain, np.full(len(draws), grain))


def chunks(sample: Sample, size: int) -> Iterator[Sample]:
    for start in range(0, len(sample), size):
        yield sample.take(np.arange(start, min(start + size, len(sample))))


def survey(island: Case, extremes: Floats, chunk: Sample, stop: Stop) -> Survey:
    """One worker's task."""
    with physics_of(island, stop) as physics:
        dark, suspect = physics.at_a_glance(chunk.out, extremes)
    lost = csr_array(dark.multiply(np.where(chunk.drawn, 0.0, chunk.weight)[:, None]))
    lost.eliminate_zeros()
    losses = Losses(chunk.out, lost).first_few()
    return Survey(lost.sum(axis=0), chunk.drawn.astype(float) @ dark, suspect, losses)
