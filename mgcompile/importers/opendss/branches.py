"""The balanced equivalent of OpenDSS's lines and transformers, whatever their phases."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mgcompile.case.model import Status
from mgcompile.importers.feeder import (
    FIXED_TAPS,
    UNKNOWN,
    Branch,
    Bus,
    Feeder,
    in_parallel,
    star_legs,
    tap_range,
)
from mgcompile.importers.opendss.banks import Member, join_banks
from mgcompile.importers.opendss.elements import Element
from mgcompile.importers.opendss.no_load import NoLoadVoltages, balanced_impedance

METRES = {
    "mi": 1609.344,
    "kft": 304.8,
    "km": 1e3,
    "m": 1.0,
    "ft": 0.3048,
    "in": 0.0254,
    "cm": 0.01,
    "mm": 1e-3,
}
# What OpenDSS gives every line that says nothing else.
DEFAULT_AMPS, DEFAULT_FAULT_RATE = 400.0, 0.1
RATED_VOLTAGE_TOLERANCE = 0.005


def add_branches(
    feeder: Feeder, elements: list[Element], voltages: NoLoadVoltages, codes: dict[str, dict[str, Any]]
) -> None:
    controls = [element for element in elements if "controlled" in element.values and element.enabled]
    switched = {control.values["controlled"] for control in controls if control.kind != "regcontrol"}
    told_to_open = {c.values["controlled"] for c in controls if c.values.get("state") == "open"}
    stars: dict[tuple[str, ...], str] = {}
    members: list[Member] = []
    for element in (element for element in elements if element.is_branch):
        if element.is_transformer:
            # The single-phase units of one bank meet at one star point.
            star = stars.setdefault(tuple(element.buses), element.label) if element.phases == 1 else None
            found = _transformer(feeder, element, voltages, star or element.label)
            if set(element.numbers("taps")) != {1} and not element.tap_limits:
                feeder.omit(FIXED_TAPS, element.label)
        else:
            found = _series(feeder, element, voltages, codes)
        if any(0 < count < element.phases for count in element.open_phases):
            feeder.omit("open phases of branches that are otherwise closed", element.label)
        if element.label in told_to_open and element.in_service:
            feeder.omit("open switch controls whose switch OpenDSS leaves closed", element.label)
        if element.tap_limits:
            element.applied |= {"mintap", "maxtap"}
        if any(branch.failures_per_year >= 0 for branch in found):
            element.applied.add("pctperm")
        element.left_out = not found
        for branch in found:
            branch.switchable |= element.label in switched
            branch.status = branch.status if element.enabled else Status.OPEN
            members.append(Member(branch, element))
    feeder.branches += join_banks(feeder, members, elements, voltages)


def _series(
    feeder: Feeder, element: Element, voltages: NoLoadVoltages, codes: dict[str, dict[str, Any]]
) -> list[Branch]:
    ends = (voltages.phases(nodes, two_wire=element.two_wire) for nodes in element.nodes)
    kv = max(ends, key=np.count_nonzero)
    if not kv.any() and not voltages.live_buses.issuperset(element.buses):
        kv = voltages.numbered_phases(element)
    live = np.flatnonzero(kv)
    if not len(live):
        feeder.omit("neutral conductors and earthing", element.label)
        return []
    # Leaving a neutral out of the admittance matrix earths it at both ends.
    ohms = np.linalg.pinv(element.series_admittance[np.ix_(live, live)])
    code = codes.get(element.values.get("linecode", ""))
    amps = element.number("normamps")
    rated = amps > 0 and (amps != DEFAULT_AMPS or "normamps" in (element.stated if code is None else code))
    # A switch is 0.001 long, in no unit; scripts write jumpers the same way.
    is_line = element.kind == "line" and (
        element.values["units"] != "none" or element.number("length") > 1e-3
    )
    branch = Branch(
        element.name if element.kind == "line" else element.label,
        element.buses[0],
        element.buses[1],
        # The mean of both phase sequences, as the matrix of an untransposed line is not cyclic.
        balanced_impedance((ohms + ohms.T) / 2, kv[live]),
        kind="line" if is_line and element.values["switch"] == "no" else "switch",
        status=Status.OPEN if element.phases in element.open_phases else Status.CLOSED,
        rating_kva=float(np.abs(kv).sum()) * amps if rated else UNKNOWN,
        switchable=element.values.get("switch") == "yes",
    )
    if branch.kind == "line":
        _measure(branch, element, code or {})
    else:
        branch.failures_per_year, branch.repair_hours = _failures(element)
    return [branch]


def _measure(branch: Branch, line: Element, code: dict[str, Any]) -> None:
    """A line's length, and its failures, which OpenDSS counts for each unit of length."""
    length, code_unit = line.number("length"), METRES.get(str(code.get("units")).lower(), UNKNOWN)
    branch.length_m = length * METRES.get(line.values["units"], code_unit)
    data = code | line.stated
    if "faultrate" in line.stated or line.number("faultrate") != DEFAULT_FAULT_RATE:
        faults = line.number("faultrate") * length
    else:
        faults = code.get("faultrate", UNKNOWN) * (branch.length_m / code_unit if code_unit > 0 else length)
    branch.failures_per_year = faults * data.get("pctperm", line.number("pctperm")) / 100
    branch.repair_hours = data.get("repair", UNKNOWN)


