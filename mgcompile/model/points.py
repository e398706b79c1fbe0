"""A plan as a complete feasible point of a compiled model, for solvers to start from."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import spsolve

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.model.big_m import Optimum
from mgcompile.model.draft import Draft
from mgcompile.model.dualiser import optimality_point
from mgcompile.model.forms import Recipe
from mgcompile.model.island_rules import roots
from mgcompile.model.matrices import LowerLevel
from mgcompile.model.spectral import eigenvectors_point, projectors_point
from mgcompile.model.upper import add_upper_level
from mgcompile.plan.topology import island_labels, laplacian
from mgcompile.solvers.interface import Backend


def plan_point(
    case: Case, lower: LowerLevel, recipe: Recipe, closed: Bools, optimum: Optimum, backend: Backend
) -> Floats | None:
    """Every column of the `primal` or `dual` form but the carries. The plan must keep the rules.

    None if it breaks a valid row, and so a limit.
    """
    upper = (
        _completed(case, recipe, closed, backend)
        if recipe.rules or case.features
        else upper_point(case, closed)
    )
    if upper is None:
        return None
    values = [upper]
    if recipe.objective == "spectral":
        values.append((eigenvectors_point if recipe.goal == "miqcp" else projectors_point)(case, closed))
    values.append(optimum.alpha)
    if recipe.form == "dual":
        values.append(optimality_point(lower.rows, closed.astype(float), optimum.pi, optimum.tau))
    if recipe.stamp is not None:
        values.append(np.array([recipe.stamp]))
    return np.concatenate(values)


def _completed(case: Case, recipe: Recipe, closed: Bools, backend: Backend) -> Floats | None:
    """With u held, presolve settles nearly all of the upper level's columns."""
    draft = Draft()
    add_upper_level(draft, case, objective="count", rules=recipe.rules)
    problem = draft.finish().problem
    problem.lower[: len(closed)] = problem.upper[: len(closed)] = closed
    x = backend.solve(problem).x
    return (
        None
        if x is None
        else np.where(problem.integer, x.round(), x).clip(problem.lower, problem.upper) + 0.0
    )


def upper_point(case: Case, closed: Bools) -> Floats:
    """The columns of `add_upper_level`: u, roots, labels and tokens."""
    island, candidates = island_labels(case, closed), roots(case)[0].members
    root_of_island = np.unique(island[candidates], return_index=True)[1]
    label = root_of_island[island, None] == np.arange(len(candidates))
    # Tokens flow like a current from the roots, which spares a walk through each island's tree.
    others = np.delete(np.arange(len(island)), candidates[root_of_island])
    depth = np.zeros(len(island))
    if len(others):
        depth[others] = spsolve(laplacian(case, closed)[others][:, others].tocsc(), np.ones(len(others)))
    tokens = closed * (depth[case.lines.to_bus] - depth[case.lines.from_bus])
    return np.concatenate([closed, label.any(axis=0), label.ravel(), tokens])
