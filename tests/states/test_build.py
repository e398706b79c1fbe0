from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.stats import kstest, truncnorm

from mgcompile.case.model import Horizon, Scenarios
from mgcompile.case.reader import load_case
from mgcompile.errors import InputError
from mgcompile.states.build import build_states
from mgcompile.states.draws import draw_load_errors, draw_outages
from mgcompile.states.reduction import distances, fast_forward_selection
from support.paths import CASES, SMALL_CASES
from support.plain_networks import chain


def dense(states):
    return states.hours, states.out[states.outage].toarray(), states.factors[states.profile]


def test_unlisted_mass_goes_to_the_state_with_nothing_out():
    case = chain(2, 0.1, periods=[(760, 1.0), (8000, 0.5)], scenarios=Scenarios(min_probability=0.05))
    states = build_states(case)
    hours, out, factors = dense(states)
    assert states.unlisted_probability == pytest.approx(0.01)
    assert hours == pytest.approx(np.outer([760, 8000], [0.82, 0.09, 0.09]).ravel())
    assert out.sum(axis=1).tolist() == [0, 1, 1] * 2
    assert factors[:, 1].tolist() == [1.0] * 3 + [0.5] * 3


def test_the_horizon_repeats_the_states_with_grown_loads_and_discounted_costs():
    case = load_case(SMALL_CASES[0])
    hours, out, factors = dense(build_states(case))
    states = build_states(replace(case, horizon=Horizon(3, 0.1, 0.25)))
    all_hours, all_out, all_factors = dense(states)
    assert np.array_equal(all_hours, np.tile(hours, 3))
    assert np.array_equal(all_out, np.tile(out, (3, 1)))
    assert all_factors == pytest.approx(np.vstack([factors, 1.1 * factors, 1.21 * factors]))
    assert states.discount == pytest.approx(np.repeat([1, 0.8, 0.64], len(hours)))


@pytest.mark.parametrize("folder", SMALL_CASES, ids=lambda folder: folder.name)
def test_a_table_keeps_its_rows_in_order(folder):
    case = load_case(folder)
    for built, given in zip(
        dense(build_states(case)), (case.table.hours, case.table.out, case.table.factors), strict=True
    ):
        assert np.array_equal(built, given)


def test_sampling_is_seeded_and_keeps_each_period_whole():
    def sampled(seed):
        return dense(
            build_states(load_case(CASES / "paper20", {"scenarios.seed": seed, "scenarios.samples": 400}))
        )

    first, again, other = sampled(3), sampled(3), sampled(4)
    assert all(map(np.array_equal, first, again))
    assert not np.array_equal(first[2], other[2])
    assert first[0].reshape(12, 4).sum(axis=0) == pytest.approx([876, 2190, 5256, 438])
    errors = first[2].reshape(12, 4, -1) / np.array([1, 0.85, 0.65, 0.45])[:, None]
    assert 0.85 <= errors.min() < errors.max() <= 1.15


def test_unreduced_samples_have_the_true_outage_rates():
    case = load_case(CASES / "paper20", {"scenarios.samples": 5000, "scenarios.keep": 5000})
    states = build_states(case)
    rate = states.out[states.outage].mean(axis=0)
    assert np.abs(rate - case.unavailability).max() < 4 * np.sqrt(case.unavailability.max() / len(states))


def test_a_network_that_never_fails_reduces_to_one_scenario():
    states = build_states(chain(3, 0.0, scenarios=Scenarios("sample", samples=50, keep=5)))
    assert states.hours.tolist() == [8760]


def test_drawn_outages_are_independent():
    out = draw_outages(np.random.default_rng(0), np.array([0.3, 0.0, 0.9]), 100_000).toarray()
    assert out.mean(axis=0) == pytest.approx([0.3, 0, 0.9], abs=0.005)
    assert out[:, [0, 2]].all(axis=1).mean() == pytest.approx(0.27, abs=0.005)


def test_load_errors_are_normal_and_cut_at_three_sigma():
    errors = draw_load_errors(np.random.default_rng(0), 0.05, (100, 200)).ravel()
    assert np.abs(errors - 1).max() <= 0.15
    assert kstest(errors, truncnorm(-3, 3, 1, 0.05).cdf).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_fast_forward_selection_follows_its_definition(seed):
    rng = np.random.default_rng(seed)
    flags, loads = rng.random((150, 9)) < 0.1, rng.normal(1, 0.2, (150, 4))
    distance = cdist(*[np.c_[flags, loads]] * 2)
    chosen = []
    for _ in range(8):
        chosen.append(min(range(150), key=lambda u: distance[:, [*chosen, u]].min(axis=1).sum()))
    kept, probability = fast_forward_selection(distances(csr_array(flags), loads), 8)
    assert kept.tolist() == sorted(chosen)
    assert probability == pytest.approx(np.bincount(distance[:, kept].argmin(axis=1)) / 150)


@pytest.mark.parametrize(
    ("name", "overrides", "setting"),
    [
        ("ieee123", {"scenarios.min_probability": 1e-30}, "scenarios.min_probability"),
        ("ieee123", {"limits.states": 2000, "horizon.years": 2}, "limits.states"),
        ("paper20", {"scenarios.samples": 10**8}, "limits.samples"),
        ("paper20", {"limits.states": 47}, "scenarios.keep"),
        ("paper20", {"limits.nonzeros": 1000}, "limits.nonzeros"),
    ],
)
def test_sizes_past_a_limit_are_refused_with_the_setting_to_change(name, overrides, setting):
    case = load_case(CASES / name, overrides)
    with pytest.raises(InputError, match=setting):
        build_states(case)
