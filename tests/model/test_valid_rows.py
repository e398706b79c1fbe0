"""With u held, tightened and lean models against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgcompile.milp.separation import PlanChecker
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lean import Lean, only
from mgcompile.model.lower import compile_lower
from mgcompile.model.valid_rows import Tightening
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support.brute_force import feasible_plans, legal_plans
from support.models import small, with_plan
from support.random_cases import cases, format2_cases, random_case


def admitted(case, states, rules, plans):
    problem = finish(draft_model(case, compile_lower(case, states), Recipe("primal", rules=rules))).problem
    held = {tuple(plan): with_plan(problem, plan) for plan in plans}
    with open_backend("highs") as backend:
        return {
            plan
            for plan, fixed in held.items()
            if (fixed.lower <= fixed.upper).all() and backend.solve(fixed).status == "optimal"
        }


def check_both_kinds(case, steps):
    states, plans = build_states(case), legal_plans(case)
    feasible = {tuple(plan) for plan, _ in feasible_plans(case, states)}
    rules = Tightening.of(case, states, steps)
    assert admitted(case, states, rules, plans) == feasible
    lean = Lean.first(case, states)
    failing = [plan for plan in plans if tuple(plan) not in feasible][:4]
    with open_backend("highs") as backend:
        checker = PlanChecker(case, states, backend)
        for plan in failing:
            lean = checker.separate(plan, lean, Stop())
    rules = replace(rules, cuts=lean.cuts)
    assert admitted(case, only(states, lean.states), rules, [*map(np.array, feasible), *failing]) == feasible


@pytest.mark.parametrize("method", ["table", "enumerate", "sample"])
@settings(max_examples=3)
@given(data=st.data(), steps=st.sampled_from([100_000, 100_000, 400, 60]))
def test_valid_rows_and_cuts_keep_every_feasible_plan_and_admit_no_other(method, data, steps):
    check_both_kinds(data.draw(cases(method=method, buses=5)), steps)


@settings(max_examples=5)
@given(format2_cases(buses=4, extra_lines=1))
def test_so_they_do_with_regulators_stores_and_investment(case):
    check_both_kinds(case, 100_000)


@pytest.mark.parametrize("knob", [{"model": "paper"}, {"p_min": True}, {"horizon": True}])
def test_so_they_do_under_each_variant_of_the_model(knob):
    check_both_kinds(random_case(3, buses=5, **knob), 100_000)


def test_a_tightened_model_refuses_plans_that_break_the_rules():
    case = random_case(11, buses=5, extra_lines=2, model="standard")
    assert not case.lines.switchable.all()
    states, legal = build_states(case), set(map(tuple, legal_plans(case)))
    illegal = [np.array(plan) for plan in product((False, True), repeat=len(case.lines)) if plan not in legal]
    assert not admitted(case, states, Tightening.of(case, states, 100_000), illegal)


def test_the_rows_alone_rule_out_plans_that_the_rules_allow():
    case = small(1)
    states, plans = build_states(case), legal_plans(case)
    rules = Tightening.of(case, states, 100_000)
    feasible = {tuple(plan) for plan, _ in feasible_plans(case, states)}
    assert feasible <= admitted(case, only(states, ()), rules, plans) < set(map(tuple, plans))
