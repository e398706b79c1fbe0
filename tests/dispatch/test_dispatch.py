from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies

from mgcompile.dispatch import feasibility, row_generation
from mgcompile.dispatch.batches import components_without
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits, least_cost, most_margin
from mgcompile.dispatch.power_flow import Network
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.random_cases import cases, random_case


@pytest.fixture(params=["whole", "lazy"])
def network_rows(request, monkeypatch):
    """Tiny islands get their network rows at once; `lazy` sends them down the path of large ones."""
    if request.param == "lazy":
        monkeypatch.setattr(row_generation, "SMALL_CELLS", 0)
        monkeypatch.setattr(feasibility, "FIRST_CELLS", 0)
    return request.param


def assert_the_path_ran(network_rows, lps):
    """Some cases need no LP, or no network row, so this is asked of them together."""
    assert len(lps) >= 10
    assert network_rows == "whole" or sum(count > 1 for count in lps) >= 5


def varied_case(seed):
    method = ["table", "enumerate", "sample"][seed // 3 % 3]
    return random_case(seed, tight_voltage=seed % 3 == 1, tight_ratings=seed % 3 == 2, method=method)


def whole(case):
    """The largest island that is left when every line is closed."""
    part = max(split(case, np.ones(len(case.lines), dtype=bool)), key=lambda part: len(part.buses))
    return part.case, restrict(build_states(case), part)


def compare_with_plain_lp(seed):
    case = varied_case(seed)
    states = build_states(case)
    for closed in np.random.default_rng(seed).random((3, len(case.lines))) < [[1.1], [0.9], [0.7]]:
        expected = brute_force.dispatch_cost(case, states, closed)
        found = evaluate_plan(case, states, closed)
        assert found.feasible == (expected is not None)
        assert found.operating_cost == (expected and pytest.approx(expected, rel=1e-6))
        with open_backend("scip") as backend:
            kept = [keeps_limits(part.case, restrict(states, part), backend) for part in split(case, closed)]
        assert all(kept) == found.feasible
        if found.feasible:
            assert (np.array(list(found.loep.values())) <= case.buses.loep_max * (1 + 1e-6)).all()


def test_cost_and_feasibility_equal_a_plain_lp(network_rows, lps):
    for seed in range(20):
        compare_with_plain_lp(seed)
    assert_the_path_ran(network_rows, lps)


def check_margin(seed):
    island, states = whole(varied_case(seed))
    closed = np.ones(len(island.lines), dtype=bool)

    def feasible(scale):
        scaled = replace(island, buses=replace(island.buses, loep_max=island.buses.loep_max * scale))
        return brute_force.dispatch_cost(scaled, states, closed) is not None

    with open_backend("highs") as backend:
        dispatch = most_margin(island, states, backend)
    if dispatch is None:
        assert not feasible(1e4)
        return
    worst = (dispatch.loep / island.buses.loep_max).max()
    assert feasible(worst * 1.001 + 1e-9)
    assert worst < 1e-6 or not feasible(worst * 0.999)


def test_most_margin_is_the_tightest_scale_of_the_limits_that_can_be_met(network_rows, lps):
    for seed in range(30):
        check_margin(seed)
    assert_the_path_ran(network_rows, lps)


@given(cases(extra_lines=4), strategies.integers(0, 1000))
def test_flows_obey_both_of_kirchhoffs_laws_under_outages(case, seed):
    island, _ = whole(case)
    lines, rng = island.lines, np.random.default_rng(seed)
    out = rng.random((12, len(lines))) < 0.3
    injection = rng.normal(size=(12, len(island.buses), 2)) @ [100, 100j]
    for row, component in zip(injection, components_without(island, out), strict=True):
        for label in set(component):
            row[component == label] -= row[component == label].mean()

    flow, voltage = Network(island).solve(out, injection)

    leaving = np.zeros_like(injection)
    np.add.at(leaving, (slice(None), lines.from_bus), flow)
    np.add.at(leaving, (slice(None), lines.to_bus), -flow)
    across = voltage[:, lines.from_bus] - voltage[:, lines.to_bus]
    p, q = flow.real, flow.imag
    assert leaving == pytest.approx(injection, abs=1e-7)
    assert flow[out] == pytest.approx(0, abs=1e-7)
    assert across.real[~out] == pytest.approx((lines.r_ohm * p + lines.x_ohm * q)[~out], abs=1e-7)
    assert across.imag[~out] == pytest.approx((lines.x_ohm * p - lines.r_ohm * q)[~out], abs=1e-7)


@given(cases(p_min=False))
def test_a_dispatch_balances_what_it_serves(case):
    island, states = whole(case)
    load = states.factors[states.profile] * island.buses.p_kw
    with open_backend("highs") as backend:
        dispatches = [most_margin(island, states, backend), least_cost(island, states, backend)]
    for dispatch in filter(None, dispatches):
        served = (load * (1 - dispatch.shed.toarray())).sum(axis=1)
        assert dispatch.p_kw.sum(axis=1) == pytest.approx(served, abs=1e-5)
        assert (dispatch.p_kw <= island.units.p_max_kw + 1e-6).all()
