"""Taps that bring a power flow's voltages into range without changing its flows.

The regulators cut an island into zones. Raising a whole zone moves no flow, so the taps are differences
between the zones' offsets. These exist unless two zones are further apart than the taps between them reach.
"""

from __future__ import annotations

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import StateBatch
from mgcompile.plan.topology import components


class Zones:
    """Voltages are in kW ohm, as in `power_flow.py`. A regulator that a loop bypasses stays at 0."""

    def __init__(self, island: Case) -> None:
        lines, plain = island.lines, island.lines.tap_range == 0
        self._island, self._line = island, np.flatnonzero(~plain)
        self._zone = components(len(island.buses), lines.from_bus[plain], lines.to_bus[plain])
        self._from, self._to = self._zone[lines.from_bus[self._line]], self._zone[lines.to_bus[self._line]]
        self._reach = np.full((self._zone.max() + 1,) * 2, np.inf)
        np.fill_diagonal(self._reach, 0.0)
        for ends in (self._from, self._to), (self._to, self._from):
            np.minimum.at(self._reach, ends, lines.tap_range[self._line] / island.drop_per_kw_ohm)
        for via in range(len(self._reach)):
            self._reach = np.minimum(self._reach, self._reach[:, via, None] + self._reach[via])

    def regulate(self, batch: StateBatch, voltage: Floats) -> tuple[Floats, Floats]:
        """By state, the narrowest range that holds every component, and the taps that give it, per unit."""
        zones = len(self._reach)
        cell, size = (batch.bus_group * zones + self._zone).ravel(), len(batch) * batch.width
        low, high = np.full((size, zones), np.inf), np.full((size, zones), -np.inf)
        np.minimum.at(low.ravel(), cell, voltage.ravel())
        np.maximum.at(high.ravel(), cell, voltage.ravel())
        for zone, reach in enumerate(self._reach):
            low = np.minimum(low, low[:, zone, None] + reach)
            high = np.maximum(high, high[:, zone, None] - reach)
        group = batch.group_of(self._island.lines.from_bus[self._line])
        # Centring every zone keeps within the taps, since `low` and `high` each do.
        middle = np.add(low, high, out=np.zeros_like(low), where=np.isfinite(low)) / 2
        rise: Floats = middle[group, self._from] - middle[group, self._to]
        taps = rise * self._island.drop_per_kw_ohm * ~batch.sets.line_out[:, self._line][batch.own_set]
        return (high - low).reshape(len(batch), -1).max(axis=1), taps
