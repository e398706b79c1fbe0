"""Sharing a copper plate's deficits among its buses for the most margin, with no LP.

Each bus has a `readiness`. A deficit sheds shares of load in proportion to it, and what a wholly shed bus
cannot take passes to the others. Any readiness gives a true dispatch, and rescaling it levels the buses'
ratios of LOEP to limit. What the least ready buses must lose, with all others shed first, bounds the worst
ratio from below.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.runtime.stopping import Stop

MOST_STEPS = 40
GAP = 1e-3  # between the worst ratio and its bound, as a share of the bound's distance from 0 or 1
WIDEST = 1e-100  # the least readiness beside the greatest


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

    def unavoidable(self, order: Ints) -> Floats:
        """The expected kW that the buses from each in `order` on must lose between them."""
        return self.short_of(_from_each_on(self.load_kw[:, order])).sum(axis=0)


def ration(parts: Sequence[Deficits], forced: Floats, allowed_kw: Floats, stop: Stop) -> tuple[Floats, Bools]:
    """Each bus's readiness, and the buses that cannot all keep their limits, which are then shed last.

    `forced` is each bus's ratio before any shortage, and losing `allowed_kw` on average adds 1 to it.
    """
    everyone = np.arange(len(forced))
    total = sum(float(part.short_of(part.load_kw.sum(axis=1, keepdims=True)).sum()) for part in parts)
    level, tightest = _water_level(total, forced, allowed_kw), everyone
    exposed = np.maximum(sum(part.load_kw.sum(axis=0) for part in parts), WIDEST)
    readiness = best = _scaled(np.maximum(level - forced, 0) * allowed_kw / exposed)
    least = np.inf
    for _ in range(MOST_STEPS if total > 0 else 0):
        stop.check()
        added = np.sum([part.shed(readiness).sum(axis=0) for part in parts], axis=0) / allowed_kw
        worst = (forced + added)[added > 1e-12 * level].max(initial=0)
        if worst < least:
            least, best = worst, readiness
        if least - level <= GAP * min(abs(1 - level) + 1e-5, level):
            break
        order = np.argsort(-readiness, kind="stable")
        must = np.sum([part.unavoidable(order) for part in parts], axis=0)
        room = _from_each_on((np.maximum(level - forced, 0) * allowed_kw)[order])
        first = int(np.argmax((must - room) / _from_each_on(allowed_kw[order])))
        if must[first] > room[first]:
            tightest = order[first:]
            level = _water_level(must[first], forced[tightest], allowed_kw[tightest])
        wanted = np.maximum(level - forced, 0)
        readiness = _scaled(readiness * np.clip(wanted / np.maximum(added, WIDEST), 1e-6, 1e3))
    last = np.isin(everyone, tightest) & (level > 1)
    if last.any() and not last.all():
        best = np.where(last, best * (1e-15 * best[~last].min() / best[last].max()), best)
    return best, last


def _water_level(need_kw: float, forced: Floats, allowed_kw: Floats) -> float:
    """The ratio that the buses reach if the need goes to whichever is lowest."""
    order = np.argsort(forced)
    return float(((need_kw + np.cumsum((allowed_kw * forced)[order])) / np.cumsum(allowed_kw[order])).min())


def _scaled(readiness: Floats) -> Floats:
    return np.maximum(readiness / (readiness.max() or 1.0), WIDEST)


def _from_each_on(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
