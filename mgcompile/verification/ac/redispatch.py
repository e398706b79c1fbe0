"""Sequential linear programming: from any dispatch to one that keeps the limits in AC."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, sums
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.verification.ac.controls import Controls
from mgcompile.verification.ac.limits import AIM, TOLERANCE, OperatingPoint
from mgcompile.verification.ac.sample import window_of
from mgcompile.verification.ac.step_lp import Allowance, StepLp

MOST_ROUNDS = 25
LEVELLING_ROUNDS = 2  # after these, shedding is moved between buses only to keep it within their limits
MOST_HALVINGS = 12
NEAR_RATING, WATCHED_AT_ONCE = 0.8, 3
SHRINKING = 0.4  # of the reach of a step, unless the last one broke a limit that had no row
GAIN = 0.01  # a round that saves less than this share of the added shedding is the last


@dataclass(frozen=True, order=True)
class _Merit:
    broken: int  # states
    over: float  # the most that a bus passes its allowance by, as a share of its limit
    miss: float  # the most that a limit is passed by, or 0 within the aim
    # Shed beyond the baseline, over all states: by the buses of each price, the dearest first.
    added_kw: tuple[float, ...]

    @classmethod
    def of(cls, point: OperatingPoint, allowance: Allowance) -> _Merit:
        shed, worst = point.controls.of("shed", point.settings), point.worst
        by_bus = ((shed - allowance.baseline) * point.controls.demand.real).sum(axis=0)
        added = sums(np.unique(-allowance.price, return_inverse=True)[1], by_bus)
        # Rounding at the dearer buses must not outweigh real kW at the cheaper ones.
        added[:-1] = (added[:-1] / point.controls.base_kva).round(7) * point.controls.base_kva
        miss = worst.max() if worst.max() > AIM else 0.0
        return cls(int((worst > TOLERANCE).sum()), allowance.over(shed).max(), miss, tuple(added.tolist()))

    @property
    def adds(self) -> bool:
        return max(self.added_kw) > 0

    def settles(self, before: _Merit) -> bool:
        if self.over:
            # Each later step is shorter, so together they would gain a few times this one at most.
            return not self.broken and 5 * abs(before.over - self.over) < self.over
        pairs = zip(before.added_kw, self.added_kw, strict=True)
        return not self.miss and all(now <= 0 or then - now < GAIN * now for then, now in pairs)


def redispatch(controls: Controls, allowance: Allowance, backend: Backend, stop: Stop) -> OperatingPoint:
    """The best point found. The search is local, so it proves nothing of the points that it did not find."""
    point = _improved(_first_point(controls, allowance.baseline), allowance, backend, stop)
    spare = controls.island.buses.unprotected_loads
    if not spare.any() or not (lost_kw := _protected_kw(point, allowance)):
        return point
    # A protected bus sheds. Neither a price nor a local search proves that the others are not the cause.
    whole = np.ones(controls.lit.shape)
    bare = controls.shedding_between(whole * spare, whole)
    other = _improved(_first_point(bare, np.maximum(allowance.baseline, spare)), allowance, backend, stop)
    better = _Merit.of(other, allowance) < _Merit.of(point, allowance)
    if not better or _protected_kw(other, allowance) > (1 - GAIN) * lost_kw:
        return point
    rest = controls.shedding_between(0 * whole, np.where(spare, 1, controls.of("shed", other.settings)))
    other = _improved(OperatingPoint.at(rest, other.settings), allowance, backend, stop, keeps_stores=True)
    return OperatingPoint.at(controls, other.settings)


def _protected_kw(point: OperatingPoint, allowance: Allowance) -> float:
    """What the protected buses shed beyond the baseline; 0 if that is only rounding."""
    controls = point.controls
    added = (controls.of("shed", point.settings) - allowance.baseline) * controls.demand.real
    kw = float(added.sum(axis=0).clip(min=0) @ allowance.protected)
    return kw if kw > AIM * controls.base_kva else 0.0


def _improved(
    point: OperatingPoint, allowance: Allowance, backend: Backend, stop: Stop, *, keeps_stores: bool = False
) -> OperatingPoint:
    controls = point.controls
    merit, watched, reach = _Merit.of(point, allowance), np.zeros(point.excess.shape, dtype=bool), 1.0
    # A first point ignores the stores' energy, so none can be returned until a whole step has been taken.
    best = (merit, point) if keeps_stores or not controls.island.units.has_store.any() else None
    if best and not merit.miss and not merit.adds:
        return point
    for round_ in range(MOST_ROUNDS):
        stop.check()
        surprised = bool((point.excess[~watched] > 10 * TOLERANCE).any())
        watched |= _to_watch(point)
        reach *= 1.0 if surprised or not round_ else SHRINKING
        step = StepLp(point, watched & point.flow.converged[:, None], allowance, round_)
        if (target := step.solve(reach, round_ < LEVELLING_ROUNDS, backend, stop)) is None:
            break
        point = _towards(point, target)
        before, merit = merit, _Merit.of(point, allowance)
        if best is None and not np.array_equal(point.flow.settings, target):
            continue
        if best is None or merit < best[0]:
            best = merit, point
        stuck = np.allclose(step.start, point.settings, rtol=1e-9, atol=1e-9)
        if stuck or ((round_ or not merit.adds) and merit.settles(before)):
            break
    if best is None:
        return OperatingPoint.at(controls, controls.sharing(np.ones(controls.lit.shape)))
    merit, point = best
    return _shedding_all_where_broken(point, point.worst > TOLERANCE) if merit.broken else point


def _first_point(controls: Controls, shed: Floats) -> OperatingPoint:
    """Where the flow diverges, the load served is halved until it does not."""
    for _ in range(MOST_HALVINGS):
        point = OperatingPoint.at(controls, controls.sharing(shed))
        if point.flow.converged.all():
            break
        shed = np.where(point.flow.converged[:, None], shed, (1 + shed) / 2)
    return point


def _towards(point: OperatingPoint, target: Floats) -> OperatingPoint:
    """A window whose flow diverges at the target goes part of the way, which keeps its stores' rows."""
    controls, start = point.controls, point.settings
    window = window_of(controls.states)
    for _ in range(MOST_HALVINGS):
        moved = OperatingPoint.at(controls, target)
        lost = np.isin(window, window[point.flow.converged & ~moved.flow.converged])
        if not lost.any():
            break
        target = np.where(lost[:, None], (start + target) / 2, target)
    return moved


