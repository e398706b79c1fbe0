"""Long windows and many profiles: the quick sums against plain ones, the count, and stopping."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.cluster.vq import kmeans2

from mgcompile.case.model import Horizon, Islanding, Limits, Profiles, Scenarios
from mgcompile.commands.check import check
from mgcompile.errors import InputError, Stopped
from mgcompile.runtime.stopping import Stop
from mgcompile.states import build, clusters, draws
from mgcompile.states.build import build_states, count_states
from mgcompile.states.timeline import Timeline
from support.plain_networks import network


def metered(factors, *, event=None, store=True, windows=4, step=6.0, **changes):
    """A chain with a bus for each column of `factors`."""
    count = factors.shape[1]
    case = network(10 + np.arange(count), [(bus, bus + 1, 0) for bus in range(count - 1)], [(0, 9999, 0.05)])
    names = tuple(f"m{bus:03}" for bus in range(count))
    return replace(
        case,
        buses=replace(case.buses, profile=np.array(names, dtype=object)),
        units=replace(case.units, energy_kwh=np.array([1e6 * store])),
        periods=(),
        profiles=Profiles(names, factors, step, windows),
        islanding=event and Islanding(event),
        **changes,
    )


def noise(steps, columns):
    return np.random.default_rng([steps, columns]).uniform(0.1, 1, (steps, columns))


def daily(days, columns):
    """Windows that tie in every way."""
    phase = np.arange(4 * days)[:, None] % 4 / 4 + np.arange(columns) / 7
    return (0.6 + 0.3 * np.sin(2 * np.pi * phase)).round(2)


def steps_of(timeline):
    size = len(timeline.step_hours)
    return [(first + np.arange(n)) % size for first, n in zip(timeline.first, timeline.length, strict=True)]


def plain_clusters(case, most):
    """The method as it is defined, with every eigenvector and no shortcut."""
    timeline, kw = Timeline.of(case), np.c_[case.profiles.factors * case.buses.p_kw]
    kw = np.c_[kw, np.full(len(kw), 9999.0)]
    rows = []
    for steps in steps_of(timeline):
        padded = np.pad(steps, (0, timeline.longest - len(steps)), mode="edge")
        parts = [sum(kw[part]) / len(part) for part in np.array_split(padded, min(24, len(padded)))]
        rows.append(np.r_[*parts, 3 * np.sqrt(len(parts)) * np.mean(parts, axis=0)])
    points, groups = np.array(rows), [np.arange(len(rows))]

    def spread(members):
        own = points[members] - points[members[0]]
        return timeline.hours[members] @ np.square(own - own.mean(axis=0)).sum(axis=1)

    while len(groups) < most and max(map(spread, groups)) > 0:
        members = groups.pop(int(np.argmax([spread(group) for group in groups])))
        own = points[members] - points[members[0]]
        own = own / np.abs(own).max()
        own -= own.mean(axis=0)
        side = own @ np.linalg.eigh(own.T @ own)[1][:, -1] > 0
        side = kmeans2(own, np.array([own[~side].mean(0), own[side].mean(0)]), minit="matrix")[1] > 0
        groups = sorted([*groups, members[side], members[~side]], key=min)
    return [group.tolist() for group in groups]


@pytest.mark.parametrize("few", [clusters.FEW_COORDINATES, 2])
@pytest.mark.parametrize("event", [None, 18, 300])
@pytest.mark.parametrize("factors", [noise(82, 3), daily(20, 3)], ids=["noise", "daily"])
def test_clusters_are_those_of_the_plain_method_which_stored_files_rest_on(monkeypatch, factors, event, few):
    monkeypatch.setattr(clusters, "FEW_COORDINATES", few)
    case = metered(factors, event=event)
    found = clusters.cluster_windows(case, Timeline.of(case), 3)
    assert [np.flatnonzero(found == k).tolist() for k in range(found.max() + 1)] == plain_clusters(case, 3)


def test_very_many_profiles_are_clustered_in_few_coordinates(monkeypatch):
    heavy, widths, halves = np.arange(20) % 3 == 0, [], clusters._halves
    case = metered(0.1 * noise(80, 1300) + np.repeat(heavy, 4)[:, None])
    monkeypatch.setattr(
        clusters, "_halves", lambda own, *rest: widths.append(own.shape[1]) or halves(own, *rest)
    )
    assert np.array_equal(clusters.cluster_windows(case, Timeline.of(case), 2) == 0, heavy)
    assert widths[0] < 1300


@pytest.mark.parametrize("event", [None, 6, 78, 300])
def test_sums_over_windows_are_those_step_by_step(event):
    factors = noise(42, 2)
    timeline = Timeline.of(metered(factors, event=event)).take(np.array([0, 1, 2, 5, 9, 10]))
    windows, hours = steps_of(timeline), np.zeros(42)
    assert timeline.over_windows(factors) == pytest.approx(np.array([factors[w].sum(0) for w in windows]))
    assert np.array_equal(timeline.over_windows(factors, np.maximum), [factors[w].max(0) for w in windows])
    for steps, count in zip(windows, timeline.count, strict=True):
        np.add.at(hours, steps, 6 * count)
    assert timeline.hours_by_step == pytest.approx(hours, rel=1e-12, abs=0)


@pytest.mark.parametrize(("merged", "by_clock"), [(1, False), (1, True), (3, False), (3, True)])
@pytest.mark.parametrize("event", [None, 30, 300])
def test_means_are_those_step_by_step_to_the_last_digits(event, merged, by_clock):
    factors = noise(42, 34) * np.where(np.arange(42) < 4, 1e6, np.arange(42) % 4 > 0)[:, None]
    timeline = Timeline.of(metered(factors, event=event))
    cluster, members = np.arange(len(timeline)) // 3 % 3, {}
    for window, steps in enumerate(steps_of(timeline)):
        for place, step in enumerate(steps, steps[0] % 4 * by_clock):
            members.setdefault((cluster[window], place // merged), []).append(step)
    states = timeline.means(cluster, merged, by_clock=by_clock)
    expected = np.array([factors[members[state]].mean(axis=0) for state in sorted(members)])
    np.testing.assert_allclose(states.factors, expected, rtol=1e-13)
    assert states.hours == pytest.approx([6 * timeline.count[0] * len(members[s]) for s in sorted(members)])


def test_load_errors_do_not_depend_on_the_size_of_a_block(monkeypatch):
    monkeypatch.setattr(draws, "BLOCK_DRAWS", 700)
    rng = np.random.default_rng(0)
    expected = rng.standard_normal((50, 100))
    while (beyond := np.abs(expected) > 3).any():
        expected[beyond] = rng.standard_normal(beyond.sum())
    assert np.array_equal(
        draws.draw_load_errors(np.random.default_rng(0), 0.1, (50, 100)), expected * 0.1 + 1
    )


SCENARIOS = [
    Scenarios(min_probability=0.1),
    Scenarios("sample", samples=30, keep=20),
    Scenarios("sample", samples=30, keep=20, load_sigma=0.1),
    Scenarios("sample", samples=30, keep=40),
]


@pytest.mark.parametrize("scenarios", SCENARIOS)
@pytest.mark.parametrize(("event", "store"), [(None, True), (18, True), (None, False)])
def test_the_count_is_that_of_the_states_built(scenarios, event, store):
    for factors in noise(40, 2), daily(10, 2), np.r_[daily(10, 2), noise(1, 2)]:
        case = metered(factors, event=event, store=store, windows=6, scenarios=scenarios, horizon=Horizon(2))
        states = build_states(case)
        assert count_states(case) == (len(states), states.unlisted_probability)


def test_check_clusters_and_draws_nothing(monkeypatch):
    case = metered(noise(80, 5), event=18, scenarios=SCENARIOS[2])
    for name in "cluster_windows", "draw_load_errors", "distances":
        monkeypatch.setattr(build, name, None)
    assert check(case).states == 20 * 4 * 3


@pytest.mark.parametrize(
    ("changes", "setting"),
    [
        ({"limits": Limits(states=11)}, "profiles.windows"),
        ({"limits": Limits(states=13)}, "scenarios.min_probability"),
        ({"limits": Limits(states=30), "horizon": Horizon(3)}, "horizon.years"),
        ({"limits": Limits(samples=29), "scenarios": SCENARIOS[1]}, "limits.samples"),
        ({"limits": Limits(nonzeros=99), "scenarios": SCENARIOS[2]}, "limits.nonzeros"),
    ],
)
def test_check_passes_a_case_whose_states_are_refused_and_says_why(changes, setting):
    case = metered(noise(80, 2), event=18, **changes)
    with pytest.raises(InputError, match=setting) as refusal:
        build_states(case)
    assert any(str(refusal.value) in warning for warning in check(case).warnings)


@pytest.mark.parametrize(
    "stage", ["cluster_windows", "draw_load_errors", "distances", "fast_forward_selection"]
)
def test_each_long_stage_of_the_states_hears_the_stop(monkeypatch, stage):
    stop, real = Stop(), getattr(build, stage)

    def interrupted(*arguments):
        stop.event.set()
        real(*arguments)
        pytest.fail("it ran to its end")

    monkeypatch.setattr(build, stage, interrupted)
    with pytest.raises(Stopped):
        build_states(metered(noise(80, 2), event=18, scenarios=SCENARIOS[2]), stop=stop)


def test_the_means_hear_the_stop():
    with pytest.raises(Stopped):
        Timeline.of(metered(noise(8, 2))).means(np.arange(2), stop=Stop(0))
