"""The circuit's voltages at no load, which show each bus's level and each conductor's phase.

Node numbers and winding ratings show neither: a neutral may be node 3, and a winding may be a booster's.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from mgcompile.arrays import Complexes, Ints
from mgcompile.importers.opendss.elements import Element

ROOT3 = math.sqrt(3)
WIRE, SOURCE, LEAKAGE = 1e2, 1e4, 1e-11  # siemens; with no load, only their order of size matters
LIVE_KV = 0.02
NAMEPLATE_TOLERANCE = 0.003


class NoLoadVoltages:
    """In kV to earth, at neutral taps, with the ties closed that reach what is otherwise dead."""

    def __init__(self, elements: list[Element]) -> None:
        rated = {kv for e in elements if e.is_transformer for kv in e.numbers("kvs")}
        rated |= {e.number("basekv") for e in elements if e.kind == "vsource"}
        self._nameplates = np.outer(sorted(rated), [1, 1 / ROOT3, 1 / 2, 1 / 2 / ROOT3]).ravel()
        self._kv = _solve(elements)
        self._patterns: dict[tuple[bytes, bool], Complexes] = {}
        nodes: dict[str, set[int]] = defaultdict(set)
        for element in (element for element in elements if element.nodes is not None):
            for bus, terminal in zip(element.buses, element.nodes, strict=True):
                nodes[bus].update(
                    terminal[: element.phases if element.kind == "autotrans" else None].tolist()
                )
        levels = {
            bus: ROOT3 * np.abs(self.phases(np.array(sorted({0, *at})))).max() for bus, at in nodes.items()
        }
        self.live_buses = {bus for bus, kv in levels.items() if kv}
        self.levels = _with_dead_buses({bus: float(kv) for bus, kv in levels.items() if kv}, elements)

    def at(self, nodes: Ints) -> Complexes:
        return self._kv[nodes]

    def phases(self, nodes: Ints, *, two_wire: bool = False) -> Complexes:
        """For each node, the voltage at which it carries its share of a balanced load; 0 for a neutral."""
        kv = self._kv[nodes].round(5)
        key = kv.tobytes(), two_wire
        if key not in self._patterns:
            self._patterns[key] = self._nominal(_working_voltages(kv, two_wire))
        return self._patterns[key]

    def numbered_phases(self, element: Element) -> Complexes:
        """Where nothing is live, nodes 1 to 3 are taken for the phases."""
        nodes = element.bus_nodes[0]
        return (
            np.isin(nodes, (1, 2, 3))
            * np.exp(-2j * np.pi / 3 * nodes)
            * self.levels[element.buses[0]]
            / ROOT3
        )

    def _nominal(self, kv: Complexes) -> Complexes:
        """Rounded to the ratings and angles that they stand for."""
        size = np.abs(kv)
        nearest = self._nameplates[np.abs(size[:, None] - self._nameplates).argmin(axis=1)]
        size = np.where(np.abs(nearest - size) <= NAMEPLATE_TOLERANCE * size, nearest, size)
        twelfths = np.round((np.angle(kv) - np.angle(kv[size.argmax()])) * 6 / np.pi)
        return size * np.exp(1j * (np.angle(kv[size.argmax()]) + twelfths * np.pi / 6))


def _working_voltages(kv: Complexes, two_wire: bool) -> Complexes:
    triangles = []
    for corners in combinations(dict.fromkeys(kv.tolist()), 3):
        sides = [abs(a - b) for a, b in combinations(corners, 2)]
        if min(sides) > max(0.9 * max(sides), LIVE_KV):
            triangles.append((sum(sides), corners))
    if triangles:  # three phases, wherever they are earthed
        perimeter, corners = max(triangles, key=lambda triangle: triangle[0])
        kv = kv - sum(corners) / 3
        return kv * (np.abs(kv) > 0.8 * perimeter / 3 / ROOT3)
    if two_wire:
        kv = kv - kv.mean()
    return kv * (np.abs(kv) > max(np.abs(kv).max() / 4, LIVE_KV))


def _solve(elements: list[Element]) -> Complexes:
    size = 1 + max((e.nodes.max() for e in elements if e.nodes is not None), default=0)
    amps = np.zeros(size, dtype=complex)
    blocks: list[tuple[Ints, Any]] = [(np.zeros(1, dtype=int), np.ones((1, 1)))]
    for element in _energising(elements):
        wires = np.kron([[1, -1], [-1, 1]], np.eye(element.nodes.shape[1]))
        if element.kind == "vsource":
            matrix = SOURCE * wires
            np.add.at(amps, element.nodes, SOURCE * np.outer([1, -1], source_kv(element)))
        elif element.is_transformer:
            matrix = element.admittance
        else:
            matrix = wires * (WIRE if element.is_series else min(np.abs(element.admittance).max(), WIRE))
        blocks.append((element.nodes.ravel(), matrix))
    rows = np.concatenate([np.repeat(nodes, len(nodes)) for nodes, _ in blocks])
    columns = np.concatenate([np.tile(nodes, len(nodes)) for nodes, _ in blocks])
    values = np.concatenate([np.ravel(matrix) for _, matrix in blocks]).astype(complex)
    whole = csc_array((values, (rows, columns)), shape=(size, size)) + LEAKAGE * eye_array(size)
    return np.r_[0, splu(whole[1:, 1:].tocsc()).solve(amps[1:])] if size > 1 else amps


def source_kv(source: Element) -> Complexes:
    count, turn = source.phases, {"n": 1, "z": 0}.get(source.values["sequence"][:1], -1)
    size = source.number("basekv") / (2 * math.sin(math.pi / count) if count > 1 else 1)
    degrees = source.number("angle") + turn * 360 / count * np.arange(count)
    return (size * np.exp(1j * np.radians(degrees))).astype(complex)


def _energising(elements: list[Element]) -> list[Element]:
    """What is in service and sets voltages, and then just enough ties to reach the rest."""
    sources = [e for e in elements if e.kind == "vsource" and e.in_service]
    earthing = [e for e in elements if e.kind in ("line", "reactor") and not e.is_series and e.in_service]
    chosen = sources + [element for element in earthing if element.phases == 1 or element.kind == "line"]
    joined = DisjointSet(bus for element in elements for bus in element.buses)
    for source in sources:
        joined.merge(source.buses[0], sources[0].buses[0])
    ties = set()
    for element in sorted((e for e in elements if e.is_branch), key=lambda e: not e.in_service):
        if sum(joined.merge(element.buses[0], bus) for bus in element.buses) and not element.in_service:
            ties.add(frozenset(element.buses))
        if element.in_service or frozenset(element.buses) in ties:  # a tie may be one switch for each phase
            chosen.append(element)
    return chosen


def _with_dead_buses(levels: dict[str, float], elements: list[Element]) -> dict[str, float]:
    """A bus that no source reaches has the level of its winding, or else of its neighbour."""
    neighbours = defaultdict(list)
    for element in (element for element in elements if element.is_series):
        neighbours[element.buses[0]].append(element.buses[1])
        neighbours[element.buses[1]].append(element.buses[0])
    seeds = list(levels.items())
    for element in (element for element in elements if element.is_transformer):
        for bus, kv, nodes in zip(element.buses, element.numbers("kvs"), element.bus_nodes, strict=True):
            seeds.append((bus, kv * ROOT3 if element.phases == 1 and not {1, 2, 3} >= set(nodes) else kv))
    supply = [e.number("basekv") * (ROOT3 if e.phases == 1 else 1) for e in elements if e.kind == "vsource"]
    seeds += [(bus, (seeds[0][1] if seeds else supply[0])) for element in elements for bus in element.buses]
    for seed, kv in seeds:
        levels.setdefault(seed, kv)
        for bus in (reached := [seed]):
            for other in neighbours.pop(bus, ()):
                if other not in levels:
                    levels[other] = levels[bus]
                    reached.append(other)
    return levels


def balanced_impedance(ohms: Complexes, kv: Complexes) -> complex:
    """Per unit on 1 MVA: what gives the loss and drop of the matrix `ohms`, for a balanced load at `kv`."""
    return complex(np.vdot(kv, ohms @ kv) / np.vdot(kv, kv).real ** 2)
