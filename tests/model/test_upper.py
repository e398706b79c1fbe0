from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mgcompile.model.draft import Draft
from mgcompile.model.points import upper_point
from mgcompile.model.upper import add_upper_level
from mgcompile.states.build import build_states
from support import brute_force
from support.models import model_of, small, solved, with_plan
from support.random_cases import random_case


def upper_level(case):
    draft = Draft()
    add_upper_level(draft, case, objective="count")
    return draft.finish().problem


@pytest.mark.parametrize("seed", range(5))
def test_it_admits_just_the_legal_plans_and_counts_them_exactly(seed):
    case = random_case(seed, buses=4, extra_lines=2, ders=seed % 4)
    if seed % 5 == 4:
        case = replace(case, lines=replace(case.lines, cost=0 * case.lines.cost))
    problem, legal = upper_level(case), {tuple(plan) for plan in brute_force.legal_plans(case)}
    for plan in product([False, True], repeat=len(case.lines)):
        closed = np.array(plan)
        held = with_plan(problem, closed)
        least = solved(held)
        assert (least.status == "optimal") == (plan in legal)
        if plan in legal:
            cost = case.lines.cost
            value = cost @ closed / (2 * cost.sum() or 1) - brute_force.microgrids(case, closed)
            most = solved(replace(held, cost=-held.cost))
            assert least.objective == pytest.approx(value) == -most.objective
            assert problem.violation(upper_point(case, closed)) < 1e-9


@pytest.mark.parametrize("model", ["standard", "paper"])
def test_the_validation_form_finds_the_cheapest_plan_with_the_same_islands(model):
    case = small(1, f"model={model}")
    plans = brute_force.feasible_plans(case, build_states(case))
    given = max((plan for plan, _ in plans), key=np.sum)
    totals = [
        cost + case.lines.cost @ plan
        for plan, cost in plans
        if not (plan & ~given).any() and brute_force.islands(case, plan) == brute_force.islands(case, given)
    ]
    assert len(totals) > 1
    assert solved(model_of(case, "validation", plan=given).problem).objective == pytest.approx(min(totals))
