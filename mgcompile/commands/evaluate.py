"""`evaluate`: the least-cost dispatch of a given plan."""

from __future__ import annotations

from mgcompile.case.reader import CaseLike, as_case
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.errors import SolverError
from mgcompile.plan.reader import PlanLike, read_plan
from mgcompile.plan.results import Evaluation
from mgcompile.states.build import build_states


def evaluate(case: CaseLike, plan: PlanLike) -> Evaluation:
    """Dispatch a plan at least cost on the case's own states."""
    case = as_case(case)
    closed = read_plan(case, plan)
    evaluation = evaluate_plan(case, build_states(case), closed)
    if evaluation.feasible and evaluation.operating_cost is None:
        raise SolverError(
            " ".join(["The plan keeps its limits, but could not be priced.", *evaluation.notes])
        )
    return evaluation
