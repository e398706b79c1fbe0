"""The islands' dispatch under the features of format 2, against the brute force."""

from dataclasses import replace

import numpy as np
import pytest

from mgcompile.dispatch import batches, feasibility, row_generation
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits, least_cost, least_loep, most_margin, quick_verdict
from mgcompile.dispatch.residuals import check_dispatch
from mgcompile.dispatch.screening import island_solver, screen, screen_states
from mgcompile.errors import SolverError
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.random_cases import random_case


@pytest.fixture(autouse=True)
def paths_of_large_islands(monkeypatch):
    monkeypatch.setattr(row_generation, "SMALL_CELLS", 0)
    monkeypatch.setattr(feasibility, "FIRST_CELLS", 0)
    monkeypatch.setattr(feasibility, "FEW_STEPS", 0)
    monkeypatch.setattr(feasibility, "WRITTEN_OFF", 20)
    monkeypatch.setattr(batches, "SHARED_SET", 2)


@pytest.fixture(scope="module")
def backend():
    with open_backend("highs") as highs:
        yield highs


def varied_case(seed, **knobs):
    features = {"voltage": seed % 4 in (0, 3), "storage": seed % 4 > 0, "investment": seed % 5 == 0}
    return random_case(
        seed, **(features | {"tight_voltage": seed % 3 == 0, "tight_ratings": seed % 7 == 1} | knobs)
    )


def whole(case):
    u = np.ones(len(case.lines) + len(case.units.candidates), dtype=bool)
    part = max(split(case, u), key=lambda part: len(part.buses))
    return part.case, restrict(build_states(case), part)


def feasible_within(island, states, limits):
    limited = replace(island, buses=replace(island.buses, loep_max=limits))
    return brute_force.dispatch_cost(limited, states, np.ones(len(island.lines), bool)) is not None


def test_cost_and_feasibility_equal_a_plain_lp(backend, lps):
    for seed in range(16):
        compare_with_plain_lp(seed, backend)
    assert sum(count > 1 for count in lps) >= 5


def compare_with_plain_lp(seed, backend):
    case, rng = varied_case(seed), np.random.default_rng(seed)
    states = build_states(case)
    for share in 1.1, 0.8:
        u = np.r_[rng.random(len(case.lines)) < share, rng.random(len(case.units.candidates)) < 0.6]
        expected, found = brute_force.dispatch_cost(case, states, u), evaluate_plan(case, states, u)
        assert found.feasible == (expected is not None)
        assert found.operating_cost == (expected and pytest.approx(expected, rel=1e-6))
        islands = [(part.case, restrict(states, part), backend) for part in split(case, u)]
        kept = [keeps_limits(*island) for island in islands]
        assert all(kept) == found.feasible
        for island, verdict in zip(islands, kept, strict=True):
            assert quick_verdict(*island, Stop()) in (None, verdict)
            assert (
                not verdict or quick_verdict(*island, Stop(), loose=island[0].lines.switchable) is not False
            )


def test_most_margin_is_the_tightest_scale_of_the_limits_that_can_be_met(backend, lps):
    for seed in range(20, 30):
        check_margin(seed, backend)
    assert len(lps) >= 5
    assert max(lps) > 1


def check_margin(seed, backend):
    island, states = whole(varied_case(seed, extra_lines=seed % 2))
    dispatch, limits = most_margin(island, states, backend), island.buses.loep_max
    if dispatch is None:
        assert not feasible_within(island, states, limits * 1e4)
        return
    check_dispatch(island, states, dispatch, within_limits=False)
    worst = (dispatch.loep / limits).max()
    for scale, holds in [(worst * 1.001 + 1e-9, True), (worst * 0.999, False)][: 1 + (worst > 1e-6)]:
        assert feasible_within(island, states, limits * scale) == holds
        scaled = replace(island, buses=replace(island.buses, loep_max=limits * scale))
        assert keeps_limits(scaled, states, backend) == holds


@pytest.mark.parametrize("seed", range(3))
def test_least_loep_is_the_tightest_limit_of_one_bus(seed, backend):
    island, states = whole(varied_case(seed, storage=True, islanding=True, p_min=False, investment=False))
    bus = island.buses.p_kw.argmax()
    least, own = least_loep(island, states, np.array([bus]), backend)[0], np.arange(len(island.buses)) == bus
    assert feasible_within(island, states, np.where(own, least * 1.001 + 1e-9, 2))
    assert least < 1e-6 or not feasible_within(island, states, np.where(own, least * 0.999, 2))


@pytest.mark.parametrize("seed", range(4))
def test_a_window_is_hard_only_if_it_sheds_more_than_its_dark_buses(seed, backend):
    island, states = whole(varied_case(seed, storage=True, extra_lines=seed % 2))
    found, starts = screen(island, states, backend), batches.linked_starts(island, states)
    for steps in np.split(np.arange(len(states)), starts[1:-1]):
        batch = batches.batch_of(island, states, steps)
        dark = batch.hours @ (states.factors[batch.profile] * batch.dark) / batch.states.demand_hours
        served = feasible_within(island, batch.states, dark + 1e-9)
        assert ((found.hard | found.impossible)[steps] != served).all()


def test_taps_need_no_lp_on_a_tree(backend):
    """With one unit and no capacitor only the taps are free, so the shortcut is exact."""
    helped = 0
    for seed in range(12):
        case = random_case(seed, voltage=True, tight_voltage=True, extra_lines=0, ders=0, model="standard")
        island, states = whole(replace(case, buses=replace(case.buses, capacitor_kvar=None)))
        quick = screen_states(island_solver(island, backend, None), states, cheapest=False, use_lp=False)
        exact = screen(island, states, backend)
        if (island.buses.p_kw > 0)[island.buses.q_kvar != 0].all():
            assert np.array_equal(quick.hard, exact.hard)
        helped += quick.settings["tap"][~quick.hard].any()
    assert helped


@pytest.mark.parametrize(
    ("field", "name"),
    [("level_kwh", "stores' levels"), ("taps", "taps' ranges"), ("capacitor_kvar", "capacitors' ranges")],
)
def test_the_residual_check_sees_a_wrong_setting(field, name, backend):
    case = random_case(3, voltage=True, storage=True, tight_voltage=True, p_min=False)
    island, states = whole(replace(case, buses=replace(case.buses, loep_max=np.ones(len(case.buses)))))
    dispatch = least_cost(island, states, backend)
    check_dispatch(island, states, dispatch, within_limits=True)
    with pytest.raises(SolverError, match=name):
        check_dispatch(
            island, states, replace(dispatch, **{field: getattr(dispatch, field) * 1e3}), within_limits=True
        )
