"""The full distribution that plans are checked against."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats
from mgcompile.case.model import Case
from mgcompile.states.build import forecast, over_horizon
from mgcompile.states.model import States


def load_levels(case: Case) -> tuple[Floats, Floats, Floats]:
    """The forecast over the horizon: each level's hours, load factors by bus, and discount.

    The levels are the periods or, in a case without any, the distinct loads of its state table.
    """
    if case.periods or case.table is None:
        hours, factors = forecast(case)
    else:
        factors, level = np.unique(case.table.factors, axis=0, return_inverse=True)
        hours = np.bincount(level.ravel(), case.table.hours)
    levels = np.arange(len(hours))
    nothing_out = csr_array((1, len(case.lines) + len(case.units)), dtype=bool)
    year = States(hours, np.ones(len(hours)), np.zeros_like(levels), levels, nothing_out, factors)
    horizon = over_horizon(year, case.horizon)
    return horizon.hours, horizon.factors, horizon.discount
