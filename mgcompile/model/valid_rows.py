"""Rows that hold for every feasible plan, and that tell a solver what the plain model's relaxation cannot."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mgcompile.arrays import Bools, Floats, Ints, distinct_rows
from mgcompile.case.model import Case
from mgcompile.model.draft import Draft, Entries, positions
from mgcompile.model.island_rules import Leader, Network, add_island_rules, firm_roots, roots
from mgcompile.model.layout import Axis, Block
from mgcompile.model.lean import Nogood
from mgcompile.model.upper import switching_range
from mgcompile.presolve.bits import mask_of, to_flags
from mgcompile.presolve.deductions import Deductions, deduce
from mgcompile.runtime.stopping import Stop
from mgcompile.states.model import States
from mgformats import Sense

VALID = "valid"  # stands in a block for the number of an equation
SMALLEST = 2.0**-20  # a knapsack's coefficients are multiples of this, rounded so as to loosen it


@dataclass(frozen=True, eq=False)
class Tightening:
    """The rules of a plan, on the network with its dead ends folded, and the valid rows."""

    case: Case
    found: Deductions
    cuts: tuple[Nogood, ...] = ()

    @classmethod
    def of(cls, case: Case, states: States, steps: int, stop: Stop | None = None) -> Tightening:
        return cls(
            case,
            deduce(case, states, roots(case)[0].members.tolist(), firm_roots(case).tolist(), steps, stop),
        )

    @cached_property
    def network(self) -> Network:
        graph = self.found.graph
        return Network(Axis("node", "bus", graph.node_buses), Axis("edge", "line", graph.line), graph.node_of)

    @cached_property
    def sites(self) -> Ints:
        """Each root's node."""
        return self.network.node_of[roots(self.case)[0].members]

    @cached_property
    def reach(self) -> Bools:
        """Node by root."""
        return _table(self.found.reach, self.found.graph.size).T

    @property
    def must(self) -> Bools:
        must = switching_range(self.case)[0]
        must[: len(self.case.lines)] |= self.found.graph.folded
        return must

    def add(self, draft: Draft, leader: Leader) -> None:
        label = add_island_rules(draft, self.case, self.network, leader, self.reach)
        for family in FAMILIES:
            family(draft, self, leader.root, label)


def gates(draft: Draft, given: Tightening, root: Ints, label: Ints) -> None:
    """An island that holds a node also holds any node that every path from its root passes."""
    island, node, gate = np.array(given.found.gates, dtype=int).reshape(-1, 3).T
    row = np.arange(len(node))
    _at_most(draft, "gate", np.zeros(len(row)), (row, label[node, island], 1), (row, label[gate, island], -1))


def capacity(draft: Draft, given: Tightening, root: Ints, label: Ints) -> None:
    """Over a set of states, an island's units give all the energy that its buses may not lose."""
    graph, case = given.found.graph, given.case
    # The islands that cuts rule out show which other groups a solver will try.
    tried = (mask_of(graph.node_of[list(cut.held)].tolist()) for cut in given.cuts)
    # A unit counts for the island that holds it; a candidate, for one island at most and only if built.
    counts = label[graph.node_of[case.units.bus]]
    if len(candidates := case.units.candidates):
        block = Block(
            "owned",
            VALID,
            (Axis("candidate_unit", "unit", candidates), Axis.every("number", len(root), "root")),
        )
        owned, each = draft.variable(block, 0.0, 1.0), np.arange(len(candidates))
        draft.constrain(
            block, Sense.LE, 0.0, (positions(block), owned, 1.0), (positions(block), counts[candidates], -1.0)
        )
        _at_most(
            draft, "owned_once", 0.0 * each, (each[:, None], owned, 1.0), (each, len(case.lines) + each, -1.0)
        )
        counts[candidates] = owned
    entries: list[Entries] = []
    count = 0
    for group in sorted({*given.found.groups, *(nodes & graph.unit_nodes for nodes in tried)} - {0}):
        island = int(to_flags(group, graph.size)[given.sites].argmax())
        for needed, supplied, rest in _knapsacks(given, group, island):
            entries += [
                (count, label[:, island], needed),
                (count, counts[:, island], -supplied),
                (count, root[island], -rest),
            ]
            count += 1
    _at_most(
        draft,
        "capacity",
        np.zeros(count),
        *((row, column, SMALLEST * np.asarray(steps)) for row, column, steps in entries),
    )


