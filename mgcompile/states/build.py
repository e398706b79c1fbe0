"""A case's states, by its `scenarios.method`, over its horizon."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case, Horizon
from mgcompile.errors import InputError
from mgcompile.runtime.stopping import Stop
from mgcompile.states.clusters import cluster_windows
from mgcompile.states.draws import distinct_sets, draw_load_errors, draw_outages
from mgcompile.states.enumeration import TooManyOutages, likely_outages
from mgcompile.states.model import States
from mgcompile.states.order import NameOrder
from mgcompile.states.reduction import distances, fast_forward_selection
from mgcompile.states.timeline import Timeline, outage_chances


def build_states(case: Case, *, positional: bool = False, stop: Stop | None = None) -> States:
    """The states that the lower level is stated on. Sizes past `case.limits` are refused.

    They are drawn and listed by name. `positional` goes by row instead, as exports of format 1 did.
    Raises `Stopped` when `stop` is due.
    """
    if case.scenarios.method == "table":
        return over_horizon(_tabled(case), case.horizon)
    one_year = _sampled if case.scenarios.method == "sample" else _enumerated
    if positional:
        return over_horizon(one_year(case), case.horizon)
    order = NameOrder.of(case)
    year = one_year(order.sort(case))
    out = year.out[:, np.argsort(order.elements)].sorted_indices()
    factors = np.ascontiguousarray(year.factors[:, np.argsort(order.buses)])
    available = year.available
    if available is not None:
        available = np.ascontiguousarray(available[:, np.argsort(order.units)])
    return over_horizon(replace(year, out=out, factors=factors, available=available), case.horizon)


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


def forecast(case: Case) -> States:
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
    timeline, most = Timeline.of(case), case.profiles.windows
    if case.units.has_store.any():
        _check_count(case, min(most, len(timeline)) * timeline.longest, "lower profiles.windows")
        return timeline.means(cluster_windows(case, timeline, most))
    # Unlinked steps are clustered one by one, which loses less than as many states in whole days.
    most *= min(case.profiles.steps_in(case.window_hours), timeline.day)
    return replace(timeline.means(cluster_windows(case, timeline, most)), window=None)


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


def _enumerated(case: Case) -> States:
    year, chance = forecast(case), outage_chances(case)
    fewer = "lower profiles.windows" if case.profiles else "use fewer periods"
    _check_count(case, len(year), fewer)
    most = case.limits.states // (len(year) * case.horizon.years)
    try:
        out, probability = likely_outages(chance * (chance < 1), case.scenarios.min_probability, most)
    except TooManyOutages as error:
        if case.profiles:
            raise TooManyOutages(f"{error}; or {fewer}, since each set takes {len(year):,} states") from None
        raise
    unlisted = max(0.0, 1 - float(probability.sum()))
    probability[0] += unlisted
    return replace(under_outages(year, _with(out, chance >= 1), probability), unlisted_probability=unlisted)


def _sampled(case: Case) -> States:
    settings, buses, year, chance = case.scenarios, len(case.buses), forecast(case), outage_chances(case)
    samples, steps, windows = settings.samples, len(year), len(year.window_starts) - 1
    fewer = "lower scenarios.keep" + " or profiles.windows" * bool(case.profiles)
    _check_count(case, min(settings.keep, samples) * steps, fewer)
    _check_samples(case, samples * steps * buses if settings.load_sigma else 0)
    rng = np.random.default_rng(settings.seed)
    outages = draw_outages(rng, chance * (chance < 1), samples * windows)
    # Without load errors every scenario has the same loads, and they add nothing to a distance.
    loads = np.empty((samples, steps, 0))
    if settings.load_sigma:
        loads = draw_load_errors(rng, settings.load_sigma, (samples, steps, buses))
        loads *= year.factors
    kept: Ints = np.arange(samples)
    probability = np.full(samples, 1 / samples)
    if settings.keep < samples:
        by_scenario = csr_array(outages.reshape((samples, windows * outages.shape[1])))
        distance = distances(by_scenario, loads.reshape(samples, -1))
        kept, probability = fast_forward_selection(distance, settings.keep)
    out, outage = distinct_sets(outages[np.add.outer(kept * windows, np.arange(windows)).ravel()])
    scenario, window = np.indices((len(kept), windows)).reshape(2, -1)
    states = _repeated(year, window, _with(out, chance >= 1), outage, probability[scenario])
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
        raise InputError(
            f"the case has {count:,} states, over the limit of {case.limits.states:,}; "
            f"{remedy}{shorter}, or raise limits.states"
        )


def _check_samples(case: Case, load_errors: int) -> None:
    samples, limits = case.scenarios.samples, case.limits
    if samples > limits.samples:
        raise InputError(
            f"{samples:,} samples are over the limit of {limits.samples:,}, and reducing them takes "
            f"{4 * samples**2 / 1e9:,.1f} GB; lower scenarios.samples, or raise limits.samples"
        )
    if load_errors > limits.nonzeros:
        raise InputError(
            f"the samples hold {load_errors:,} load errors, over the limit of {limits.nonzeros:,}; "
            "lower scenarios.samples, or raise limits.nonzeros"
        )
