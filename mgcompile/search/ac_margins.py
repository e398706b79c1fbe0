"""`--certify --ac`: search again, with ever wider margins on the islands that fail the AC check.

A failure in AC proves nothing about other plans, so the bounds stay those of the linear model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import Subnetwork, split
from mgcompile.errors import Stopped
from mgcompile.plan import topology
from mgcompile.plan.question import Question
from mgcompile.plan.results import Outcome, Verification
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.verification.ac import check_island, combine
from mgcompile.verification.distribution import with_one_timeline
from mgcompile.verification.island import verify_plan

MARGINS = (0.01, 0.02, 0.03, 0.05, 0.08, 0.12, 0.2, 0.3)  # each comes on top of those before
NONE_FOUND = "The linear model has a plan, but none was found that also passes the AC check."
OUT_OF_TIME = "The run ended before the search for one did."
WITH_MARGIN = "The linear model's best plan fails the AC check, so this one keeps a margin."


class AcMargins:
    def __init__(self, case: Case, certifier: Certifier, seed: int) -> None:
        self._case, self._certifier, self._seed = case, certifier, seed
        self._checked: dict[bytes, Verification] = {}

    def verification(self, u: Bools) -> Verification:
        """What `verify --ac` gives a plan that `repaired` returned."""
        return self._checked[u.tobytes()]

    def repaired(
        self, question: Question, linear: Outcome, search: Callable[[Case], Bools | None], stop: Stop
    ) -> Outcome:
        case, u, margins = self._certifier.case, linear.closed, iter(MARGINS)
        notes = [NONE_FOUND]
        try:
            while u is not None:
                if not (failing := self._failing(u, stop)):
                    if not (found := self.verification(u).ac or {})["ok"]:
                        notes += found["notes"]  # no state was checked, and no margin changes that
                        break
                    return linear if u is linear.closed else _beside(self._case, question, linear, u)
                if (margin := next(margins, None)) is None:
                    break
                for island in failing:
                    case = _derated(case, island, margin)
                u = search(case)
        except Stopped as reason:
            if not stop.due:
                notes.append(f"The search for one ended early: {reason}.")
        if stop.due:
            notes.append(OUT_OF_TIME)
        return Outcome("stopped", bound=linear.bound, notes=tuple(notes))

    def _failing(self, u: Bools, stop: Stop) -> list[Subnetwork]:
        """The islands that fail their verification or, if none does, the AC check."""
        islands = split(with_one_timeline(self._case), u)
        verification = self._certifier.verification(u) or verify_plan(
            self._case, u, seed=self._seed, stop=stop
        )
        doubtful = {name for name, bus in verification.buses.items() if bus.verdict != "holds"}
        if failing := [island for island in islands if doubtful.intersection(island.case.buses.names)]:
            return failing
        found = [check_island(island.case, verification, stop) for island in islands]
        self._checked[u.tobytes()] = replace(verification, ac=combine(found))
        return [island for island, check in zip(islands, found, strict=True) if check["ok"] is not True]


def _beside(case: Case, question: Question, linear: Outcome, closed: Bools) -> Outcome:
    """Another plan than the linear model's, which is optimal only if it is as good."""
    assert linear.closed is not None
    count, invested = topology.microgrid_count(case, closed), topology.investment(case, closed)
    same_count = count == topology.microgrid_count(case, linear.closed)
    as_good = invested <= topology.investment(case, linear.closed) and (
        same_count or question.objective != "count"
    )
    if as_good and question.objective in ("count", "investment") and not question.tie_break:
        return replace(linear, closed=closed)
    least = linear.investment_bound if same_count or question.objective != "count" else 0.0
    return Outcome("feasible", closed, linear.bound, least, (WITH_MARGIN,))


def _derated(case: Case, island: Subnetwork, margin: float) -> Case:
    """The island's units, ratings and limits shrink by `margin`, and its impedances grow twice as much."""
    by_bus, by_line, by_unit = np.ones(len(case.buses)), np.ones(len(case.lines)), np.ones(len(case.units))
    by_bus[island.buses] = by_line[island.lines] = by_unit[island.units] = 1 - margin
    buses, lines, units = case.buses, case.lines, case.units
    return replace(
        case,
        buses=replace(buses, loep_max=np.where(buses.protected, buses.loep_max * by_bus, buses.loep_max)),
        lines=replace(
            lines,
            r_ohm=lines.r_ohm / by_line**2,
            x_ohm=lines.x_ohm / by_line**2,
            rating_kva=lines.rating_kva * by_line,
        ),
        units=replace(
            units,
            segments_kw=units.segments_kw * by_unit[:, None],
            q_max_kvar=units.q_max_kvar * by_unit,
            energy_kwh=units.energy_kwh * by_unit,
        ),
    )
