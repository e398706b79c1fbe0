"""The methods `primal` and `dual`: lean models in that form, on any backend, with every answer rechecked."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.errors import SolverError, Stopped
from mgcompile.milp.loop import TIE, LeanLoop, LinearLoop, SpectralLoop
from mgcompile.milp.separation import PlanChecker
from mgcompile.model.big_m import HEADROOM, lower_optimum, uniform_m
from mgcompile.model.dualiser import Multipliers
from mgcompile.model.lean import only
from mgcompile.model.lower import compile_lower
from mgcompile.plan.question import Question
from mgcompile.plan.results import Outcome
from mgcompile.plan.topology import spendable
from mgcompile.presolve.graph import Graph
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop
from mgcompile.search.heuristics import PrimalHeuristics
from mgcompile.search.oracle import IslandOracle
from mgcompile.solvers.interface import Backend
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States

CONTRADICTED = "The solver's optimum is worse than a plan known to hold, so its bound is not used."


def solve_monolithic(
    case: Case,
    states: States,
    backend: Backend,
    *,
    method: Literal["primal", "dual"],
    question: Question | None = None,
    with_investment: bool = True,
    big_m: float | None = None,
    start: Bools | None = None,
    stop: Stop | None = None,
    progress: Listener = silent,
) -> Outcome:
    """Only the primal form gives bounds and proofs: a big M can hide plans from the dual form.

    Without `with_investment`, the cost objective is the operating cost alone.
    """
    stop, bound_on_duals = stop or Stop(), uniform_m(case, big_m)
    question = question or Question()
    with open_backend("highs") as checker:
        kind = SpectralLoop if question.objective == "spectral" else LinearLoop
        loop = kind(case, states, question, backend, PlanChecker(case, states, checker), stop, progress)
        loop.with_investment = with_investment
        if start is not None:
            loop.offer(start)
        if loop.best is None and 0 < stop.remaining < math.inf:
            _fall_back_plan(loop, checker)
        progress(Progress("compiling"))
        dual_finished, notes = False, []
        if method == "dual":
            try:
                dual_finished, _ = loop.run(bound_on_duals, stop.within(stop.remaining / 2))
            except SolverError as error:
                notes.append(f"The dual form failed ({error}), so the primal form was solved instead.")
        by_dual = loop.value
        proven, bound = loop.run(None, stop)
        if method == "dual" and loop.value + TIE * max(1.0, abs(loop.value)) < by_dual:
            if dual_finished:
                notes.append(
                    f"With M = {bound_on_duals.tau:g} the dual form gave "
                    f"{'no plan' if math.isinf(by_dual) else 'a worse plan'}; this plan comes from the check "
                    f"against the primal form, which needs no M.{_advice(loop, bound_on_duals, checker)}"
                )
            elif not notes:
                notes.append("The dual form stopped early; this plan comes from the primal form.")
    outcome = loop.outcome(proven=proven, bound=bound)
    if loop.contradicted:
        notes.append(CONTRADICTED)
    elif outcome.status in ("feasible", "stopped"):
        why = (
            stop.reason
            if stop.due
            else loop.ended_by or "the solver stopped at its gap or at a limit of its own"
        )
        notes.append(f"The search ended early: {why}.")
    return replace(outcome, notes=tuple(notes))


def _fall_back_plan(loop: LeanLoop, backend: Backend) -> None:
    """The loop's first plan that holds is also its last, so a time limit would leave it with none."""
    stop = loop.stop.within(loop.stop.remaining / 4)
    with suppress(Stopped):
        oracle = IslandOracle(Graph(loop.case), loop.states, backend, stop)
        if plan := PrimalHeuristics(oracle, oracle.graph.ders, spendable(loop.case), 0).first_plan():
            loop.offer(oracle.graph.closed(plan))


def _advice(loop: LeanLoop, used: Multipliers, backend: Backend) -> str:
    assert loop.best is not None
    lower = compile_lower(loop.case, only(loop.states, loop.lean.states))
    try:
        optimum = lower_optimum(loop.case, lower, loop.best, backend, loop.stop)
    except Stopped:
        return ""
    if optimum is None:
        return ""
    largest = optimum.tau[lower.rows.C.indices].max(initial=0.0)
    if largest <= used.tau:
        return " That M covers its duals, so the cause is the solver's rounding."
    return f" M = {HEADROOM * largest:.3g} covers its duals."
