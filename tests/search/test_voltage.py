"""The voltage rule, against the brute force's own LP."""

from dataclasses import replace

import numpy as np
import pytest

from mgcompile.presolve.bits import from_flags, lowest
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.voltage import VoltageDrop
from mgcompile.states.build import build_states
from support import brute_force
from support.random_cases import random_case
from support.tiny_cases import tiny_case

UNIT = "G,a,der,5000,0.1,-3000,3000,0,0"


def carried(case, must):
    graph = Graph(case)
    held = from_flags(np.bincount(graph.node_of, np.isin(case.buses.names, list(must))) > 0)
    kept = VoltageDrop(graph, build_states(case)).carried(held, graph.everything, 0)
    return "".join(np.array(case.buses.names)[graph.buses(kept)])


def check_valid_islands_stay(seed):
    """Few units and a narrow band, so that voltage decides. Returns how many plans the rule refuted."""
    case = random_case(seed, buses=6, extra_lines=3, ders=1, model="standard", tight_ratings=seed % 4 == 0)
    rng, band = np.random.default_rng(seed), [0.004, 0.008, 0.015][seed % 3]
    case = replace(case, v_min=1 - band, v_max=1 + band, budget=1e6)
    states, graph, refuted = build_states(case), Graph(case), 0
    rule = VoltageDrop(graph, states)
    valid = {closed.tobytes() for closed, _ in brute_force.feasible_plans(case, states)}
    for closed in brute_force.legal_plans(case):
        for nodes, edges in graph.layout(closed):
            opened = graph.inside(nodes) & ~edges
            if closed.tobytes() not in valid:
                refuted += rule.carried(nodes, nodes, opened) != nodes
                continue
            assert rule.carried(nodes, nodes, opened) == nodes
            root, some = lowest(nodes & graph.unit_nodes), from_flags(rng.random(graph.size) < 0.7)
            banned = opened & int(rng.integers(2**20))
            may = graph.reach(root, nodes | int(rng.integers(graph.everything)), banned).nodes
            assert not nodes & ~rule.carried(nodes & some | 1 << root, may, banned)
    return refuted * bool(valid)


def test_no_valid_island_is_lost():
    assert sum(map(check_valid_islands_stay, range(12))) > 10


@pytest.mark.parametrize("status", ["open", "closed"])
def test_a_loop_shares_the_drop(tmp_path, status):
    """400 kW through 6 ohms drop 0.139 per unit, and the range is 0.1."""
    buses, old = "a,0,0, b,400,0,0.01", "old,a,b,closed,6,0,900,0,0,0"
    lines = f"{old} new,a,b,{status},{{}},0,900,0,0,0"
    assert carried(tiny_case(tmp_path, buses=buses, lines=lines.format(6), units=UNIT), "ab") == "ab"
    assert carried(tiny_case(tmp_path, buses=buses, lines=lines.format(60), units=UNIT), "ab") == ""


def test_a_node_that_would_pull_a_held_one_too_low_is_left_out(tmp_path):
    """With b and c held, c is 0.092 below a. Bus d would be only 0.069 below, but c then 0.116."""
    case = tiny_case(
        tmp_path,
        budget=10,
        buses="a,0,0, b,0,0, c,400,0,0.001 d,200,0,0.001",
        lines="1,a,b,closed,2,0,900,0,0,0 2,b,c,candidate,2,0,900,1,0,0 3,b,d,candidate,0,0,900,1,0,0",
        units=UNIT,
    )
    assert carried(case, "abc") == "abc"
    assert carried(case, "ab") == "abcd"


@pytest.mark.parametrize("status", ["closed,1,9,900,0", "candidate,1,9,900,1"], ids=["folded", "edge"])
def test_a_regulator_or_a_capacitor_makes_room(tmp_path, status):
    """The second line drops 0.127 per unit, of which 0.104 is from its 200 kvar."""
    lines = f"1,a,b,candidate,0,0,900,1,0,0 2,b,c,{status},0,0"
    case = tiny_case(tmp_path, budget=10, buses="a,0,0, b,0,0, c,400,200,0.001", lines=lines, units=UNIT)
    regulated = replace(case, lines=replace(case.lines, tap_range=np.array([0, 0.05])))
    compensated = replace(case, buses=replace(case.buses, capacitor_kvar=np.array([0, 0, 100.0])))
    assert [carried(each, "abc") for each in (case, regulated, compensated)] == ["", "abc", "abc"]