def _to_watch(point: OperatingPoint) -> Bools:
    """The values to give rows: the balances, and each part's extreme voltages and most loaded lines."""
    controls, flow, island = point.controls, point.flow, point.controls.island

    def largest(values: Floats, part: Ints, limit: float) -> Bools:
        controls.stop.check()
        order = np.lexsort((-values.ravel(), part.ravel()))
        parts, rank = part.ravel()[order], np.empty(values.size, dtype=int)
        rank[order] = np.arange(values.size) - np.searchsorted(parts, parts)
        return rank.reshape(values.shape) < np.where(values > limit, WATCHED_AT_ONCE, 1)

    voltage = largest(flow.magnitude, controls.part, island.v_max + AIM)
    voltage |= largest(-flow.magnitude, controls.part, -island.v_min + AIM)
    lines, tapped = island.lines, island.lines.tap_range > 0
    voltage[:, np.r_[lines.from_bus[tapped], lines.to_bus[tapped]]] = True
    loading = largest(flow.loading, controls.part[:, lines.from_bus], NEAR_RATING) & (
        flow.loading > NEAR_RATING
    )
    # A tap on a loop drives a current round it, however light the line is now.
    loading |= tapped & controls.carrying & (len(lines) >= len(island.buses))
    return np.hstack([controls.reference, controls.reference, voltage & controls.lit, loading, loading])


def _shedding_all_where_broken(point: OperatingPoint, broken: Bools) -> OperatingPoint:
    """The last resort, for the windows whose limits it keeps."""
    controls, window = point.controls, window_of(point.controls.states)
    idle = OperatingPoint.at(controls, controls.sharing(np.ones(controls.lit.shape)))
    mended = np.isin(window, window[broken]) & ~np.isin(window, window[idle.worst > TOLERANCE])
    return OperatingPoint.at(controls, np.where(mended[:, None], idle.settings, point.settings))
