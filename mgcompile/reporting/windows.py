"""Which windows of time the report dispatches: an island's hardest, and a sample of its events."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import HOURS_PER_DAY, Case
from mgcompile.reporting.markup import number
from mgcompile.states.draws import distinct_sets, draw_outages

EVENTS = 48  # about as many stand for all of an island's events
TABLE_WINDOWS = 200
DRAWS, LIKELIEST = 20_000, 6  # outage sets that are drawn, and how many of them get events of their own
PERIOD_STEPS = 24  # a period's flat load is cut into these, so that a store is seen to run out
GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Window:
    label: str
    weight: float  # in proportion to how often it occurs
    step_hours: Floats
    factors: Floats  # step by bus
    available: Floats  # step by unit
    out: Bools  # step by element


def has_windows(case: Case) -> bool:
    timed = case.profiles or case.islanding or "states.window" in case.added_fields
    return bool(timed or case.units.has_store.any())


def steps_in_window(island: Case) -> int:
    """The most steps that one of the island's windows has."""
    if island.table is not None:
        return int(np.bincount(island.table.window_numbers).max())
    if island.profiles is None:
        return PERIOD_STEPS
    return max(1, island.profiles.steps_in(island.window_hours))


def hard_windows(island: Case) -> Iterator[Window]:
    """The windows among which to look for the hardest. Without a table, nothing is out in them."""
    if island.table is not None:
        return _tabled(island)
    if island.profiles is None:
        starts = [int(np.argmax([period.load for period in island.periods]))]
    else:
        # The protected load may have its hardest window at another time than the whole load.
        loads = island.buses.p_kw * island.buses.protected, island.buses.p_kw
        starts = [start for p_kw in loads if p_kw.any() for start in _hard_starts(island, p_kw)]
    return (_window(island, start, lost_grid(island), 1.0) for start in dict.fromkeys(starts))


def sampled_events(island: Case) -> Iterator[Window]:
    """A stratified sample of starts and outage sets. A table's windows stand for themselves."""
    if island.table is not None:
        yield from _tabled(island)
        return
    chance, rng = island.event_unavailability, np.random.default_rng(0)
    certain = chance >= 1
    sets, drawn = distinct_sets(draw_outages(rng, np.where(certain, 0, chance), DRAWS))
    likeliest = np.argsort(-np.bincount(drawn), kind="stable")[:LIKELIEST]
    strata = [*(drawn[drawn == one] for one in likeliest), drawn[~np.isin(drawn, likeliest)]]
    shares = np.array([len(stratum) / DRAWS for stratum in strata])
    counts = np.ceil(EVENTS * shares**0.5 / (shares**0.5).sum()).astype(int)
    for stratum, share, count in zip(strata, shares, counts, strict=True):
        starts, weights = _spread_starts(island, count) if count else ((), ())
        for k, (start, weight) in enumerate(zip(starts, weights, strict=True)):
            out = sets[[stratum[k % len(stratum)]]].toarray()[0] | certain
            yield _window(island, start, out, share * weight)


def _spread_starts(island: Case, count: int) -> tuple[Ints, Floats]:
    """Steps spread over the seasons and over the hours of the day, or else every period; their weights."""
    if (profiles := island.profiles) is None:
        hours = np.array([period.hours for period in island.periods])
        return np.arange(len(hours)), hours / hours.sum()
    if profiles.steps <= count:
        return np.arange(profiles.steps), np.full(profiles.steps, 1 / profiles.steps)
    day, rank = max(1, profiles.steps_in(HOURS_PER_DAY)), np.arange(count)
    days = ((rank + 0.5) * profiles.steps / count // day).astype(int)
    hour_ranks = np.argsort(np.argsort(rank * GOLDEN_RATIO % 1))
    starts = days * day + ((hour_ranks + 0.5) * day / count).astype(int)
    return starts % profiles.steps, np.full(count, 1 / count)


def _hard_starts(island: Case, p_kw: Floats) -> list[int]:
    """Where load less solar and wind has the most energy (net, short, beyond the generators) and its peak."""
    profiles, units = island.profiles, island.units
    assert profiles is not None
    by_profile = np.bincount(profiles.columns(island.buses.profile) + 1, p_kw, len(profiles.names) + 1)
    load = (by_profile[0] + profiles.factors @ by_profile[1:]) * peak_growth(island)
    capacity = units.p_max_kw * ~lost_grid(island)[len(island.lines) :] * ~units.is_battery
    varies = units.profile != ""
    net = load - profiles.of(units.profile[varies]) @ capacity[varies]
    length = steps_in_window(island)
    starts = np.arange(0, profiles.steps, 1 if island.islanding else length)
    ends = starts + length if island.islanding else np.minimum(starts + length, profiles.steps)
    found = []
    for need in (net, np.maximum(net, 0), np.maximum(net - capacity[~varies].sum(), 0)):
        total = np.r_[0, np.cumsum(np.resize(need, profiles.steps + length))]
        found += [starts[np.argmax(total[ends] - total[starts])]] * bool(need.any())
    peak = np.argmax(net)
    found.append((peak - length // 2) % profiles.steps if island.islanding else peak - peak % length)
    return list(map(int, found))


def peak_growth(case: Case) -> float:
    """The factor on the loads in the horizon's heaviest year."""
    return max(1.0, (1 + case.horizon.growth) ** (case.horizon.years - 1))


def lost_grid(island: Case) -> Bools:
    return np.r_[np.zeros(len(island.lines), dtype=bool), ~island.units.is_der & bool(island.islanding)]


def _window(island: Case, start: int, out: Bools, weight: float) -> Window:
    """`start` is a step of the profiles, or else a period."""
    if (profiles := island.profiles) is None:
        label, step = f"period {start + 1}", island.window_hours / PERIOD_STEPS
        factors = np.full((PERIOD_STEPS, len(island.buses)), island.periods[start].load)
        available = np.ones((PERIOD_STEPS, len(island.units)))
    else:
        step = profiles.step_hours
        day, hour = divmod(start * step, HOURS_PER_DAY)
        label = f"day {int(day) + 1}" + f", from hour {number(hour)}" * bool(island.islanding)
        steps = start + np.arange(steps_in_window(island))
        steps = steps % profiles.steps if island.islanding else steps[steps < profiles.steps]
        factors, available = (profiles.of(part.profile, steps) for part in (island.buses, island.units))
    count = len(factors)
    outs = np.tile(out, (count, 1))
    return Window(label, weight, np.full(count, step), factors * peak_growth(island), available, outs)


def _tabled(island: Case) -> Iterator[Window]:
    """The likeliest windows of the table."""
    table = island.table
    assert table is not None
    firsts = np.flatnonzero(np.diff(table.window_numbers, prepend=-1))
    ends, weights = np.r_[firsts[1:], len(table)], (table.hours / table.step_hours)[firsts]
    return (
        Window(
            f"window {table.window[firsts[k]]}"
            if table.window[firsts[k]]
            else f"state {table.names[firsts[k]]}",
            weights[k],
            table.step_hours[rows],
            table.factors[rows] * peak_growth(island),
            table.available[rows],
            table.out[rows] | lost_grid(island),
        )
        for k in np.argsort(-weights, kind="stable")[:TABLE_WINDOWS]
        for rows in [slice(firsts[k], ends[k])]
    )
