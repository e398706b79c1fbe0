"""The balanced equivalent of OpenDSS's lines and transformers, whatever their phases."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgcompile.case.model import Status
from mgcompile.importers.feeder import UNKNOWN, Branch, Bus, Feeder, in_parallel, star_legs
from mgcompile.importers.opendss.elements import Element

ROOT3 = math.sqrt(3)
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

Phased = tuple[Branch, int, frozenset[int]]  # with its number of phases and its nodes


@dataclass(frozen=True)
class Level:
    kv: float  # line to line, as if there were three phases
    split_phase: bool = False


def voltage_levels(elements: list[Element]) -> dict[str, Level]:
    """Each bus's level, found by walking from the sources: scripts often set no voltage bases."""
    touching = defaultdict(list)
    for element in elements:
        for bus in element.buses if element.is_series or element.is_transformer else ():
            touching[bus].append(element)
    seeds = [
        (element.buses[0], Level(element.number("basekv") * (ROOT3 if element.phases == 1 else 1)))
        for element in elements
        if element.kind == "vsource"
    ]
    seeds += [(e.buses[0], Level(_winding_kvs(e)[0])) for e in elements if e.is_transformer]
    seeds += [(bus, seeds[0][1]) for element in elements for bus in element.buses]
    levels: dict[str, Level] = {}
    for seed, level in seeds:
        reached = [] if seed in levels else [seed]
        levels.setdefault(seed, level)
        for bus in reached:
            for element in touching[bus]:
                for terminal, other in enumerate(element.buses):
                    if other not in levels:
                        levels[other] = _level_beyond(
                            element, element.buses.index(bus), terminal, levels[bus]
                        )
                        reached.append(other)
    return levels


def _level_beyond(element: Element, near: int, far: int, level: Level) -> Level:
    kvs = _winding_kvs(element) if element.is_transformer else None
    if kvs is None or math.isclose(kvs[near], kvs[far], rel_tol=0.02):
        return level
    return Level(kvs[far], split_phase=element.phases == 1 and element.buses.count(element.buses[far]) == 2)


def _winding_kvs(element: Element) -> list[float]:
    return [
        kv * ROOT3 if element.phases == 1 and not {1, 2, 3}.issuperset(nodes) else kv
        for kv, nodes in zip(element.numbers("kvs"), element.nodes, strict=True)
    ]


def add_branches(
    feeder: Feeder, elements: list[Element], levels: dict[str, Level], codes: dict[str, dict[str, Any]]
) -> None:
    switches = [element.values for element in elements if "switchedobj" in element.values and element.enabled]
    switched = {switch["switchedobj"] for switch in switches}
    opened = {switch["switchedobj"] for switch in switches if switch.get("state") == "open"}
    phased: list[Phased] = []
    for element in elements:
        if element.is_transformer:
            found = _transformer(feeder, element)
        elif element.is_series:
            found = _series(feeder, element, levels[element.buses[0]], codes)
        else:
            continue
        if any(0 < count < element.phases for count in element.open_phases):
            feeder.omit("open phases of branches that are otherwise closed", element.label)
        for branch, _, _ in found:
            branch.switchable |= element.label in switched
            branch.status = Status.OPEN if not element.enabled or element.label in opened else branch.status
        phased += found
    feeder.branches += _banks(feeder, phased)


