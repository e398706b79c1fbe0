"""Each rule, relaxation and bound must keep every valid plan, and must remove something."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from generate_feeder import generate
from mgcompile.commands.solve import solve
from mgcompile.presolve.bits import from_flags, lowest, mask_of, union
from mgcompile.presolve.propagation import Box, pool_of
from mgcompile.runtime.stopping import Stop
from mgcompile.search import count as count_search
from mgcompile.search.decomposition import new_oracle
from mgcompile.search.heuristic_process import HeuristicProcess
from mgcompile.search.heuristics import PrimalHeuristics
from mgcompile.search.packing import Packing
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.calls import count_calls
from support.random_cases import random_case
from support.tiny_cases import tiny_case

RELIABLE_UNIT = "der,500,0.1,-300,300,0,0"


@contextmanager
def oracle_for(case):
    with open_backend("scip") as backend:
        yield new_oracle(case, build_states(case), backend, Stop(), None)


def nodes_of(graph, *buses):
    return mask_of(int(graph.node_of[graph.case.buses.names.index(bus)]) for bus in buses)


def check_nothing_valid_is_lost(seed):
    case = random_case(seed, tight_voltage=seed % 3 == 1, tight_ratings=seed % 4 == 2, buses=7)
    rng, plans = np.random.default_rng(seed), brute_force.feasible_plans(case, build_states(case))
    with oracle_for(case) as oracle:
        graph = oracle.graph
        packing = Packing(oracle, graph.der_nodes, 0)
        packing.grow(np.inf)
        for closed, _ in plans:
            plan = graph.layout(closed)
            assert (graph.closed(plan) == closed).all()
            assert packing.most() >= brute_force.microgrids(case, closed)
            some = [from_flags(rng.random(graph.size) < 0.4) for _ in range(2 * len(plan))]
            boxes = [
                Box(nodes & known | 1 << lowest(nodes & graph.unit_nodes), nodes | open_)
                for (nodes, _), known, open_ in zip(plan, some[::2], some[1::2], strict=True)
            ]
            banned = graph.optional & ~from_flags(closed[graph.line]) & int(rng.integers(2**20))
            shared = oracle.rules.share(tuple(boxes), graph.everything, banned)
            for piece, box in zip(plan, shared, strict=True):
                assert not box.must & ~piece.nodes
                assert not piece.nodes & ~box.may
                assert oracle.may_hold(box, banned)
                assert oracle.holds(piece)
            pools = oracle.rules.share(pool_of(graph.everything), graph.everything, banned)
            assert union(box.may for box in pools) == graph.everything
            assert all(oracle.may_hold(box, banned) for box in pools)
    return len(plans)


def test_no_rule_removes_a_valid_plan():
    assert sum(map(check_nothing_valid_is_lost, range(16))) > 50


def test_a_node_too_far_to_carry_is_left_to_the_neighbour(tmp_path):
    case = tiny_case(
        tmp_path,
        buses="a,100,0,0.01 b,300,0,0.01 c,300,0,0.01 d,100,0,0.01",
        lines="1,a,b,closed,0,0,900,0,0,0 2,b,c,closed,0,0,900,0,0,0 3,c,d,closed,0,0,900,0,0,0",
        units=f"G1,a,{RELIABLE_UNIT} G2,d,{RELIABLE_UNIT}",
    )
    with oracle_for(case) as oracle:
        graph = oracle.graph
        boxes = (Box(nodes_of(graph, "a"), graph.everything), Box(nodes_of(graph, "d"), graph.everything))
        left, right = oracle.rules.share(boxes, graph.everything, 0)
    assert left == Box(nodes_of(graph, "a", "b"), nodes_of(graph, "a", "b"))
    assert right == Box(nodes_of(graph, "c", "d"), nodes_of(graph, "c", "d"))


def test_units_that_each_need_a_partner_halve_the_bound(tmp_path):
    case = tiny_case(
        tmp_path,
        buses=" ".join(f"{bus},10,0,0.001" for bus in "abcd"),
        lines="1,a,b,closed,0,0,900,0,0,0 2,b,c,closed,0,0,900,0,0,0 3,c,d,closed,0,0,900,0,0,0",
        units=" ".join(f"G{bus},{bus},der,500,0.1,-300,300,7,12" for bus in "abcd"),
    )
    with oracle_for(case) as oracle:
        packing = Packing(oracle, oracle.graph.der_nodes, 0)
        assert packing.most() == 4
        packing.grow(np.inf)
        assert packing.most() == 2


@pytest.mark.parametrize("method", ["decompose", "primal"])
def test_a_tie_that_would_be_overloaded_stays_open(tmp_path, method):
    """Closed, the weak tie takes nearly all of the flow, and Ohm's law cannot be dispatched away."""
    case = tiny_case(
        tmp_path,
        buses="a,0,0, b,400,0,0.01",
        lines="main,a,b,closed,1,1,900,0,0,0 tie,a,b,open,0.01,0.01,50,0,0,0",
        units=f"G,a,{RELIABLE_UNIT}",
    )
    result = solve(case, method=method, verify=False)
    assert (result.status, result.closed_lines) == ("optimal", ["main"])


@pytest.mark.parametrize("method", ["decompose", "primal"])
def test_voltage_alone_forces_a_second_line_to_be_built(tmp_path, method):
    """400 kW through 6 ohms drop 0.139 per unit; through two such lines, 0.069."""
    case = tiny_case(
        tmp_path,
        budget=100,
        buses="a,0,0, b,400,0,0.01",
        lines="old,a,b,closed,6,0,900,0,0,0 weak,a,b,candidate,60,0,900,10,0,0 "
        "new,a,b,candidate,6,0,900,70,0,0",
        units=f"G,a,{RELIABLE_UNIT}",
    )
    result = solve(case, method=method, verify=False)
    assert (result.status, result.built) == ("optimal", ["new"])


def medium_case(seed):
    """Too large for brute force. Few states keep the single MILP within reach."""
    case = generate(16, 4, seed, ties=1, candidates=2, capacity=1.0)
    scenarios = replace(case.scenarios, min_probability=3e-3)
    return replace(case, periods=case.periods[:1], scenarios=scenarios, v_min=0.998, v_max=1.002)


@pytest.mark.parametrize("seed", range(3))
def test_feeders_with_chains_agree_with_the_single_milp(seed, monkeypatch):
    monkeypatch.setattr(PrimalHeuristics, "first_plan", lambda _: None)
    ours, milp = (
        solve(medium_case(seed), method=m, backend="highs", verify=False) for m in ("decompose", "primal")
    )
    assert ours.status == milp.status
    assert (len(ours.microgrids), ours.investment) == (len(milp.microgrids), milp.investment)


def test_a_second_process_changes_no_optimum(monkeypatch):
    case = generate(300, 12, 2)
    alone = solve(case, threads=1, verify=False)
    started = []
    create = HeuristicProcess.__init__
    monkeypatch.setattr(count_search, "EFFORT_BEFORE_PROCESS", 0)
    monkeypatch.setattr(count_search, "BENDERS_SHARE", 0)
    monkeypatch.setattr(
        HeuristicProcess,
        "__init__",
        lambda self, job: (create(self, job), started.append(self))[0],
    )
    calls = count_calls(monkeypatch, (HeuristicProcess, "tell"))
    helped = solve(case, threads=2, verify=False)
    assert calls
    assert alone.status == helped.status == "optimal"
    assert (len(alone.microgrids), alone.investment) == (len(helped.microgrids), helped.investment)
    assert [create.alive for create in started] == [False]
