"""From a plan that fails on the case's states to the cuts and states that rule it out of a lean model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import Subnetwork, extract, restrict
from mgcompile.dispatch.objectives import keeps_limits
from mgcompile.dispatch.screening import screen
from mgcompile.model.island_rules import root_units, roots
from mgcompile.model.lean import Lean, Nogood, only, whole_windows
from mgcompile.plan import topology
from mgcompile.plan.choices import without_choices
from mgcompile.presolve.bits import mask_of, members
from mgcompile.presolve.graph import Graph, Partition, Piece
from mgcompile.presolve.propagation import Box
from mgcompile.runtime.stopping import Stop
from mgcompile.search.oracle import IslandOracle
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

EFFORT_PER_CUT = 2000.0  # in the oracle's units
STATES_PER_ISLAND, MOST_CELLS = (1, 2, 4), 20_000  # and the most state-bus pairs that those may add
KEPT_ORACLES = 8  # one for each choice of units

# A fact about an island: it holds a node, it lacks a node, or an edge is open.
HOLDS, LACKS, OPEN = range(3)
Fact = tuple[int, int]


class PlanChecker:
    """Tests plans that keep the upper level's rules on all states, and remembers each island's verdict."""

    def __init__(self, case: Case, states: States, backend: Backend) -> None:
        self._case, self._states, self._backend = case, states, backend
        self._stop = Stop()  # of the call under way
        self._oracle_for = lru_cache(KEPT_ORACLES)(self._new_oracle)

    def failing(self, u: Bools, stop: Stop) -> list[Case]:
        """The islands that break a limit."""
        oracle = self._oracle(u, stop)
        return [oracle.part(piece).case for piece in self._pieces(oracle, u) if not oracle.holds(piece)]

    def separate(self, u: Bools, known: Lean, stop: Stop) -> Lean:
        """`known` with a cut for each failing island.

        Each cut rules out this plan, and there are only so many plans, so a loop around this always ends.
        """
        oracle, more = self._oracle(u, stop), Lean(())
        for piece in self._pieces(oracle, u):
            if not oracle.holds(piece):
                opened = oracle.graph.inside(piece.nodes) & ~piece.edges
                needs_an_lp = oracle.rules.tighten(Box(piece.nodes, piece.nodes), opened)
                states = _hard_states(oracle, piece, known) if needs_an_lp else ()
                more = more.joined(Lean(states, (self._cut(oracle, piece, u),)))
        return known.joined(more if more.cuts else Lean((), (Nogood.of_plan(u),)))

    def _cut(self, oracle: IslandOracle, piece: Piece, u: Bools) -> Nogood:
        """A cut for the units that are built, which lapses if more are where the island may reach."""
        case, graph, present = self._case, oracle.graph, topology.present_units(self._case, u)
        root_buses = roots(case)[0].members
        root = int(np.argmax(graph.buses(piece.nodes)[root_buses] & (root_units(case) @ present)))
        cut, reach = _cut(oracle, piece, topology.closed_lines(case, u), int(graph.node_of[root_buses[root]]))
        units = case.units
        near, built = graph.buses(reach)[units.bus[units.candidates]], present[units.candidates]
        # Leaving a unit out helps only if it must run.
        forced = (units.p_min_kw > 0) | (units.q_min_kvar > 0) | (units.q_max_kvar < 0)
        entries = len(case.lines) + np.arange(len(near))
        return cut._replace(
            closed=cut.closed + tuple(entries[near & built & forced[units.candidates]].tolist()),
            opened=cut.opened + tuple(entries[near & ~built].tolist()),
            root=root,
        )

    def _pieces(self, oracle: IslandOracle, u: Bools) -> Partition:
        return oracle.graph.layout(topology.closed_lines(self._case, u))

    def _oracle(self, u: Bools, stop: Stop) -> IslandOracle:
        self._stop = stop
        oracle = self._oracle_for(tuple(u[len(self._case.lines) :].tolist()))
        oracle.stop = stop
        return oracle

    def _new_oracle(self, built: tuple[bool, ...]) -> IslandOracle:
        case = self._case
        whole = extract(
            case, np.ones(len(case.buses), dtype=bool), np.r_[np.ones(len(case.lines)), built] > 0
        )
        return IslandOracle(
            Graph(without_choices(whole.case)), _seen_by(whole, self._states), self._backend, self._stop
        )


def _seen_by(part: Subnetwork, states: States) -> States:
    """The states of a part, none merged, so that each keeps its number."""
    available = None if states.available is None else states.available[:, part.units]
    return replace(
        states, out=states.out[:, part.elements], factors=states.factors[:, part.buses], available=available
    )


def _cut(oracle: IslandOracle, piece: Piece, closed: Bools, root: int) -> tuple[Nogood, int]:
    """As few facts about the island as still refute it, and the nodes that such an island may hold."""
    graph = oracle.graph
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
        return Nogood(
            closed=_numbers(graph.lines(piece.edges)), opened=_numbers(graph.lines(around))
        ), piece.nodes
    held, lacked, banned = masks(_fewest(facts, refuted))
    bus = graph.node_buses
    inside, outside = (tuple(bus[list(members(nodes))].tolist()) for nodes in (held | 1 << root, lacked))
    cut = Nogood(opened=_numbers(graph.lines(banned)), held=inside, lacked=outside)
    return cut, graph.reach(root, graph.everything & ~lacked, banned).nodes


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
    own = _seen_by(part, states)
    found = screen(part.case, own, oracle.backend, oracle.stop)
    energy = own.hours * (own.factors @ part.case.buses.p_kw)[own.profile]
    order = np.lexsort((-energy, ~found.impossible))
    hard = [
        int(state) for state in order[(found.hard | found.impossible)[order]] if state not in known.states
    ]
    for count in STATES_PER_ISLAND:
        added = whole_windows(states, hard[:count])
        if not added or len(added) * len(oracle.graph.node_of) > MOST_CELLS:
            break
        kept = restrict(only(states, sorted({*known.states, *added})), part)
        if not keeps_limits(part.case, kept, oracle.backend, oracle.stop):
            return added
    return ()


def _numbers(chosen: Bools) -> tuple[int, ...]:
    return tuple(np.flatnonzero(chosen).tolist())