def supply_routes(draft: Draft, given: Tightening, root: Ints, label: Ints) -> None:
    """A node at risk picks a route: its lines close, and only the first of its units can be a root."""
    graph, by_node = given.found.graph, given.found.routes
    routes = [route for found in by_node.values() for route in found]
    owner = np.repeat(np.arange(len(by_node)), [len(found) for found in by_node.values()])
    pick = _shares(draft, "route", len(routes))
    at_risk = Axis("bus_at_risk", "bus", given.network.bus.members[list(by_node)])
    draft.constrain(Block("one_route", VALID, (at_risk,)), Sense.EQ, 1.0, (owner, pick, 1.0))

    # Lines in series are on the same routes, so one column, a stretch, sums those routes for them all.
    edges = _table((route.edges for route in routes), len(graph.line))
    on_routes, on_lines, count = [], [], 0
    for own in (np.flatnonzero(owner == node) for node in range(len(by_node))):
        if len(used := np.flatnonzero(edges[own].any(axis=0))):
            first, which = distinct_rows(edges[own][:, used].T)
            route, stretch = np.nonzero(edges[own][:, used[first]])
            on_routes.append((count + stretch, pick[own[route]], 1.0))
            on_lines.append((count + which, graph.line[used]))
            count += len(first)
    taken = _shares(draft, "stretch", count)
    draft.constrain(_block("stretch", count), Sense.EQ, 0.0, *on_routes, (np.arange(count), taken, -1.0))
    stretch, u = np.hstack([np.zeros((2, 0), dtype=int), *on_lines])
    row = np.arange(len(u))
    _at_most(draft, "route_closed", np.zeros(len(u)), (row, taken[stretch], 1.0), (row, u, -1.0))

    units = _table((route.nodes for route in routes), graph.size)[:, given.sites]
    firm = units & firm_roots(given.case)
    route, later = np.nonzero(units & (firm.cumsum(axis=1) > firm))
    pairs, row = np.unique(owner[route] * len(root) + later, return_inverse=True)
    displaced = (np.arange(len(pairs)), root[pairs % len(root)], 1.0)
    _at_most(draft, "route_root", np.ones(len(pairs)), (row, pick[route], 1.0), displaced)


def seed_packing(draft: Draft, given: Tightening, root: Ints, label: Ints) -> None:
    """Each microgrid contains a seed of its own, and no two of those share a node."""
    holders = _table(given.found.seeds, given.found.graph.size).T
    seed = draft.variable(_block("seed", holders.shape[1]), 0.0, 1.0, integer=True)
    counted = root[roots(given.case)[1]]
    draft.constrain(Block("seed_count", VALID), Sense.LE, 0.0, (0, counted, 1.0), (0, seed, -1.0))
    shared = holders[holders.sum(axis=1) > 1]
    shared = shared[distinct_rows(shared)[0]] if len(shared) else shared
    row, column = np.nonzero(shared)
    _at_most(draft, "seed_overlap", np.ones(len(shared)), (row, seed[column], 1.0))


def cuts(draft: Draft, given: Tightening, root: Ints, label: Ints) -> None:
    """Some fact of each nogood is false."""
    entries: list[Entries] = []
    for row, cut in enumerate(given.cuts):
        entries += [(row, np.array(cut.closed, dtype=int), 1.0), (row, np.array(cut.opened, dtype=int), -1.0)]
        if cut.held:
            held, lacked = (given.network.node_of[list(buses)] for buses in (cut.held, cut.lacked))
            own = label[:, cut.root]
            entries += [(row, own[held], 1.0), (row, own[lacked], -1.0)]
    _at_most(draft, "cut", [len(cut.closed) + len(cut.held) - 1.0 for cut in given.cuts], *entries)


FAMILIES = (gates, capacity, supply_routes, seed_packing, cuts)


def _knapsacks(given: Tightening, group: int, island: int) -> Iterator[tuple[Floats, Floats, float]]:
    """The rows that can bind for the group and that no other implies, scaled in multiples of `SMALLEST`."""
    rules, reach = given.found.rules, given.reach[:, island]
    needed, by_unit, rest = rules.capacity.knapsacks(group)
    needed = needed * reach
    available = by_unit @ rules.capacity.units_at(group) + rest
    weights = needed / available[:, None]
    implies = (weights[:, None] >= weights).all(axis=2)
    implied = (implies & (~implies.T | np.tri(len(weights), k=-1, dtype=bool).T)).any(axis=0)
    within = reach[rules.graph.node_of[given.case.units.bus]]
    for row in np.flatnonzero((weights.sum(axis=1) > 1) & ~implied):
        step = SMALLEST * max(available[row], needed[row].max())
        supplied = np.minimum(by_unit[row], needed[row].sum()) * within
        yield (
            np.floor(needed[row] / step),
            np.ceil(supplied / step),
            np.ceil(min(rest[row], needed[row].sum()) / step),
        )


def _table(masks: Iterable[int], size: int) -> Bools:
    rows = [to_flags(mask, size) for mask in masks]
    return np.array(rows, dtype=bool).reshape(len(rows), size)


def _block(name: str, size: int) -> Block:
    return Block(name, VALID, (Axis.every("number", size, name),))


def _shares(draft: Draft, name: str, count: int) -> Ints:
    return draft.variable(_block(name, count), 0.0, 1.0)


def _at_most(draft: Draft, name: str, rhs: ArrayLike, *terms: Entries) -> None:
    draft.constrain(_block(name, np.size(rhs)), Sense.LE, rhs, *terms)
