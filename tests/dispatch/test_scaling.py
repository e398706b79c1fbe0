"""Answers do not depend on the units of power, money or time, and a failure to price loses no plan."""

from dataclasses import replace

import numpy as np
import pytest

import mgcompile
from mgcompile.commands import validate
from mgcompile.dispatch import evaluation
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits, least_cost, most_margin
from mgcompile.dispatch.residuals import check_dispatch
from mgcompile.errors import SolverError
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.random_cases import random_case
from support.tiny_cases import tiny_case


def times(table, factor, *names):
    return replace(table, **{name: getattr(table, name) * factor for name in names})


def rescaled(case, power, money):
    units = times(case.units, power, "segments_kw", "p_min_kw", "q_min_kvar", "q_max_kvar")
    return replace(
        case,
        base_kv=case.base_kv * power**0.5,
        buses=times(times(case.buses, power, "p_kw", "q_kvar"), money, "voll"),
        lines=times(case.lines, power, "rating_kva"),
        units=times(units, money, "prices"),
    )


def all_closed(case):
    return np.ones(len(case.lines), dtype=bool)


@pytest.mark.parametrize(
    ("power", "money", "hours"),
    [(1e-6, 1, 1), (1e6, 1, 1), (1, 1e-12, 1), (1, 1e15, 1), (1, 1, 1e-9), (1e6, 1e15, 1e9)],
)
def test_the_cost_follows_the_units(power, money, hours):
    for seed in range(6):
        case = random_case(seed, tight_voltage=seed % 3 == 1, tight_ratings=seed % 3 == 2)
        states = build_states(case)
        cost = brute_force.dispatch_cost(case, states, all_closed(case))
        found = evaluate_plan(rescaled(case, power, money), times(states, hours, "hours"), all_closed(case))
        assert found.feasible == (cost is not None)
        assert found.operating_cost == (cost and pytest.approx(cost * power * money * hours, rel=1e-6, abs=0))


def congested(folder, limit=0.01, rate=0, spare_price=0.3):
    """G1 is cheap, but can send b only 100 of its 150 kW. G2 gives the rest unless it is out."""
    return tiny_case(
        folder,
        buses=f"a,100,0,0.5 b,150,0,{limit}",
        lines="L,a,b,closed,0.1,0.1,100,0,0,0",
        units=f"G1,a,der,400,0.1,0,0,0,0 G2,b,grid,60,0.2,0,0,{rate},1 G3,a,grid,400,{spare_price},0,0,0,0",
    )


@pytest.mark.parametrize("huge", [1e12, 1e15])
def test_a_prohibitive_cost_that_is_never_paid_hides_no_other(huge, tmp_path):
    case = congested(tmp_path, spare_price=huge)
    result = mgcompile.solve(replace(case, buses=times(case.buses, huge, "voll")), verify=False, threads=1)
    assert result.operating_cost == pytest.approx(8760 * (200 * 0.1 + 50 * 0.2))


@pytest.mark.parametrize("backend", ["scip", "highs"])
@pytest.mark.parametrize("limit", [1e-7, 1e-9, 1e-14])
@pytest.mark.parametrize("excess", [0.999, 1.001])
def test_a_tiny_limit_is_decided_to_a_part_in_a_thousand(backend, limit, excess, tmp_path):
    case = congested(tmp_path, limit, rate=1)
    share = 3 * limit * excess  # b loses a third of its load while G2 is out
    states = build_states(case)
    states = replace(states, hours=8760 * np.where(states.out[states.outage].sum(axis=1), share, 1 - share))
    with open_backend(backend) as solver:
        assert keeps_limits(case, states, solver) == (excess < 1)
        assert (least_cost(case, states, solver) is not None) == (excess < 1)
        assert most_margin(case, states, solver).loep[1] == pytest.approx(limit * excess, rel=1e-6, abs=0)


@pytest.mark.parametrize("limit", [1e-7, 1e-12, 1e-15])
def test_a_tiny_limit_that_is_missed_by_far_shows_its_true_loep(limit, tmp_path):
    case, plan = congested(tmp_path, limit, rate=10), {"format": 1, "closed_lines": ["L"]}
    loep = 10 / 8770 / 3
    assert mgcompile.evaluate(case, plan).loep["b"] == pytest.approx(loep)
    checked = mgcompile.verify(case, plan).buses["b"]
    assert (checked.verdict, checked.loep) == ("fails", pytest.approx(loep))


def test_a_plan_that_cannot_be_priced_is_still_reported(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise SolverError("highs failed: Unknown")

    case = congested(tmp_path, rate=10)
    monkeypatch.setattr(evaluation, "least_cost", fail)
    monkeypatch.setattr(validate, "least_cost", fail)
    found = mgcompile.solve(case, threads=1, verify=False, out=tmp_path / "out")
    others = [{"method": "primal"}, {"objective": "spectral"}]
    results = [mgcompile.solve(case, threads=1, verify=False, **options) for options in others]
    for result in found, *results, mgcompile.validate(case, found, verify=False):
        assert (result.closed_lines, result.operating_cost) == (["L"], None)
        assert result.loep["b"] == pytest.approx(10 / 8770 / 3)
        assert "highs failed: Unknown" in " ".join(result.notes)
    with pytest.raises(SolverError, match="keeps its limits, but could not be priced"):
        mgcompile.evaluate(case, found)


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (lambda case, found: (case, times(found, 0.99, "p_kw")), "kW balance"),
        (lambda case, found: (case, times(found, 0.5, "loep")), "reported LOEP"),
        (lambda case, found: (replace(case, units=times(case.units, 0.5, "segments_kw")), found), "ranges"),
        (lambda case, found: (replace(case, lines=times(case.lines, 0.99, "rating_kva")), found), "ratings"),
        (lambda case, found: (replace(case, lines=times(case.lines, 200, "r_ohm")), found), "voltage range"),
        (lambda case, found: (replace(case, buses=times(case.buses, 0.01, "loep_max")), found), "limits"),
    ],
)
def test_the_residuals_expose_a_wrong_dispatch(fault, named, tmp_path):
    case = congested(tmp_path, rate=10)
    states = restrict(build_states(case), split(case, all_closed(case))[0])
    with open_backend("highs") as backend:
        dispatch = least_cost(case, states, backend)
    check_dispatch(case, states, dispatch, within_limits=True)
    case, dispatch = fault(case, dispatch)
    with pytest.raises(SolverError, match=named):
        check_dispatch(case, states, dispatch, within_limits=True)
