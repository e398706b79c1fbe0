"""Sharing a copper plate's deficits among its buses for the most margin, with no LP of the states.

Each bus has a `readiness`. A deficit sheds shares of load in proportion to it, and what a wholly shed bus
cannot take passes to the others. Any readiness gives a true dispatch, and rescaling it levels the buses'
ratios of LOEP to limit; where that is slow to converge, the dispatches are blended. What the least ready
buses must lose, with all others shed first, bounds the worst ratio from below.

All of that is among the protected buses. The others are shed first, in equal shares of their loads.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.runtime.stopping import Stop

SCALING_STEPS, BLENDING_STEPS = 15, 30
GAP = 1e-3  # between the worst ratio and its bound, as a share of the bound's distance from 0 or 1
FEW_BUSES = 200  # more are blended only where a verdict may turn on it
LONGEST_STEP = 7.0  # in the logarithm of a readiness
WIDEST_GAP = 21.0  # between those of two buses; by then the one is always shed before the other
TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Deficits:
    """Components that may be short of power, one in each row."""

    load_kw: Floats  # row by bus
    # For loads with a row for each component: the kW that it is short of them, times its probability.
    short_of: Callable[[Floats], Floats]

    def shed(self, readiness: Floats) -> Floats:
        """By row and bus, the expected kW shed."""
        order = np.argsort(-readiness, kind="stable")
        load, ready = self.load_kw[:, order], readiness[order]
        rate = _from_each_on(load * ready)
        # The load that is still served when each bus in turn has been shed wholly.
        served = np.maximum(_from_each_on(load) - rate / ready, 0)
        steps = -np.diff(self.short_of(np.c_[load.sum(axis=1), served]), axis=1).clip(max=0)
        per_rate = np.divide(steps, rate, out=np.zeros_like(rate), where=rate > 0)
        return (load * ready * np.cumsum(per_rate, axis=1))[:, np.argsort(order)]

    def among(self, buses: Bools) -> Deficits:
        """What these buses are still short of once all the others are shed."""
        return self if buses.all() else Deficits(self.load_kw[:, buses], self.short_of)

    def unavoidable(self, order: Ints) -> Floats:
        """The expected kW that the buses from each in `order` on must lose between them."""
        return self.short_of(_from_each_on(self.load_kw[:, order])).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Rationing:
    """A blend of dispatches, which is a dispatch too."""

    protected: Bools
    readiness: Floats  # dispatch by protected bus
    blend: Floats
    last: Bools  # the buses that cannot all keep their limits, and so are shed after all others
    tightest: Ints  # the buses that set `level`
    level: float  # a lower bound on the worst ratio

    def shed(self, deficits: Deficits) -> Floats:
        """By row and bus, the expected kW shed."""
        own, last = deficits.among(self.protected), self.last[self.protected]
        theirs = np.zeros(own.load_kw.shape)
        for share, readiness in zip(self.blend, self.readiness, strict=True):
            if last.any() and not last.all():
                behind = 1e-15 * readiness[~last].min() / readiness[last].max()
                readiness = np.where(last, behind * readiness, readiness)
            theirs += share * own.shed(readiness)
        if self.protected.all():
            return theirs
        shed, first_kw = deficits.load_kw * ~self.protected, own.load_kw.sum(axis=1, keepdims=True)
        other_kw = shed.sum(axis=1, keepdims=True)
        beyond = np.maximum(deficits.short_of(first_kw + other_kw) - deficits.short_of(first_kw), 0)
        shed *= beyond / np.maximum(other_kw, TINY)
        shed[:, self.protected] = theirs
        return shed


def ration(
    parts: Sequence[Deficits], forced: Floats, allowed_kw: Floats, protected: Bools, stop: Stop
) -> Rationing:
    """`forced` is each bus's ratio before any shortage, and losing `allowed_kw` on average adds 1 to it."""
    own, last = np.flatnonzero(protected), np.zeros(len(protected), dtype=bool)
    if not len(own):
        return Rationing(protected, np.zeros((0, 0)), np.zeros(0), last, own, 0.0)
    parts, forced, allowed_kw = [part.among(protected) for part in parts], forced[own], allowed_kw[own]
    total = sum(float(part.short_of(part.load_kw.sum(axis=1, keepdims=True)).sum()) for part in parts)
    level, tightest = _water_level(total, forced, allowed_kw), np.arange(len(forced))
    exposed = np.maximum(sum(part.load_kw.sum(axis=0) for part in parts), TINY)
    readiness = _scaled(np.maximum(level - forced, 0) * allowed_kw / exposed)
    tried, results = [], []
    miss, stride = np.zeros(len(forced)), np.ones(len(forced))
    for step in range(SCALING_STEPS + BLENDING_STEPS):
        stop.check()
        added = np.sum([part.shed(readiness).sum(axis=0) for part in parts], axis=0) / allowed_kw
        tried.append(readiness)
        results.append(added)
        blend = np.eye(step + 1)[np.argmin([_worst(forced, each) for each in results])]
        if step >= SCALING_STEPS:
            if len(forced) > FEW_BUSES and not (level < 1.1 and _worst(forced, blend @ results) > 0.9):
                break
            blend, price = _best_blend(forced, np.array(results))
        if _worst(forced, blend @ results) - level <= GAP * (min(abs(1 - level), level) + 1e-5):
            break
        order = np.argsort(-readiness, kind="stable")
        must = np.sum([part.unavoidable(order) for part in parts], axis=0)
        room = _from_each_on((np.maximum(level - forced, 0) * allowed_kw)[order])
        first = int(np.argmax((must - room) / _from_each_on(allowed_kw[order])))
        if must[first] > room[first]:
            tightest = order[first:]
            level = _water_level(must[first], forced[tightest], allowed_kw[tightest])
        if step >= SCALING_STEPS:
            # Shedding the cheapest buses first gives the dispatch that improves the blend most.
            rank = np.unique(price / allowed_kw, return_inverse=True)[1]
            within = tried[SCALING_STEPS] ** 0.1
            readiness = _scaled(within * np.exp(-rank * min(2 * WIDEST_GAP, 200 / max(rank.max(), 1))))
            continue
        before, miss = miss, np.log(np.maximum(level - forced, TINY) / np.maximum(added, TINY))
        # A bus that is wholly shed, or hardly at all, responds little, so its steps lengthen until it does.
        stride = np.where(miss * before > 0.5 * before**2, 2 * stride, 1.0)
        readiness = _scaled(readiness * np.exp(np.clip(stride * miss, -LONGEST_STEP, LONGEST_STEP)))
    last[own[tightest]] = level > 1
    return Rationing(protected, np.array(tried)[blend > 0], blend[blend > 0], last, own[tightest], level)


