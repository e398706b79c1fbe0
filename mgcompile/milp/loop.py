"""Solve a lean model, check its plan on all states, add what rules a failing plan out, and solve again."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.errors import SolverError, Stopped
from mgcompile.milp.separation import PlanChecker
from mgcompile.model.draft import Model
from mgcompile.model.dualiser import Multipliers
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.island_rules import roots
from mgcompile.model.lean import Lean, Nogood, only
from mgcompile.model.lower import compile_lower
from mgcompile.model.size import check_size
from mgcompile.model.upper import count_bounds, microgrid_price, switching_range
from mgcompile.model.valid_rows import Tightening
from mgcompile.plan import topology
from mgcompile.plan.question import Question
from mgcompile.plan.results import Outcome
from mgcompile.presolve.deductions import THOROUGH
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

LARGEST_COST = 1e4  # of a column, so that solvers' absolute gap of 1e-6 hides no difference in investment
TIE = 1e-9
RECHECK_SECONDS = 2.0  # granted after the stop, once, or the last plan found would be lost


class LeanLoop:
    """Lower values are better. `big_m` chooses the dual form, and None the primal."""

    def __init__(
        self,
        case: Case,
        states: States,
        question: Question,
        backend: Backend,
        checker: PlanChecker,
        stop: Stop,
        progress: Listener,
    ) -> None:
        self.case, self.states, self.question, self.stop = case, states, question, stop
        self.backend, self.checker, self.progress = backend, checker, progress
        # A lean model knows only the cost of its own states.
        self.lean = (
            Lean(tuple(range(len(states)))) if question.objective == "cost" else Lean.first(case, states)
        )
        self.best: Bools | None = None
        self.value = math.inf
        self.with_investment = True
        self.contradicted = False
        self.ended_by: Stopped | None = None
        self._rules: Tightening | None = None
        self._own_stop = stop.within(math.inf)  # its overtime counts from when this loop heard the stop

    def value_of(self, closed: Bools, stop: Stop) -> float:
        raise NotImplementedError

    def run(self, big_m: Multipliers | None, stop: Stop) -> tuple[bool, float]:
        """Whether the form holds no plan better than `best`, and a bound on the value of its plans."""
        raise NotImplementedError

    def outcome(self, *, proven: bool, bound: float) -> Outcome:
        raise NotImplementedError

    def model(self, big_m: Multipliers | None, stop: Stop) -> Model | None:
        """None if the stop comes first."""
        case, form, objective = self.case, _form(big_m), self.question.objective
        check_size(case, len(self.lean.states), form)
        goal = "count" if objective == "spectral" else objective
        try:
            self._rules = self._rules or Tightening.of(case, self.states, THOROUGH, stop)
            rules = replace(self._rules, cuts=self.lean.cuts)
            recipe = Recipe(form, goal, big_m=big_m, rules=rules, least_count=self.question.microgrids)
            lower = compile_lower(case, only(self.states, self.lean.states), stop)
            return finish(draft_model(case, lower, recipe, stop))
        except Stopped:
            return None

    def offer(self, closed: Bools) -> bool | None:
        """Keep a plan that holds if it is the best, and rule out one that fails. None: see `ended_by`."""
        case = self.case
        if (
            topology.broken_rules(case, closed)
            or topology.microgrid_count(case, closed) < self.question.microgrids
        ):
            self.add_cut(Nogood.of_plan(closed))
            return False
        stop = self._own_stop.overtime(RECHECK_SECONDS, RECHECK_SECONDS)
        try:
            if not (holds := not self.checker.failing(closed, stop)):
                self.lean = self.checker.separate(closed, self.lean, self.stop)
            value = self.value_of(closed, stop) if holds else math.inf
        except Stopped as reason:
            self.ended_by = reason
            return None
        if value < self.value:
            self.best, self.value = closed, value
        return holds

    def add_cut(self, cut: Nogood) -> None:
        self.lean = self.lean.joined(Lean((), (cut,)))

    def plan_of(self, x: Floats) -> Bools:
        return x[: topology.plan_size(self.case)] > 0.5


class LinearLoop(LeanLoop):
    """The objectives that a model states exactly: the count, the investment and the cost."""

    def value_of(self, closed: Bools, stop: Stop) -> float:
        case, objective = self.case, self.question.objective
        invested = topology.investment(case, closed) * self.with_investment
        if objective == "count":
            return invested / microgrid_price(case) - topology.microgrid_count(case, closed)
        if objective == "investment":
            return invested
        cost = evaluate_plan(case, self.states, closed, stop).operating_cost
        if cost is None:
            raise SolverError("a plan that holds could not be priced, so the least cost is not known")
        return invested + cost

    def run(self, big_m: Multipliers | None, stop: Stop) -> tuple[bool, float]:
        bound, scale = -math.inf, 1.0

        # A lean model's own best plan may fail, so only those that have been checked are reported.
        def report(_: float, proven: float) -> None:
            least = self._shown(-math.inf if big_m else max(bound, proven / scale))
            found = None if self.best is None else self._shown(self.value)
            self.progress(Progress(f"solving the {_form(big_m)} form", best=found, bound=least))

        while not stop.due:
            report(math.inf, -math.inf)
            if (model := self.model(big_m, stop)) is None:
                break
            cost = model.problem.cost.copy()
            cost[: model.columns.span("root").stop + np.count_nonzero(self.case.pcc_costs)] *= (
                self.with_investment
            )
            scale = LARGEST_COST / (np.abs(cost).max() or 1.0)
            problem = replace(model.problem, cost=scale * cost)
            solution = self.backend.solve(
                problem, stop=stop, start=self._start(problem.columns), on_bounds=report
            )
            holds = None if solution.x is None else self.offer(self.plan_of(solution.x))
            bound = math.inf if solution.status == "infeasible" else max(bound, solution.bound / scale)
            size = max(LARGEST_COST / scale, abs(self.value) if self.best is not None else 0)
            if not big_m and bound > self.value + 1e-6 * size:
                self.contradicted = True
                return False, -math.inf
            if bound >= self.value - TIE * size or (solution.status == "optimal" and holds):
                return True, bound
            if holds is not False:
                break
        return False, bound

    def outcome(self, *, proven: bool, bound: float) -> Outcome:
        if self.best is None:
            return Outcome("infeasible") if proven else Outcome("stopped", bound=self._shown(bound))
        if self.question.objective == "count":
            found = topology.microgrid_count(self.case, self.best), topology.investment(self.case, self.best)
            bounds = found if proven else count_bounds(self.case, bound, *found)
            return Outcome("optimal" if bounds == found else "feasible", self.best, *bounds)
        least = self._shown(self.value if proven else min(bound, self.value))
        of_investment = least if self.question.objective == "investment" else None
        return Outcome("optimal" if least == self.value else "feasible", self.best, least, of_investment)

    def _shown(self, value: float) -> float | None:
        """A value of the objective as a `Result` gives its bound."""
        if self.question.objective == "count":
            return count_bounds(self.case, value, 0, 0.0)[0]
        least = max(value, 0.0) if self.question.objective == "investment" else value
        return least if math.isfinite(least) else None

    def _start(self, columns: int) -> Floats | None:
        if self.best is None:
            return None
        return np.pad(self.best.astype(float), (0, columns - len(self.best)), constant_values=np.nan)


class SpectralLoop(LeanLoop):
    """Linear throughout. (2) is zero at NG islands, and closing a line never lowers it."""

    def value_of(self, closed: Bools, stop: Stop) -> float:
        return topology.spectral_objective(self.case, closed)

    def run(self, big_m: Multipliers | None, stop: Stop) -> tuple[bool, float]:
        # Most islands first. That may end at zero at once; later rounds also prefer few closed lines.
        bound, lines, per_line = 0.0, len(self.case.lines), 0.0
        while self.value > bound + TIE and not stop.due:
            best = None if self.best is None else self.value
            self.progress(
                Progress(f"solving the {_form(big_m)} form", best=best, bound=0.0 if big_m else bound)
            )
            if (model := self.model(big_m, stop)) is None:
                break
            cost = np.zeros(model.problem.columns)
            cost[:lines], cost[model.columns.span("root")] = per_line, -1.0
            solution = self.backend.solve(replace(model.problem, cost=cost), stop=stop)
            if solution.status == "infeasible":
                return True, self.value
            islands = math.floor(min(0.5 - solution.bound + 1e-6, len(roots(self.case)[0])))
            bound = max(bound, topology.least_spectral(self.case, islands))
            if solution.x is None or (holds := self.offer(self.plan_of(solution.x))) is None:
                break
            if holds:
                self.add_cut(Nogood(closed=self._core(self.plan_of(solution.x), stop)))
            per_line = 0.5 / (lines + 1)
        return self.value <= bound + TIE, bound

    def outcome(self, *, proven: bool, bound: float) -> Outcome:
        if self.best is None:
            return Outcome("infeasible") if proven else Outcome("stopped", bound=max(bound, 0.0))
        if proven or self.value <= TIE:
            return Outcome("optimal", self.best, self.value)
        return Outcome("feasible", self.best, max(bound, 0.0))

    def _core(self, closed: Bools, stop: Stop) -> tuple[int, ...]:
        """Few of the plan's lines which, closed, already keep (2) from beating the best plan."""
        core = topology.closed_lines(self.case, closed).copy()
        for line in np.flatnonzero(core & ~switching_range(self.case)[0][: len(core)]):
            if stop.due:
                break
            core[line] = False
            core[line] = self.value_of(core, stop) < self.value - TIE
        return tuple(np.flatnonzero(core).tolist())


def _form(big_m: Multipliers | None) -> Literal["primal", "dual"]:
    return "dual" if big_m else "primal"
