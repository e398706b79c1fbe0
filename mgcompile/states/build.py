"""A case's states, by its `scenarios.method`, over its horizon."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case, Horizon
from mgcompile.errors import InputError
from mgcompile.runtime.stopping import Stop
from mgcompile.states.clusters import cluster_windows, count_clusters
from mgcompile.states.draws import distinct_sets, draw_load_errors, draw_outages
from mgcompile.states.enumeration import TooManyOutages, TooManyStates, likely_outages
from mgcompile.states.model import States
from mgcompile.states.order import NameOrder, in_name_order
from mgcompile.states.reduction import distances, fast_forward_selection
from mgcompile.states.timeline import Timeline, outage_chances


def build_states(case: Case, *, positional: bool = False, stop: Stop | None = None) -> States:
    """The states that the lower level is stated on. Sizes past `case.limits` are refused.

    They are drawn and listed by name. `positional` goes by row instead, as exports of format 1 did.
    Raises `Stopped` when `stop` is due.
    """
    stop = stop or Stop()
    stop.check()
    if case.scenarios.method == "table":
        return over_horizon(_tabled(case), case.horizon)
    one_year = _sampled if case.scenarios.method == "sample" else _enumerated
    if positional:
        return over_horizon(one_year(case, stop), case.horizon)
    order = NameOrder.of(case)
    year = one_year(order.sort(case), stop)
    out = year.out[:, np.argsort(order.elements)].sorted_indices()
    factors = np.ascontiguousarray(year.factors[:, np.argsort(order.buses)])
    available = year.available
    if available is not None:
        available = np.ascontiguousarray(available[:, np.argsort(order.units)])
    return over_horizon(replace(year, out=out, factors=factors, available=available), case.horizon)


def count_states(case: Case) -> tuple[int, float]:
    """The number of states that `build_states` gives, and their `unlisted_probability`, for less work.

    It raises `TooManyStates` where that would.
    """
    settings, years = case.scenarios, case.horizon.years
    if settings.method == "table":
        return len(_tabled(case)) * years, 0.0
    case = in_name_order(case)
    windows, steps = _forecast_size(case)
    if settings.method == "enumerate":
        probability = _likely_sets(case, steps)[1]
        return len(probability) * steps * years, _unlisted(probability)
    _check_sampling(case, steps)
    kept = min(settings.keep, settings.samples)
    if kept < settings.samples and not settings.load_sigma:
        # The reduction keeps no two scenarios that are alike.
        outages = _drawn_outages(case, np.random.default_rng(settings.seed), windows)
        kept = min(kept, distinct_sets(_by_scenario(outages, windows))[0].shape[0])
    return kept * steps * years, 0.0


def over_horizon(year: States, horizon: Horizon) -> States:
    """One year's states, repeated for each year with grown loads and discounted costs."""
    years, window = np.arange(horizon.years), year.window
    return replace(
        year,
        hours=np.tile(year.hours, horizon.years),
        discount=np.repeat((1.0 + horizon.discount) ** -years, len(year)),
        outage=np.tile(year.outage, horizon.years),
        profile=np.add.outer(years * len(year.factors), year.profile).ravel(),
        factors=np.concatenate(np.multiply.outer((1.0 + horizon.growth) ** years, year.factors)),
        served_hours=None if year.served_hours is None else np.tile(year.served_hours, horizon.years),
        window=None if window is None else np.add.outer(years * (window.max() + 1), window).ravel(),
        step_hours=None if year.step_hours is None else np.tile(year.step_hours, horizon.years),
        available=None if year.available is None else np.tile(year.available, (horizon.years, 1)),
    )


