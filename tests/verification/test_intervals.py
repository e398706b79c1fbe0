import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import binom, chi2, truncnorm

from mgcompile.verification import copper_plate
from mgcompile.verification.intervals import RISK, LossSum
from mgcompile.verification.island import verify_island
from mgcompile.verification.sampling import Sample
from support.plain_networks import chain, network

SEEDS = 40


def assert_covers_without_bias(case, bus, truth):
    checks = [verify_island(case, seed=seed).buses[bus] for seed in range(SEEDS)]
    loep, low, high = np.array([(check.loep, check.low, check.high) for check in checks]).T
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95
    assert 0 < abs(loep.mean() - truth) < 3.5 * loep.std() / np.sqrt(SEEDS)
    # An interval from 0 to 1 would cover too.
    assert np.median(high - low) < 25 * loep.std()


def test_coverage_where_the_tail_cuts_buses_off():
    assert_covers_without_bias(chain(25, 0.05, limits=0.9), "b8", 1 - 0.95**8)


def test_coverage_where_shortages_are_thinned():
    down = np.arange(17)
    truth = binom.pmf(down, 16, 0.1) @ np.maximum(140 - 10 * (16 - down), 0) / 140
    # A least output, though it never binds, keeps the units from being convolved.
    case = network([140], [], [(0, 10, 0.1)] * 16, p_min=1.0)
    assert_covers_without_bias(case, "b0", truth)


def test_coverage_under_load_errors():
    error = truncnorm(-3, 3, 1, 0.1)
    truth = 0.9 * error.expect(lambda load: load - 1.1, lb=1.1) + 0.1 * error.expect(
        lambda load: load - 0.9, lb=0.9
    )
    assert_covers_without_bias(network([100], [], [(0, 90, 0), (0, 20, 0.1)], sigma=0.1), "b0", truth)


@pytest.mark.parametrize(("scale", "verdict"), [(0.98, "fails"), (1.02, "holds")])
def test_a_dispatch_fitted_to_a_sample_is_judged_rightly_near_the_edge(scale, verdict, monkeypatch):
    monkeypatch.setattr(copper_plate, "CONVOLVED_CELLS", 0)
    # Eight buses share the deficits of twelve units, so the limits can be kept exactly when their sum can.
    down = np.arange(13)
    lost = binom.pmf(down, 12, 0.15) @ np.maximum(100 - 10 * (12 - down), 0)
    limits = np.linspace(1, 3, 8) / 16 * lost / 12.5 * scale
    case = network([12.5] * 8, [(0, bus, 0) for bus in range(1, 8)], [(0, 10, 0.15)] * 12, limits=limits)
    assert verify_island(case).verdict == verdict


def test_an_undecided_island_gets_more_work():
    easy = verify_island(chain(25, 0.02, limits=0.9))
    tight = verify_island(chain(25, 0.02, limits=[0, *[0.9] * 11, (1 - 0.98**12) * 1.001, *[0.9] * 13]))
    assert (easy.verdict, tight.verdict) == ("holds", "holds")
    assert tight.enumerated > 3 * easy.enumerated
    assert tight.tail_probability < easy.tail_probability / 3


def test_a_limit_at_the_true_value_stays_undecided():
    found = verify_island(chain(20, 0.1, limits=[0, 0.1, *[1] * 19]))
    assert found.verdict == "undecided"
    assert "last round" in found.notes[0]


@pytest.mark.parametrize("events", [0, 1, 7, 400])
def test_equal_losses_give_the_exact_poisson_interval(events):
    one = np.ones(1)
    low, high = LossSum(0 * one, events * one, np.sqrt(events) * one, one).interval()
    assert low == pytest.approx(chi2.ppf(RISK, 2 * events) / 2 if events else 0)
    assert high == pytest.approx(chi2.ppf(1 - RISK, 2 * events + 2) / 2)


@pytest.mark.parametrize(
    "resample", [lambda sample, rng: sample.thinned(rng, 20)[0], lambda sample, rng: sample.split(rng, 20)]
)
def test_resampling_keeps_each_state_s_expected_weight(resample):
    weight = 0.9 ** np.arange(60)
    sample = Sample(csr_array((60, 1), dtype=bool), np.arange(60), weight, np.zeros(60, dtype=bool), 0.0)
    rng = np.random.default_rng(0)
    draws = [resample(sample, rng) for _ in range(1500)]
    mean = np.mean([np.bincount(each.level, each.weight, 60) for each in draws], axis=0)
    assert (np.abs(mean - weight) < 4 * np.sqrt(weight * draws[0].grain / 1500)).all()
    assert np.mean([len(each) for each in draws]) == pytest.approx(20, abs=0.3)
    assert all(each.weight[each.drawn].max() <= each.grain for each in draws)


def test_shedding_moves_off_a_bus_whose_interval_needs_the_room():
    # The limits are 0.8 used on the estimates, but an even dispatch leaves the tight bus's interval over.
    case = network([100, 100], [(0, 1, 0)], [(0, 200, 0)], limits=[0.033, 0.0015], sigma=0.05)
    found = verify_island(case)
    lax, tight = (check.loep / check.limit for check in found.buses.values())
    assert found.verdict == "holds"
    assert tight < 0.8 * lax


@pytest.mark.parametrize("room", [12, 60, 400])
def test_refining_keeps_each_level_s_expected_weight(room):
    weight, band, edges = 0.6 ** np.arange(12), np.arange(12) % 2, np.array([0, 3, 10])
    share, rng = np.arange(1, 11) / 55, np.random.default_rng(0)
    sample = Sample(csr_array((12, 1), dtype=bool), band, weight, np.zeros(12, dtype=bool), 0.0)
    draws = [sample.refined(rng, room, share, edges) for _ in range(300)]
    mean = np.mean([np.bincount(each.level, each.weight, 10) for each in draws], axis=0)
    truth = share * np.repeat(np.bincount(band, weight) / [6 / 55, 49 / 55], [3, 7])
    assert (np.abs(mean - truth) < 4 * np.sqrt(truth * draws[0].grain / 300) + 1e-12).all()
    assert np.mean([len(each) for each in draws]) == pytest.approx(min(room, 60), abs=0.5)
