"""A case's states, by its `scenarios.method`, over its horizon."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats, Ints
from mgcompile.case.model import Case, Horizon
from mgcompile.errors import InputError
from mgcompile.states.draws import distinct_sets, draw_load_errors, draw_outages
from mgcompile.states.enumeration import likely_outages
from mgcompile.states.model import States
from mgcompile.states.order import NameOrder
from mgcompile.states.reduction import distances, fast_forward_selection


def build_states(case: Case, *, positional: bool = False) -> States:
    """The states that the lower level is stated on. Sizes past `case.limits` are refused.

    They are drawn and listed by name. `positional` goes by row instead, as exports of format 1 did.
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
    return over_horizon(replace(year, out=out, factors=factors), case.horizon)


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
        window=None if window is None else np.add.outer(years * (window.max() + 1), window).ravel(),
        step_hours=None if year.step_hours is None else np.tile(year.step_hours, horizon.years),
        available=None if year.available is None else np.tile(year.available, (horizon.years, 1)),
    )


def forecast(case: Case) -> tuple[Floats, Floats]:
    """Each period's hours a year, and its load factor at each bus."""
    hours, load = np.array([(period.hours, period.load) for period in case.periods], dtype=float).T
    return hours, np.repeat(load[:, None], len(case.buses), axis=1)


def _enumerated(case: Case) -> States:
    hours, factors = forecast(case)
    _check_count(case, len(hours), "use fewer periods")
    most = case.limits.states // (len(hours) * case.horizon.years)
    out, probability = likely_outages(case.unavailability, case.scenarios.min_probability, most)
    unlisted = max(0.0, 1 - float(probability.sum()))
    probability[0] += unlisted
    profile, outage = np.indices((len(hours), len(probability))).reshape(2, -1)
    state_hours = np.outer(hours, probability).ravel()
    return States(state_hours, np.ones(len(outage)), outage, profile, out, factors, None, unlisted)


def _sampled(case: Case) -> States:
    settings, buses = case.scenarios, len(case.buses)
    hours, factors = forecast(case)
    samples, periods = settings.samples, len(hours)
    _check_count(case, min(settings.keep, samples) * periods, "lower scenarios.keep")
    _check_samples(case, samples * periods * buses if settings.load_sigma else 0)
    rng = np.random.default_rng(settings.seed)
    outages = draw_outages(rng, case.unavailability, samples * periods)
    # Without load errors every scenario has the same loads, and they add nothing to a distance.
    loads = np.empty((samples, periods, 0))
    if settings.load_sigma:
        loads = draw_load_errors(rng, settings.load_sigma, (samples, periods, buses))
        loads *= factors
    kept: Ints = np.arange(samples)
    probability = np.full(samples, 1 / samples)
    if settings.keep < samples:
        by_scenario = csr_array(outages.reshape((samples, periods * outages.shape[1])))
        distance = distances(by_scenario, loads.reshape(samples, -1))
        kept, probability = fast_forward_selection(distance, settings.keep)
    out, outage = distinct_sets(outages[np.add.outer(kept * periods, np.arange(periods)).ravel()])
    profile = np.tile(np.arange(periods), len(kept))
    if settings.load_sigma:
        profile, factors = np.arange(len(outage)), loads[kept].reshape(-1, buses)
    return States(np.outer(probability, hours).ravel(), np.ones(len(outage)), outage, profile, out, factors)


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
