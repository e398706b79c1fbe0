"""The states that are checked in AC, weighted so that together they stand for the full distribution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import HOURS_PER_YEAR, Case
from mgcompile.runtime.stopping import Stop
from mgcompile.states.build import under_outages
from mgcompile.states.draws import distinct_sets
from mgcompile.states.model import States
from mgcompile.states.timeline import Timeline, outage_chances
from mgcompile.verification.ac.controls import check_states
from mgcompile.verification.distribution import likeliest

CELLS = 60_000  # states times buses
MOST_SETS, FEWEST_SETS = 200, 20
LISTED_SETS, TAIL_DRAWS = 2000, 200
BANDS, BANDS_WITH_STORES = 12, 4
BAND_GROWTH = 2.5  # band k of K ends at the share (k / K) ** BAND_GROWTH of the hours, hardest first


def weighted_states(island: Case, seed: int, stop: Stop | None = None) -> States:
    """Their hours sum to a year. The first window is the hardest, under the likeliest outage set."""
    bands = _bands(island)
    check_states(island, int(bands.length.sum()))
    most = int(np.clip(CELLS // (len(island.buses) * len(bands)), FEWEST_SETS, MOST_SETS))
    states = under_outages(steps_of(bands, stop), *_outage_sets(island, most, seed))
    if island.units.has_store.any():
        return states
    available = states.available if "storage" in island.features else None
    return replace(states, window=None, step_hours=None, available=available)


def steps_of(windows: Timeline, stop: Stop | None = None) -> States:
    """Each window as it is, with its growth and nothing out."""
    states = replace(windows, growth=np.ones(len(windows))).means(np.arange(len(windows)), stop=stop)
    return replace(states, factors=states.factors * windows.growth[window_of(states), None])


def thinned(size: Floats, room: int) -> Floats:
    """The factor on each weight that lets `room` items stand for all; 0 for those left out.

    The large are kept as they are. The others are taken at even intervals of their running size.
    """
    if len(size) <= room:
        return np.ones(len(size))
    small = np.ones(len(size), dtype=bool)
    while (large := small & (size * (room - (~small).sum()) > size[small].sum())).any():
        small &= ~large
    chance = np.where(small, size * (room - (~small).sum()) / (size[small].sum() or 1.0), 1.0)
    taken = ~small | (np.diff(np.floor(0.5 + np.cumsum(chance * small)), prepend=0) > 0)
    return np.divide(1, chance, out=np.zeros(len(size)), where=taken)


def window_of(states: States) -> Ints:
    """Each state's window, counted from 0."""
    starts = states.window_starts
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def only(states: States, kept: Bools) -> States:
    names = ("hours", "discount", "outage", "profile", "window", "step_hours")
    columns = {name: getattr(states, name) for name in names}
    return replace(states, **{name: values[kept] for name, values in columns.items() if values is not None})


def _bands(island: Case) -> Timeline:
    """One window for each band of the horizon's, by falling load net of supply. Together they last a year.

    The load that counts is the protected buses', if there are any. The whole load only breaks ties.
    """
    buses = island.buses
    asking_kw = buses.p_kw * buses.protected if buses.p_kw[buses.protected].any() else buses.p_kw
    every = Timeline.of(island).over(island.horizon)
    errors, chance = _common_error(asking_kw, island.scenarios.load_sigma)
    load, whole, supply = (
        every.over_windows(series.factors @ series.totals(kw)) / every.length
        for series, kw in (
            (every.loads, asking_kw),
            (every.loads, buses.p_kw),
            (every.available, island.units.p_max_kw),
        )
    )
    hours = every.hours
    error, window = (index[:, hours > 0].ravel() for index in np.indices((len(errors), len(hours))))
    growth, share = errors[error] * every.growth[window], chance[error] * hours[window] / hours.sum()
    load, whole = growth * load[window], growth * whole[window]
    order = np.lexsort((-share, -np.round(whole - load, 6), -np.round(load - supply[window], 6)))
    window, growth, share = window[order], growth[order], share[order]
    peaks = [int(load[order].argmax()), int(whole[order].argmax())]
    stores = island.units.has_store.any()
    bands = BANDS_WITH_STORES if stores else BANDS
    band = np.arange(len(share))
    if len(share) > bands + 1:
        alone = [0] if stores else [0, *peaks, len(share) - 1]
        band = (bands * (np.cumsum(share) - share / 2) ** (1 / BAND_GROWTH)).astype(int)
        band[alone] = -1 - np.arange(len(alone))
    middles = {}
    for members in (np.flatnonzero(band == number) for number in np.unique(band)):
        running = np.cumsum(share[members])
        middles[int(members[np.searchsorted(running, running[-1] / 2)])] = running[-1]
    chosen = sorted(middles)
    kept = every.take(window[chosen])
    count = HOURS_PER_YEAR * np.array([middles[item] for item in chosen]) / kept.over_windows(kept.step_hours)
    return replace(kept, count=count, growth=growth[chosen])


def _common_error(kw: Floats, load_sigma: float) -> tuple[Floats, Floats]:
    """Three factors on all loads, and their chances, with the variance of the total of these loads."""
    sigma = load_sigma * np.linalg.norm(kw) / (kw.sum() or 1.0)
    if not sigma:
        return np.ones(1), np.ones(1)
    return np.maximum(1 + sigma * np.sqrt(3) * np.array([-1, 0, 1]), 0), np.array([1, 4, 1]) / 6


def _outage_sets(island: Case, most: int, seed: int) -> tuple[csr_array, Floats]:
    """The likeliest first. Those too rare to list are drawn, and share the probability of them all."""
    chance = outage_chances(island)
    listing = likeliest(chance, len(chance) + LISTED_SETS, 1e-2 * island.buses.loep_max.min())
    out, probability = listing.sets, listing.probability
    if tail := listing.tail_probability:
        drawn, which = distinct_sets(listing.draw_tail(np.random.default_rng(seed), TAIL_DRAWS))
        out = vstack([out, drawn], format="csr")
        probability = np.r_[probability, np.bincount(which) * tail / TAIL_DRAWS]
    order = np.argsort(-probability, kind="stable")
    weight = probability[order] * thinned(probability[order], most)
    return out[order[weight > 0]], weight[weight > 0]
