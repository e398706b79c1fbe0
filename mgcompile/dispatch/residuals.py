"""A check of a dispatch against the case itself. It uses no constraint family, LP or solver."""

from __future__ import annotations

import numpy as np

from mgcompile.arrays import Floats, complex_of
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import batches_of
from mgcompile.dispatch.power_flow import Network, spans
from mgcompile.dispatch.shedding import Dispatch
from mgcompile.errors import SolverError
from mgcompile.states.model import States

TOLERANCE = 1e-5  # as a share of the island's load, or of the limit in question
SWITCH_DROP = 1e-4  # per unit at its rating; a line with less impedance leaves a loop's flow all but free


def check_dispatch(island: Case, states: States, dispatch: Dispatch, *, within_limits: bool) -> None:
    """Raise unless every residual is within the tolerance."""
    for name, residual in residuals(island, states, dispatch).items():
        if not residual <= TOLERANCE and (within_limits or name != "LOEP limits"):
            raise SolverError(
                f"the dispatch around bus {island.buses.names[0]} misses its {name} by {residual:.2g}"
            )


def residuals(island: Case, states: States, dispatch: Dispatch) -> dict[str, float]:
    """The largest relative violation of each kind. Rows to which another family adds are left out."""
    network, buses, units, lines = Network(island), island.buses, island.units, island.lines
    changed = network.extensions.changed_rows
    size = float(np.hypot(buses.p_kw, buses.q_kvar).sum() * max(states.factors.max(initial=0), 1)) or 1.0
    rated = np.abs(network.impedance) * island.drop_per_kw_ohm >= SWITCH_DROP / lines.rating_kva
    rated[np.setdiff1d(np.arange(len(lines)), network.on_loop)] = True
    worst: dict[str, float] = {}
    lost = np.zeros(len(buses))

    def note(name: str, *excesses: np.ndarray) -> None:
        worst[name] = float(np.max([worst.get(name, 0.0), *(part.max(initial=0) for part in excesses)]))

    for which, batch in batches_of(island, states):
        load, p, q = states.factors[batch.profile], dispatch.p_kw[which], dispatch.q_kvar[which]
        shed, shed_q = dispatch.shed[which].toarray(), dispatch.shed_q[which].toarray()
        lost += batch.hours @ (load * shed)
        note("shares of load shed", -shed, shed - 1, -shed_q, shed_q - 1)
        taken, kvar = dispatch.charge_kw[which], dispatch.capacitor_kvar[which]
        for output, low, high in (
            (p + taken, units.p_min_kw, batch.p_max_kw),
            (q, units.q_min_kvar, units.q_max_kvar),
            (taken, 0, units.charge_kw),
        ):
            note("units' ranges", (low * batch.live - output) / size, (output - high * batch.live) / size)
        note("capacitors' ranges", -kvar.data / size, (kvar.data - buses.capacitor_kvar[kvar.indices]) / size)
        injection = complex_of(load * buses.p_kw * (shed - 1), load * buses.q_kvar * (shed_q - 1))
        np.add.at(injection.T, units.bus, complex_of(p, q).T)
        injection.imag[:, network.capacitors] += kvar[:, network.capacitors].toarray()
        for row, name, part in ("balance_p", "kW", injection.real), ("balance_q", "kvar", injection.imag):
            if row not in changed:
                note(f"{name} balance", np.abs(batch.over_buses(part)) / size)
        if not changed:
            taps = dispatch.taps[which].toarray() if dispatch.taps.nnz else None
            if taps is not None:
                note("taps' ranges", np.abs(taps) - lines.tap_range * ~batch.line_out)
            flow, voltage = network.solve(batch.line_out, injection, taps)
            scale = np.maximum(lines.rating_kva, 1e-3 * size)
            note("line ratings", ((network.loading(flow) - lines.rating_kva).clip(min=0) / scale)[:, rated])
            # Where reactances cancel round a loop, the power flow has no voltages to give.
            span = spans(batch, np.nan_to_num(voltage.real), network.voltage_range)
            note("voltage range", (span - network.voltage_range) * island.drop_per_kw_ohm)
    if units.has_store.any():
        note("stores' levels", _store_errors(island, states, dispatch) / np.maximum(units.energy_kwh, size))
    loep = lost / np.maximum(states.demand_hours, 1e-300) * (buses.p_kw > 0)
    note("reported LOEP", np.abs(loep - dispatch.loep) / np.maximum(loep, 1e-20))
    note("LOEP limits", (loep - buses.loep_max) / np.maximum(buses.loep_max, 1e-20))
    return worst


def _store_errors(island: Case, states: States, dispatch: Dispatch) -> Floats:
    """By state and unit, the kWh by which a level leaves its range or does not follow from the one before."""
    units, level, starts = island.units, dispatch.level_kwh, states.window_starts
    before, cyclic = np.roll(level, 1, axis=0), units.is_battery & (island.islanding is None)
    before[starts[:-1]] = np.where(cyclic, level[starts[1:] - 1], units.reserve * units.energy_kwh)
    hours = 1.0 if states.step_hours is None else states.step_hours[:, None]
    change = hours * ((units.efficiency - 1) * dispatch.charge_kw - dispatch.p_kw) * units.has_store
    return np.max([np.abs(before + change - level), -level, level - units.energy_kwh], axis=0)
