"""The part of a solve that is the same on every solver."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.errors import SolverError
from mgcompile.runtime.resources import available_threads
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.catalogue import require_support
from mgcompile.solvers.interface import Options, Solution
from mgformats import Problem, Sense

FEASIBILITY_TOLERANCE = 1e-7
ABSOLUTE_GAP = 1e-9
INFINITE = 1e20  # solvers report an absent bound as this or more
SECONDS_BETWEEN_LOOKS = 0.05

T = TypeVar("T")


class InfeasibleOrUnbounded(SolverError):
    """The solver knows that there is no optimum, but not why."""


@dataclass(eq=False)
class Job:
    """One solve. The solver's callbacks keep `incumbent` and `bounds`, (objective, bound), current."""

    problem: Problem
    stop: Stop
    start: Floats | None = None
    duals: bool = False
    on_bounds: Callable[[float, float], None] | None = None
    bounds: tuple[float, float] = (math.inf, -math.inf)
    incumbent: Floats | None = None
    _told: tuple[float, float] = (math.inf, -math.inf)

    def note(self, objective: float, bound: float) -> None:
        best, proven = self.bounds
        self.bounds = (
            min(best, objective) if abs(objective) < INFINITE else best,
            max(proven, bound) if abs(bound) < INFINITE else proven,
        )

    def tell(self) -> None:
        bounds = self.bounds
        if self.on_bounds and bounds != self._told:
            self._told = bounds
            self.on_bounds(*bounds)

    def supervise(self, work: Callable[[], T], interrupt: Callable[[], object]) -> T:
        """Run `work` on another thread, so that this one can handle signals and call the listener."""
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        thread = threading.Thread(target=run, name="solver")
        thread.start()
        try:
            while not wait([future], SECONDS_BETWEEN_LOOKS).done and not self.stop.due:
                self.tell()
        finally:
            # Repeated, because solvers forget an interrupt that comes before they have begun.
            while not future.done():
                interrupt()
                wait([future], SECONDS_BETWEEN_LOOKS)
            thread.join()
        return future.result()

    def solution(self, x: Any, *, finished: bool, bound: float = -math.inf, duals: Any = None) -> Solution:
        """The answer of a solver that `finished`, or that a limit ended; `x` is None if it has no point."""
        bound = bound if abs(bound) < INFINITE else -math.inf
        if x is None:
            return Solution("stopped", bound=bound)
        point = np.asarray(x, dtype=float)
        objective = float(self.problem.cost @ point)
        if finished and is_lp(self.problem):
            bound = objective
        multipliers = None if duals is None else np.asarray(duals, dtype=float)
        return Solution(
            "optimal" if finished else "feasible", point, objective, min(bound, objective), multipliers
        )


class Solver(ABC):
    """A `Backend`. Subclasses check their options and licence in `__init__`, and write `run`."""

    name: str

    def __init__(self, options: Options, environment: Any = None) -> None:
        self.options = options
        self.threads = options.threads or available_threads()

    @abstractmethod
    def run(self, job: Job) -> Solution:
        """Load the problem, solve it and read the answer."""

    def close(self) -> None:  # noqa: B027 (most solvers hold nothing)
        """Give back the licence."""

    def size_limit(self) -> str | None:
        """What the licence confines a model to, in words."""
        return None

    def solve(
        self,
        problem: Problem,
        *,
        stop: Stop | None = None,
        start: Floats | None = None,
        duals: bool = False,
        on_bounds: Callable[[float, float], None] | None = None,
    ) -> Solution:
        require_support(self.name, problem)
        _check_arguments(problem, start, duals)
        if start is not None and (is_lp(problem) or np.isnan(start).all()):
            start = None
        job = Job(problem, stop or Stop(), start, duals, on_bounds)
        solution = self._solve_job(job)
        if solution.status == "optimal" and not _gap_closed(solution):
            solution = replace(solution, status="feasible")
        job.bounds = solution.objective, solution.bound
        job.tell()
        return solution

    def _solve_job(self, job: Job) -> Solution:
        problem = job.problem
        if job.stop.due:
            return Solution("stopped")
        if (problem.lower > problem.upper + FEASIBILITY_TOLERANCE).any():
            return Solution("infeasible")
        if not problem.columns:
            return _without_columns(job)
        try:
            return self.run(job)
        except InfeasibleOrUnbounded:
            if not problem.cost.any():
                return Solution("infeasible")
        # With no objective it cannot be unbounded.
        probe = self._solve_job(Job(replace(problem, cost=np.zeros(problem.columns)), job.stop))
        return Solution(probe.status if probe.x is None else "unbounded")


def is_lp(problem: Problem) -> bool:
    return not (problem.quadratic or problem.indicators or problem.integer.any())


def row_sides(problem: Problem, infinity: float = math.inf) -> tuple[Floats, Floats]:
    """The rows as `low <= matrix @ x <= high`."""
    low = np.where(problem.sense == Sense.LE, -infinity, problem.rhs)
    high = np.where(problem.sense == Sense.GE, infinity, problem.rhs)
    return low.clip(-infinity, infinity), high.clip(-infinity, infinity)


def _check_arguments(problem: Problem, start: Floats | None, duals: bool) -> None:
    if duals and not is_lp(problem):
        raise ValueError("only a linear program has duals")
    if start is not None and np.shape(start) != (problem.columns,):
        raise ValueError(f"the start has shape {np.shape(start)}, for {problem.columns} columns")
    finite = np.isfinite(problem.cost).all() and np.isfinite(problem.matrix.data).all()
    if not finite or any(np.isnan(part).any() for part in (problem.rhs, problem.lower, problem.upper)):
        # Some solvers take these without a word, and answer anything.
        raise SolverError("the model holds a coefficient that is not a finite number")


def _gap_closed(solution: Solution) -> bool:
    """Solvers also say "optimal" on reaching the gap that they were allowed."""
    return solution.objective - solution.bound <= 1e-6 + 1e-9 * abs(solution.objective)


def _without_columns(job: Job) -> Solution:
    low, high = row_sides(job.problem)
    if (low > FEASIBILITY_TOLERANCE).any() or (high < -FEASIBILITY_TOLERANCE).any():
        return Solution("infeasible")
    return job.solution([], finished=True, duals=np.zeros(job.problem.rows) if job.duals else None)