def _failures(element: Element) -> tuple[float, float]:
    stated = element.stated
    return stated.get("faultrate", UNKNOWN) * stated.get("pctperm", 100) / 100, stated.get("repair", UNKNOWN)


def _transformer(feeder: Feeder, element: Element, voltages: NoLoadVoltages, star: str) -> list[Branch]:
    kvas, resistances = element.numbers("kvas"), np.array(element.numbers("%rs"))
    first, second = np.triu_indices(len(kvas), 1)
    percent = resistances[first] + resistances[second] + 1j * np.array(element.numbers("xscarray"))
    working = _share_of_rated_voltage(element, voltages)
    if working != 1:
        feeder.assume("A winding off its rated voltage passes that on: the level beyond follows its ratio.")
    legs = star_legs((percent * 10 / kvas[0] / working**2).tolist(), len(kvas))
    ends = []
    for bus in dict.fromkeys(element.buses):
        # The two halves of a centre-tapped winding meet at one bus.
        windings = [winding for winding, other in enumerate(element.buses) if other == bus]
        is_open = all(element.open_phases[winding] == element.phases for winding in windings)
        leg = Branch(
            f"{element.label}.{windings[0] + 1}",
            bus,
            star,
            in_parallel(legs[winding] for winding in windings),
            "transformer",
            Status.OPEN if is_open else Status.CLOSED,
            sum(kvas[winding] for winding in windings),
        )
        kvs = element.numbers("kvs")
        for winding in element.tap_limits.keys() & windings:
            low, high = element.tap_limits[winding]
            # A booster's winding gives only a part of its bus's voltage.
            share = kvs[winding] / sum(kvs[other] for other in windings)
            leg.tap_range += tap_range(feeder, element.label, share * (1 - low), share * (high - 1))
        ends.append(leg)
    ends[0].failures_per_year, ends[0].repair_hours = _failures(element)
    if len(ends) == 1:
        feeder.omit("earthing transformers", element.label)
        return []
    if len(ends) > 2:
        feeder.buses[star] = Bus(feeder.buses[element.buses[0]].kv)
        feeder.assume("A transformer between three or more buses is a star of branches around an added bus.")
        return ends
    near, far = ends
    whole = replace(near, name=element.label, to_bus=far.from_bus, status=max(near.status, far.status))
    whole.impedance += far.impedance
    whole.tap_range = max(near.tap_range, far.tap_range)
    whole.rating_kva = min(near.rating_kva, far.rating_kva)
    return [whole]


def _share_of_rated_voltage(element: Element, voltages: NoLoadVoltages) -> float:
    kv = voltages.at(element.nodes[0])
    across = abs(kv[0] - (0 if element.kind == "autotrans" and element.phases == 1 else kv[1]))
    share = across / element.numbers("kvs")[0]
    return 1.0 if share < 0.05 or math.isclose(share, 1, abs_tol=RATED_VOLTAGE_TOLERANCE) else share
