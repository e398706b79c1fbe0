"""Rounds of growing samples on a plan's islands, until each is decided or the stop falls due."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mgcompile.arrays import Bools, Ints
from mgcompile.case.model import Case
from mgcompile.plan.results import Cause
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.states.order import NameOrder
from mgcompile.states.timeline import outage_chances
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.copper_plate import CopperPlate
from mgcompile.verification.distribution import Loads
from mgcompile.verification.estimate import Estimate, estimate_loep
from mgcompile.verification.network_bounds import is_copper_plate
from mgcompile.verification.outages import Outages, find_outages, for_screening
from mgcompile.verification.power_flow import screen_outages
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.window_estimate import estimate_windows
from mgcompile.verification.windows import Windows
from mgcompile.verification.workers import Task, Workers


class IslandRun:
    """One island's verification. `estimate` is valid at every moment, and narrows round by round."""

    def __init__(self, island: Case, seed: int) -> None:
        # Names, not positions: the island draws the same states in every plan and order of rows.
        order = NameOrder.of(island)
        # A unit that is always out, as the grid is in an event, might as well not be there.
        order = replace(order, units=order.units[outage_chances(island)[len(island.lines) + order.units] < 1])
        self.island = island = order.sort(island)
        self.given_order, self.loads = np.argsort(order.buses), Loads.of(island)
        names = json.dumps([island.buses.names, island.lines.names, island.units.names])
        self._seed = [seed, int.from_bytes(hashlib.sha256(names.encode()).digest()[:16])]
        # An island with no forming unit loses everything; of any other, nothing is known yet.
        lost = np.full(len(island.buses), float(not island.units.forming.any()))
        self.estimate = Estimate.of(island, self.loads, lost, lost, np.ones_like(lost))
        self.rounds = self.enumerated = self.sampled = 0
        self.tail_probability = 0.0
        self._reported: Outages | None = None

    @cached_property
    def _whole(self) -> SpanningTree:
        return SpanningTree(self.island)

    @cached_property
    def _windows(self) -> Windows | None:
        return Windows.if_timed(self._whole, self.loads)

    @cached_property
    def _tree(self) -> SpanningTree:
        """The one that clears outage sets. What an island's firm kW serve is served in any window."""
        return SpanningTree(self._windows.firm) if self._windows else self._whole

    @cached_property
    def _plate(self) -> CopperPlate | None:
        return CopperPlate.if_proven(self._tree, self.loads, convolve=not self._windows)

    @property
    def unsettled(self) -> bool:
        """Whether another round is worth its cost. An island with no load or no unit needs none at all."""
        needs_one = bool(
            self.island.units.forming.any() and (self.island.buses.p_kw * self.loads.highest).any()
        )
        return not self.estimate.decided if self.rounds else needs_one

    def outage_task(self) -> Task[Outages]:
        self._sizes = SampleSizes.of(self.island, self.rounds)
        self._seeds = np.random.SeedSequence([*self._seed, self.rounds]).spawn(3)
        return partial(find_outages, self._tree, self.loads, self._plate, self._sizes, self._seeds[0])

    def add_outages(self, outages: Outages) -> None:
        self._outages, self._suspects = outages, outages.suspects
        if not self.rounds:
            lost, self._reported = outages.cut_off.exact, outages
            self.estimate = Estimate.of(self.island, self.loads, lost, lost, np.ones_like(lost))
        self.chunks = range(0)
        if self._plate is None:
            rng, sizes = np.random.default_rng(self._seeds[1]), self._sizes
            self._suspects = for_screening(outages, self.island, self.loads, sizes.screened, rng)
            self.chunks = range(0, len(self._suspects), sizes.chunk)

    def screening_tasks(self) -> Iterator[Task[Bools]]:
        for first in self.chunks:
            sets = self._suspects.take(np.arange(first, min(first + self._sizes.chunk, len(self._suspects))))
            sizes = replace(self._sizes, enclosed=max(self._sizes.enclosed - first, 0))
            yield partial(screen_outages, self._tree, self.loads.ranges(), sets, sizes)

    def estimate_task(self, doubted: list[Bools]) -> Task[Estimate]:
        suspects = self._suspects.where(np.concatenate(doubted)) if doubted else self._suspects
        known = self._tree, self.loads, self._plate, self._outages.cut_off
        if (windows := self._windows) is None:
            return partial(estimate_loep, *known, suspects, self._sizes, self._seeds[2])
        timeline, available = windows.timeline, windows.timeline.available
        is_plate = is_copper_plate(
            self._whole, self.loads.highest, available.factors.max(axis=0)[available.column]
        )
        sizes = self._sizes.for_windows(
            self.rounds, timeline.longest, windows.columns, self.loads.buses, is_plate
        )
        return partial(estimate_windows, windows, is_plate, *known, suspects, sizes, self._seeds[2])

    def end_round(self, estimate: Estimate) -> None:
        self.estimate, self._reported, self.rounds = estimate, self._outages, self.rounds + 1
        sets, self.tail_probability = self._outages.sets, self._outages.tail_probability
        self.enumerated = int((~sets.drawn).sum()) * len(
            (self._windows.levels if self._windows else self.loads).share
        )
        self.sampled = int(sets.drawn.sum()) + estimate.load_draws

    def causes(self, buses: Ints) -> dict[int, list[Cause]]:
        if self._reported is None or not len(buses):
            return {}
        return (self._reported.losses(self._tree, buses) + self.estimate.shortages).causes(self.island, buses)


def run_rounds(runs: Sequence[IslandRun], workers: Workers, progress: Listener, rounds: int) -> None:
    """Every island gets a round before any gets the next, so that an early stop finds all begun."""
    for round_ in range(rounds):
        undecided = [run for run in runs if run.unsettled]
        # One failing bus settles the plan's verdict, and the later rounds of an island can take minutes.
        if not undecided or (round_ and any(run.estimate.failing.any() for run in runs)):
            return
        stage = f"refining the verification (round {round_ + 1})" if round_ else "verifying"
        progress(Progress(stage))
        for run, outages in zip(undecided, workers.run(run.outage_task() for run in undecided), strict=True):
            run.add_outages(outages)
        done, total = len(undecided), sum(2 + len(run.chunks) for run in undecided)
        progress(Progress(stage, done, total))
        screened, tasks = workers.run(task for run in undecided for task in run.screening_tasks()), []
        for run in undecided:
            doubted = []
            for _ in run.chunks:
                doubted.append(next(screened))
                progress(Progress(stage, done := done + 1, total))
            tasks.append(run.estimate_task(doubted))
        for run, estimate in zip(undecided, workers.run(tasks), strict=True):
            run.end_round(estimate)
            progress(Progress(stage, done := done + 1, total))