def _series(feeder: Feeder, element: Element, level: Level, codes: dict[str, dict[str, Any]]) -> list[Phased]:
    live = [conductor for conductor, node in enumerate(element.nodes[0]) if node in (1, 2, 3)]
    if not live:
        feeder.omit("neutral conductors and earthing", element.label)
        return []
    # Leaving a neutral out of the admittance matrix earths it at both ends.
    matrix, phases = np.linalg.pinv(element.admittance[np.ix_(live, live)]), len(live)
    own = matrix.trace() / phases
    mutual = (matrix.sum() - matrix.trace()) / max(phases * (phases - 1), 1)
    # Two of three phases are 120 degrees apart; the halves of a split phase, 180.
    ohms = (own - mutual * (0.5 if phases == 2 and not level.split_phase else 1)) * 3 / phases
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
        complex(ohms) / level.kv**2,
        kind="line" if is_line and element.values["switch"] == "no" else "switch",
        status=Status.OPEN if element.phases in element.open_phases else Status.CLOSED,
        rating_kva=phases * level.kv / ROOT3 * amps if rated else UNKNOWN,
        switchable=element.values.get("switch") == "yes",
    )
    if branch.kind == "line":
        _measure(branch, element, code or {})
    else:
        branch.failures_per_year, branch.repair_hours = _failures(element)
    return [(branch, phases, frozenset(element.nodes[0]))]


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


def _transformer(feeder: Feeder, element: Element) -> list[Phased]:
    kvas, resistances = element.numbers("kvas"), np.array(element.numbers("%rs"))
    first, second = np.triu_indices(len(kvas), 1)
    percent = resistances[first] + resistances[second] + 1j * np.array(element.numbers("xscarray"))
    legs = star_legs((percent * 10 / kvas[0]).tolist(), len(kvas))
    ends = []
    for bus in dict.fromkeys(element.buses):
        # The two halves of a centre-tapped winding meet at one bus.
        windings = [winding for winding, other in enumerate(element.buses) if other == bus]
        is_open = all(element.open_phases[winding] == element.phases for winding in windings)
        leg = Branch(
            f"{element.label}.{windings[0] + 1}",
            bus,
            element.label,
            in_parallel(legs[winding] for winding in windings),
            "transformer",
            Status.OPEN if is_open else Status.CLOSED,
            sum(kvas[winding] for winding in windings),
        )
        ends.append(leg)
    ends[0].failures_per_year, ends[0].repair_hours = _failures(element)
    if len(ends) == 1:
        feeder.omit("earthing transformers", element.label)
        return []
    if len(ends) == 2:
        near, far = ends
        whole = replace(near, name=element.label, to_bus=far.from_bus, status=max(near.status, far.status))
        whole.impedance += far.impedance
        whole.rating_kva = min(near.rating_kva, far.rating_kva)
        ends = [whole]
    else:
        feeder.buses[element.label] = Bus(feeder.buses[element.buses[0]].kv)
        feeder.assume("A transformer between three or more buses is a star of branches around an added bus.")
    return [(branch, element.phases, frozenset(element.nodes[0])) for branch in ends]


def _banks(feeder: Feeder, phased: list[Phased]) -> list[Branch]:
    """Join the elements that carry different phases between two buses: they do not back each other up."""
    banks: list[list[Phased]] = []
    between: dict[tuple[frozenset[str], Status], list[list[Phased]]] = defaultdict(list)
    for branch, phases, nodes in phased:
        beside = between[frozenset((branch.from_bus, branch.to_bus)), branch.status]
        for bank in beside:
            if phases + sum(member[1] for member in bank) <= 3 and all(nodes != member[2] for member in bank):
                bank.append((branch, phases, nodes))
                break
        else:
            banks.append([(branch, phases, nodes)])
            beside.append(banks[-1])
    for bank in (bank for bank in banks if len(bank) > 1):
        first, members = bank[0][0], [member[0] for member in bank]
        first.impedance = in_parallel(member.impedance for member in members)
        first.rating_kva = sum(member.rating_kva for member in members)
        rates = [member.failures_per_year for member in members if member.failures_per_year >= 0]
        first.failures_per_year = sum(rates) if rates else UNKNOWN
        first.switchable = all(member.switchable for member in members)
        first.name = "+".join([first.name, *(member.name.split(".", 1)[-1] for member in members[1:])])
        feeder.assume("Elements on different phases between two buses are one line, their names joined by +.")
    return [bank[0][0] for bank in banks]