def forecast(case: Case, stop: Stop | None = None) -> States:
    """A year with nothing out: its periods, or the mean of each cluster of its windows."""
    if case.profiles is None:
        hours, load = np.array([(period.hours, period.load) for period in case.periods], dtype=float).T
        if case.islanding:
            hours *= case.islanding.per_year * case.islanding.hours / hours.sum()
        each, factors = np.arange(len(hours)), np.repeat(load[:, None], len(case.buses), axis=1)
        year = States(hours, np.ones(len(hours)), 0 * each, each, csr_array((1, 0), dtype=bool), factors)
        if not case.units.has_store.any():
            return year
        return replace(year, window=each, step_hours=np.full(len(hours), case.window_hours))
    timeline = Timeline.of(case)
    cluster = cluster_windows(case, timeline, _most_clusters(case, timeline), stop)
    year = timeline.means(cluster, stop=stop)
    return year if case.units.has_store.any() else replace(year, window=None)


def _most_clusters(case: Case, timeline: Timeline) -> int:
    assert case.profiles is not None
    most = case.profiles.windows
    if case.units.has_store.any():
        _check_count(case, min(most, len(timeline)) * timeline.longest, "lower profiles.windows")
        return most
    # Unlinked steps are clustered one by one, which loses less than as many states in whole days.
    return most * min(case.profiles.steps_in(case.window_hours), timeline.day)


def _forecast_size(case: Case) -> tuple[int, int]:
    """The windows and the steps of the `forecast`."""
    if case.profiles is None:
        return len(case.periods), len(case.periods)
    timeline = Timeline.of(case)
    most = _most_clusters(case, timeline)
    if timeline.length.min() == timeline.longest:
        clusters = count_clusters(case, timeline, most)
        return clusters, clusters * timeline.longest
    # Only the clusters tell whether a short last day stands alone. Days are few, so that is quick.
    cluster = cluster_windows(case, timeline, most)
    longest = np.zeros(cluster.max() + 1, dtype=int)
    np.maximum.at(longest, cluster, timeline.length)
    return len(longest), int(longest.sum())


def under_outages(year: States, out: csr_array, probability: Floats) -> States:
    """Each window of a `forecast` under each outage set."""
    window, outage = np.indices((len(year.window_starts) - 1, len(probability))).reshape(2, -1)
    return _repeated(year, window, out, outage, probability[outage])


def _repeated(year: States, window: Ints, out: csr_array, outage: Ints, probability: Floats) -> States:
    """A copy of each `window` in turn, under its outage set."""
    starts = year.window_starts
    length = np.diff(starts)[window]
    copy = np.repeat(np.arange(len(window)), length)
    state = np.arange(len(copy)) + (starts[window] - np.cumsum(length) + length)[copy]
    return replace(
        year,
        hours=year.hours[state] * probability[copy],
        discount=year.discount[state],
        outage=outage[copy],
        profile=year.profile[state],
        out=out,
        window=None if year.window is None else copy,
        step_hours=None if year.step_hours is None else year.step_hours[state],
    )


def _enumerated(case: Case, stop: Stop) -> States:
    year = forecast(case, stop)
    out, probability = _likely_sets(case, len(year))
    stop.check()
    unlisted = _unlisted(probability)
    probability[0] += unlisted
    states = under_outages(year, _with(out, outage_chances(case) >= 1), probability)
    return replace(states, unlisted_probability=unlisted)


def _likely_sets(case: Case, steps: int) -> tuple[csr_array, Floats]:
    """The outage sets to enumerate over a year of so many steps, and their probabilities."""
    chance = outage_chances(case)
    fewer = "lower profiles.windows" if case.profiles else "use fewer periods"
    _check_count(case, steps, fewer)
    most = case.limits.states // (steps * case.horizon.years)
    try:
        return likely_outages(chance * (chance < 1), case.scenarios.min_probability, most)
    except TooManyOutages as error:
        if case.profiles:
            raise TooManyOutages(f"{error}; or {fewer}, since each set takes {steps:,} states") from None
        raise


def _unlisted(probability: Floats) -> float:
    return max(0.0, 1 - float(probability.sum()))


def _drawn_outages(case: Case, rng: np.random.Generator, windows: int) -> csr_array:
    """An outage set for each window of each scenario."""
    chance = outage_chances(case)
    return draw_outages(rng, chance * (chance < 1), case.scenarios.samples * windows)


