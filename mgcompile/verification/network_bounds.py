"""A proof that an island is a copper plate: only its units' kW can limit it, whatever is out."""

from __future__ import annotations

import numpy as np

from mgcompile.arrays import Bools, Floats, sums
from mgcompile.case.model import OCTAGON, Case
from mgcompile.dispatch.extensions import extensions_of
from mgcompile.verification.connectivity import SpanningTree


def is_copper_plate(tree: SpanningTree, highest: Floats, available: Floats | float = 1.0) -> bool:
    """Whether any loads up to the `highest` factors can be served if each component has the kW for them.

    `available` is each unit's largest availability. Taps and capacitors only help, and are left idle.
    """
    island = tree.island
    buses, units, p_max = island.buses, island.units, island.units.p_max_kw * available
    # A bus with no kW loses nothing by being shed, so it always is.
    p_kw, q_kvar = highest * buses.p_kw, highest * buses.q_kvar * (buses.p_kw > 0)
    taken, given = np.maximum(q_kvar, 0), np.maximum(-q_kvar, 0)
    if (
        extensions_of(island).restrict
        or units.p_min_kw.any()
        or not _has_kvar(island, p_kw, taken, p_max, units.q_max_kvar)
        or not _has_kvar(island, p_kw, given, p_max, -units.q_min_kvar)
    ):
        return False

    def at_buses(values: Floats) -> Floats:
        return sums(units.bus, values, len(buses))

    q_sinks = taken + at_buses(np.minimum(-units.q_min_kvar, given.sum()))
    q_sources = given + at_buses(np.minimum(units.q_max_kvar, taken.sum()))
    p_sinks = p_kw + at_buses(units.charge_kw)
    p_flow, q_flow = _crossing(tree, p_sinks, at_buses(p_max)), _crossing(tree, q_sinks, q_sources)
    moved = min(p_sinks.sum(), p_max.sum()) + min(max(taken.sum(), given.sum()), q_sources.sum())
    on_loop, gain = _loop_gain(tree)
    return bool(np.isfinite(gain)) and _carries(tree, p_flow, q_flow, on_loop, gain * moved)


def _has_kvar(island: Case, p_kw: Floats, q_kvar: Floats, capacity: Floats, most_kvar: Floats) -> bool:
    """Whether each unit covers the most kvar that can come with its kW of load, and so any units together.

    A following unit that does not is never alone, so every forming unit may cover for it instead.
    """
    loaded, forming = np.flatnonzero(p_kw > 0), island.units.forming
    order = loaded[np.argsort(-q_kvar[loaded] / p_kw[loaded])]
    curve = np.r_[0, np.cumsum(p_kw[order])], np.r_[0, np.cumsum(q_kvar[order])]
    lacking = ~forming & (np.interp(capacity, *curve) > most_kvar)
    needed = np.interp(capacity + capacity[lacking].sum(), *curve)
    return bool((needed <= most_kvar)[forming].all())


def _crossing(tree: SpanningTree, sinks: Floats, sources: Floats) -> Floats:
    """By line, the most that can flow away from the root and towards it, if the line is on no loop."""
    sunk, sourced = tree.below(sinks), tree.below(sources)
    flow = np.zeros((2, len(tree.island.lines)))
    flow[:, tree.line[1:]] = np.minimum([sunk, sunk[0] - sunk], [sourced[0] - sourced, sourced])[:, 1:]
    return flow.clip(0)


def _loop_gain(tree: SpanningTree) -> tuple[Bools, float]:
    """The lines on loops, and the most that one of them carries for each kVA sent between two buses.

    By Kirchhoff's formula that flow is a part of the loop determinant's terms over the whole. The part is
    at most the determinant of the impedances' sizes, and the whole at least that of their components along
    any one direction (Ostrowski and Taussky). A term has a factor for each loop, and outages open loops.
    """
    lines, parent = tree.island.lines, tree.parent.tolist()
    loops, passing = [0] * len(lines), [0] * len(parent)  # sets of chords, as bit masks
    for bit, chord in enumerate(tree.chords.tolist()):
        loops[chord] = 1 << bit
        for end in tree.ends[:, chord]:
            passing[end] ^= 1 << bit
    for place in range(len(parent) - 1, 0, -1) if len(tree.chords) else ():
        loops[tree.line[place]] = passing[place]
        passing[parent[place]] ^= passing[place]
    numbers = {0: 0}
    series = np.array([numbers.setdefault(mask, len(numbers)) for mask in loops], dtype=int)
    ohms = (lines.r_ohm + 1j * lines.x_ohm) * (series > 0)
    size, along = sums(series, np.abs(ohms)), sums(series, (ohms * np.exp(-1j * np.angle(ohms.sum()))).real)
    if (along[size > 0] <= 0).any():
        return series > 0, np.inf
    ratios = np.sort(size[size > 0] / along[size > 0])[::-1]
    return series > 0, float(ratios[: len(tree.chords)].prod())


def _carries(tree: SpanningTree, p_flow: Floats, q_flow: Floats, on_loop: Bools, loop_kva: float) -> bool:
    island = tree.island
    lines, slope = island.lines, _slope(island)
    p, q = p_flow.max(axis=0), q_flow.max(axis=0)
    loading = np.where(on_loop, loop_kva * np.hypot(1, slope), np.maximum(p + slope * q, slope * p + q))
    round_loops = loop_kva * np.hypot(lines.r_ohm, lines.x_ohm)[on_loop].sum()
    angle = (np.abs(lines.x_ohm) * p + np.abs(lines.r_ohm) * q)[~on_loop].sum() + round_loops
    drop = np.zeros_like(p_flow)
    for ohms, flow in (lines.r_ohm, p_flow), (lines.x_ohm, q_flow):
        drop += np.maximum(ohms * flow, -ohms * flow[::-1]) * ~on_loop
    return bool(
        (loading <= lines.rating_kva).all()
        and angle * island.drop_per_kw_ohm <= 2 * np.pi
        and (_longest_path(tree, drop) + round_loops) * island.drop_per_kw_ohm <= island.v_max - island.v_min
    )


def _slope(island: Case) -> float:
    return abs(island.xi) if island.model == "paper" else OCTAGON


def _longest_path(tree: SpanningTree, drop: Floats) -> float:
    """The largest sum of drops on a path that climbs towards the root and then descends."""
    parent, (down, up) = tree.parent.tolist(), drop[:, tree.line[1:]].tolist()
    descent, climb, longest = [0.0] * len(parent), [0.0] * len(parent), 0.0
    for place in range(len(parent) - 1, 0, -1):
        above, out, back = parent[place], descent[place] + down[place - 1], climb[place] + up[place - 1]
        longest = max(longest, climb[above] + out, back + descent[above])
        descent[above], climb[above] = max(descent[above], out), max(climb[above], back)
    return longest
