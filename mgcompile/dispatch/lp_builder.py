"""A small LP, gathered block by block and solved at a scale that suits the solvers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from mgcompile.arrays import Floats, Ints
from mgcompile.errors import SolverError
from mgcompile.solvers.interface import Solution
from mgformats import Problem, Sense

LARGEST_COST = 1e8  # beside a tolerance of 1e-7 on reduced costs, more is lost in rounding


class LpBuilder:
    """The index -1 stands for a row or column that is left out."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._costs: list[tuple[Ints, ArrayLike]] = []
        self.width = self.height = 0

    def columns(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._columns.append(_pair(count, lower, upper))
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, sense: Sense, rhs: Floats) -> Ints:
        self._rows.append(_pair(len(rhs), sense, rhs))
        self.height += len(rhs)
        return np.arange(self.height - len(rhs), self.height)

    def add(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        """An entry in each of `rows`. One column or value stands for all."""
        columns = columns if len(columns) == len(rows) else columns.repeat(len(rows))
        self._entries.append((rows, columns, np.full(len(rows), values, dtype=float)))

    def charge(self, columns: Ints, cost: ArrayLike) -> None:
        self._costs.append((columns, cost))

    def raise_upper(self, columns: Ints, factor: Floats) -> None:
        bounds = np.hstack(self._columns)
        bounds[1, columns] *= factor
        self._columns = [bounds]

    def problem(self) -> Problem:
        rows, columns, values = (np.concatenate(arrays) for arrays in zip(*self._entries, strict=True))
        # Solvers drop tiny entries anyway, some of them with an error.
        kept = (rows >= 0) & (columns >= 0) & (np.abs(values) > 1e-9)
        matrix = csc_array((values[kept], (rows[kept], columns[kept])), shape=(self.height, self.width))
        cost = np.zeros(self.width)
        for index, amount in self._costs:
            np.add.at(cost, index, np.asarray(amount, dtype=float))
        (lower, upper), (sense, rhs) = np.hstack(self._columns), np.hstack(self._rows)
        return Problem(
            cost, matrix, sense.astype(np.int8), rhs, lower, upper, np.zeros(self.width, dtype=bool)
        )


def solve_scaled(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """Solve with the costs brought into range.

    Scaling a prohibitive cost down can hide the ordinary ones. So columns that go unused, and cost far more
    than the whole solution, are fixed at 0 and the rest is solved again.
    """
    largest = np.abs(problem.cost).max(initial=0) or 1.0
    if not np.isfinite(largest):
        raise SolverError("a cost is too large for floating point")
    scale = largest / min(max(largest, 1.0), LARGEST_COST)
    if scale == 1:
        return solve(problem)
    solution = solve(replace(problem, cost=problem.cost / scale))
    if solution.x is None:
        return solution
    if scale > 1:
        unused = (np.abs(solution.x) < 1e-12) & (problem.lower == 0)
        spent = np.abs(problem.cost * solution.x) @ ~unused
        prohibitive = unused & (problem.cost > max(100 * spent, LARGEST_COST))
        if prohibitive.any():
            cost, upper = np.where(prohibitive, 0, problem.cost), np.where(prohibitive, 0, problem.upper)
            refined = solve_scaled(replace(problem, cost=cost, upper=upper), solve)
            if refined.x is not None:
                return refined
    duals = None if solution.duals is None else solution.duals * scale
    return replace(solution, objective=solution.objective * scale, bound=solution.bound * scale, duals=duals)


def _pair(count: int, first: ArrayLike, second: ArrayLike) -> Floats:
    pair = np.empty((2, count))
    pair[0], pair[1] = first, second
    return pair
