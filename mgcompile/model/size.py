"""A model's size, known before it is allocated."""

from __future__ import annotations

from typing import Literal

import numpy as np

from mgcompile.case.model import Case
from mgcompile.errors import InputError
from mgcompile.model.conditions import intact_state
from mgcompile.model.forms import Form, Goal
from mgcompile.model.island_rules import roots
from mgcompile.model.lower import compile_lower


def estimate_nonzeros(case: Case, states: int, form: Form | Literal["matrices"], goal: Goal = "count") -> int:
    """A little over the true count: it takes every state to be one in which nothing is out."""
    lp = compile_lower(case, intact_state(case)).rows
    # A state that stands alone lacks a store's link to the step before.
    links = 2 * int(case.units.has_store.sum())
    on_alpha, bounds = lp.B.nnz + lp.D.nnz + links, 2 * len(lp.d)
    each = on_alpha + lp.A.nnz + lp.C.nnz
    if form == "matrices":
        return states * (each + bounds)
    if form == "dual":
        strong_duality = np.count_nonzero(np.r_[lp.d, lp.b1, lp.b2]) + bounds
        each += on_alpha + bounds + int(strong_duality) + 12 * lp.A.nnz + 8 * lp.C.nnz
    return states * each + _leader_nonzeros(case, form, goal)


def check_size(case: Case, states: int, form: Form | Literal["matrices"], goal: Goal = "count") -> None:
    estimate, limit = estimate_nonzeros(case, states, form, goal), case.limits.nonzeros
    if estimate > limit:
        raise InputError(
            f"the model would hold about {estimate:,} nonzeros for its {states:,} states, over the limit of "
            f"{limit:,}; use fewer states, or allow it with --set limits.nonzeros={estimate}"
        )


def _leader_nonzeros(case: Case, form: Form, goal: Goal) -> int:
    buses, lines = len(case.buses), len(case.lines)
    if form in ("lower", "validation"):
        return 0 if form == "lower" else 6 * lines
    eigenvalues = min(buses, int(case.units.is_der.sum()))
    spectral = {
        "miqcp": buses + 4 * lines + eigenvalues * (2 * lines + (5 + eigenvalues // 2) * buses + 1),
        "misdp": eigenvalues * (buses * (buses + 3) + 11 * lines),
    }
    return 7 * lines + len(roots(case)[0]) * (3 * buses + 9 * lines + 3) + spectral.get(goal, 0)
