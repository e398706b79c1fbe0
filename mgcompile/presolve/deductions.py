"""What the search's rules say about every feasible plan, gathered for the rows of a tightened model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, islice

from mgcompile.case.model import Case
from mgcompile.plan.choices import without_choices
from mgcompile.plan.topology import spendable
from mgcompile.presolve.bits import lowest, mask_of, members
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.propagation import Box, Propagator
from mgcompile.presolve.routes import Route, supply_routes
from mgcompile.presolve.seeds import Seeds
from mgcompile.runtime.stopping import Stop
from mgcompile.states.model import States

# Work is counted, never timed, so that the same input gives the same file.
BRIEF, THOROUGH = 100_000, 5_000_000
MOST_SEEDS, PARTNERS = 1500, 4


@dataclass(frozen=True, eq=False)
class Deductions:
    rules: Propagator
    reach: list[int]  # by root: the nodes that its island may hold
    gates: list[tuple[int, int, int]]  # (root, node, the nearest node that every path between them passes)
    routes: dict[int, list[Route]]
    seeds: list[int]
    groups: list[int]  # sets of unit nodes that are likely to make an island

    @property
    def graph(self) -> Graph:
        return self.rules.graph


def deduce(
    case: Case,
    states: States,
    root_buses: Sequence[int],
    firm: Sequence[bool],
    steps: int,
    stop: Stop | None = None,
) -> Deductions:
    """An island's root comes before each `firm` one of `root_buses` that it holds.

    Candidate units count as built, which asks less of every island. Raises `Stopped` when `stop` is due.
    """
    stop, graph = stop or Stop(), Graph(without_choices(case))
    rules, banned = Propagator(graph, states, stop), graph.dearer_than(spendable(case))
    sites = graph.node_of[list(root_buses)].tolist()
    reach, gates = [], []
    for root, site in enumerate(sites):
        stop.check()
        earlier = mask_of(compress(sites[:root], firm))
        boxes = rules.tighten(Box(1 << site, graph.everything & ~earlier), banned)
        reach.append(boxes[0].may if boxes else 0)
        passed = 0
        # The walk lists inner gates first.
        for gate, beyond in graph.reach(site, reach[-1], banned).gates if boxes else ():
            gates += [(root, node, lowest(gate)) for node in members(beyond & ~passed) if gate != 1 << site]
            passed |= beyond

    seeds = Seeds(rules, graph.der_nodes, banned)
    for _ in range(steps // (500 + 10 * graph.size)):
        if seeds.growing and len(seeds) < MOST_SEEDS:
            stop.check()
            seeds.grow()
    least = seeds.least()

    groups = {seed & graph.unit_nodes for seed in least[: PARTNERS * len(sites)]}
    for site in sites:
        near = graph.spread(1 << site, graph.everything, banned, barrier=graph.unit_nodes)
        partners = islice((node for node in near if graph.unit_nodes >> node & 1), PARTNERS)
        groups |= {1 << site | 1 << node for node in (site, *partners)}
    routes = supply_routes(graph, rules.supply, spendable(case), steps, stop)
    return Deductions(rules, reach, gates, routes, least, sorted(groups))
