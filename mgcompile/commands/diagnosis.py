"""Why a case has no plan: which limits cannot be met, how near each can come, and what stands in the way."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.commands.delivery import why_ended
from mgcompile.commands.diagnosis_of_choices import ChoiceDiagnosis
from mgcompile.dispatch.islands import Subnetwork, restrict, split
from mgcompile.dispatch.objectives import keeps_limits, least_loep, most_margin
from mgcompile.dispatch.screening import island_solver
from mgcompile.dispatch.shedding import SheddingProblem
from mgcompile.errors import SolverError, Stopped
from mgcompile.plan import topology
from mgcompile.plan.choices import without_choices
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.search.count import CountSearch
from mgcompile.search.decomposition import TOO_CLOSE, new_oracle
from mgcompile.solvers.interface import Backend
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States

MOST_SECONDS = 60.0
MOST_NETWORKS = 150  # ways to spend the budget that are tried for each bus's best LOEP
NAMED_BUSES = 5
NO_LIMIT = 2.0
OVER = 1 + 1e-7

ADVICE = {
    "budget": "the lines that would help cost more than the budget",
    "connectivity": "line outages cut off all supply too often, and no candidate gives a second path",
    "generation": "the units are too small or too often out",
    "line ratings": "the lines cannot carry enough",
    "voltage": "the voltage range cannot be kept",
}


def diagnose(
    case: Case, states: States, stop: Stop, certifier: Certifier | None, least_count: int = 0
) -> dict[str, Any]:
    """For a case that is proven infeasible. What cannot be found is left out, and `summary` says why."""
    rejected = certifier.rejected if certifier else 0
    found: dict[str, Any] | None = None
    with open_backend("highs") as backend:
        diagnosis = _Diagnosis(without_choices(case), states, backend, stop.within(MOST_SECONDS), certifier)
        try:
            if "investment" in case.features or least_count:
                found = ChoiceDiagnosis(
                    case, states, backend, diagnosis.stop, certifier, least_count
                ).findings()
            else:
                diagnosis.find_budget()
            if diagnosis.budget is not None:
                diagnosis.examine_affordable_networks()
            elif not found:
                diagnosis.examine_full_network()
        except (Stopped, SolverError) as reason:
            diagnosis.gaps.append(f"The diagnosis ended early: {why_ended(reason, diagnosis.stop)}.")
    report = diagnosis.report() | (found or {})
    if certifier and certifier.rejected > rejected:
        report["summary"].append(
            "This diagnosis is statistical: it leaves out islands that failed their verification "
            "at 95% confidence."
        )
    return report


@dataclass
class _Diagnosis:
    case: Case
    states: States
    backend: Backend
    stop: Stop
    certifier: Certifier | None
    budget: float | None = None  # enough for a plan
    budget_is_least: bool = False
    gaps: list[str] = field(default_factory=list)  # what was not found out, and why
    buses: dict[int, dict[str, Any]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    causes: set[str] = field(default_factory=set)

    def find_budget(self) -> None:
        if self.case.lines.cost.sum() <= topology.spendable(self.case):
            return
        stop = self.stop.within(self.stop.remaining / 2)
        oracle = new_oracle(self.case, self.states, self.backend, self.stop, self.certifier)
        oracle.stop = stop
        search = CountSearch(oracle, oracle.graph.ders, math.inf, enough=0, minimise_investment=True)
        why = TOO_CLOSE
        try:
            search.run()
        except (Stopped, SolverError) as reason:
            why = why_ended(reason, stop)
        if search.best:
            self.budget, self.budget_is_least = search.investment, search.proven
            self.causes.add("budget")
        if not search.proven:
            question = "a smaller one" if search.best else "a larger budget"
            self.gaps.append(f"The diagnosis did not settle whether {question} would do: {why}.")

    def examine_full_network(self) -> None:
        """With every line closed, lift one kind of limit after another until each bus could be served."""
        for part, states in self._islands(self._usable):
            loep = self._levelled(part.case, states)
            if loep is None:
                self.causes.add("generation")
                names = (
                    ", ".join(np.array(part.case.units.names)[part.case.units.p_min_kw > 0]) or "some units"
                )
                self.remarks.append(f"In some state the load cannot take the least output of {names}.")
                continue
            limit = part.case.buses.loep_max
            suspects = np.flatnonzero(loep > limit * OVER)
            best = self._best_loep(part.case, states, suspects)
            hopeless = best > limit[suspects] * OVER
            unexplained = hopeless.copy()
            for cause, island, own in _built_up(part.case, states):
                blocked = unexplained.copy()
                if unexplained.any():
                    buses = suspects[unexplained]
                    blocked[unexplained] = self._best_loep(island, own, buses) > limit[buses] * OVER
                self._attribute(part.buses[suspects[blocked]], best[blocked], cause)
                unexplained &= ~blocked
            # The limits that fail by themselves are no reason to blame the others.
            lifted = np.where(np.isin(np.arange(len(limit)), suspects[hopeless]), NO_LIMIT, limit)
            rest = replace(part.case, buses=replace(part.case.buses, loep_max=lifted))
            for cause, island, own in _built_up(rest, states) if not hopeless.all() else ():
                if not keeps_limits(island, own, self.backend, self.stop):
                    self._attribute(part.buses[suspects[~hopeless]], best[~hopeless], cause)
                    break

    def examine_affordable_networks(self) -> None:
        """Each bus that fails with nothing built, and its best LOEP over the ways to spend the budget."""
        cost = self.case.lines.cost
        networks = list(islice(self._affordable_networks(), MOST_NETWORKS + 1))
        if len(networks) > MOST_NETWORKS:
            networks = [self._usable & (cost <= self.case.budget)]
            self.remarks.append("Each best LOEP is a lower bound: it assumes all affordable lines at once.")
        loep = np.zeros(len(self.case.buses))
        for part, states in self._islands(self._usable & (cost == 0)):
            loep[part.buses] = levelled if (levelled := self._levelled(part.case, states)) is not None else 0
        dark = np.array([self._dark_loep(closed) for closed in networks])
        for bus in np.flatnonzero(loep > self.case.buses.loep_max * OVER).tolist():
            best = 1.0
            for network in np.argsort(dark[:, bus], kind="stable"):
                if dark[network, bus] * OVER >= best:
                    break
                part = next(part for part in split(self.case, networks[network]) if bus in part.buses)
                own = np.searchsorted(part.buses, [bus])
                best = min(best, self._best_loep(part.case, restrict(self.states, part), own)[0])
            self._attribute(np.array([bus]), np.array([best]), "budget")

    def report(self) -> dict[str, Any]:
        if any(not bus["alone"] for bus in self.buses.values()) and self.budget is not None:
            self.buses = {number: bus for number, bus in self.buses.items() if not bus["alone"]}
        summary = [*self._sentences(), *self.remarks]
        if self.budget is not None:
            needs = (
                "The least budget that gives a plan is"
                if self.budget_is_least
                else "A budget that is enough:"
            )
            summary.append(f"{needs} {self.budget:,.10g}, or {self.budget - self.case.budget:,.10g} more.")
        summary += self.gaps
        if not summary and self.certifier:
            summary.append(
                "With every line closed the limits can be met at forecast load, but not under load errors "
                "and the rarest outages; run `verify` on that plan to see which break."
            )
        elif not summary:
            summary.append("With every line closed no bus breaks its limit, so no single cause was found.")
        return {
            "causes": [cause for cause in ADVICE if cause in self.causes],
            "buses": {self.case.buses.names[number]: bus for number, bus in self.buses.items()},
            "budget_needed": self.budget,
            "extra_budget": None if self.budget is None else self.budget - self.case.budget,
            "complete": not self.gaps,
            "summary": summary,
            "rules": [],
            "purchase": [],
        }

    @property
    def _usable(self) -> Bools:
        return topology.usable_lines(self.case)

    def _sentences(self) -> Iterator[str]:
        groups = defaultdict(list)
        for number, bus in self.buses.items():
            figures = f"limit {bus['limit']:.3g}, best {bus['best_loep']:.3g}"
            groups[bus["cause"], bus["alone"]].append(f"{self.case.buses.names[number]} ({figures})")
        for (cause, alone), buses in groups.items():
            named = ", ".join(buses[:NAMED_BUSES]) + f" and {len(buses) - NAMED_BUSES} more" * (
                len(buses) > NAMED_BUSES
            )
            problem = "can each be met alone, but not with all the others" if alone else "cannot be met"
            yield f"{cause.capitalize()}: {ADVICE[cause]}. These buses' limits {problem}: {named}."

    def _attribute(self, buses: Ints, best: Floats, cause: str) -> None:
        for bus, least in zip(buses.tolist(), best.tolist(), strict=True):
            limit = float(self.case.buses.loep_max[bus])
            self.causes.add(cause)
            self.buses[bus] = {
                "limit": limit,
                "best_loep": least,
                "cause": cause,
                "alone": least <= limit * OVER,
            }

    def _islands(self, closed: Bools) -> Iterator[tuple[Subnetwork, States]]:
        for part in split(self.case, closed):
            self.stop.check()
            yield part, restrict(self.states, part)

    def _levelled(self, island: Case, states: States) -> Floats | None:
        dispatch = most_margin(island, states, self.backend, self.stop)
        return None if dispatch is None else dispatch.loep

    def _best_loep(self, island: Case, states: States, buses: Ints) -> Floats:
        return least_loep(island, states, buses, self.backend, self.stop) if len(buses) else np.zeros(0)

    def _dark_loep(self, closed: Bools) -> Floats:
        """What each bus loses by being cut off from every unit."""
        loep = np.zeros(len(self.case.buses))
        for part, states in self._islands(closed):
            problem = SheddingProblem(
                island_solver(part.case, self.backend, self.stop), states, cheapest=False, use_lp=False
            )
            loep[part.buses] = problem.forced * problem.limit
        return loep

    def _affordable_networks(self) -> Iterator[Bools]:
        """Each set of candidates to which the budget can add no other, with all free lines."""
        cost = self.case.lines.cost
        dearest_first = sorted(
            np.flatnonzero(self._usable & (cost > 0)).tolist(), key=lambda line: -cost[line]
        )
        stack: list[tuple[int, list[int], float]] = [(0, [], math.inf)]
        while stack:
            self.stop.check()
            place, built, cheapest_skipped = stack.pop()
            left = topology.spendable(self.case) - cost[built].sum()
            if left - cost[dearest_first[place:]].sum() >= cheapest_skipped:
                continue
            if place == len(dearest_first):
                yield self._usable & ((cost == 0) | np.isin(np.arange(len(cost)), built))
                continue
            line = dearest_first[place]
            stack.append((place + 1, built, cost[line]))
            if cost[line] <= left:
                stack.append((place + 1, [*built, line], cheapest_skipped))


def _built_up(island: Case, states: States) -> list[tuple[str, Case, States]]:
    """The model from perfect lines upwards. The first stage that breaks a limit names its cause."""
    lines = island.lines
    no_drop = replace(island, lines=replace(lines, r_ohm=0 * lines.r_ohm, x_ohm=0 * lines.x_ohm))
    plate = replace(no_drop, lines=replace(no_drop.lines, rating_kva=np.full(len(lines), np.inf)))
    units_only = states.out.multiply(np.arange(states.out.shape[1]) >= len(lines)).tocsr()
    return [
        ("generation", plate, replace(states, out=units_only)),
        ("connectivity", plate, states),
        ("line ratings", no_drop, states),
        ("voltage", island, states),
    ]
