"""States from profiles, stores and losses of the grid."""

from dataclasses import replace

import numpy as np
import pytest

from make_solar_case import write_case
from mgcompile.case.model import Horizon, Islanding, Limits, Period, Profiles, Scenarios
from mgcompile.case.reader import load_case
from mgcompile.errors import InputError
from mgcompile.states.build import build_states
from mgcompile.states.order import NameOrder
from mgcompile.verification.relaxation import relaxed_states
from support.paths import CASES
from support.plain_networks import network

EXAMPLE = CASES / "ieee123-solar"
FACTORS = np.random.default_rng(0).uniform(0.1, 1, (42, 2))


def solar_case(*, store=True, event=None, windows=3, **changes):
    """42 steps of 6 hours: ten days and a half. The units are a tank, solar and the grid."""
    case = network([10, 20], [(0, 1, 0.01)], [(0, 40, 0.1), (1, 30, 0), (0, 99, 0.2)])
    units = replace(
        case.units,
        is_der=np.array([True, True, False]),
        profile=np.array(["", "sun", ""], dtype=object),
        energy_kwh=np.array([100.0 * store, 0, 0]),
        event_out=np.array([0.3, np.nan, np.nan]),
    )
    buses = replace(case.buses, profile=np.array(["homes", ""], dtype=object))
    profiles, islanding = Profiles(("homes", "sun"), FACTORS, 6.0, windows), event and Islanding(event, 0.5)
    return replace(
        case, buses=buses, units=units, periods=(), profiles=profiles, islanding=islanding, **changes
    )


def share_out(states):
    return states.hours @ states.out[states.outage] / states.hours.sum()


@pytest.mark.parametrize("method", ["enumerate", "sample"])
@pytest.mark.parametrize("event", [None, 18])
@pytest.mark.parametrize("store", [False, True])
def test_clusters_keep_the_hours_the_energy_and_the_outages(store, event, method):
    states = build_states(solar_case(store=store, event=event, scenarios=Scenarios(method, 1e-9, 900, 900)))
    hours = 0.5 * event if event else 42 * 6
    assert states.demand_hours == pytest.approx([hours * FACTORS[:, 0].mean(), hours])
    assert states.hours @ states.available[states.profile] / hours == pytest.approx(
        [1, FACTORS[:, 1].mean(), 1]
    )
    expected = [0.01, 0.3, 0, 1] if event else [0.01, 0.1, 0, 0.2]
    assert share_out(states) == pytest.approx(expected, abs=0.03 if method == "sample" else 1e-9)
    assert (states.window is not None) == store
    if store:
        first = states.window_starts[states.window]
        assert np.array_equal(states.outage, states.outage[first])
        assert states.hours / states.step_hours == pytest.approx((states.hours / states.step_hours)[first])


def test_enough_clusters_give_every_start_of_an_event_and_wrap():
    states = build_states(solar_case(event=18, windows=42, scenarios=Scenarios(min_probability=1)))
    expected = [np.roll(FACTORS[:, 0], -start)[:3] for start in range(42)]
    assert states.factors[states.profile, 0].reshape(42, 3) == pytest.approx(np.array(expected))
    assert states.hours == pytest.approx(np.full(126, 6 * 0.5 / 42))


def test_days_that_are_alike_share_a_cluster():
    case, day = solar_case(scenarios=Scenarios(min_probability=1)), np.array([0, 1, 2, 0, 0, 1, 2, 0, 0, 1])
    factors = FACTORS[:12].reshape(3, 4, 2)[day].reshape(-1, 2)
    states = build_states(replace(case, profiles=replace(case.profiles, factors=factors, windows=5)))
    assert states.factors[states.profile, 0] == pytest.approx(FACTORS[:12, 0])
    assert states.hours[::4] == pytest.approx([30, 18, 12])


@pytest.mark.parametrize(
    ("event", "hours", "step"), [(None, [6000, 2760], 24), (10, [6000 / 1752, 2760 / 1752], 10)]
)
def test_a_period_is_a_window_of_one_step(event, hours, step):
    case = solar_case(event=event, scenarios=Scenarios(min_probability=1), horizon=Horizon(2, 0.1))
    plain = {
        name: replace(part, profile=part.profile * 0)
        for name, part in (("buses", case.buses), ("units", case.units))
    }
    states = build_states(replace(case, profiles=None, periods=(Period(6000, 1), Period(2760, 0.5)), **plain))
    assert states.hours == pytest.approx(hours * 2)
    assert (states.window.tolist(), states.step_hours.tolist()) == ([0, 1, 2, 3], [step] * 4)
    assert states.factors[states.profile, 0] == pytest.approx([1, 0.5, 1.1, 0.55])


@pytest.mark.parametrize("build", [build_states, lambda case: relaxed_states(case, 0)])
def test_the_order_of_rows_and_profiles_changes_no_cluster(build):
    case = solar_case(event=18)
    turned = NameOrder(np.array([1, 0]), np.array([0]), np.array([2, 1, 0]), np.zeros(0, dtype=int)).sort(
        case
    )
    turned = replace(turned, profiles=Profiles(("sun", "homes"), FACTORS[:, ::-1], 6.0, 3))
    ours, theirs = build(case), build(turned)
    assert np.array_equal(ours.factors, theirs.factors[:, ::-1])
    assert np.array_equal(ours.available, theirs.available[:, ::-1])
    assert ours.hours == pytest.approx(theirs.hours)


@pytest.mark.parametrize("states", [10, 40])
def test_too_many_states_are_refused_by_the_setting_to_lower(states):
    with pytest.raises(InputError, match=r"lower profiles\.windows"):
        build_states(solar_case(limits=Limits(states=states)))


def test_the_example_is_what_its_script_writes(tmp_path):
    write_case(tmp_path)
    ours, fresh = load_case(EXAMPLE), load_case(tmp_path)
    assert ours.profiles.factors == pytest.approx(fresh.profiles.factors, abs=1.1e-3)
    assert replace(fresh, profiles=ours.profiles).fingerprint == ours.fingerprint
