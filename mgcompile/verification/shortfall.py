"""Load that is shed although its bus is connected: finding such states, and sharing out their loss."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats
from mgcompile.dispatch.objectives import most_margin
from mgcompile.errors import SolverError
from mgcompile.states.draws import draw_load_errors, draw_outages
from mgcompile.verification.causes import Losses
from mgcompile.verification.distribution import Loads
from mgcompile.verification.effort import Effort
from mgcompile.verification.intervals import Tally
from mgcompile.verification.physics import Physics, paired
from mgcompile.verification.sampling import Sample

PROBED_SETS = 32


@dataclass(frozen=True, eq=False)
class Shortfall:
    """States in which connected buses must shed, each with its own loads."""

    states: Sample
    factors: Floats  # state by bus
    dark: Bools  # state by bus
    impossible: Bools
    load_draws: int  # how many states were drawn, with load errors, to find these


@dataclass(frozen=True, eq=False)
class Shedding:
    """A shortfall, dispatched. The buses with a `weight` are those that cannot all be given more margin."""

    tally: Tally
    blackouts: Tally  # the part of it lost in states with no dispatch at all
    losses: Losses
    weight: Floats


def extremes_bound(
    physics: Physics, loads: Loads, outages: Sample, effort: Effort, rng: np.random.Generator
) -> bool:
    """Look for mixed loads that are harder to serve than the extremes, as loops and capacitors can cause."""
    if loads.bracketed:
        return True
    likely = rng.integers(min(PROBED_SETS, len(outages)), size=effort.screened // 8)
    out, factors = outages.out[likely], loads.factors[loads.draw_levels(rng, len(likely))]
    mixed = physics.row_by_row(out, factors * rng.choice(loads.error_range, factors.shape))
    rows = np.flatnonzero(mixed.hard | mixed.impossible)
    return not len(rows) or bool(
        physics.at_a_glance(out[rows], loads.extremes)[1].all()
        and _hard_at_a_corner(physics, loads, out[rows], factors[rows]).all()
    )


def among_suspects(
    physics: Physics, loads: Loads, suspects: Sample, effort: Effort, rng: np.random.Generator
) -> Shortfall:
    sets, _ = suspects.thinned(rng, effort.screened)
    states, _ = sets.at_levels(rng, loads).thinned(rng, effort.screened)
    if loads.sigma and len(states):
        near = _hard_at_a_corner(physics, loads, states.out, loads.factors[states.level])
        states = states.take(np.flatnonzero(near)).split(rng, effort.screened)
    return _hard_ones(physics, loads, states, effort, rng)


def among_all(physics: Physics, loads: Loads, effort: Effort, rng: np.random.Generator) -> Shortfall:
    """By plain Monte Carlo, for an island whose extreme loads rule nothing out."""
    count = 4 * effort.screened
    out, level = draw_outages(rng, physics.island.unavailability, count), loads.draw_levels(rng, count)
    states = Sample(out, level, np.full(count, 1 / count), np.ones(count, dtype=bool), 1 / count)
    return _hard_ones(physics, loads, states, effort, rng)


def _hard_at_a_corner(physics: Physics, loads: Loads, out: csr_array, factors: Floats) -> Bools:
    screens = [physics.row_by_row(out, factors * corner) for corner in loads.corners]
    return np.any([found.hard | found.impossible for found in screens], axis=0)


def _hard_ones(
    physics: Physics, loads: Loads, states: Sample, effort: Effort, rng: np.random.Generator
) -> Shortfall:
    factors = loads.factors[states.level]
    if not len(states):
        return Shortfall(states, factors, factors > 0, states.drawn, 0)
    if loads.sigma:
        factors *= draw_load_errors(rng, loads.sigma, factors.shape)
    found = physics.row_by_row(states.out, factors)
    hard = np.flatnonzero(found.hard | found.impossible)
    # A state with no dispatch takes no room in the LP.
    thinned, kept = states.take(hard).thinned(rng, effort.dispatched + int(found.impossible.sum()))
    rows, draws = hard[kept], len(states) if loads.sigma else 0
    return Shortfall(thinned, factors[rows], found.dark[rows].toarray(), found.impossible[rows], draws)


def shed(physics: Physics, loads: Loads, shortfall: Shortfall, lost: Floats) -> Shedding:
    """Dispatch for the most margin, given the LOEP that is `lost` already.

    A state with no dispatch at all counts as a blackout of the whole island.
    """
    states, size = shortfall.states, len(lost)
    load = states.weight[:, None] * shortfall.factors / loads.mean
    connected = np.where(shortfall.dark, 0.0, load)
    loss = connected * shortfall.impossible[:, None]
    blackouts = _tally(states, loss, loads)
    weight = np.zeros(size)
    rows = np.flatnonzero(~shortfall.impossible)
    if len(rows):
        dispatch = most_margin(
            physics.island,
            paired(states.out[rows], shortfall.factors[rows], states.weight[rows] * loads.hours),
            physics.backend,
            physics.stop,
            # The dispatch counts its own states' dark buses, which `lost` holds already.
            base_loep=lost + blackouts.estimate - (load - connected)[rows].sum(axis=0),
            demand_hours=loads.mean * loads.hours,
        )
        if dispatch is None:
            raise SolverError("highs found no dispatch for states that it had found one for")
        loss[rows], weight = connected[rows] * dispatch.shed.toarray().clip(0, 1), dispatch.weights
    return Shedding(_tally(states, loss, loads), blackouts, Losses(states.out, csr_array(loss)), weight)


def _tally(states: Sample, loss: Floats, loads: Loads) -> Tally:
    sampled = loss[states.drawn]
    spread = np.sqrt(np.square(sampled).sum(axis=0))
    return Tally(loss[~states.drawn].sum(axis=0), sampled.sum(axis=0), spread, states.grain * loads.peak)
