"""From a plan that fails on the case's states to the cuts and states that rule it out of a lean model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.dispatch.islands import restrict
from mgcompile.dispatch.objectives import keeps_limits
from mgcompile.dispatch.screening import screen
from mgcompile.model.lean import Lean, Nogood, only
from mgcompile.model.upper import roots
from mgcompile.presolve.bits import mask_of, members
from mgcompile.presolve.graph import Piece
from mgcompile.presolve.propagation import Box
from mgcompile.search.oracle import IslandOracle

EFFORT_PER_CUT = 2000.0  # in the oracle's units
STATES_PER_ISLAND = (1, 2, 4)

# A fact about an island: it holds a node, it lacks a node, or an edge is open.
HOLDS, LACKS, OPEN = range(3)
Fact = tuple[int, int]


def separate(oracle: IslandOracle, closed: Bools, known: Lean) -> Lean:
    """`known` with a cut for each failing island. The plan must keep the upper level's rules.

    Each cut rules out this plan, and there are only so many plans, so the loop around this always ends.
    """
    graph, more = oracle.graph, Lean(())
    plan = graph.layout(closed)
    for piece in plan:
        if not oracle.holds(piece):
            explained = oracle.rules.tighten(
                Box(piece.nodes, piece.nodes), graph.inside(piece.nodes) & ~piece.edges
            )
            states = _hard_states(oracle, piece, known) if explained else ()
            more = more.joined(Lean(states, (_cut(oracle, piece, closed),)))
    return known.joined(more if more.cuts else Lean((), (Nogood.of_plan(closed),)))


def _cut(oracle: IslandOracle, piece: Piece, closed: Bools) -> Nogood:
    """As few facts about the island as still refute it, so that the cut covers many other plans too."""
    graph = oracle.graph
    root = next(n for n in graph.node_of[roots(graph.case)[0].members].tolist() if piece.nodes >> n & 1)
    beside = mask_of(graph.spread(piece.nodes, graph.everything, 0, barrier=graph.everything))
    opened = graph.optional & ~mask_of(np.flatnonzero(closed[graph.line]).tolist())
    inner_first = graph.spread(1 << root, piece.nodes, 0)
    # Earlier facts are dropped first. Where a border lies says least; which units are apart says most.
    facts = [
        *((LACKS, node) for node in members(beside & ~graph.unit_nodes)),
        *((HOLDS, node) for node in reversed(inner_first)),
        *((OPEN, edge) for edge in members(opened)),
        *((LACKS, node) for node in members(graph.unit_nodes & ~piece.nodes)),
    ]

    def masks(facts: list[Fact]) -> list[int]:
        return [mask_of(item for kind, item in facts if kind == each) for each in (HOLDS, LACKS, OPEN)]

    def refuted(facts: list[Fact]) -> bool:
        held, lacked, banned = masks(facts)
        may = graph.reach(root, graph.everything & ~lacked, banned).nodes
        return oracle.effort < until and not oracle.may_hold(Box(held | 1 << root, may), banned)

    until = oracle.effort + EFFORT_PER_CUT
    if not refuted(facts):
        around = graph.touching(piece.nodes) & ~piece.edges
        return Nogood(closed=_numbers(graph.lines(piece.edges)), opened=_numbers(graph.lines(around)))
    held, lacked, banned = masks(_fewest(facts, refuted))
    bus = np.unique(graph.node_of, return_index=True)[1]
    return Nogood(
        held=(_root_bus(oracle, root), *bus[list(members(held))].tolist()),
        lacked=tuple(bus[list(members(lacked))].tolist()),
        opened=_numbers(graph.lines(banned)),
    )


def _root_bus(oracle: IslandOracle, node: int) -> int:
    graph = oracle.graph
    return int(graph.case.units.bus[graph.unit_node == node][0])


def _fewest(facts: list[Fact], refuted: Callable[[list[Fact]], bool]) -> list[Fact]:
    """A deletion filter that tries whole runs first. What it returns has been refuted as it stands."""
    needed: list[Fact] = []
    runs = [facts]
    while runs:
        run = runs.pop()
        if not refuted(needed + [fact for later in runs for fact in later]):
            if len(run) > 1:
                runs += [run[len(run) // 2 :], run[: len(run) // 2]]
            else:
                needed += run
    return needed


def _hard_states(oracle: IslandOracle, piece: Piece, known: Lean) -> tuple[int, ...]:
    """The few states that make the island fail, beside those known; none if it takes many."""
    part, states = oracle.part(piece), oracle.states
    own = replace(states, out=states.out[:, part.elements], factors=states.factors[:, part.buses])
    found = screen(part.case, own, oracle.backend, oracle.stop)
    energy = own.hours * (own.factors @ part.case.buses.p_kw)[own.profile]
    order = np.lexsort((-energy, ~found.impossible))
    hard = [
        int(state) for state in order[(found.hard | found.impossible)[order]] if state not in known.states
    ]
    for count in STATES_PER_ISLAND:
        kept = restrict(only(states, [*known.states, *hard[:count]]), part)
        if hard and not keeps_limits(part.case, kept, oracle.backend, oracle.stop):
            return tuple(hard[:count])
    return ()


def _numbers(chosen: Bools) -> tuple[int, ...]:
    return tuple(np.flatnonzero(chosen).tolist())
