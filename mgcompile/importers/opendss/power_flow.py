"""OpenDSS's own power flow of a circuit, to compare the imported case with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from mgcompile.importers.feeder import LIGHT_LOAD, Shape, SourceFlow
from mgcompile.importers.opendss.elements import Element, disable, drawn_kva, neutralise_taps, phasors
from mgcompile.importers.opendss.steps import ANY_VOLTAGE, read_steps

LIVE_VOLTS = 20.0
PROTECTION = ("fuse", "recloser", "relay")
INJECTIONS = ("generator", "pvsystem", "storage", "isource", "indmach012")


def solve(engine: Any) -> bool:
    """One snapshot of the normal state: no short circuit, and nothing trips. Whether it converged."""
    from opendssdirect import DSSException

    disable(engine, "fault")
    protection = disable(engine, *PROTECTION)
    engine.Text.Command("makebuslist")  # later commands count on this effect of solving
    try:
        engine.Solution.Solve()
    except DSSException as error:
        if "control iterations" not in str(error).lower():
            return False
    finally:
        for label in protection:
            engine.Circuit.Enable(label)
    return bool(engine.Solution.Converged() and np.isfinite(engine.Circuit.YNodeVArray()).all())


def power_flow(
    engine: Any, elements: list[Element], shapes: Mapping[str, Shape], load_note: str
) -> SourceFlow:
    """Also gives the elements what they draw. Leaves the engine's circuit much changed."""
    flow = SourceFlow("OpenDSS", load_note=load_note)
    # A load far from its rated voltage is left to draw what it does: its kV is likely wrong.
    engine.Text.Command(f"batchedit load..* {ANY_VOLTAGE}")
    engine.Text.Command("set loadmodel=powerflow maxiterations=100 maxcontroliter=100")
    if solve(engine):
        _read_powers(engine, elements, flow)
    else:
        flow.failures.append("OpenDSS's power flow does not converge, so loads were not compared.")
    read_steps(engine, elements, shapes, flow)

    disable(engine, *INJECTIONS)
    for element in elements:
        if element.kind == "capacitor" and not element.is_series:
            engine.Circuit.Disable(element.label)
    neutralise_taps(engine, elements)
    engine.Text.Command("batchedit load..* status=variable")
    engine.Text.Command("batchedit vsource..* pu=1 mvasc3=1e7 mvasc1=1e7")
    engine.Text.Command("set controlmode=off tolerance=1e-7")
    if not _read_drops(engine, elements, flow):
        flow.failures.append("OpenDSS's power flow does not converge, so voltages were not compared.")
    return flow


def _read_powers(engine: Any, elements: list[Element], flow: SourceFlow) -> None:
    flow.load_kva = {}
    for element in (element for element in elements if element.in_service):
        if element.kind in ("load", *INJECTIONS):
            element.drawn_kva = drawn = drawn_kva(engine, element)
            motoring = element.kind in ("generator", "indmach012") and drawn.real > 1e-3 * abs(drawn) + 1e-3
            if element.kind == "load" or motoring:
                flow.draw(element.buses[0], drawn)
            else:
                flow.give(element.buses[0], -drawn.real)
        elif element.is_series and element.phases <= 2:
            engine.Circuit.SetActiveElement(element.label)
            amps = phasors(engine.CktElement.Currents()).reshape(2, -1)[1]
            element.two_wire = len(amps) == 2 and abs(amps.sum()) + 1e-3 < 0.05 * abs(amps[0])


def _read_drops(engine: Any, elements: list[Element], flow: SourceFlow) -> bool:
    """From two light loads, whose difference holds nothing of line charging or magnetising currents."""
    volts = []
    drawn: dict[str, complex] = defaultdict(complex)
    for sign, multiplier in (-1, LIGHT_LOAD), (1, 2 * LIGHT_LOAD):
        engine.Solution.LoadMult(multiplier)
        if not solve(engine):
            return False
        volts.append(np.r_[0, phasors(engine.Circuit.YNodeVArray())])
        for load in (element for element in elements if element.kind == "load" and element.in_service):
            drawn[load.buses[0]] += sign * drawn_kva(engine, load) / LIGHT_LOAD
    live = {
        node.lower().split(".")[0]
        for node, voltage in zip(engine.Circuit.YNodeOrder(), volts[0][1:], strict=True)
        if abs(voltage) > LIVE_VOLTS
    }
    flow.energised = {bus: bus in live for element in elements for bus in element.buses}
    flow.drop_load_kva = dict(drawn)

    # Drops are added up branch by branch: on an unbalanced feeder, a bus's own phase is not typical.
    across: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for element in elements:
        if element.is_branch and element.in_service:
            ends = _terminal_drops(engine, element, *volts)
            for near, near_drop in ends:
                for far, far_drop in ends:
                    across[near][far].append(far_drop - near_drop)
    flow.drop = {e.buses[0]: 0.0 for e in elements if e.kind == "vsource" and e.in_service}
    for near in (reached := list(flow.drop)):
        for far, drops in across[near].items():
            if far not in flow.drop:
                flow.drop[far] = flow.drop[near] + sum(drops) / len(drops)
                reached.append(far)
    return True


def _terminal_drops(engine: Any, element: Element, before: Any, after: Any) -> list[tuple[str, float]]:
    """The share of its voltage that each live terminal loses under the whole load."""
    engine.Circuit.SetActiveElement(element.label)
    nodes = np.reshape(engine.CktElement.NodeRef(), (len(element.buses), -1))
    volts = np.array([before[nodes], after[nodes]])
    if element.kind == "autotrans":
        volts = volts[..., : element.phases]
    elif element.is_transformer and element.phases == 1:
        # A winding that starts where another at its bus ends is in series with it.
        chained = np.equal.outer(nodes[:, 1], nodes[:, 0]) & np.equal.outer(element.buses, element.buses)
        volts = (chained | chained.T | np.eye(len(nodes), dtype=bool)) @ (volts[..., :1] - volts[..., 1:])
    elif element.is_transformer:
        volts = volts[..., : element.phases]
    if element.two_wire or volts.shape[-1] > 2:
        volts = volts - volts.mean(axis=-1, keepdims=True)
    return [
        (bus, (1 - new / old) / LIGHT_LOAD)
        for bus, old, new in zip(element.buses, *np.linalg.norm(volts, axis=-1).tolist(), strict=True)
        if old > LIVE_VOLTS
    ]
