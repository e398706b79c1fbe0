"""The lines of a plan, as both formats state them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Complexes, Floats
from mgcompile.case.model import Status
from mgcompile.verification.ac.peak import PeakDispatch

LEAST_IMPEDANCE = 3e-7  # per unit on 1 MVA: less would leave a solver's admittances to rounding
LARGEST_RATING_KVA = 1e9
TAP_STEPS = 16  # each way, as on a step voltage regulator


@dataclass(frozen=True, eq=False)
class Branches:
    """By line. A candidate that is not built is none of the three kinds."""

    switch: Bools  # next to no impedance
    regulator: Bools
    wire: Bools
    ohm: Complexes
    rating_kva: Floats
    amperes: Floats
    percent: Complexes  # a regulator's impedance on its rating, which both tools scale with its tap

    @classmethod
    def of(cls, dispatch: PeakDispatch) -> Branches:
        lines, kv = dispatch.case.lines, dispatch.case.base_kv
        exists = dispatch.closed | (lines.status != Status.CANDIDATE)
        ohm, least = lines.r_ohm + 1j * lines.x_ohm, LEAST_IMPEDANCE * kv**2
        negligible, regulator = np.abs(ohm) < least, exists & (lines.tap_range > 0)
        ohm = np.where(negligible, 1j * least, ohm)
        # pandapower may start from a DC flow, and OpenDSS replaces a transformer's zero by a default.
        ohm = np.where(ohm.imag == 0, ohm * (1 + 1e-6j), ohm)
        rating = lines.rating_kva.clip(1e-3, LARGEST_RATING_KVA)
        percent = 100 * ohm * dispatch.case.drop_per_kw_ohm * rating / (1 + dispatch.taps) ** 2
        plain = exists & ~regulator
        amperes = rating / (np.sqrt(3) * kv)
        return cls(plain & negligible, regulator, plain & ~negligible, ohm, rating, amperes, percent)
