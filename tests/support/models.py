"""Compiled models, and ways to solve them with some columns held."""

from dataclasses import replace

import numpy as np

from mgcompile.case.reader import load_case
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lower import compile_lower
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support.paths import SMALL_CASES


def small(number, *overrides):
    return load_case(SMALL_CASES[number - 1], overrides)


def model_of(case, form, **recipe):
    return finish(draft_model(case, compile_lower(case, build_states(case)), Recipe(form, **recipe)))


def with_plan(problem, closed):
    """The problem with u held at `closed`, or within u's own bounds if they forbid it."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[: len(closed)] = np.maximum(lower[: len(closed)], closed)
    upper[: len(closed)] = np.minimum(upper[: len(closed)], closed)
    return replace(problem, lower=lower, upper=upper)


def solved(problem, backend="highs", **options):
    with open_backend(backend) as solver:
        return solver.solve(problem, **options)
