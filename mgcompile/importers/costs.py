"""A generator's cost curve, in money an hour against MW, as priced segments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.importers.feeder import Feeder, Source

CURVE_SEGMENTS = 3


def with_polynomial(feeder: Feeder, source: Source, coefficients: Sequence[float]) -> Source:
    """`coefficients` run from the highest power down to the constant."""
    curved = bool(source.segments_kw) and any(coefficients[:-2])
    if curved:
        feeder.assume(f"A polynomial cost curve is cut into {CURVE_SEGMENTS} equal segments.")
    mw = np.linspace(0, _top_mw(source), CURVE_SEGMENTS + 1 if curved else 2)
    return _priced(feeder, source, mw, np.diff(np.polyval(coefficients, mw)) / np.diff(mw))


def with_slopes(feeder: Feeder, source: Source, starts_mw: Floats, slopes: Floats) -> Source:
    """Slope k, per MWh, holds from `starts_mw[k]` on."""
    top = _top_mw(source)
    inner = starts_mw[1:] if source.segments_kw else starts_mw[:0]
    mw = np.unique(np.r_[0, inner[(inner > 0) & (inner < top)], top])
    return _priced(feeder, source, mw, slopes[np.searchsorted(starts_mw[1:], mw[:-1], side="right")])


def _top_mw(source: Source) -> float:
    return sum(source.segments_kw) / 1000 or 1.0


def _priced(feeder: Feeder, source: Source, mw: Floats, per_mwh: Floats) -> Source:
    if not np.isfinite(per_mwh).all() or per_mwh[0] < 0 or np.any(np.diff(per_mwh) < -1e-9):
        feeder.omit("cost curves with negative or falling prices", source.name)
        return source
    segments = (1000 * np.diff(mw)).tolist() if source.segments_kw else ()
    return replace(source, segments_kw=segments, prices=(np.maximum.accumulate(per_mwh) / 1000).tolist())
