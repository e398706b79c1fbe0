"""What an operator can set in each state, as one matrix of states by controls."""

from __future__ import annotations

from copy import copy
from typing import Literal

import numpy as np

from mgcompile.arrays import Complexes, Floats, Ints, sums
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import components_without
from mgcompile.runtime.stopping import Stop
from mgcompile.states.model import States
from mgcompile.verification.distribution import check_cells

NUMBERS_PER_CELL = 25  # the least that a power flow holds for each state and bus

Kind = Literal["shed", "p", "charge", "q", "capacitor", "tap", "voltage"]


class Controls:
    """Shares of load shed, units' kW and kvar, capacitors' kvar at 1 per unit, taps and reference voltages.

    A part is a component of the live lines. It is lit if it has a live forming unit, and one of those is
    its reference: it holds the voltage and gives whatever the power flow finds missing. Every power flow
    of these controls heeds their `stop`.
    """

    def __init__(self, island: Case, states: States, stop: Stop | None = None) -> None:
        self.island, self.states, self.stop = island, states, stop or Stop()
        self.stop.check()
        check_states(island, len(states))
        buses, lines, units = island.buses, island.lines, island.units
        self.out = states.out[states.outage].toarray().astype(bool)
        component = components_without(island, self.out[:, : len(lines)])
        self.part = component + (component.max(initial=0) + 1) * np.arange(len(states))[:, None]
        self.parts, self.unit_part = int(self.part.max(initial=0)) + 1, self.part[:, units.bus]
        live = ~self.out[:, len(lines) :]
        self.lit = self.over_units(live & units.forming)[self.part] > 0
        self.live, self.carrying = live & self.lit[:, units.bus], ~self.out[:, : len(lines)]
        self.carrying &= self.lit[:, lines.from_bus]
        self.factor = states.factors[states.profile]
        self.demand = self.lit * self.factor * (buses.p_kw + 1j * buses.q_kvar)
        self.base_kva = float(np.abs(self.demand).sum(axis=1).max(initial=0)) or 1.0
        available = 1.0 if states.available is None else states.available[states.profile]
        capacity = self.live * available * units.p_max_kw
        self._choose_references(capacity)

        def running(values: Floats | float) -> Floats:
            return self.live * np.asarray(values)

        taps, capacitors = self.carrying * lines.tap_range, self.lit * buses.capacitor_kvar
        every_bus, nowhere = np.arange(len(buses)), np.zeros(len(lines), dtype=int)
        # Each kind's bounds, the buses that it acts on, and the kVA that one of it injects there.
        kinds: dict[Kind, tuple[Floats | float, Floats, Ints, Complexes | complex]] = {
            "shed": (0.0, 1.0 * (self.demand != 0), every_bus, self.demand),
            "p": (np.minimum(running(units.p_min_kw), capacity), capacity, units.bus, 1),
            "charge": (0.0, running(units.charge_kw), units.bus, -1),
            "q": (running(units.q_min_kvar), running(units.q_max_kvar), units.bus, 1j),
            "capacitor": (0.0, capacitors, every_bus, 0),
            "tap": (-taps, taps, nowhere, 0),
            "voltage": (self.reference * island.v_min, self.reference * island.v_max, units.bus, 0),
        }
        self.columns: dict[Kind, slice] = {}
        self.elements: dict[Kind, Ints] = {}
        self._widths: dict[Kind, int] = {}
        blocks, width = [], 0
        for kind, (low, high, bus, kva) in kinds.items():
            used = np.flatnonzero(high.any(axis=0) | (kind in ("p", "charge", "q", "voltage")))
            self.columns[kind] = slice(width, width := width + len(used))
            self.elements[kind], self._widths[kind] = used, len(bus)
            blocks.append([np.broadcast_to(values, high.shape)[:, used] for values in (low, high, kva)])
        self.lower, self.upper, self.kva = (np.hstack(arrays) for arrays in zip(*blocks, strict=True))
        self.bus = np.concatenate([kinds[kind][2][used] for kind, used in self.elements.items()])

    def __len__(self) -> int:
        return len(self.states)

    def shedding_between(self, least: Floats, most: Floats) -> Controls:
        """The same controls, with bounds on the shares shed by state and bus."""
        bounded, columns, buses = copy(self), self.columns["shed"], self.elements["shed"]
        bounded.lower, bounded.upper = self.lower.copy(), self.upper.copy()
        for bounds, shares in (bounded.lower, least), (bounded.upper, most):
            bounds[:, columns] = np.minimum(shares[:, buses], self.upper[:, columns])
        return bounded

    def of(self, kind: Kind, settings: Floats) -> Floats:
        """One kind of setting, by state and by bus, line or unit."""
        spread = np.zeros((len(settings), self._widths[kind]))
        spread[:, self.elements[kind]] = settings[:, self.columns[kind]]
        return spread

    def served(self, settings: Floats) -> Complexes:
        return self.demand * (1 - self.of("shed", settings))

    def output(self, settings: Floats) -> Complexes:
        """By unit, net of charging."""
        return self.of("p", settings) - self.of("charge", settings) + 1j * self.of("q", settings)

    def injection(self, settings: Floats) -> Complexes:
        """By bus, without the capacitors, whose kvar depend on the voltage."""
        injection = -self.served(settings)
        np.add.at(injection.T, self.island.units.bus, self.output(settings).T)
        return injection

    def over_units(self, values: Floats) -> Floats:
        return sums(self.unit_part, values, self.parts)

    def over_buses(self, values: Floats) -> Floats:
        return sums(self.part, values, self.parts)

    def sharing(self, shed: Floats, losses: Complexes | None = None, voltage: Floats | None = None) -> Floats:
        """Settings at neutral taps in which each part's units share its load, and `losses`, by their sizes.

        The capacitors give kvar first. `losses` and `voltage`, 1 by default, are by state and reference unit.
        """
        settings, served = np.zeros(self.lower.shape), self.demand * (1 - shed)
        need = self.over_buses(served.real) + 1j * self.over_buses(served.imag)
        if losses is not None:
            need += self.over_units(losses.real) + 1j * self.over_units(losses.imag)
        capacitors = self.of("capacitor", self.upper)
        used = capacitors * _share(need.imag, self.over_buses(capacitors))[self.part]
        # A grid far larger than the load would leave nothing to the units that hold up far buses.
        most = 2 * self.over_buses(np.abs(self.demand))[self.unit_part]
        values: dict[Kind, Floats] = {"shed": shed, "capacitor": used}
        wanted: dict[Kind, Floats] = {"p": need.real, "q": need.imag - self.over_buses(used)}
        for kind, total in wanted.items():
            low, high = self.of(kind, self.lower), self.of(kind, self.upper)
            idle = np.clip(0, low, high)
            missing = total - self.over_units(idle)
            rising = (missing >= 0)[self.unit_part]
            room = np.minimum(np.where(rising, high - idle, idle - low), most)
            taken = room * _share(np.abs(missing), self.over_units(room))[self.unit_part]
            values[kind] = idle + np.where(rising, taken, -taken)
        values["voltage"] = np.ones(self.live.shape) if voltage is None else voltage
        for kind, value in values.items():
            settings[:, self.columns[kind]] = value[:, self.elements[kind]]
        return settings.clip(self.lower, self.upper)

    def _choose_references(self, capacity: Floats) -> None:
        """The largest grid unit or, failing that, the largest forming unit, with stores last."""
        units = self.island.units
        state, unit = np.nonzero(self.live & units.forming)
        part = self.unit_part[state, unit]
        empty = capacity[state, unit] == 0
        order = np.lexsort((-capacity[state, unit], units.has_store[unit], empty, units.is_der[unit], part))
        first = order[np.unique(part[order], return_index=True)[1]]
        self.reference = np.zeros(self.live.shape, dtype=bool)
        self.reference[state[first], unit[first]] = True


def check_states(island: Case, states: int) -> None:
    what = f"the AC power flow of {states:,} states of {len(island.buses):,} buses"
    check_cells(island, NUMBERS_PER_CELL * states * len(island.buses), what)


def _share(wanted: Floats, available: Floats) -> Floats:
    return np.divide(wanted, available, out=np.zeros(len(wanted)), where=available > 0).clip(0, 1)
