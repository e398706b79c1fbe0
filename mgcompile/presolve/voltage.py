"""Voltage and ratings on the parts of an island that have no forming unit beyond them.

There the loads alone set the flows. The power flow is linear, so its limits also hold for the mean over the
states of highest load, in which a bus takes at least its demand less all that it may ever lose.

Loads are P + jQ, and impedances r - jx over the voltage range: the real part of a drop may reach 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Complexes, sums
from mgcompile.case.model import OCTAGON
from mgcompile.presolve.bits import from_flags, lowest, mask_of, to_flags
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.supply import LENIENCE
from mgcompile.presolve.traversal import Link, Walk
from mgcompile.states.model import States

MOST_TIES = 8  # on the loops of one island; each may be open or closed, and both are tried


class Sections(NamedTuple):
    """The bridges and settled loops with no unit beyond them. A section is a connected run of these."""

    links: list[Link]
    chords: list[Link]
    section: dict[int, int]  # by a link's later node
    ties: int  # the edges on the loops that may be open


class VoltageDrop:
    def __init__(self, graph: Graph, states: States) -> None:
        self._graph, case = graph, graph.case
        lines, span = case.lines, LENIENCE * (case.v_max - case.v_min) + 1e-7
        self._applies = (
            case.model == "standard" and min(lines.r_ohm.min(initial=0), lines.x_ohm.min(initial=0)) >= 0
        )
        impedance = (lines.r_ohm - 1j * lines.x_ohm) / (1000 * case.base_kv**2 * span)
        beyond, drop = _least_load(graph, states) - _most_injected(graph, states), np.zeros(len(case.buses))
        for bus, feeder, line in graph.folds:
            beyond[feeder] += beyond[bus]
            across = (impedance[line] * beyond[bus]).real - LENIENCE * lines.tap_range[line] / span
            drop[feeder] = max(drop[feeder], drop[bus] + across)
        self._regulators = from_flags(lines.tap_range[graph.line] > 0)
        heads = graph.node_buses
        drawn = beyond[heads].real.clip(0) + 1j * beyond[heads].imag.clip(0)
        rating = LENIENCE * lines.rating_kva[graph.line] + 1e-6
        self._arrays = drawn, drop[heads], impedance[graph.line], rating
        self._drawn, self._folded_drop, self._impedance, self._rating = (a.tolist() for a in self._arrays)
        # A node that injects helps wherever an island may hold it; one that draws counts only once held.
        self._injected: list[complex] = (beyond[heads] - drawn).tolist()

    def carried(self, must: int, may: int, banned: int) -> int:
        """The nodes of `may` that the lines can serve as well as `must`, which holds a unit."""
        return self._carried(must, may, banned, 0) if self._may_bind(may) else may

    def used(self, nodes: int, banned: int) -> tuple[float, list[float]] | None:
        """The share of the voltage range that an island uses, and roughly what each further node adds."""
        if not self._may_bind(nodes):
            return None
        walk = self._walk(nodes, nodes, banned)
        sections = self._sections(walk, nodes, banned)
        drops = self._drops(sections, self._flows(walk, {node: self._drawn[node] for node in walk.order}))
        most = max([0.0, *(drop.real + self._folded_drop[node] for node, drop in drops.items())])
        load = abs(self._arrays[0])
        return most, (most * load / (load[to_flags(nodes, len(load))].sum() or 1.0)).tolist()

    def _carried(self, must: int, may: int, banned: int, closed: int) -> int:
        walk = self._walk(must, may, banned)
        if must & ~walk.nodes:
            return 0
        sections = self._sections(walk, must, banned)
        if ties := sections.ties & ~closed:
            tie = ties & -ties
            kept = self._carried(must, may, banned, closed | tie)
            return kept if kept == may else kept | self._carried(must, may, banned | tie, closed)
        held = self._graph.flags(must)
        loads = {node: self._injected[node] + held[node] * self._drawn[node] for node in walk.order}
        flows = self._flows(walk, loads)
        drops = {node: z.real + self._folded_drop[node] for node, z in self._drops(sections, flows).items()}
        excluded = self._overloaded(walk, sections, held, flows, drops)
        excluded |= self._too_heavy(sections, held, drops)
        return 0 if must & excluded else may & ~excluded

    def _overloaded(
        self,
        walk: Walk,
        sections: Sections,
        held: list[bool],
        flows: dict[int, complex],
        drops: dict[int, float],
    ) -> int:
        """Nodes whose own bridge or, in a section without loops, own voltage breaks its limit."""
        bridge, meshed = (
            self._graph.edge_flags(walk.bridges),
            {sections.section[c[1]] for c in sections.chords},
        )
        path: dict[int, complex] = {}
        further: dict[int, float] = {}  # the drop from the nodes on the path that are not yet held
        excluded = []
        for parent, child, edge in sections.links:
            added = 0j if held[child] else self._drawn[child]
            path[child] = path.get(parent, 0) + self._impedance[edge]
            further[child] = further.get(parent, 0) + (path[child] * added).real
            p, q = (flows[child] + added).real, (flows[child] + added).imag
            too_low = drops[child] + further[child] > 1 and sections.section[child] not in meshed
            if too_low or (bridge[edge] and max(p + OCTAGON * q, OCTAGON * p + q) > self._rating[edge]):
                excluded.append(child)
        return mask_of(excluded)

    def _too_heavy(self, sections: Sections, held: list[bool], drops: dict[int, float]) -> int:
        """Nodes that, with their paths, would take the lowest voltage among those held out of range."""
        worst = {sections.section[node]: node for node in sorted(drops, key=drops.__getitem__) if held[node]}
        # By reciprocity, the drops from a unit load at a node say how each load lowers that node.
        flows = dict.fromkeys(sections.section, 0j)
        parent_of = {child: parent for parent, child, _ in sections.links}
        for node in worst.values():
            while node in parent_of:
                flows[node], node = 1, parent_of[node]
        effect = self._drops(sections, flows)
        # Around a loop of unlike lines a load can raise a voltage, and then leaving it out proves nothing.
        unsure = {sections.section[node] for node, z in effect.items() if min(z.real, -z.imag) < -1e-15}
        total: dict[int, float] = {}
        for parent, child, _ in sections.links:
            if (section := sections.section[child]) in worst and section not in unsure:
                added = 0 if held[child] else (effect[child] * self._drawn[child]).real
                total[child] = total.get(parent, drops[worst[section]]) + added
        return mask_of(node for node, drop in total.items() if drop > 1)

    def _walk(self, must: int, may: int, banned: int) -> Walk:
        return self._graph.reach(lowest(must & self._graph.unit_nodes), may, banned)

    def _sections(self, walk: Walk, must: int, banned: int) -> Sections:
        """A loop is settled once the island must hold all of its block, which has few ties.

        A regulator sets the voltage anew, so its block ends a section.
        """
        graph = self._graph
        held, fed, head = map(graph.flags, (must, graph.holding(graph.forming, banned), walk.heads))
        block: dict[int, int] = {}
        for parent, child, _ in walk.links:
            block[child] = child if head[child] else block[parent]
        for parent, child, _ in reversed(walk.links):
            fed[parent] |= fed[child]
        ties = {block[node]: 0 for _, node, _ in walk.chords if not fed[block[node]]}
        regulator = graph.edge_flags(self._regulators)
        unsettled = {block[node] for _, node, edge in walk.links + walk.chords if regulator[edge]}
        for _, node, edge in walk.links + walk.chords if ties else ():
            if block[node] in ties:
                ties[block[node]] |= graph.optional & 1 << edge
                if not held[node]:
                    unsettled.add(block[node])
        taken = 0
        for first, edges in ties.items():
            if first in unsettled or (taken | edges).bit_count() > MOST_TIES:
                unsettled.add(first)
            else:
                taken |= edges
        links, chords = (
            [link for link in group if not fed[block[link[1]]] and block[link[1]] not in unsettled]
            for group in (walk.links, walk.chords)
        )
        section: dict[int, int] = {}
        for parent, child, _ in links:
            section[child] = section.get(parent, child)
        return Sections(links, chords, section, taken)

    def _flows(self, walk: Walk, loads: dict[int, complex]) -> dict[int, complex]:
        """By node, what its link would carry with every chord open."""
        for parent, child, _ in reversed(walk.links):
            loads[parent] += loads[child]
        return loads

    def _drops(self, sections: Sections, flows: dict[int, complex]) -> dict[int, complex]:
        links, chords = sections.links, sections.chords
        across = [self._impedance[edge] * flows[child] for _, child, edge in links]
        if chords:
            place = {child: index for index, (_, child, _) in enumerate(links)}
            loops = np.zeros((len(chords), len(links)))
            for loop, (first, node, _) in zip(loops, chords, strict=True):
                while node != first:
                    loop[place[node]], node = 1, links[place[node]][0]
            own, closing = ([self._impedance[edge] for _, _, edge in group] for group in (links, chords))
            # Least squares, since a loop of switches alone leaves its flow open.
            circulating = np.linalg.lstsq(loops * own @ loops.T + np.diag(closing), loops @ across)[0]
            across = (across - circulating @ loops * own).tolist()
        drops: dict[int, complex] = {}
        for (parent, child, _), drop in zip(links, across, strict=True):
            drops[child] = drops.get(parent, 0) + drop
        return drops

    def _may_bind(self, may: int) -> bool:
        """Whether all of the load at the end of all of the lines would break a limit."""
        graph, (drawn, folded_drop, impedance, rating) = self._graph, self._arrays
        nodes, edges = (
            to_flags(may, graph.size),
            to_flags(graph.inside(may) & ~graph.candidate_units, len(graph.line)),
        )
        load = drawn[nodes].sum()
        drop = (impedance[edges].sum() * load).real + folded_drop[nodes].max()
        return bool(self._applies and (drop > 1 or load.real + load.imag > rating[edges].min(initial=np.inf)))


def _most_injected(graph: Graph, states: States) -> Complexes:
    """By bus, from its capacitors and following units, candidates included."""
    buses, units = graph.case.buses, graph.case.units
    available = 1.0 if states.available is None else states.available.max(axis=0)
    p_kw, q_kvar = (
        sums(units.bus, most * ~units.forming, len(buses))
        for most in (units.p_max_kw * available, units.q_max_kvar.clip(0))
    )
    return p_kw + 1j * (q_kvar + buses.capacitor_kvar)


def _least_load(graph: Graph, states: States) -> Complexes:
    """Each bus's least mean load, over as many of the highest load levels as make the sum greatest."""
    buses = graph.case.buses
    # An edge that is out may open a loop, so such states are left out.
    whole = states.out[:, graph.line].sum(axis=1)[states.outage] == 0
    hours = sums(states.profile, states.hours * whole, len(states.factors))
    order = np.argsort(-states.factors @ buses.p_kw, kind="stable")
    span = np.cumsum(hours[order]).clip(1e-12)[:, None]
    demand = np.cumsum(hours[order, None] * states.factors[order], axis=0)
    may_lose = LENIENCE * buses.loep_max * states.demand_hours
    least = np.maximum(demand - may_lose, 0) * (buses.p_kw > 0) / span
    levels = np.argmax(least @ buses.p_kw)
    shares = np.array([least[levels], demand[levels] / span[levels]])
    return (shares * buses.p_kw).min(axis=0) + 1j * (shares * buses.q_kvar).min(axis=0)
