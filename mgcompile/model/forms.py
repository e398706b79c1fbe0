"""The problems that can be compiled, each as the list of its parts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.model.carry import carry_small_entries
from mgcompile.model.draft import Draft, Model
from mgcompile.model.dualiser import Multipliers, add_optimality, add_primal_rows
from mgcompile.model.layout import Block
from mgcompile.model.matrices import LowerLevel
from mgcompile.model.upper import Rules, add_plan, add_same_islands, add_upper_level
from mgcompile.plan.results import Objective
from mgcompile.runtime.stopping import Stop

Form = Literal["dual", "primal", "lower", "validation", "bilevel"]
Goal = Literal[
    "count", "investment", "cost", "miqcp", "misdp"
]  # the last two both state the spectral objective


@dataclass(frozen=True, eq=False)
class Recipe:
    form: Form
    goal: Goal = "count"
    plan: Bools | None = None  # for `lower` and `validation`
    big_m: Multipliers | None = None  # for `dual`, which uses indicators without it
    stamp: int | None = None  # the value of a fixed column, which every solution will then carry
    rules: Rules | None = None  # for a tightened model
    least_count: int = 0

    @property
    def objective(self) -> Objective:
        return "spectral" if self.goal == "miqcp" or self.goal == "misdp" else self.goal


def draft_model(case: Case, lower: LowerLevel, recipe: Recipe, stop: Stop | None = None) -> Draft:
    """The columns are u, the rest of the upper level, alpha, the dual variables and the stamp."""
    stop, draft = stop or Stop(), Draft()
    stop.check()
    _add_leader(draft, case, recipe)
    stop.check()
    cost = lower.rows.d if recipe.form in ("lower", "validation") or recipe.goal == "cost" else 0.0
    alpha = draft.add_columns(lower.row_labels.columns, lower.lower, lower.upper, cost)
    add_primal_rows(draft, lower.rows, lower.row_labels, alpha)
    if recipe.form == "dual":
        stop.check()
        matrices = lower.matrices()
        stop.check()
        add_optimality(draft, matrices, lower.labels(), lower.weights(), alpha, recipe.big_m)
    if recipe.stamp is not None:
        draft.variable(Block("stamp", "identity"), recipe.stamp, recipe.stamp)
    stop.check()
    return draft


def finish(draft: Draft) -> Model:
    """A step of its own, so that callers can let go of the lower level's arrays first."""
    carry_small_entries(draft)
    return draft.finish()


def _add_leader(draft: Draft, case: Case, recipe: Recipe) -> None:
    # The modules imported late load scipy's graph and linear algebra code, which is slow to import.
    if recipe.form in ("lower", "validation"):
        assert recipe.plan is not None
        if recipe.form == "lower":
            add_plan(draft, case, recipe.plan, recipe.plan, math.inf, integer=False)
        else:
            from mgcompile.plan.topology import island_labels

            add_same_islands(draft, case, recipe.plan, island_labels(case, recipe.plan))
        return
    add_upper_level(
        draft, case, objective=recipe.objective, least_count=recipe.least_count, rules=recipe.rules
    )
    if recipe.objective == "spectral":
        from mgcompile.model import spectral

        (spectral.add_eigenvectors if recipe.goal == "miqcp" else spectral.add_projectors)(draft, case)
