"""A proof that a state is served at every load in a box, not only at its corners.

The units start from a dispatch of the box's centre and share each bus's departure from it in fixed
proportions. Flows and voltages are then linear in the loads, so the worst case of each limit is its value at
the centre plus the sizes of all the buses' effects on it.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Complexes, Floats, complex_of, sums
from mgcompile.case.model import OCTAGON, Case
from mgcompile.dispatch.power_flow import linear_flow
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.connectivity import SpanningTree

CELLS = 300_000  # power flows times buses, solved at once
SLACK = 1e-9  # room for rounding, as a share of a limit or of the island's load


def serves_box(
    tree: SpanningTree, out: csr_array, low: Floats, high: Floats, output: Complexes, stop: Stop
) -> Bools:
    """By state. `output` is any dispatch at the centre of the factors: it is checked, not trusted."""
    island, found = tree.island, tree.components(out)
    units, lines, label = island.units, island.lines, tree.by_bus(found)
    nominal = complex_of(island.buses.p_kw, island.buses.q_kvar) * found.lit[label]
    centre, radius, output = nominal * (high + low) / 2, nominal * (high - low) / 2, output * found.live
    slack = SLACK * (1 + np.abs(nominal * high).sum(axis=1).max())
    served, shares = np.ones(len(low), dtype=bool), []
    for part, least, most in (
        (np.real, units.p_min_kw, units.p_max_kw),
        (np.imag, units.q_min_kvar, units.q_max_kvar),
    ):
        room = np.minimum(most - part(output), part(output) - least) * found.live
        total = found.over_units(room)
        need = sums(label, np.abs(part(radius)), found.count)
        need += np.abs(sums(label, part(centre), found.count) - found.over_units(part(output)))
        served &= ((need <= total + slack)[found.of_unit] & (room >= -slack)).all(axis=1)
        shares.append(room / np.where(total > 0, total, np.inf)[found.of_unit])
    rows = np.flatnonzero(served)
    if not len(rows) or not len(lines):
        return served
    line_out = out[:, : len(lines)].toarray()

    def flows(states: np.ndarray, load: Complexes, given: Complexes) -> tuple[Floats, Floats]:
        stop.check()
        injection = -load
        np.add.at(injection.T, units.bus, given.T)
        flow, voltage = linear_flow(island, line_out[states], injection)
        return np.abs((flow[:, None] * _faces(island).conj()[:, None]).real), voltage

    loading, voltage = flows(rows, centre[rows], output[rows])
    # Each component floats, so voltages are measured from its highest bus.
    group, top = label[rows], np.zeros(found.count, dtype=int)
    rising = np.argsort(voltage, axis=1)
    top[np.take_along_axis(group, rising, axis=1)] = rising
    swing = np.zeros_like(voltage)
    row, bus = np.nonzero(radius[rows])
    step = max(1, CELLS // len(island.buses))
    for first in range(0, len(row), step):
        at, moved = row[first : first + step], bus[first : first + step]
        states, load = rows[at], np.zeros((len(at), len(island.buses)), dtype=complex)
        load[np.arange(len(at)), moved] = change = radius[states, moved]
        given = complex_of(shares[0][states] * change.real[:, None], shares[1][states] * change.imag[:, None])
        on_lines, on_buses = flows(
            states, load, given * (found.of_unit[states] == label[states, moved, None])
        )
        own, starts = np.unique(at, return_index=True)
        loading[own] += np.add.reduceat(on_lines, starts)
        swing[own] += np.add.reduceat(
            np.abs(on_buses - np.take_along_axis(on_buses, top[group[at]], 1)), starts
        )
    highest = np.full(found.count, -np.inf)
    np.fmax.at(highest, group, voltage + swing)
    within = (highest[group] - voltage + swing <= (island.v_max - island.v_min) * (1 + SLACK)).all(axis=1)
    loading = loading.max(axis=1)
    within &= (loading <= lines.rating_kva * (1 + SLACK) + slack).all(axis=1)
    within &= loading @ (np.abs(lines.r_ohm) + np.abs(lines.x_ohm)) * island.drop_per_kw_ohm <= 2 * np.pi
    served[rows] = within
    return served


def _faces(island: Case) -> Complexes:
    """The a + jb for which a rating limits |a P + b Q|."""
    if island.model == "paper":
        return np.array([1, 1j, 1 + island.xi * 1j])
    return np.array([1 + OCTAGON * 1j, 1 - OCTAGON * 1j, OCTAGON + 1j, OCTAGON - 1j])
