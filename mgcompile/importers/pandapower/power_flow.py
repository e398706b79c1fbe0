"""pandapower's own power flow of a network, to compare the imported case with."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mgcompile.importers.feeder import LIGHT_LOAD, SourceFlow, TimeStep
from mgcompile.importers.pandapower.series import data_of
from mgcompile.importers.pandapower.tables import origin, quiet
from mgcompile.importers.time_steps import points_in

LOADS = ("load", "asymmetric_load", "motor", "ward")
GENERATORS = ("gen", "sgen", "asymmetric_sgen")
COMPENSATION = ("storage", "shunt", "xward", "svc", "ssc", "dcline")
MOST_POINTS = 60  # power flows, for one step


def power_flow(
    original: Mapping[str, Any], names: Mapping[Any, str], steps: list[TimeStep], frames: Mapping[int, float]
) -> SourceFlow:
    """`names` are the buses', by index. `frames` has the step of each table of series, by its id."""
    flow = SourceFlow("pandapower")
    with quiet():
        net = copy.deepcopy(original)
        stages = {
            "load and generation were": lambda: _read_powers(net, names, flow),
            "voltages were": lambda: _read_drops(net, names, flow),
            "time steps were": lambda: _read_steps(original, names, steps, frames, flow),
        }
        for compared, read in stages.items():
            try:
                read()
            except Exception as error:  # pandapower raises every kind, UserWarning included
                reason = " ".join(str(error).split()).rstrip(".!") or type(error).__name__
                flow.failures.append(f"pandapower's power flow fails ({reason}), so {compared} not compared.")
    return flow


def _solve(net: Any, **options: Any) -> None:
    from pandapower import runpp

    runpp(net, numba=False, voltage_depend_loads=False, **options)


def _without_impedance_wards(net: Any) -> None:
    for ward in net.ward, net.xward:  # at nominal voltage, as the case's loads are
        ward[["ps_mw", "qs_mvar"]] += ward[["pz_mw", "qz_mvar"]].to_numpy()
        ward[["pz_mw", "qz_mvar"]] = 0.0


def _solved_powers(net: Any, names: Mapping[Any, str]) -> Iterator[tuple[str, str, complex, bool]]:
    """Each element's origin and bus, the kVA that it draws, and whether it acts as a load."""
    _solve(net)
    live = net.res_bus.vm_pu.notna()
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
        for index, bus, (mw, mvar) in zip(
            elements.index, elements.bus, powers.loc[elements.index].fillna(0).to_numpy(), strict=True
        ):
            drawn = (
                complex(mw, mvar * (table != "gen")) * live[bus] * (-1000 if table in GENERATORS else 1000)
            )
            is_load = table not in (*GENERATORS, "storage") or drawn.real > 0
            if table == "storage" and is_load:  # charging is no load, unless it is all that the store may do
                is_load = "min_p_mw" in elements and elements.min_p_mw.astype(float)[index] >= 0
            yield origin(table, index), names[bus], drawn, is_load


def _read_powers(net: Any, names: Mapping[Any, str], flow: SourceFlow) -> None:
    _without_impedance_wards(net)
    powers = list(_solved_powers(net, names))
    flow.energised = {names[bus]: bool(is_live) for bus, is_live in net.res_bus.vm_pu.notna().items()}
    flow.load_kva = {}
    for _, bus, drawn, is_load in powers:
        if is_load:
            flow.draw(bus, drawn)
        else:
            flow.give(bus, -drawn.real)


def _read_steps(
    original: Any,
    names: Mapping[Any, str],
    steps: list[TimeStep],
    frames: Mapping[int, float],
    flow: SourceFlow,
) -> None:
    if not steps:
        return
    finest = min(frames.values())
    if len(points_in(steps[0], finest)) > MOST_POINTS:
        flow.failures.append("The series are too fine to solve point by point, so no step was compared.")
        return
    net = copy.deepcopy(original)
    _without_impedance_wards(net)
    for step in steps:
        for point, share in points_in(step, finest).items():
            _set_time(net, original, (point + 0.5) * finest, frames)
            for element, bus, drawn, is_load in _solved_powers(net, names):
                step.give(element, -share * drawn.real)
                if is_load:
                    step.draw(bus, share * drawn.real)
        flow.steps.append(step)


def _set_time(net: Any, original: Any, hour: float, frames: Mapping[int, float]) -> None:
    """Multiply in SimBench's profiles, as that package does, and let each controller write its values."""

    def row(frame: Any) -> int:
        return int(hour / frames.get(id(frame), min(frames.values()))) % len(frame)

    profiles = original.get("profiles")
    factors: dict[str, Any] = {}
    for frame in profiles.values() if isinstance(profiles, Mapping) else ():
        if id(frame) in frames:
            factors |= frame.iloc[row(frame)].to_dict()
    for table, suffix in ("load", "_pload"), ("sgen", ""), ("gen", ""):
        if "profile" in net[table]:
            own = [float(factors.get(f"{profile}{suffix}", 1)) for profile in net[table].profile]
            net[table]["p_mw"] = original[table].p_mw * own
    for control in original.controller.object[original.controller.in_service.astype(bool)]:
        if (frame := data_of(control)) is not None:
            copy.copy(control).time_step(net, frame.index[row(frame)])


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
        for tap in ("tap", "tap2"):
            if f"{tap}_neutral" in table:
                table[f"{tap}_pos"] = table[f"{tap}_neutral"]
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
