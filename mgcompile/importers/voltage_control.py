"""The taps and capacitor outputs at which a feeder's normal state comes nearest to keeping its limits."""

from __future__ import annotations

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from mgcompile.arrays import Complexes, Floats, Ints
from mgcompile.case.model import OCTAGON, Case, Status
from mgcompile.errors import SolverError
from mgcompile.importers.linear_flow import LinearFlow, linear_flow

# The octagon's sides: a flow's distance along each is the real part of their product.
SIDES = np.outer([1, 1j, -1, -1j], [1 + 1j * OCTAGON, 1 - 1j * OCTAGON]).ravel()
MARGIN = 1e-5  # of each limit, so that rounding does not break one that is just kept
NOISE = 1e-6  # in a control's effect, per unit or as a share of a rating
# What is least wanted: a wider voltage range, then overloads, then moving a control.
VOLTAGE_WEIGHT, MOVE_WEIGHT = 1e3, 1e-5


def regulated_flow(case: Case, grid_buses: Ints, load_kva: Complexes) -> LinearFlow:
    """The flow is linear in the controls, so one flow for each gives the columns of a small LP."""
    tapped = np.flatnonzero((case.lines.tap_range > 0) & (case.lines.status == Status.CLOSED))
    banks = np.flatnonzero(case.buses.capacitor_kvar)
    count = len(tapped) + len(banks)
    taps, loads = np.zeros((len(case.lines), count)), np.zeros((len(case.buses), count), dtype=complex)
    taps[tapped, np.arange(len(tapped))] = case.lines.tap_range[tapped]
    loads[banks, np.arange(len(tapped), count)] = -1j * case.buses.capacitor_kvar[banks]
    neutral = linear_flow(case, grid_buses, load_kva)
    if not count:
        return neutral
    effects = linear_flow(case, grid_buses, loads, taps)
    shares = _settings(case, neutral, effects, len(tapped))
    return linear_flow(case, grid_buses, load_kva + loads @ shares, taps @ shares)


def _settings(case: Case, neutral: LinearFlow, effects: LinearFlow, taps: int) -> Floats:
    """Each control's share of its range: from -1 to 1 for the first `taps`, and from 0 for the rest."""
    from scipy.optimize import linprog

    count = effects.drop.shape[1]
    moves = np.c_[np.eye(count), -np.eye(count, taps)]  # a tap has one column up, and one down
    drops = _without_noise(effects.drop) @ csr_array(moves)
    loadings, room = _loadings(case, neutral, effects)
    ones = np.ones((len(case.buses), 1))
    # Columns: the moves, the least drop, the widening of the voltage range, and each overload.
    matrix = block_array(
        [
            [-drops, ones, None, None],
            [drops, -ones, -ones, None],
            [loadings @ csr_array(moves), None, None, -eye_array(len(room))],
        ]
    )
    limits = np.r_[neutral.drop, case.v_max - case.v_min - MARGIN - neutral.drop, room]
    cost = np.r_[np.full(count + taps, MOVE_WEIGHT), 0, VOLTAGE_WEIGHT, np.ones(len(room))]
    bounds = [(0, 1)] * (count + taps) + [(None, None)] + [(0, None)] * (1 + len(room))
    found = linprog(cost, matrix, limits, bounds=bounds)
    if found.x is None:
        raise SolverError(f"no setting of the feeder's taps and capacitors was found: {found.message}")
    return moves @ found.x[: count + taps].clip(0, 1)


def _loadings(case: Case, neutral: LinearFlow, effects: LinearFlow) -> tuple[csr_array, Floats]:
    """For each side of a line's octagon that the controls can reach: their effect, and the room left."""
    rating = case.lines.rating_kva
    rows, rooms = [], []
    for side in SIDES:
        effect = _without_noise((side * effects.line_kva).real / rating[:, None])
        room = 1 - MARGIN - (side * neutral.line_kva).real / rating
        reached = np.flatnonzero(abs(effect).sum(axis=1) > room.clip(min=0))
        rows.append([effect[reached]])
        rooms.append(room[reached])
    return csr_array(block_array(rows)), np.concatenate(rooms)


def _without_noise(effects: Floats) -> csr_array:
    return csr_array(effects * (np.abs(effects) > NOISE))
