"""The certified plan in a simulation that takes nothing from the package but the case's arrays."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from mgcompile.case.reader import load_case
from mgcompile.commands.solve import solve
from support.paths import CASES

HOURS = 25_000
T = np.sqrt(2) - 1
FACES = np.array([1 + T * 1j, 1 - T * 1j, T + 1j, T - 1j])


def simulate(case, closed_lines, rng):
    """Random hours: the share of each bus's mean load that each of them loses."""
    lines, units, size = case.lines, case.units, len(case.buses)
    down = np.concatenate([part.failures_per_year * part.repair_hours for part in (lines, units)])
    works = rng.random((HOURS, len(down))) > down / (8760 + down)
    works[:, : len(lines)] &= np.isin(lines.names, closed_lines)
    hours, levels = np.array([(period.hours, period.load) for period in case.periods]).T
    errors = rng.standard_normal(2 * HOURS * size)
    errors = errors[np.abs(errors) <= 3][: HOURS * size].reshape(HOURS, size)
    factors = rng.choice(levels, (HOURS, 1), p=hours / 8760) * (1 + case.scenarios.load_sigma * errors)
    load, shed = factors * (case.buses.p_kw + 1j * case.buses.q_kvar), np.ones((HOURS, size))
    patterns, which = np.unique(works, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        live, running = np.flatnonzero(pattern[: len(lines)]), np.flatnonzero(pattern[len(lines) :])
        incidence = np.eye(size)[lines.from_bus[live]] - np.eye(size)[lines.to_bus[live]]
        label = connected_components(incidence.T @ incidence != 0)[1]
        for piece in set(label[units.bus[running]]):
            buses, own = np.flatnonzero(label == piece), label[lines.from_bus[live]] == piece
            at = np.ix_(which.ravel() == number, buses)
            sources = running[label[units.bus[running]] == piece]
            shed[at] = operate(case, buses, live[own], incidence[own][:, buses], sources, load[at])
    return shed * factors / factors.mean(axis=0)


def operate(case, buses, lines, incidence, units, load):
    """Units share the load by their size; where that breaks a limit, an LP sheds the laxest buses first."""
    admittance = 1 / (case.lines.r_ohm + 1j * case.lines.x_ohm)[lines, None]
    impedance = np.linalg.pinv(incidence.T @ (admittance * incidence), rcond=1e-10)
    flow = (admittance * incidence @ impedance).conj()
    voltage = impedance.conj() / (1000 * case.base_kv**2)
    spread = (voltage[:, None] - voltage[None]).reshape(-1, len(buses))
    # Every limit of the network, as Re(rows @ injection) <= bounds.
    rows = np.vstack([*(sign * face * flow for face in FACES for sign in (1, -1)), spread])
    bounds = np.r_[np.tile(case.lines.rating_kva[lines], 8), np.full(len(spread), case.v_max - case.v_min)]
    site = (buses[:, None] == case.units.bus[units]).astype(float)
    p_max, q_max = case.units.segments_kw[units].sum(axis=1), case.units.q_max_kvar[units]
    output = load.sum(axis=1, keepdims=True) * p_max / p_max.sum()
    fits = ((output.real <= p_max) & (output.imag <= q_max)).all(axis=1)
    fits &= (((output @ site.T - load) @ rows.T).real <= bounds).all(axis=1)
    shed = np.zeros(load.shape)
    ranges = [(0, 1)] * len(buses) + [(0, p) for p in p_max] + [(-q, q) for q in q_max]
    priority = np.r_[1 / case.buses.loep_max[buses], np.zeros(2 * len(units))]
    for hour in np.flatnonzero(~fits):
        supply = np.hstack([np.diag(load[hour]), site, 1j * site])
        total, demand = supply.sum(axis=0), load[hour].sum()
        network = (rows @ supply).real, bounds + (rows @ load[hour]).real
        best = linprog(priority, *network, [total.real, total.imag], [demand.real, demand.imag], ranges)
        shed[hour] = best.x[: len(buses)]
    return shed


def test_the_certified_plan_holds_in_a_plain_simulation():
    case = load_case(CASES / "paper20")
    result = solve(case, certify=True)
    assert result.verification.verdict == "holds"
    lost = simulate(case, result.closed_lines, np.random.default_rng(0))
    loep, error = lost.mean(axis=0), lost.std(axis=0) / np.sqrt(HOURS)
    assert (loep <= case.buses.loep_max + 2 * error).all()
    verified = sum(check.loep for check in result.verification.buses.values())
    assert abs(loep.sum() - verified) < 4 * lost.sum(axis=1).std() / np.sqrt(HOURS)


def test_the_same_simulation_catches_the_published_plan():
    case = load_case(CASES / "paper20")
    plan = json.loads((CASES / "paper20" / "published-plan.json").read_text())
    loep = simulate(case, plan["closed_lines"], np.random.default_rng(0)).mean(axis=0)
    assert loep[case.buses.names.index("7")] == pytest.approx(0.025, rel=0.15)
