"""The methods `primal` and `dual`: the whole model as one MILP, with every answer rechecked."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.sparse import csc_array, vstack

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.errors import SolverError, Stopped
from mgcompile.model.big_m import HEADROOM, lower_optimum, uniform_m
from mgcompile.model.draft import Model
from mgcompile.model.dualiser import Multipliers
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lower import compile_lower
from mgcompile.model.matrices import LowerLevel
from mgcompile.model.points import upper_point
from mgcompile.model.size import check_size
from mgcompile.model.upper import microgrid_price, roots, switching_range
from mgcompile.plan import topology
from mgcompile.plan.results import Objective, Outcome
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States
from mgformats import Problem, Sense

COUNT_SCALE = 1e4  # so that solvers' absolute gap of 1e-6 hides no difference in investment
TIE = 1e-9
RECHECK_SECONDS = 2.0  # granted after the stop, or the last plan found would be lost


def solve_monolithic(
    case: Case,
    states: States,
    backend: Backend,
    *,
    method: Literal["primal", "dual"],
    objective: Objective = "count",
    big_m: float | None = None,
    start: Bools | None = None,
    stop: Stop | None = None,
    progress: Listener = silent,
) -> Outcome:
    """Only the primal form gives bounds and proofs: a big M can hide plans from the dual form."""
    stop = stop or Stop()
    bound_on_duals = uniform_m(case, big_m)
    check_size(case, len(states), method)
    search = (_CountSearch if objective == "count" else _SpectralSearch)(
        case, states, backend, stop, progress
    )
    if start is not None:
        search.offer(start)
    if stop.due:
        return search.outcome(proven=False, bound=-math.inf)
    progress(Progress("compiling"))
    lower, notes = compile_lower(case, states), []
    dual_finished = False
    if method == "dual":
        model = finish(draft_model(case, lower, Recipe("dual", big_m=bound_on_duals)))
        try:
            dual_finished, _ = search.run(model, "dual", stop.within(stop.remaining / 2))
        except SolverError as error:
            notes.append(f"The dual form failed ({error}), so the primal form was solved instead.")
    by_dual = search.value
    proven, bound = search.run(finish(draft_model(case, lower, Recipe("primal"))), "primal", stop)
    if method == "dual" and search.best is not None and search.value < by_dual - TIE:
        if dual_finished:
            claim = "no plan" if math.isinf(by_dual) else "a worse plan"
            advice = _advice(case, lower, search.best, bound_on_duals, stop)
            notes.append(
                f"With M = {bound_on_duals.tau:g} the dual form gave {claim}; this plan comes from the check "
                f"against the primal form, which needs no M.{advice}"
            )
        elif not notes:
            notes.append("The dual form stopped early; this plan comes from the primal form.")
    return replace(search.outcome(proven=proven, bound=bound), notes=(*notes, *search.notes()))


def _advice(case: Case, lower: LowerLevel, closed: Bools, used: Multipliers, stop: Stop) -> str:
    try:
        with open_backend("highs") as backend:
            optimum = lower_optimum(case, lower, closed, backend, stop)
    except Stopped:
        return ""
    if optimum is None:
        return ""
    largest = optimum.tau[lower.rows.C.indices].max(initial=0.0)
    if largest <= used.tau:
        return " That M covers its duals, so the cause is the solver's rounding."
    return f" M = {HEADROOM * largest:.3g} covers its duals."


class _Search:
    """Solve, recheck the rounded plan, add a row on u, and solve again. Lower values are better."""

    def __init__(self, case: Case, states: States, backend: Backend, stop: Stop, progress: Listener) -> None:
        self.case, self.states, self.backend, self.stop, self.progress = case, states, backend, stop, progress
        self.best: Bools | None = None
        self.value = math.inf
        self.rejected = 0
        self.contradicted = False
        self._cuts: list[tuple[Floats, float]] = []

    def value_of(self, closed: Bools) -> float:
        raise NotImplementedError

    def run(self, model: Model, form: str, stop: Stop) -> tuple[bool, float]:
        """Whether the form holds no plan better than `best`, and a bound on the value of its plans."""
        raise NotImplementedError

    def outcome(self, *, proven: bool, bound: float) -> Outcome:
        raise NotImplementedError

    def notes(self) -> list[str]:
        notes = []
        if self.rejected:
            notes.append(
                f"Plans that held only within the solver's tolerances were excluded: {self.rejected}."
            )
        if self.contradicted:
            notes.append("The solver's optimum is worse than a plan known to hold, so its bound is not used.")
        return notes

    def offer(self, closed: Bools) -> bool | None:
        """Recheck a plan and keep it if it is the best. None if there was no time to tell."""
        if self.best is not None and np.array_equal(closed, self.best):
            return True
        if topology.broken_rules(self.case, closed):
            return False
        stop = Stop(RECHECK_SECONDS) if self.stop.remaining < RECHECK_SECONDS else self.stop
        try:
            holds = evaluate_plan(self.case, self.states, closed, stop).feasible
        except Stopped:
            return None
        if holds and (value := self.value_of(closed)) < self.value:
            self.best, self.value = closed, value
        return holds

    def exclude(self, closed: Bools) -> None:
        self.rejected += 1
        self._cuts.append((np.where(closed, 1.0, -1.0), closed.sum() - 1.0))

    def exclude_supersets(self, lines: Bools) -> None:
        self._cuts.append((lines.astype(float), lines.sum() - 1.0))

    def with_cuts(self, problem: Problem, cost: Floats) -> Problem:
        if not self._cuts:
            return replace(problem, cost=cost)
        rows, rhs = zip(*self._cuts, strict=True)
        cuts = csc_array(np.array(rows))
        cuts.resize((len(rhs), problem.columns))
        return replace(
            problem,
            cost=cost,
            matrix=vstack([problem.matrix, cuts], format="csc"),
            sense=np.append(problem.sense, np.full(len(rhs), Sense.LE, dtype=np.int8)),
            rhs=np.append(problem.rhs, rhs),
        )

    def plan_of(self, x: Floats) -> Bools:
        return x[: len(self.case.lines)] > 0.5


class _CountSearch(_Search):
    def value_of(self, closed: Bools) -> float:
        invested = topology.investment(self.case, closed) / microgrid_price(self.case)
        return invested - topology.microgrid_count(self.case, closed)

    def run(self, model: Model, form: str, stop: Stop) -> tuple[bool, float]:
        bound, cost = -math.inf, COUNT_SCALE * model.problem.cost

        def report(best: float, proven: float) -> None:
            best = min(best / COUNT_SCALE, self.value)
            most = self._most(max(bound, proven / COUNT_SCALE) if form == "primal" else -math.inf)
            found = None if math.isinf(best) else self._most(best)
            self.progress(Progress(f"solving the {form} form", best=found, bound=most))

        while not stop.due:
            report(math.inf, -math.inf)
            problem = self.with_cuts(model.problem, cost)
            solution = self.backend.solve(problem, stop=stop, start=self._start(problem), on_bounds=report)
            holds = None if solution.x is None else self.offer(self.plan_of(solution.x))
            bound = math.inf if solution.status == "infeasible" else max(bound, solution.bound / COUNT_SCALE)
            if form == "primal" and bound > self.value + 1e-6:
                self.contradicted = True
                return False, -math.inf
            if solution.x is None or holds is not False:
                return solution.status == "infeasible" or (
                    solution.status == "optimal" and bool(holds)
                ), bound
            self.exclude(self.plan_of(solution.x))
        return False, bound

    def outcome(self, *, proven: bool, bound: float) -> Outcome:
        if self.best is None:
            return Outcome("infeasible") if proven else Outcome("stopped", bound=self._most(bound))
        count, invested = (
            topology.microgrid_count(self.case, self.best),
            topology.investment(self.case, self.best),
        )
        most = count if proven else max(count, self._most(bound))
        least = invested if proven else min(invested, max(0.0, (bound + count) * microgrid_price(self.case)))
        return Outcome(
            "optimal" if (most, least) == (count, invested) else "feasible", self.best, most, least
        )

    def _most(self, value: float) -> int:
        """The most microgrids of a plan worth `value` or worse; investment adds at most a half."""
        return math.floor(min(0.5 - value + 1e-6, roots(self.case)[1].sum()))

    def _start(self, problem: Problem) -> Floats | None:
        if self.best is None:
            return None
        known = upper_point(self.case, self.best)
        return np.pad(known, (0, problem.columns - len(known)), constant_values=np.nan)


class _SpectralSearch(_Search):
    """Linear throughout. (2) is zero at NG islands, and closing a line never lowers it."""

    def value_of(self, closed: Bools) -> float:
        return topology.spectral_objective(self.case, closed)

    def run(self, model: Model, form: str, stop: Stop) -> tuple[bool, float]:
        # Most islands first. That may end at zero at once; later rounds also prefer few closed lines.
        cost, lines = np.zeros(model.problem.columns), len(self.case.lines)
        cost[model.columns.span("root")] = -1.0
        bound = 0.0
        while self.value > bound + TIE and not stop.due:
            best = None if self.best is None else self.value
            self.progress(Progress(f"solving the {form} form", best=best, bound=bound * (form == "primal")))
            solution = self.backend.solve(self.with_cuts(model.problem, cost.copy()), stop=stop)
            if solution.status == "infeasible":
                return True, self.value
            bound = max(bound, self._least(0.5 - solution.bound + 1e-6))
            holds = None if solution.x is None else self.offer(self.plan_of(solution.x))
            if solution.x is None or holds is None:
                break
            if holds:
                self.exclude_supersets(self._core(self.plan_of(solution.x), stop))
            else:
                self.exclude(self.plan_of(solution.x))
            cost[:lines] = 0.5 / (lines + 1)
        return self.value <= bound + TIE, bound

    def outcome(self, *, proven: bool, bound: float) -> Outcome:
        if self.best is None:
            return Outcome("infeasible") if proven else Outcome("stopped", bound=max(bound, 0.0))
        if proven or self.value <= TIE:
            return Outcome("optimal", self.best, self.value)
        return Outcome("feasible", self.best, max(bound, 0.0))

    def _least(self, islands: float) -> float:
        """A bound on (2) with at most so many islands: no connected graph is looser than a path (Fiedler)."""
        size = len(self.case.buses)
        weights = topology.spectral_weights(self.case)[math.floor(min(islands, size)) :]
        return float(weights.sum()) * 2 * (1 - math.cos(math.pi / size))

    def _core(self, closed: Bools, stop: Stop) -> Bools:
        """Few of the plan's lines which, closed, already keep (2) from beating the best plan."""
        core = closed.copy()
        for line in np.flatnonzero(closed & ~switching_range(self.case)[0]):
            if stop.due:
                break
            core[line] = False
            core[line] = self.value_of(core) < self.value - TIE
        return core
