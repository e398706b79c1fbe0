"""Rounds of growing samples on a plan's islands, until each is decided or the stop falls due."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mgcompile.arrays import Bools, Ints
from mgcompile.case.model import Case
from mgcompile.dispatch.extensions import extensions_of
from mgcompile.plan.results import Cause
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.stopping import Stop
from mgcompile.states.order import NameOrder
from mgcompile.states.timeline import outage_chances
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.copper_plate import CopperPlate
from mgcompile.verification.distribution import Loads, ever_loaded, without_unprotected
from mgcompile.verification.estimate import TOLERANCE, Estimate, estimate_loep
from mgcompile.verification.network_bounds import is_copper_plate
from mgcompile.verification.outages import Outages, find_outages, for_screening
from mgcompile.verification.power_flow import screen_outages
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.window_estimate import estimate_windows
from mgcompile.verification.windows import Windows
from mgcompile.verification.workers import Task, Workers


class IslandRun:
    """One island's verification. `estimate` is valid at every moment, and narrows round by round.

    A run is for the protected buses, and takes the others as shed: serving them can wait. With `leftovers`
    it is for those others instead, and dispatches the whole load with the protected buses first.
    """

    def __init__(self, island: Case, seed: int, *, leftovers: bool = False) -> None:
        # Names, not positions: the island draws the same states in every plan and order of rows.
        order = NameOrder.of(island)
        # A unit that is always out, as the grid is in an event, might as well not be there.
        order = replace(order, units=order.units[outage_chances(island)[len(island.lines) + order.units] < 1])
        self._loaded = island = order.sort(island)
        self.leftovers = leftovers
        self.reported = island.buses.unprotected_loads if leftovers else island.buses.protected_loads
        # A family that is not known may depend on the loads in any way.
        self.island = island if leftovers or extensions_of(island) else without_unprotected(island)
        names = json.dumps([island.buses.names, island.lines.names, island.units.names])
        self._seed = [seed, int.from_bytes(hashlib.sha256(names.encode()).digest()[:16])]
        self.estimate, self._settled = Estimate.unknown(self.island), False
        self.rounds = self.enumerated = self.sampled = 0
        self.tail_probability = 0.0
        self._reported: Outages | None = None
        self._prepared: Case | None = None

    def begin(self, stop: Stop) -> None:
        """An island needs no round if it has no forming unit, and so loses everything, or has no load."""
        stop.check()
        demanding, lit = ever_loaded(self.island), bool(self.island.units.forming.any())
        lost = (demanding & (not lit)).astype(float)
        self.estimate = replace(self.estimate, loep=lost, low=lost, high=demanding.astype(float))
        self._settled = not (lit and demanding[self.reported].any())

    def _prepare(self, stop: Stop) -> None:
        """What all rounds share. Each part can take a while in a large island."""
        self.loads = Loads.of(self.island, stop)
        self._whole = SpanningTree(self.island)
        self._windows = Windows.if_timed(self._whole, self.loads, stop)
        stop.check()
        # This tree clears outage sets: what an island's firm kW serve is served in any window.
        self._tree = SpanningTree(self._windows.firm) if self._windows else self._whole
        self._plate = CopperPlate.if_proven(self._tree, self.loads, convolve=not self._windows)
        self._is_plate, self._prepared = self._plate is not None, self.island
        if self._windows:
            available = self._windows.timeline.available
            most = available.factors.max(axis=0)[available.column]
            self._is_plate = is_copper_plate(self._whole, self.loads.highest, most)

    @property
    def unsettled(self) -> bool:
        """Whether another round is worth its cost."""
        return not self._settled

    def outage_task(self, stop: Stop) -> Task[Outages]:
        if self._prepared is not self.island:
            self._prepare(stop)
        self._sizes = replace(SampleSizes.of(self.island, self.rounds), leftovers=self.leftovers)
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
        sizes = self._sizes.for_windows(
            self.rounds, windows.timeline.longest, windows.columns, self.loads.buses, self._is_plate
        )
        return partial(estimate_windows, windows, self._is_plate, *known, suspects, sizes, self._seeds[2])

    def end_round(self, estimate: Estimate) -> None:
        if self.island is not self._loaded and self._loads_may_help(estimate):
            self.island = self._loaded  # and the round is run again
            return
        self._settled = estimate.decided or self.leftovers
        self.estimate, self._reported, self.rounds = estimate, self._outages, self.rounds + 1
        sets, self.tail_probability = self._outages.sets, self._outages.tail_probability
        self.enumerated = int((~sets.drawn).sum()) * len(
            (self._windows.levels if self._windows else self.loads).share
        )
        self.sampled = int(sets.drawn.sum()) + estimate.load_draws

    def _loads_may_help(self, estimate: Estimate) -> bool:
        """Whether the protected buses might do better if the others were not always shed.

        A load can take output that a unit cannot turn down, or turn a flow or a voltage drop round. It never
        mends a lost connection or a lack of kW or kWh.
        """
        if estimate.blackouts:
            return True
        limit = estimate.limit * (1 + TOLERANCE)
        cut_off = (self._outages.cut_off.interval()[0] > limit)[self.reported & estimate.failing].any()
        proven = cut_off or (estimate.by_floor and estimate.failing.any())
        return not (self._is_plate or proven) and bool((estimate.loep > limit).any())

    def causes(self, buses: Ints) -> dict[int, list[Cause]]:
        if self._reported is None or not len(buses):
            return {}
        return (self._reported.losses(self._tree, buses) + self.estimate.shortages).causes(self.island, buses)


def run_rounds(runs: Sequence[IslandRun], workers: Workers, progress: Listener, rounds: int) -> None:
    """Every island gets a round before any gets the next, so that an early stop finds all begun."""
    for run in runs:
        run.begin(workers.stop)
    while True:
        # One failing bus settles the plan's verdict, and the later rounds of an island can take minutes.
        failed = any(run.estimate.failing.any() for run in runs)
        waiting = [run for run in runs if run.unsettled and run.rounds < (1 if failed else rounds)]
        if not waiting:
            return
        round_ = min(run.rounds for run in waiting)
        undecided = [run for run in waiting if run.rounds == round_]
        stage = f"refining the verification (round {round_ + 1})" if round_ else "verifying"
        if undecided[0].leftovers:
            stage = "finding what is left for the buses with no limit"
        progress(Progress(stage))
        found = workers.run(run.outage_task(workers.stop) for run in undecided)
        for run, outages in zip(undecided, found, strict=True):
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