def _by_scenario(outages: csr_array, windows: int) -> csr_array:
    return csr_array(outages.reshape((outages.shape[0] // windows, windows * outages.shape[1])))


def _sampled(case: Case, stop: Stop) -> States:
    settings, buses, year = case.scenarios, len(case.buses), forecast(case, stop)
    samples, steps, windows = settings.samples, len(year), len(year.window_starts) - 1
    _check_sampling(case, steps)
    rng = np.random.default_rng(settings.seed)
    outages = _drawn_outages(case, rng, windows)
    # Without load errors every scenario has the same loads, and they add nothing to a distance.
    loads = np.empty((samples, steps, 0))
    if settings.load_sigma:
        loads = draw_load_errors(rng, settings.load_sigma, (samples, steps, buses), stop)
        loads *= year.factors
    kept: Ints = np.arange(samples)
    probability = np.full(samples, 1 / samples)
    if settings.keep < samples:
        distance = distances(_by_scenario(outages, windows), loads.reshape(samples, -1), stop)
        kept, probability = fast_forward_selection(distance, settings.keep, stop)
    out, outage = distinct_sets(outages[np.add.outer(kept * windows, np.arange(windows)).ravel()])
    scenario, window = np.indices((len(kept), windows)).reshape(2, -1)
    states = _repeated(year, window, _with(out, outage_chances(case) >= 1), outage, probability[scenario])
    if not settings.load_sigma:
        return states
    available = None if year.available is None else year.available[states.profile]
    factors = loads[kept].reshape(-1, buses)
    return replace(states, profile=np.arange(len(states)), factors=factors, available=available)


def _with(out: csr_array, certain: Bools) -> csr_array:
    """Add to every set the elements that are always out, as grid units are in an event."""
    if not certain.any():
        return out
    return out + csr_array(np.ones((out.shape[0], 1), dtype=bool)) @ csr_array(certain[None])


def _tabled(case: Case) -> States:
    table = case.table
    if table is None:
        raise InputError('scenarios.method is "table", but the case has no states.csv')
    _check_count(case, len(table.hours), "shorten states.csv")
    lost = np.r_[np.zeros(len(case.lines), dtype=bool), ~case.units.is_der & bool(case.islanding)]
    out, outage = distinct_sets(csr_array(table.out | lost))
    rows, profile = np.unique(np.c_[table.factors, table.available], axis=0, return_inverse=True)
    factors, available = map(np.ascontiguousarray, np.hsplit(rows, [len(case.buses)]))
    states = States(table.hours, np.ones(len(outage)), outage, profile.ravel(), out, factors)
    if "storage" not in case.features:
        return states
    return replace(states, window=table.window_numbers, step_hours=table.step_hours, available=available)


def _check_count(case: Case, each_year: int, remedy: str) -> None:
    count = each_year * case.horizon.years
    if count > case.limits.states:
        shorter = ", lower horizon.years" if case.horizon.years > 1 else ""
        raise TooManyStates(
            f"the case has {count:,} states, over the limit of {case.limits.states:,}; "
            f"{remedy}{shorter}, or raise limits.states"
        )


def _check_sampling(case: Case, steps: int) -> None:
    settings, limits = case.scenarios, case.limits
    samples = settings.samples
    fewer = "lower scenarios.keep or profiles.windows" if case.profiles else "lower scenarios.keep"
    _check_count(case, min(settings.keep, samples) * steps, fewer)
    load_errors = samples * steps * len(case.buses) if settings.load_sigma else 0
    if samples > limits.samples:
        raise TooManyStates(
            f"{samples:,} samples are over the limit of {limits.samples:,}, and reducing them takes "
            f"{4 * samples**2 / 1e9:,.1f} GB; lower scenarios.samples, or raise limits.samples"
        )
    if load_errors > limits.nonzeros:
        raise TooManyStates(
            f"the samples hold {load_errors:,} load errors, over the limit of {limits.nonzeros:,}; "
            "lower scenarios.samples, or raise limits.nonzeros"
        )
