"""The shortages of an island with stores, following units or changing availability, window by window."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.dispatch.power_flow import Network
from mgcompile.dispatch.row_generation import check_size
from mgcompile.dispatch.screening import screen_states
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.copper_plate import CopperPlate
from mgcompile.verification.distribution import Loads
from mgcompile.verification.estimate import Estimate, dispatched
from mgcompile.verification.intervals import LossSum
from mgcompile.verification.power_flow import PowerFlow, power_flow
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.sampling import Sample
from mgcompile.verification.shortfall import Shedding, at_levels
from mgcompile.verification.store_rule import StoreRule
from mgcompile.verification.windows import Windows

TRIAL = 200  # windows
LEFTOVER_CELLS = 5000  # steps times buses, in an LP
CLOSE = 0.9  # of the rule's loss: with a lower floor than this, an LP may find a much better dispatch


def estimate_windows(
    windows: Windows,
    is_plate: bool,
    firm: SpanningTree,
    loads: Loads,
    firm_plate: CopperPlate | None,
    cut_off: LossSum,
    suspects: Sample,
    sizes: SampleSizes,
    seed: np.random.SeedSequence,
    stop: Stop,
) -> Estimate:
    """One worker's task. Windows that the `firm` kW serve are skipped; then the rule goes before the LP."""
    rng, island = np.random.default_rng(seed), windows.tree.island
    loads = replace(loads, lasting=windows.highest_means(stop))
    with power_flow(windows.tree, stop, sizes.leftovers) as model:
        bound = firm_plate or replace(model, tree=firm)
        states = at_levels(bound, windows.levels, suspects, sizes, rng, sizes.simulated)
        states = states.split(rng, sizes.simulated) if loads.sigma else states
        seeds: Ints = rng.integers(2**63, size=len(states))
        rule = StoreRule(windows, None if is_plate else Network(island), states, seeds, stop)
        if not loads.forced_output:
            rule = _unserved(rule, sizes.rationed, rng)
        drawn, states, seeds = _draws(states), rule.states, rule.seeds
        if not is_plate:
            hard = _screened(model, windows, states, seeds, use_lp=False)[0]
            states, seeds = states.where(hard), seeds[hard]
        by_rule = None
        if len(states) > sizes.dispatched and not loads.forced_output:
            short, rows = states.thinned(rng, sizes.rationed)
            rule = replace(rule, states=short, seeds=seeds[rows])
            by_rule = dispatched(partial(rule.shed, loads), island, loads, cut_off, sizes)
            by_rule = replace(by_rule, load_draws=max(drawn, _draws(short)))
            close = by_rule.floor_share > CLOSE
            if sizes.leftovers and (is_plate or close or _too_large(windows, sizes)):
                return by_rule
            if not sizes.leftovers and ((by_rule.decided and is_plate) or (close and _settled(by_rule))):
                return by_rule
        states, rows = states.thinned(rng, sizes.solved)
        hard, impossible = _screened(model, windows, states, seeds[rows], use_lp=True)
        states, kept = states.where(hard).thinned(rng, sizes.dispatched + int(impossible.sum()))
        shed = partial(_by_lp, model, windows, loads, states, seeds[rows[hard][kept]], impossible[hard][kept])
        by_lp = replace(
            dispatched(shed, island, loads, cut_off, sizes), load_draws=max(drawn, _draws(states))
        )
    found, protected = [by_lp, by_rule or by_lp], island.buses.protected
    if sizes.leftovers:
        return min(found, key=lambda each: each.width(~protected))
    return min(found, key=lambda each: (not each.decided, each.width(protected)))


def _too_large(windows: Windows, sizes: SampleSizes) -> bool:
    """Whether the LP would take long, which the leftovers are not worth."""
    return sizes.dispatched * windows.timeline.longest * windows.levels.buses > LEFTOVER_CELLS


def _unserved(rule: StoreRule, room: int, rng: np.random.Generator) -> StoreRule:
    """The windows that the rule does not serve. Where a trial finds many, it looks only for about `room`."""

    def thinned(count: int) -> StoreRule:
        states, rows = rule.states.thinned(rng, count)
        return replace(rule, states=states, seeds=rule.seeds[rows])

    if len(rule.states) > max(2 * room, 10 * TRIAL):
        # The trial's draws are not used again, so they bias nothing.
        rule = thinned(int(2 * room / max(1 - thinned(TRIAL).served().mean(), 1e-6)))
    short = ~rule.served()
    return replace(rule, states=rule.states.where(short), seeds=rule.seeds[short])


def _draws(states: Sample) -> int:
    return int(states.drawn.sum())


def _settled(estimate: Estimate) -> bool:
    """Whether it is decided, or lacks only draws, which an LP has fewer of."""
    return estimate.decided or bool((estimate.loep <= estimate.limit).all())


def _screened(
    model: PowerFlow, windows: Windows, states: Sample, seeds: Ints, *, use_lp: bool
) -> tuple[Bools, Bools]:
    """By state: whether it may shed, and whether some step of it has no dispatch at all."""
    flags = [np.zeros((2, 0), dtype=bool)]
    for batch in windows.batches(states, seeds, by_bus=True):
        model.stop.check()
        steps = batch.as_states()
        found = screen_states(model.solver, steps, cheapest=False, use_lp=use_lp)
        by_step = [found.hard | found.impossible, found.impossible]
        if not use_lp:
            by_step[0] &= model.at_stake(steps)
        flags.append(np.logical_or.reduceat(by_step, steps.window_starts[:-1], axis=1))
    hard, impossible = np.hstack(flags)
    return hard, impossible


def _by_lp(
    model: PowerFlow,
    windows: Windows,
    loads: Loads,
    states: Sample,
    seeds: Ints,
    impossible: Bools,
    lost: Floats,
    limit: Floats,
) -> Shedding:
    loss, weight = np.zeros((0, len(lost))), np.zeros(len(lost))
    if len(states):
        check_size(windows.tree.island, len(states) * windows.timeline.longest, 0)
        steps = windows.batch(states, seeds).as_states(loads.hours)
        loss, weight = model.losses(steps, impossible[steps.window], loads, lost, limit)
        loss = np.add.reduceat(loss, steps.window_starts[:-1])
    return Shedding.of(states, impossible, loads, loss, weight)
