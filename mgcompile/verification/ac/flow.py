"""The balanced AC power flow of many states at once, and its derivatives by the controls.

The unknowns of a state are its buses' voltages, its lines' currents and its references' currents. Given the
currents that loads and units inject, they solve a symmetric linear system (modified nodal analysis), which
takes switches and loops as they are. One LU factorisation of the states' systems serves every iteration on
those currents, and the derivatives too.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from mgcompile.arrays import Bools, Complexes, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.verification.ac.controls import Controls

SWITCH_DROP = 1e-9  # per unit at its rating: the least resistance, by which switches share a loop's flow
PRECISION = 1e-9  # per unit
MOST_ITERATIONS, ADJOINT_ITERATIONS = 200, 4
FEW_ITERATIONS = 14  # enough unless voltages fall far
COLLAPSED = 0.2  # per unit
CELLS = 200_000  # states times buses in one factorisation, which no stop can interrupt
SIDE_CELLS = 4_000_000  # unknowns times the right-hand sides that are solved at once


def impedance_ohm(island: Case, drop: float = SWITCH_DROP) -> Complexes:
    """Each line's, with a resistance that drops at least so many per unit at the line's rating."""
    lines = island.lines
    least = drop / (island.drop_per_kw_ohm * lines.rating_kva.clip(1.0, 1e5))
    return np.maximum(lines.r_ohm, least) + 1j * lines.x_ohm


class AcFlow:
    """Loads draw constant power. A tap t is an ideal transformer of ratio 1 + t at its line's `from` end.

    `values` has a row per state: the kW and then the kvar that each unit must add as a reference, in
    `base_kva`; each bus's voltage; and each line's kVA over its rating, at the end that carries more.
    Last come zeros: each line's loading at right angles to its current, which has a derivative all the same.
    """

    def __init__(self, controls: Controls, settings: Floats, iterations: int = MOST_ITERATIONS) -> None:
        self.controls, self.settings = controls, settings
        island = controls.island
        self._buses, self._lines, self._units = len(island.buses), len(island.lines), len(island.units)
        self._sources = self._buses + self._lines
        self._ratio = 1 + controls.of("tap", settings)
        self._impedance = impedance_ohm(island) * island.drop_per_kw_ohm * controls.base_kva
        self._rating = np.maximum(island.lines.rating_kva, 1e-6) / controls.base_kva
        self._injection = controls.injection(settings) / controls.base_kva
        step = max(1, CELLS // self._buses)
        runs = (slice(first, first + step) for first in range(0, len(controls), step))
        self._factors = [(run, splu(self._matrix(run), panel_size=1, relax=1)) for run in runs]
        self.converged = self._iterate(iterations)
        self.voltage, self._current, source = np.split(self._solution, [self._buses, self._sources], axis=1)
        added = self.voltage[:, island.units.bus] * source.conj()
        self.missing_kva = added * controls.base_kva
        self.magnitude = np.abs(self.voltage)
        ends = self._ratio * self.magnitude[:, island.lines.from_bus], self.magnitude[:, island.lines.to_bus]
        self._sends_more = ends[0] > ends[1]
        self.loading = np.maximum(*ends) * np.abs(self._current) / self._rating
        self.values = np.hstack([added.real, added.imag, self.magnitude, self.loading, 0 * self.loading])

    @cached_property
    def line_losses(self) -> Complexes:
        return self._impedance * np.abs(self._current) ** 2 * self.controls.base_kva

    @property
    def linear_errors(self) -> tuple[Floats, Floats]:
        """In voltage and in loading. The first iteration, from 1 per unit, is the linear model's flow."""
        voltage, current = self._first[:, : self._buses].real, self._first[:, self._buses : self._sources]
        return np.abs(self.magnitude - voltage), np.abs(self.loading - np.abs(current) / self._rating)

    def gradients(self, state: Ints, value: Ints) -> Floats:
        """The derivatives of some `values`, given in the order of their states, by their controls."""
        # The states do not touch, so one right-hand side serves a value of each.
        side = np.arange(len(state)) - np.searchsorted(state, state)
        group, side = np.divmod(side, max(1, SIDE_CELLS // self._solution.size))
        gradients = np.empty((len(state), self.settings.shape[1]))
        for own in (group == number for number in range(group.max() + 1)):
            gradients[own] = self._gradients(state[own], value[own], side[own])
        return gradients

    def _gradients(self, state: Ints, value: Ints, side: Ints) -> Floats:
        controls, lines, buses = self.controls, self.controls.island.lines, self._buses
        seed = np.zeros((side.max() + 1, *self._solution.shape), dtype=complex)
        for place, weight in self._dependence(state, value):
            seed[side, state, place] += weight
        voltage = np.where(controls.lit, self.voltage, 1)
        feedback, adjoint = self._injection / voltage**2, self._solve(seed)
        for _ in range(ADJOINT_ITERATIONS - 1):
            right = seed.copy()
            right[:, :, :buses] -= adjoint[:, :, :buses].conj() * feedback
            adjoint = self._solve(right)
        adjoint, voltage = adjoint[side, state], voltage[state]
        by_power = (adjoint[:, :buses] / voltage.conj())[:, controls.bus] / controls.base_kva
        gradients = (by_power * controls.kva[state].conj()).real
        columns, taps = controls.columns["capacitor"], controls.elements["tap"]
        gradients[:, columns] = by_power[:, columns].imag * np.abs(voltage[:, controls.bus[columns]]) ** 2
        start = lines.from_bus[taps]
        by_tap = (
            adjoint[:, start] * self._current[:, taps][state] + adjoint[:, buses + taps] * voltage[:, start]
        )
        gradients[:, controls.columns["tap"]] = -by_tap.real
        gradients[:, controls.columns["voltage"]] = -adjoint[:, self._sources :].real
        return gradients

    def _dependence(self, state: Ints, value: Ints) -> list[tuple[Ints, Complexes]]:
        """A value changes by the real part of these weights times the changes of a voltage and a current."""
        island, units, buses = self.controls.island, self._units, self._buses
        sources, lines = self._sources + np.arange(units), buses + np.arange(self._lines)
        bus = np.r_[np.tile(island.units.bus, 2), np.arange(buses), np.tile(island.lines.to_bus, 2)][value]
        branch = np.r_[sources, sources, np.zeros(buses, dtype=int), lines, lines][value]
        voltage, current = self._solution[state, bus], self._solution[state, branch]
        kinds = [value < units, value < 2 * units]
        by_voltage = np.select(kinds, [current.conj(), -1j * current.conj()], _along(voltage))
        by_current = np.select(kinds, [voltage.conj(), 1j * voltage.conj()], 0)
        # A line's sending end is its receiving end plus the drop, which leaves the tap out of it.
        rows = np.flatnonzero(value >= 2 * units + buses)
        across, line = np.divmod(value[rows] - 2 * units - buses, self._lines or 1)
        impedance, current = self._impedance[line] * self._sends_more[state[rows], line], current[rows]
        end = voltage[rows] + impedance * current
        by_voltage[rows] = (1 - across) * _along(end) * np.abs(current) / self._rating[line]
        turned = _along(current) * np.where(across, -1j, 1)
        by_current[rows] = by_voltage[rows] * impedance + turned * np.abs(end) / self._rating[line]
        return [(bus, by_voltage), (branch, by_current)]

    def _matrix(self, run: slice) -> csc_array:
        """Dark buses, dead lines and other units keep their places, with a 1 on the diagonal."""
        controls, island = self.controls, self.controls.island
        controls.stop.check()
        size, carrying, reference = (
            self._sources + self._units,
            controls.carrying[run],
            controls.reference[run],
        )
        susceptance = controls.of("capacitor", self.settings[run]) / controls.base_kva
        diagonal = np.hstack(
            [
                np.where(controls.lit[run], 1j * susceptance, 1),
                np.where(carrying, -self._impedance, 1),
                ~reference,
            ]
        ).ravel()
        state, line = np.nonzero(carrying)
        held, unit = np.nonzero(reference)
        branch = np.r_[np.tile(state * size + self._buses + line, 2), held * size + self._sources + unit]
        ends = state * size + island.lines.from_bus[line], state * size + island.lines.to_bus[line]
        bus = np.r_[*ends, held * size + island.units.bus[unit]]
        incidence = np.r_[self._ratio[run][state, line], -np.ones(len(line) + len(unit))]
        own = np.flatnonzero(diagonal)
        places = np.r_[branch, bus, own], np.r_[bus, branch, own]
        return csc_array((np.r_[incidence, incidence, diagonal[own]], places), shape=(len(diagonal),) * 2)

    def _solve(self, right: Complexes) -> Complexes:
        """The last two axes of `right` are the states and their unknowns."""
        solution = np.empty(right.shape, dtype=complex)
        for run, factors in self._factors:
            self.controls.stop.check()
            own = right[..., run, :]
            solution[..., run, :] = factors.solve(own.reshape(-1, factors.shape[0]).T).T.reshape(own.shape)
        return solution

    def _iterate(self, iterations: int) -> Bools:
        """A state that diverges loses its injections, so that its figures stay finite."""
        lit, buses = self.controls.lit, self._buses
        right = np.zeros((len(lit), self._sources + self._units), dtype=complex)
        right[:, self._sources :] = -self.controls.of("voltage", self.settings)
        voltage, change = np.ones(lit.shape, dtype=complex), np.full(len(lit), np.inf)
        failed = np.zeros(len(lit), dtype=bool)
        for iteration in range(iterations):
            right[:, :buses] = (self._injection / voltage).conj()
            self._solution = self._solve(right)
            if not iteration:
                self._first = self._solution
            before, voltage = voltage, np.where(lit, self._solution[:, :buses], 1)
            earlier, change = change, np.abs(voltage - before).max(axis=1)
            growing = (iteration > 8) & (change > np.maximum(earlier, 1e3 * PRECISION))
            failed |= growing | ~(np.abs(voltage).min(axis=1) > COLLAPSED)
            self._injection[failed], voltage[failed] = 0, 1
            if iteration and (failed | (change <= PRECISION)).all():
                break
        return ~failed & (change <= 1e3 * PRECISION)


def _along(phasor: Complexes) -> Complexes:
    """A change of the phasor changes its size by the real part of this times the change."""
    return np.exp(-1j * np.angle(phasor))
