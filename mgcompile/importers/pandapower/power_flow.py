"""pandapower's own power flow of a network, to compare the imported case with."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from mgcompile.importers.feeder import LIGHT_LOAD, SourceFlow
from mgcompile.importers.pandapower.tables import quiet

LOADS = ("load", "asymmetric_load", "motor", "ward")
GENERATORS = ("gen", "sgen", "asymmetric_sgen")
COMPENSATION = ("storage", "shunt", "xward", "svc", "ssc", "dcline")


def power_flow(original: Mapping[str, Any], names: Mapping[Any, str]) -> SourceFlow:
    """`names` are the buses', by index."""
    flow = SourceFlow("pandapower")
    stages = {"load and generation were": _read_powers, "voltages were": _read_drops}
    with quiet():
        net = copy.deepcopy(original)
        for compared, read in stages.items():
            try:
                read(net, names, flow)
            except Exception as error:  # pandapower raises every kind, UserWarning included
                reason = " ".join(str(error).split()).rstrip(".!") or type(error).__name__
                flow.failures.append(f"pandapower's power flow fails ({reason}), so {compared} not compared.")
    return flow


def _solve(net: Any, **options: Any) -> None:
    from pandapower import runpp

    runpp(net, numba=False, voltage_depend_loads=False, **options)


def _read_powers(net: Any, names: Mapping[Any, str], flow: SourceFlow) -> None:
    for ward in net.ward, net.xward:  # at nominal voltage, as the case's loads are
        ward[["ps_mw", "qs_mvar"]] += ward[["pz_mw", "qz_mvar"]].to_numpy()
        ward[["pz_mw", "qz_mvar"]] = 0.0
    _solve(net)
    live = net.res_bus.vm_pu.notna()
    load: dict[str, complex] = defaultdict(complex)
    generation: dict[str, float] = defaultdict(float)
    for table in (*LOADS, *GENERATORS, "xward", "storage"):
        elements = net[table][net[table].in_service.astype(bool)]
        if table == "gen":
            elements = elements[~elements.slack.astype(bool)]
        if not len(elements):
            continue
        # An extended ward's results include its voltage source.
        powers = (
            elements[["ps_mw", "qs_mvar"]] if table == "xward" else net[f"res_{table}"][["p_mw", "q_mvar"]]
        )
        for bus, (mw, mvar) in zip(
            elements.bus, powers.loc[elements.index].fillna(0).to_numpy(), strict=True
        ):
            drawn = (
                complex(mw, mvar * (table != "gen")) * live[bus] * (-1000 if table in GENERATORS else 1000)
            )
            if table in (*GENERATORS, "storage") and drawn.real <= 0:
                generation[names[bus]] -= drawn.real
            elif table != "storage":
                load[names[bus]] += drawn
    flow.energised = {names[bus]: bool(is_live) for bus, is_live in live.items()}
    flow.load_kva, flow.generation_kw = dict(load), dict(generation)


def _read_drops(net: Any, names: Mapping[Any, str], flow: SourceFlow) -> None:
    from pandapower import create_loads

    if not flow.load_kva:
        return
    net.gen.in_service &= net.gen.slack
    for table in {*LOADS, *GENERATORS, *COMPENSATION} & net.keys() - {"gen"}:
        net[table]["in_service"] = False
    net.ext_grid.vm_pu = net.gen.vm_pu = 1.0
    net.line[["c_nf_per_km", "g_us_per_km"]] = 0.0
    for table in net.trafo, net.trafo3w:
        table.tap_pos = table.tap_neutral
    index = {name: bus for bus, name in names.items()}
    mva = np.array(list(flow.load_kva.values())) * LIGHT_LOAD / 1000
    added = create_loads(net, [index[name] for name in flow.load_kva], mva.real, mva.imag)
    voltages = []
    for scaling in 0.0, 1.0:
        net.load.loc[added, "scaling"] = scaling
        _solve(net, calculate_voltage_angles=False, init="flat")
        voltages.append(net.res_bus.vm_pu.copy())
    drops = (1 - voltages[1] / voltages[0]).dropna() / LIGHT_LOAD
    flow.drop, flow.drop_load_kva = {names[bus]: drop for bus, drop in drops.items()}, flow.load_kva
