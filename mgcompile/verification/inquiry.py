"""Rounds of growing effort on a plan's islands, until each is decided or the stop falls due."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mgcompile.case.model import Case
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.verification.distribution import Loads
from mgcompile.verification.effort import Effort
from mgcompile.verification.judgement import Finding, before_any_work, judge, unfinished
from mgcompile.verification.survey import Survey, chunks, outage_sample, survey
from mgcompile.verification.workers import Task, Workers


class Inquiry:
    """One island's verification. `finding` is valid at every moment, and narrows round by round."""

    def __init__(self, island: Case, seed: int) -> None:
        self.island, self.loads = island, Loads.of(island)
        # Names, not positions: the island draws the same states in every plan that has it.
        names = json.dumps([island.buses.names, island.lines.names, island.units.names])
        self._seed = [seed, int.from_bytes(hashlib.sha256(names.encode()).digest()[:16])]
        self.finding = before_any_work(island, self.loads)
        self.rounds = self.enumerated = self.sampled = 0
        self.tail_probability = 0.0

    @property
    def unsettled(self) -> bool:
        """Whether another round is worth its cost. An island with no load or no unit needs none at all."""
        island = self.island
        needs_one = bool(len(island.units) and island.buses.p_kw.any())
        return not self.finding.decided if self.rounds else needs_one

    def begin_round(self) -> None:
        self._effort = Effort.of(len(self.island.buses), self.rounds)
        outage_seed, self._load_seed = np.random.SeedSequence([*self._seed, self.rounds]).spawn(2)
        self.outages, self._tail = outage_sample(
            self.island, self._effort, np.random.default_rng(outage_seed)
        )
        self._found = Survey.empty(self.island)

    def surveys(self) -> Iterator[Task[Survey]]:
        task = partial(survey, self.island, self.loads.extremes)
        return (partial(task, chunk) for chunk in chunks(self.outages, self._effort.chunk))

    @property
    def unsurveyed(self) -> int:
        return len(self.outages) - len(self._found.suspect)

    def add(self, found: Survey) -> None:
        self._found += found
        if not self.rounds:
            self.finding = unfinished(self.island, self.loads, self.outages, self._found)

    def judgement(self) -> Task[Finding]:
        return partial(
            judge, self.island, self.loads, self.outages, self._found, self._effort, self._load_seed
        )

    def end_round(self, finding: Finding) -> None:
        drawn = int(self.outages.drawn.sum())
        self.finding, self.rounds, self.tail_probability = finding, self.rounds + 1, self._tail
        self.enumerated = (len(self.outages) - drawn) * len(self.loads.share)
        self.sampled = drawn + finding.load_draws


def pursue(inquiries: Sequence[Inquiry], workers: Workers, progress: Listener, rounds: int) -> None:
    """Every island gets a round before any gets the next, so that an early stop finds all begun."""
    for round_ in range(rounds):
        undecided = [each for each in inquiries if each.unsettled]
        stage = f"refining the verification (round {round_ + 1})" if round_ else "verifying"
        for each in undecided:
            workers.stop.check()
            each.begin_round()
        total = sum(each.unsurveyed for each in undecided)
        surveys = workers.run(task for each in undecided for task in each.surveys())
        for each in undecided:
            while each.unsurveyed:
                progress(Progress(stage, total - sum(other.unsurveyed for other in undecided), total))
                each.add(next(surveys))
        for each, finding in zip(undecided, workers.run(each.judgement() for each in undecided), strict=True):
            each.end_round(finding)
            progress(Progress(stage, total, total))
