"""Proofs that states are served, from the linear effects of each load and each unit on flows and voltages."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Complexes, Floats, Ints, complex_of, sums
from mgcompile.case.model import OCTAGON, Case
from mgcompile.dispatch.batches import batch_of
from mgcompile.dispatch.extensions import extensions_of
from mgcompile.dispatch.power_flow import Network
from mgcompile.dispatch.regulators import Zones
from mgcompile.model.conditions import intact_state
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.connectivity import SpanningTree

CELLS = 300_000  # power flows times buses, solved at once
SLACK = 1e-9  # room for rounding, as a share of a limit or of the island's load


def serves_box(
    tree: SpanningTree,
    network: Network,
    out: csr_array,
    box: tuple[Floats, Floats],
    output: Complexes,
    controls: tuple[Floats, Floats],
    stop: Stop,
) -> Bools:
    """By state: whether every load between the factors is served, and not only those at the two ends.

    The units start from `output`, a dispatch of the box's centre that is checked here, and share each bus's
    departure from it in fixed proportions. The worst case of each limit is then its value at the centre plus
    the sizes of all the buses' effects on it. The `controls`, taps and capacitors' kvar, stay put.
    """
    island, found, (low, high) = tree.island, tree.components(out), box
    units, lines, label = island.units, island.lines, tree.by_bus(found)
    nominal = complex_of(island.buses.p_kw, island.buses.q_kvar) * found.lit[label]
    centre, radius, output = nominal * (high + low) / 2, nominal * (high - low) / 2, output * found.live
    centre.imag[:, network.capacitors] -= controls[1]
    slack = SLACK * (1 + np.abs(nominal * high).sum(axis=1).max())
    served, shares = np.full(len(low), not extensions_of(island).restrict), []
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

    def flows(
        states: Ints, load: Complexes, given: Complexes, taps: Floats | None = None
    ) -> tuple[Floats, Floats]:
        stop.check()
        injection = -load
        np.add.at(injection.T, units.bus, given.T)
        flow, voltage = _flow(network, line_out[states], injection, taps)
        return np.abs((flow[:, None] * _faces(island).conj()[:, None]).real), voltage

    loading, voltage = flows(rows, centre[rows], output[rows], controls[0][rows])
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


def survives(island: Case, down: csr_array, factors: Floats, stop: Stop) -> Bools:
    """For sets of units that are `down`, with every line live: whether these loads are proven served.

    The live units share the load by their kW. One power flow for each unit gives the largest part of any
    limit's headroom that its outage takes, and a set is served if its units' parts sum to at most 1.
    Taps and capacitors stay where they suit the island with nothing out.
    """
    units, lines, size = island.units, island.lines, island.units.p_max_kw
    load = factors * complex_of(island.buses.p_kw, island.buses.q_kvar)
    banks = island.buses.capacitor_kvar
    load.imag -= banks * np.clip(load.imag.sum() / (banks.sum() or 1.0), 0, 1)
    demand, live_kw = load.sum(), size.sum() - down @ size
    served = (np.diff(down.indptr) < len(units)) & (live_kw > 0) & (not extensions_of(island).restrict)
    for wanted, least, most in (
        (demand.real, units.p_min_kw, size),
        (demand.imag, units.q_min_kvar, units.q_max_kvar),
    ):
        idle = size == 0
        lowest, highest = (
            (least[~idle] / size[~idle]).max(initial=-np.inf),
            (most[~idle] / size[~idle]).min(initial=np.inf),
        )
        served &= (lowest * live_kw <= wanted) & (wanted <= highest * live_kw)
        served &= (least[idle] <= 0).all() and (most[idle] >= 0).all()
    if not served.any() or not len(lines):
        return served
    shared = demand * sums(units.bus, size, len(load)) / size.sum()
    ohms, effects = (np.abs(lines.r_ohm) + np.abs(lines.x_ohm)) * island.drop_per_kw_ohm, []
    network, intact = Network(island), np.zeros((1, len(lines)), dtype=bool)
    taps = np.zeros((1, 0))
    if len(network.regulators):
        batch = batch_of(island, intact_state(island), np.zeros(1, dtype=int))
        taps = Zones(island).regulate(batch, network.solve(intact, (shared - load)[None])[1].real)[1]
    for buses in np.array_split(units.bus, 1 + len(units) * len(load) // (4 * CELLS)):
        stop.check()
        injection = np.tile(shared, (1 + len(buses), 1))
        injection[0] -= load
        injection[1 + np.arange(len(buses)), buses] -= demand
        flow, voltage = _flow(
            network, intact.repeat(len(injection), 0), injection, taps * np.eye(len(injection), 1)
        )
        loading = reduce(np.maximum, (np.abs((flow * face.conjugate()).real) for face in _faces(island)))
        used = np.c_[loading, np.ptp(voltage, axis=1), loading @ ohms]
        headroom = np.r_[lines.rating_kva, island.v_max - island.v_min, 2 * np.pi] - used[0]
        if not (headroom > 0).all():
            return served & False
        effects.append((used[1:] / headroom).max(axis=1))
    return served & (down @ (size * np.concatenate(effects)) <= live_kw)


def _flow(
    network: Network, out: Bools, injection: Complexes, taps: Floats | None
) -> tuple[Complexes, Floats]:
    """Flows, and voltages per unit. Each component's voltages float."""
    by_line = None
    if taps is not None and taps.any():
        by_line = np.zeros(out.shape)
        by_line[:, network.regulators] = taps
    flow, voltage = network.solve(out, injection, by_line)
    return flow, voltage.real * network.island.drop_per_kw_ohm


def _faces(island: Case) -> Complexes:
    """The a + jb for which a rating limits |a P + b Q|."""
    if island.model == "paper":
        return np.array([1, 1j, 1 + island.xi * 1j])
    return np.array([1 + OCTAGON * 1j, 1 - OCTAGON * 1j, OCTAGON + 1j, OCTAGON - 1j])