def _worst(forced: Floats, added: Floats) -> float:
    """Of the buses that share in the shortage."""
    return float((forced + added)[added > 1e-9].max(initial=0))


def _best_blend(forced: Floats, added: Floats) -> tuple[Floats, Floats]:
    """The blend of these dispatches with the least worst ratio, and the duals of the buses' rows."""
    from scipy.optimize import linprog

    count, scale = len(added), (forced + added).max(axis=1).min()
    # No useful blend has much of a dispatch that is this bad, and the solver cannot take any size.
    rows = np.c_[np.minimum(added.T / scale, 1e6), -np.ones(len(forced))]
    best = linprog(np.r_[np.zeros(count), 1], rows, -forced / scale, [np.r_[np.ones(count), 0]], [1])
    if not best.success:
        return np.eye(count)[(forced + added).max(axis=1).argmin()], 0 * forced
    blend = best.x[:count].clip(0)
    return blend / blend.sum(), -best.ineqlin.marginals


def _water_level(need_kw: float, forced: Floats, allowed_kw: Floats) -> float:
    """The ratio that the buses reach if the need goes to whichever is lowest."""
    order = np.argsort(forced)
    return float(((need_kw + np.cumsum((allowed_kw * forced)[order])) / np.cumsum(allowed_kw[order])).min())


def _scaled(readiness: Floats) -> Floats:
    logs, place = np.unique(-np.log(np.maximum(readiness, TINY**2)), return_inverse=True)
    closer = np.r_[0, np.cumsum(np.minimum(np.diff(logs), WIDEST_GAP))]
    return np.maximum(np.exp(-closer), TINY)[place]


def _from_each_on(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
