"""A conflict must exclude the grouping that it came from, and no valid plan."""

from itertools import pairwise

import numpy as np
import pytest

from generate_feeder import generate
from mgcompile.commands.solve import solve
from mgcompile.presolve.bits import from_flags, members, union
from mgcompile.runtime.stopping import Stop
from mgcompile.search.conflicts import Subproblem
from mgcompile.search.decomposition import new_oracle
from mgcompile.search.master import Master
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.random_cases import random_case
from support.search_methods import benders_alone, tree_alone
from support.tiny_cases import tiny_case


def finish(steps):
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def excludes(conflict, groups, built):
    def matches(box):
        parts = [group for group in groups if group & box.must]
        return union(parts) == box.must and (box.pool or len(parts) == 1)

    return not built & conflict.banned and all(map(matches, conflict.boxes))


def check_conflicts(seed):
    tight = {"tight_voltage": seed % 3 == 1, "tight_ratings": seed % 4 == 2}
    case, rng = random_case(seed, buses=7, ders=4, **tight), np.random.default_rng(seed)
    states, found = build_states(case), 0
    with open_backend("highs") as backend:
        oracle = new_oracle(case, states, backend, Stop(), None)
        graph, valid = oracle.graph, []
        for closed, _ in brute_force.feasible_plans(case, states):
            groups = [piece.nodes & graph.unit_nodes for piece in graph.layout(closed)]
            valid.append((groups, from_flags(closed[graph.line]) & graph.priced))
        master, units = Master(oracle, graph.ders, 0), list(members(graph.unit_nodes))
        for _ in range(8):
            label = rng.integers(len(units), size=len(units)).tolist()
            groups = [
                union(1 << u for u, own in zip(units, label, strict=True) if own == k) for k in set(label)
            ]
            built = valid[rng.integers(len(valid))][1] if valid else 0
            answer = finish(Subproblem(oracle, 0).solve(groups, built))
            if not isinstance(answer, list):
                assert {piece.nodes & graph.unit_nodes for piece in answer} == set(groups)
                assert brute_force.dispatch_cost(case, states, graph.closed(answer)) is not None
                continue
            for conflict in answer:
                assert excludes(conflict, groups, built)
                assert not any(excludes(conflict, *plan) for plan in valid)
                master.exclude(conflict)
                found += 1
        for count, price in {(sum(bool(g & graph.der_nodes) for g in gs), graph.price(b)) for gs, b in valid}:
            assert master.solve(count, price).least_price <= price
    return found * bool(valid)


def test_no_conflict_excludes_a_valid_plan():
    assert sum(map(check_conflicts, range(6))) > 12


def test_a_conflict_names_only_the_units_beside_its_cause(tmp_path):
    """Bus m needs two units, and only b and c lie next to it."""
    names = "abmcde"
    case = tiny_case(
        tmp_path,
        buses=" ".join(f"{bus},10,0,{0.001 if bus == 'm' else 0.1}" for bus in names),
        lines=" ".join(f"{i}{j},{i},{j},closed,0,0,900,0,0,0" for i, j in pairwise(names)),
        units=" ".join(f"G{bus},{bus},der,500,0.1,-300,300,7,12" for bus in "abcde"),
    )
    with open_backend("highs") as backend:
        oracle = new_oracle(case, build_states(case), backend, Stop(), None)
        alone = [1 << node for node in members(oracle.graph.unit_nodes)]
        (conflict,) = finish(Subproblem(oracle, 0).solve(alone, 0))
    inside = oracle.graph.buses(union(box.must for box in conflict.boxes))
    assert np.array(case.buses.names)[inside].tolist() == ["b", "c"]


@pytest.mark.parametrize("seed", range(2))
def test_benders_and_the_tree_agree_beyond_brute_force(seed, monkeypatch):
    case = generate(120, 8, seed)
    with monkeypatch.context() as patch:
        steps = benders_alone(patch)
        by_benders = solve(case, verify=False, threads=1)
    turns = tree_alone(monkeypatch)
    by_tree = solve(case, verify=False, threads=1)
    assert steps
    assert turns
    assert by_benders.status == by_tree.status == "optimal"
    assert (by_benders.bound, by_benders.investment) == (by_tree.bound, by_tree.investment)
