"""A family is one function. Each here is held against its brute-force twin."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import mgcompile
from mgcompile.dispatch import feasibility, row_generation
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.dispatch.extensions import Extensions, extensions_of
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits
from mgcompile.model import lower
from mgcompile.model.conditions import MILLI
from mgcompile.model.layout import Axis
from mgcompile.model.stencil import Term
from mgcompile.model.variables import elements
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.random_cases import random_case
from support.tiny_cases import tiny_case


def spinning_reserve(model, case, given, var):
    axis = Axis.every("unit", len(case.units))
    terms = [Term(segment, 1.0, row=elements(segment)) for segment in var.segments]
    model.at_most("reserve", "added", axis, terms, 0.7 * case.units.p_max_kw * given.unit_live)


def spinning_reserve_twin(program, case, states):
    for state in states:
        for unit, segments in state.output.items():
            program.at_most([(segment, 1) for segment in segments], 0.7 * case.units.p_max_kw[unit])


def voltage_control(model, case, given, var):
    """A regulator on every line, and a capacitor beside every live unit."""
    tap = model.variable("boost", "added", var.flow_p.axes[-1], -0.002 * MILLI, 0.002 * MILLI)
    model.extend("voltage", [Term(tap, 1.0)])
    kvar = model.variable("bank", "added", var.unit_q.axes[-1], 0, 40 * given.unit_live, is_power=True)
    model.extend("balance_q", [Term(kvar, 1.0, row=case.units.bus)])


def voltage_control_twin(program, case, states):
    for state in states:
        for law in state.voltage_law.values():
            law.append((program.variable(-0.002, 0.002), 1000 * case.base_kv**2))
        for unit in state.output:
            state.balance_q[case.units.bus[unit]].append((program.variable(0, 40), 1))


def batteries(model, case, given, var):
    """One of 50 kW and 80 kWh at every live unit. The states are a cycle of one-hour steps."""
    unit, before = var.unit_q.axes[-1], np.roll(np.arange(len(given.load)), 1)
    power = model.variable(
        "battery", "added", unit, -50 * given.unit_live, 50 * given.unit_live, is_power=True
    )
    level = model.variable("held", "added", unit, 0, 80, is_power=True)
    model.extend("balance_p", [Term(power, 1.0, row=case.units.bus)])
    model.equal("holding", "added", unit, [Term(level, 1), Term(level, -1, state=before), Term(power, 1)], 0)


def batteries_twin(program, case, states):
    for unit, bus in enumerate(case.units.bus):
        if bus in states[0].balance_p:
            levels = [program.variable(0, 80) for _ in states]
            for step, state in enumerate(states):
                power = program.variable(*((-50, 50) if unit in state.output else (0, 0)))
                state.balance_p[bus].append((power, 1))
                program.equal([(levels[step], 1), (levels[step - 1], -1), (power, 1)], 0)


def fuel_limit(model, case, given, var):
    axis = Axis.every("unit", len(case.units))
    terms = [Term(segment, given.hours / 8760, row=elements(segment)) for segment in var.segments]
    model.total_at_most("fuel", "added", axis, terms, 0.4 * case.units.p_max_kw, np.ones(len(axis)))


def fuel_limit_twin(program, case, states):
    for unit, most in enumerate(case.units.p_max_kw):
        burnt = [(segment, state.hours / 8760) for state in states for segment in state.output.get(unit, ())]
        if burnt:
            program.at_most(burnt, 0.4 * most)


TWINS = {
    spinning_reserve: spinning_reserve_twin,
    voltage_control: voltage_control_twin,
    batteries: batteries_twin,
    fuel_limit: fuel_limit_twin,
}


@pytest.fixture
def register(monkeypatch):
    def add(family):
        monkeypatch.setattr(lower, "FAMILIES", (*lower.FAMILIES, family))
        monkeypatch.setattr(brute_force, "EXTRA_FAMILIES", (TWINS[family],))

    return add


@pytest.mark.parametrize("family", TWINS)
def test_the_matrices_and_the_islands_agree_with_the_twin(family, register, monkeypatch):
    monkeypatch.setattr(row_generation, "SMALL_CELLS", 0)
    monkeypatch.setattr(feasibility, "FIRST_CELLS", 0)
    plans = []
    for seed in range(8):
        case = random_case(seed, tight_voltage=seed % 2 == 1, tight_ratings=seed % 4 == 2)
        for closed in np.random.default_rng(seed).random((2, len(case.lines))) < [[1.1], [0.8]]:
            plans.append((case, build_states(case), closed))
    without = [brute_force.dispatch_cost(*plan) for plan in plans]
    register(family)
    expected = [brute_force.dispatch_cost(*plan) for plan in plans]
    assert expected != pytest.approx(without)
    for (case, states, closed), cost in zip(plans, expected, strict=True):
        lp = lower.compile_lower(case, states).matrices()
        compiled = linprog(lp.d, lp.D, lp.b2 - lp.C @ closed, lp.B, lp.b1, bounds=(None, None))
        assert compiled.fun == pytest.approx(cost)
        assert evaluate_plan(case, states, closed).operating_cost == pytest.approx(cost)
        with open_backend("scip") as backend:
            kept = [keeps_limits(part.case, restrict(states, part), backend) for part in split(case, closed)]
        assert all(kept) == (cost is not None)


def test_every_command_obeys_an_added_family(register, tmp_path):
    """With 30% in reserve, G1 gives 84 of its bus's 100 kW, so that bus needs the line."""
    case = tiny_case(
        tmp_path,
        buses="a,100,10,0.01 b,100,10,0.01",
        lines="L,a,b,closed,0.1,0.1,500,0,0.1,4",
        units="G1,a,der,120,0.1,-50,50,0.1,4 G2,b,der,400,0.2,-50,50,0.1,4",
    )
    apart = mgcompile.solve(case, threads=1)
    assert (len(apart.microgrids), apart.verification.verdict) == (2, "holds")

    register(spinning_reserve)

    assert brute_force.best_plans(case, build_states(case)).microgrids == 1
    for options in {}, {"certify": True}, {"method": "primal"}, {"method": "dual"}:
        joined = mgcompile.solve(case, threads=1, **options)
        assert (joined.status, joined.closed_lines, joined.verification.verdict) == (
            "optimal",
            ["L"],
            "holds",
        )
    assert joined.operating_cost == pytest.approx(brute_force.dispatch_cost(case, build_states(case), [True]))
    evaluation, verification = mgcompile.evaluate(case, apart), mgcompile.verify(case, apart)
    assert (evaluation.feasible, verification.verdict) == (False, "fails")
    assert evaluation.loep["a"] == pytest.approx(0.16, rel=1e-3)
    assert verification.buses["a"].loep == pytest.approx(0.16, rel=1e-2)
    mgcompile.compile(case, tmp_path / "model.mps")
    assert "reserve" in "".join(file.read_text() for file in tmp_path.glob("model*.json"))


@pytest.mark.parametrize(
    ("family", "found"),
    [
        (spinning_reserve, Extensions(restrict=True)),
        (voltage_control, Extensions(changed_rows=frozenset({"voltage", "balance_q"}))),
        (batteries, Extensions(True, True, frozenset({"balance_p"}))),
        (fuel_limit, Extensions(True, True)),
    ],
)
def test_the_shortcuts_step_aside_only_as_far_as_they_must(family, found, register):
    case = random_case(0)
    assert not extensions_of(case)
    register(family)
    assert extensions_of(case) == found


def test_a_family_without_members_in_an_island_leaves_it_the_shortcuts(monkeypatch):
    def grid_reserve(model, case, given, var):
        axis = Axis.where("grid_unit", "unit", ~case.units.is_der)
        model.at_most("grid_q", "added", axis, [Term(var.unit_q, 1.0, column=axis.members)], 0.0)

    monkeypatch.setattr(lower, "FAMILIES", (*lower.FAMILIES, grid_reserve))
    case = random_case(0)
    for is_der in True, False:
        units = replace(case.units, is_der=np.full(len(case.units), is_der))
        assert bool(extensions_of(replace(case, units=units))) != is_der
