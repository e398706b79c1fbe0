"""How far a power flow is from the limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.verification.ac.controls import Controls, Kind
from mgcompile.verification.ac.flow import FEW_ITERATIONS, MOST_ITERATIONS, AcFlow
from mgcompile.verification.ac.sample import only

# A limit counts as broken when it is passed by more than this, in per unit or as a share of itself.
TOLERANCE = 1e-4
AIM = 1e-6  # a dispatch is improved until it passes no limit by more than this


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """`settings` has each reference give what the flow found missing, as far as its limits allow."""

    flow: AcFlow
    settings: Floats
    uncovered: Floats  # state by unit twice: the kW and then the kvar that references had no room for
    excess: Floats  # how far each of the flow's `values` is past its limit, in the tolerance's measure

    @classmethod
    def at(cls, controls: Controls, settings: Floats, iterations: int = MOST_ITERATIONS) -> OperatingPoint:
        flow, settled, island = AcFlow(controls, settings, iterations), settings.copy(), controls.island
        missing: dict[Kind, Floats] = {"p": flow.missing_kva.real, "q": flow.missing_kva.imag}
        left = []
        for kind, amount in missing.items():
            columns = controls.columns[kind]
            # A store gives only what its level was planned for.
            free = flow.converged[:, None] & ~(island.units.has_store & (kind == "p"))
            wanted = settings[:, columns] + amount * free
            settled[:, columns] = wanted.clip(controls.lower[:, columns], controls.upper[:, columns])
            left.append(amount - (settled - settings)[:, columns])
        capacity = controls.over_units(controls.live * island.units.p_max_kw)
        size = np.minimum(capacity, controls.over_buses(np.abs(controls.demand))).clip(min=1)
        outside = np.maximum(island.v_min - flow.magnitude, flow.magnitude - island.v_max)
        excess = [np.abs(amount) / size[controls.unit_part] for amount in left]
        excess += [np.where(controls.lit, outside, -1), flow.loading - 1, 0 * flow.loading]
        return cls(flow, settled, np.hstack(left), np.hstack(excess))

    @property
    def controls(self) -> Controls:
        return self.flow.controls

    @property
    def worst(self) -> Floats:
        """By state; infinite where the flow diverged."""
        return np.where(self.flow.converged, self.excess.max(axis=1).clip(min=0), np.inf)

    def shared_again(self, kept: Bools) -> OperatingPoint:
        """These states with the losses shared too, and their highest voltages at the top of the range."""
        controls, flow, island = self.controls, self.flow, self.controls.island
        part = controls.part[:, island.lines.from_bus]
        losses = np.zeros(controls.parts, dtype=complex)
        np.add.at(losses, part, flow.line_losses * flow.converged[:, None])
        high = np.zeros(controls.parts)
        np.maximum.at(high, controls.part.ravel(), flow.magnitude.ravel())
        # A rise along the lines grows as the voltage falls.
        shift = np.where(high > island.v_max, 1.1, 1.0) * (island.v_max - high)
        voltage = controls.of("voltage", self.settings) + shift[controls.unit_part]
        fewer = Controls(island, only(controls.states, kept), controls.stop)
        lost = losses[controls.unit_part] * controls.reference
        settings = fewer.sharing(np.zeros(fewer.lit.shape), lost[kept], voltage[kept])
        return OperatingPoint.at(fewer, settings, FEW_ITERATIONS)
