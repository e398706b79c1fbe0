"""Solve a lean model, check its plan on all states, add what rules a failing plan out, and solve again."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.errors import Stopped
from mgcompile.milp.separation import separate
from mgcompile.model.draft import Model
from mgcompile.model.dualiser import Multipliers
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lean import Lean, Nogood, only
from mgcompile.model.lower import compile_lower
from mgcompile.model.size import check_size
from mgcompile.model.upper import count_bounds, microgrid_price, roots, switching_range
from mgcompile.model.valid_rows import Tightening
from mgcompile.plan import topology
from mgcompile.plan.results import Outcome
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.stopping import Stop
from mgcompile.search.oracle import IslandOracle
from mgcompile.solvers.interface import Backend

COUNT_SCALE = 1e4  # so that solvers' absolute gap of 1e-6 hides no difference in investment
TIE = 1e-9
RECHECK_SECONDS = 2.0  # granted after the stop, or the last plan found would be lost


class LeanLoop:
    """Lower values are better. `big_m` chooses the dual form, and None the primal."""

    def __init__(self, oracle: IslandOracle, backend: Backend, progress: Listener) -> None:
        self.oracle, self.backend, self.progress = oracle, backend, progress
        self.case, self.states, self.stop = oracle.graph.case, oracle.states, oracle.stop
        self.lean = Lean.first(self.case, self.states)
        self.best: Bools | None = None
        self.value = math.inf
        self.contradicted = False
        self._rules: Tightening | None = None

    def value_of(self, closed: Bools) -> float:
        raise NotImplementedError

    def run(self, big_m: Multipliers | None, stop: Stop) -> tuple[bool, float]:
        """Whether the form holds no plan better than `best`, and a bound on the value of its plans."""
        raise NotImplementedError

    def outcome(self, *, proven: bool, bound: float) -> Outcome:
        raise NotImplementedError

    def model(self, big_m: Multipliers | None) -> Model:
        case, form = self.case, _form(big_m)
        check_size(case, len(self.lean.states), form)
        self._rules = self._rules or Tightening.of(case, self.states, thorough=True)
        recipe = Recipe(form, big_m=big_m, rules=replace(self._rules, cuts=self.lean.cuts))
        return finish(draft_model(case, compile_lower(case, only(self.states, self.lean.states)), recipe))

    def offer(self, closed: Bools) -> bool | None:
        """Keep a plan that holds if it is the best, and rule out one that fails. None: no time to tell."""
        oracle = self.oracle
        if topology.broken_rules(self.case, closed):
            self.add_cut(Nogood.of_plan(closed))
            return False
        oracle.stop = Stop(RECHECK_SECONDS) if self.stop.remaining < RECHECK_SECONDS else self.stop
        try:
            holds = all(map(oracle.holds, oracle.graph.layout(closed)))
            oracle.stop = self.stop
            if not holds:
                self.lean = separate(oracle, closed, self.lean)
        except Stopped:
            return None
        if holds and (value := self.value_of(closed)) < self.value:
            self.best, self.value = closed, value
        return holds

    def add_cut(self, cut: Nogood) -> None:
        self.lean = self.lean.joined(Lean((), (cut,)))

    def plan_of(self, x: Floats) -> Bools:
        return x[: len(self.case.lines)] > 0.5


class CountLoop(LeanLoop):
    def value_of(self, closed: Bools) -> float:
        invested = topology.investment(self.case, closed) / microgrid_price(self.case)
        return invested - topology.microgrid_count(self.case, closed)

    def run(self, big_m: Multipliers | None, stop: Stop) -> tuple[bool, float]:
        bound = -math.inf

        # A lean model's own best plan may fail, so only those that have been checked are reported.
        def report(_: float, proven: float) -> None:
            most = self._most(-math.inf if big_m else max(bound, proven / COUNT_SCALE))
            found = None if self.best is None else self._most(self.value)
            self.progress(Progress(f"solving the {_form(big_m)} form", best=found, bound=most))

        while not stop.due:
            report(math.inf, -math.inf)
            problem = self.model(big_m).problem
            problem = replace(problem, cost=COUNT_SCALE * problem.cost)
            solution = self.backend.solve(
                problem, stop=stop, start=self._start(problem.columns), on_bounds=report
            )
            holds = None if solution.x is None else self.offer(self.plan_of(solution.x))
            bound = math.inf if solution.status == "infeasible" else max(bound, solution.bound / COUNT_SCALE)
            if not big_m and bound > self.value + 1e-6:
                self.contradicted = True
                return False, -math.inf
            if bound >= self.value - TIE or (solution.status == "optimal" and holds):
                return True, bound
            if holds is not False:
                break
        return False, bound

    def outcome(self, *, proven: bool, bound: float) -> Outcome:
        if self.best is None:
            return Outcome("infeasible") if proven else Outcome("stopped", bound=self._most(bound))
        found = topology.microgrid_count(self.case, self.best), topology.investment(self.case, self.best)
        bounds = found if proven else count_bounds(self.case, bound, *found)
        return Outcome("optimal" if bounds == found else "feasible", self.best, *bounds)

    def _most(self, value: float) -> int:
        return count_bounds(self.case, value, 0, 0.0)[0]

    def _start(self, columns: int) -> Floats | None:
        if self.best is None:
            return None
        return np.pad(self.best.astype(float), (0, columns - len(self.best)), constant_values=np.nan)


class SpectralLoop(LeanLoop):
    """Linear throughout. (2) is zero at NG islands, and closing a line never lowers it."""

    def value_of(self, closed: Bools) -> float:
        return topology.spectral_objective(self.case, closed)

    def run(self, big_m: Multipliers | None, stop: Stop) -> tuple[bool, float]:
        # Most islands first. That may end at zero at once; later rounds also prefer few closed lines.
        bound, lines, per_line = 0.0, len(self.case.lines), 0.0
        while self.value > bound + TIE and not stop.due:
            best = None if self.best is None else self.value
            self.progress(
                Progress(f"solving the {_form(big_m)} form", best=best, bound=0.0 if big_m else bound)
            )
            model = self.model(big_m)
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
        core = closed.copy()
        for line in np.flatnonzero(closed & ~switching_range(self.case)[0] & ~self.oracle.graph.folded):
            if stop.due:
                break
            core[line] = False
            core[line] = self.value_of(core) < self.value - TIE
        return tuple(np.flatnonzero(core).tolist())


def _form(big_m: Multipliers | None) -> Literal["primal", "dual"]:
    return "dual" if big_m else "primal"
