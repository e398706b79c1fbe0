"""With u held, tightened and lean models against brute force."""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.milp.separation import PlanChecker
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lean import Lean, only
from mgcompile.model.lower import compile_lower
from mgcompile.model.valid_rows import Tightening
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support.brute_force import feasible_plans, legal_plans, microgrids
from support.models import small, with_plan
from support.plain_networks import network
from support.random_cases import cases, format2_cases, random_case

BATCHES, BATCH = 4, 68  # of the deep run, in cases
MOST_PLANS = 24  # that it tries in one case


def model_with(case, states, rules):
    return finish(draft_model(case, compile_lower(case, states), Recipe("primal", rules=rules)))


def admitted(case, states, rules, plans):
    problem = model_with(case, states, rules).problem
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
    case = on_the_edge(random_case(6, buses=5, **knob), np.random.default_rng(0))
    assert check_soundness(case, 100_000).keys() >= {"ruled out by the rows", "capacity", "route_closed"}
    check_both_kinds(random_case(3, buses=5, **knob), 100_000)


def some_plans(case):
    """Legal plans, evenly spread from the fewest microgrids to the most."""
    plans = sorted(legal_plans(case), key=lambda plan: microgrids(case, plan))
    return plans[:: len(plans) // MOST_PLANS + 1]


def on_the_edge(case, rng):
    """The case with limits that one of its plans only just keeps, so that a row a little too tight shows.

    The package's dispatch only chooses the limits. Which plans keep them is for the brute force to say.
    """
    if not (plans := some_plans(case)):
        return case
    plan, buses = plans[rng.integers(len(plans))], case.buses
    found = evaluate_plan(case, build_states(case), plan).loep
    loep = np.array([found.get(name, 1.0) for name in buses.names])
    limits = np.where(buses.p_kw > 0, (1.001 * loep).clip(1e-4, 1), 1.0)
    limits[rng.random(len(buses)) < rng.choice([0, 0, 0.3])] = 1.0
    return replace(case, buses=replace(buses, loep_max=limits))


def check_soundness(case, steps):
    """The rows and cuts, with no power flow, admit every feasible plan. Returns what the case had to show."""
    states, plans = build_states(case), some_plans(case)
    feasible = {tuple(plan) for plan, _ in feasible_plans(case, states, plans)}
    failing = [plan for plan in plans if tuple(plan) not in feasible]
    if not (feasible and failing):
        return Counter()
    failing = failing[:: len(failing) // 5 + 1]
    rules, no_states, lean = Tightening.of(case, states, steps), only(states, ()), Lean(())
    ruled_out = len(admitted(case, no_states, rules, failing)) < len(failing)
    with open_backend("highs") as backend:
        checker = PlanChecker(case, states, backend)
        for plan in failing:
            lean = checker.separate(plan, lean, Stop())
    rules = replace(rules, cuts=lean.cuts)
    assert admitted(case, no_states, rules, [*map(np.array, feasible), *failing]) == feasible, case.name
    rows = model_with(case, no_states, rules).rows
    shown = Counter(block.name for block in rows.blocks if block.size)
    return shown + Counter({"feasible and infeasible plans": 1, "ruled out by the rows": int(ruled_out)})


def deep_case(seed):
    """Any mix of features. Most cases are moved to the edge, and in some each unit needs a partner."""
    rng = np.random.default_rng([seed, 4])
    if seed % 8 == 1:
        return partners_case(rng)
    chances = {
        "voltage": 0.3,
        "storage": 0.35,
        "investment": 0.4,
        "tight_voltage": 0.25,
        "tight_ratings": 0.25,
    }
    knobs = {name: bool(rng.random() < chance) for name, chance in chances.items()}
    method = str(rng.choice(["table", "table", "table", "enumerate", "sample"]))
    buses, extra_lines, ders = rng.integers([5, 1, 2], [8, 3 if knobs["investment"] else 4, 6]).tolist()
    case = random_case(seed, buses=buses, extra_lines=extra_lines, ders=ders, method=method, **knobs)
    return on_the_edge(case, rng) if seed % 8 else case


def partners_case(rng):
    """A ring with a unit at each bus. Few can keep their bus's limit alone, so their seeds overlap."""
    ring = [(bus, (bus + 1) % 5, 0.0) for bus in range(5)]
    units = [(bus, rng.choice([150, 300, 600]), rng.choice([0.004, 0.01])) for bus in range(5)]
    case = network(rng.choice([40, 80], 5), ring, units, limits=rng.choice([0.002, 0.002, 0.002, 0.02], 5))
    # Routes count candidates as built, so they may pass some that a plan leaves out.
    offered = replace(case.units, is_candidate=(np.arange(5) < 3) & (rng.random() < 0.5))
    return replace(case, units=offered, scenarios=replace(case.scenarios, min_probability=1e-3))


@pytest.mark.deep
@pytest.mark.parametrize("batch", range(BATCHES))
def test_no_valid_row_cuts_off_a_feasible_plan_in_many_cases(batch):
    shown = Counter()
    for seed in range(batch * BATCH, (batch + 1) * BATCH):
        # With few steps, the routes and the seeds are cut short.
        shown += check_soundness(deep_case(seed), [100_000, 100_000, 100_000, 400, 60][seed % 5])
    assert shown["feasible and infeasible plans"] >= BATCH / 2
    assert shown["ruled out by the rows"] >= BATCH / 3
    assert shown.keys() >= {"gate", "capacity", "owned", "route_closed", "route_root", "seed_overlap", "cut"}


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
