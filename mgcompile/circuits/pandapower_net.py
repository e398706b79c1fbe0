"""A pandapower net. Each table keeps the row numbers of the case's own as its index."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.circuits.branches import TAP_STEPS, Branches
from mgcompile.errors import BackendUnavailable
from mgcompile.verification.ac.peak import PeakDispatch


def library() -> Any:
    try:
        import pandapower
    except ImportError as error:
        raise BackendUnavailable(
            'a .json net needs pandapower: run `pip install ".[import]"` in a checkout, or write a .dss file'
        ) from error
    return pandapower


def net_json(dispatch: PeakDispatch) -> str:
    pandapower, case = library(), dispatch.case
    net = pandapower.create_empty_network(name=case.name)
    _add_buses(net, dispatch)
    _add_lines(net, dispatch)
    _add_units(net, dispatch)
    # Switches and regulators have admittances that round the balance off above the default tolerance.
    pandapower.set_user_pf_options(net, tolerance_mva=1e-7, max_iteration=50)
    if dispatch.taps.any() and np.isfinite(dispatch.voltage[dispatch.lit]).all():
        # From a flat start, a raised tap drives so large a current that Newton's method may not recover.
        net.res_bus = net.res_bus.reindex(net.bus.index)
        net.res_bus["vm_pu"], net.res_bus["va_degree"] = (
            abs(dispatch.voltage),
            np.angle(dispatch.voltage, True),
        )
        pandapower.set_user_pf_options(net, init="results")
    return str(pandapower.to_json(net))


def _rows(names: Sequence[str], kept: Bools) -> dict[str, Any]:
    index = np.flatnonzero(kept)
    return {"index": index, "name": [names[row] for row in index.tolist()]}


def _add_buses(net: Any, dispatch: PeakDispatch) -> None:
    pandapower, case, buses = library(), dispatch.case, dispatch.case.buses
    limits = {"min_vm_pu": case.v_min, "max_vm_pu": case.v_max}
    pandapower.create_buses(net, len(buses), case.base_kv, name=list(buses.names), **limits)
    net.bus["geo"] = [
        json.dumps({"coordinates": place, "type": "Point"}) if np.isfinite(place).all() else None
        for place in np.c_[buses.x, buses.y].tolist()
    ]
    if (loaded := (buses.p_kw != 0) | (buses.q_kvar != 0)).any():
        mva = dispatch.served_kva[loaded] / 1000
        pandapower.create_loads(net, np.flatnonzero(loaded), mva.real, mva.imag, **_rows(buses.names, loaded))
    if (banks := buses.capacitor_kvar > 0).any():
        mvar = -dispatch.capacitor_kvar[banks] / 1000
        pandapower.create_shunts(net, np.flatnonzero(banks), mvar, **_rows(buses.names, banks))


def _add_lines(net: Any, dispatch: PeakDispatch) -> None:
    pandapower, lines, kv, branches = (
        library(),
        dispatch.case.lines,
        dispatch.case.base_kv,
        Branches.of(dispatch),
    )
    if (wire := branches.wire).any():
        km = np.where(lines.length_m > 0, lines.length_m / 1000, 1.0)[wire]
        pandapower.create_lines_from_parameters(
            net,
            lines.from_bus[wire],
            lines.to_bus[wire],
            length_km=km,
            r_ohm_per_km=branches.ohm[wire].real / km,
            x_ohm_per_km=branches.ohm[wire].imag / km,
            c_nf_per_km=0.0,
            max_i_ka=branches.amperes[wire] / 1000,
            in_service=dispatch.closed[wire],
            **_rows(lines.names, wire),
        )
    if (switch := branches.switch).any():
        ends, closed = (lines.from_bus[switch], lines.to_bus[switch]), dispatch.closed[switch]
        rated = branches.amperes[switch] / 1000
        pandapower.create_switches(net, *ends, "b", closed, in_ka=rated, **_rows(lines.names, switch))
    for line in np.flatnonzero(branches.regulator).tolist():
        percent, step = branches.percent[line], lines.tap_range[line] / TAP_STEPS
        pandapower.create_transformer_from_parameters(
            net,
            lines.from_bus[line],
            lines.to_bus[line],
            sn_mva=branches.rating_kva[line] / 1000,
            vn_hv_kv=kv,
            vn_lv_kv=kv,
            vkr_percent=percent.real,
            vk_percent=np.copysign(abs(percent), percent.imag),
            pfe_kw=0.0,
            i0_percent=0.0,
            tap_changer_type="Ratio",
            tap_side="lv",
            tap_neutral=0,
            tap_min=-TAP_STEPS,
            tap_max=TAP_STEPS,
            tap_step_percent=100 * step,
            tap_pos=dispatch.taps[line] / step,
            in_service=bool(dispatch.closed[line]),
            name=lines.names[line],
            index=line,
        )


def _add_units(net: Any, dispatch: PeakDispatch) -> None:
    pandapower, units = library(), dispatch.case.units
    for unit in np.flatnonzero(dispatch.present).tolist():
        mva = dispatch.output_kva[unit] / 1000
        common = {
            "name": units.names[unit],
            "index": unit,
            "min_p_mw": (units.p_min_kw[unit] - units.charge_kw[unit]) / 1000,
            "max_p_mw": units.p_max_kw[unit] / 1000,
            "min_q_mvar": units.q_min_kvar[unit] / 1000,
            "max_q_mvar": units.q_max_kvar[unit] / 1000,
        }
        if dispatch.set_point[unit]:
            pandapower.create_ext_grid(net, units.bus[unit], vm_pu=dispatch.set_point[unit], **common)
        else:
            pandapower.create_sgen(net, units.bus[unit], mva.real, mva.imag, **common)
