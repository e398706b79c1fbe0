"""Why a case with investment choices or a least count has no plan: the budget, a rule, or the count."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mgcompile.case.model import Case
from mgcompile.commands.delivery import why_ended
from mgcompile.errors import Stopped
from mgcompile.plan import topology
from mgcompile.plan.results import Objective, Outcome
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.search.decomposition import TOO_CLOSE, Decomposition, new_oracle
from mgcompile.solvers.interface import Backend, Options
from mgcompile.states.model import States

NAMED_ITEMS = 8


class _Rule(NamedTuple):
    cause: str
    words: str
    lifted: Callable[[Case], Case]


@dataclass(frozen=True)
class ChoiceDiagnosis:
    case: Case
    states: States
    backend: Backend
    stop: Stop
    certifier: Certifier | None
    least_count: int

    def findings(self) -> dict[str, Any] | None:
        """Keys of a diagnosis; None if the network fails whatever is bought or allowed. Raises `Stopped`."""
        rich = replace(self.case, budget=math.inf)
        if (cheapest := self._search(rich, self.least_count, "investment", prove=True)).closed is not None:
            return self._purchase(cheapest)
        if (rules := _rules(rich)) and self._has_plan(rich, rules):
            lifted: list[_Rule] = []
            # What is left cannot all be kept, and lifting any one of them is enough.
            for rule in rules:
                lifted += [] if self._has_plan(rich, [*lifted, rule]) else [rule]
            clashing = [rule for rule in rules if rule not in lifted]
            words = [rule.words for rule in clashing]
            together = "these rules at once" if len(words) > 1 else "this rule"
            sentence = (
                f"Rules: whatever is bought, no plan{self._wanted} keeps {together}: {'; '.join(words)}."
            )
            return {
                "causes": list(dict.fromkeys(rule.cause for rule in clashing)),
                "rules": words,
                "summary": [sentence],
            }
        if self.least_count and (most := self._search(rich, 0, "count", prove=True)).closed is not None:
            found = topology.microgrid_count(rich, most.closed)
            sentence = (
                f"Microgrids: whatever is bought, no plan has {self.least_count}. One with {found} exists."
            )
            return {"causes": ["microgrids"], "summary": [sentence]}
        return None

    @property
    def _wanted(self) -> str:
        return f" with {self.least_count} or more microgrids" * (self.least_count > 0)

    def _purchase(self, outcome: Outcome) -> dict[str, Any]:
        assert outcome.closed is not None
        needed, least = topology.investment(self.case, outcome.closed), outcome.status == "optimal"
        bill = [item for item in topology.bill(self.case, outcome.closed) if item[2] > 0]
        items = [
            f"{kind} {name} ({cost:,.10g})" for kind, name, cost in sorted(bill, key=lambda item: -item[2])
        ]
        listed = ", ".join(items[:NAMED_ITEMS]) + f" and {len(items) - NAMED_ITEMS} more" * (
            len(items) > NAMED_ITEMS
        )
        return {
            "causes": ["budget"],
            "budget_needed": needed,
            "extra_budget": needed - self.case.budget,
            "purchase": [{"kind": kind, "name": name, "cost": cost} for kind, name, cost in bill],
            "complete": least,
            "summary": [
                f"Budget: {'the least' if least else 'a'} purchase that gives a plan{self._wanted} costs "
                f"{needed:,.10g}, or {needed - self.case.budget:,.10g} more: {listed}.",
                *(f"It is not proven the least: {why}." for why in outcome.notes),
            ],
        }

    def _has_plan(self, case: Case, lifted: list[_Rule]) -> bool:
        for rule in lifted:
            case = rule.lifted(case)
        return self._search(case, self.least_count, "investment", prove=False).closed is not None

    def _search(self, case: Case, least_count: int, objective: Objective, *, prove: bool) -> Outcome:
        """A plan, or the proof that there is none. An unproven plan has the reason as its note."""
        self.stop.check()
        states = self.certifier.states if self.certifier else self.states
        oracle = new_oracle(case, states, self.backend, self.stop, self.certifier)
        options = Options(gap=0.0 if prove else math.inf, threads=1)
        search = Decomposition(
            oracle, objective=objective, least_count=least_count, options=options, certifier=self.certifier
        )
        outcome = search.run()
        reason = search.ended_by or Stopped(TOO_CLOSE)
        if outcome.status == "stopped":
            raise reason
        return replace(outcome, notes=(why_ended(reason, self.stop),) if outcome.status == "feasible" else ())


def _rules(case: Case) -> list[_Rule]:
    def setting(**lifted: Any) -> Callable[[Case], Case]:
        return lambda case: replace(case, rules=replace(case.rules, **lifted))

    def label(table: str, field: str, name: str) -> Callable[[Case], Case]:
        def lift(case: Case) -> Case:
            rows = getattr(case, table)
            labels = np.where(getattr(rows, field) == name, "", getattr(rows, field))
            return replace(case, **{table: replace(rows, **{field: labels})})

        return lift

    rules, least = case.rules, case.rules.min_microgrid_kw
    return [
        *(
            _Rule("groups", f"group {name} shares an island", label("buses", "group", name))
            for name in case.buses.groups
        ),
        *(
            _Rule("sites", f"site {name} takes one unit", label("units", "site", name))
            for name in case.units.sites
        ),
        *[_Rule("groups", "groups stay apart (groups_apart)", setting(groups_apart=False))]
        * rules.groups_apart,
        *[_Rule("radial", "no loop is closed (radial)", setting(radial=False))] * rules.radial,
        *[
            _Rule(
                "size", f"a microgrid has {least:,.10g} kW (min_microgrid_kw)", setting(min_microgrid_kw=0.0)
            )
        ]
        * bool(least),
    ]
