"""Purchases, planning rules and the least investment, against brute force."""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings

from mgcompile.case.model import Costs, Rules
from mgcompile.case.reader import load_case
from mgcompile.plan import topology
from mgcompile.presolve.propagation import pool_of
from mgcompile.runtime.stopping import Stop
from mgcompile.search.benders import Benders
from mgcompile.search.branch_and_bound import BranchAndBound
from mgcompile.search.checkpoint import Checkpoint
from mgcompile.search.decomposition import Decomposition, new_oracle
from mgcompile.search.heuristics import PrimalHeuristics
from mgcompile.solvers.interface import Options
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.calls import count_calls
from support.paths import ROOT
from support.random_cases import format2_cases, random_case
from support.tiny_cases import tiny_case

FORMAT2_CASES = sorted(path.parent for path in (ROOT / "tests" / "cases2").glob("*/expected.json"))
# Seeds, with or without storage, whose optimum is another without the rule or the price in their name.
SEEDS = {
    "groups apart": (33, False),
    "groups": (11, True),
    "radial": (114, False),
    "size": (67, True),
    "breakers": (124, False),
}
FINDING_A_PLAN = (PrimalHeuristics, "first_plan"), (BranchAndBound, "run"), (Benders, "step")


@pytest.fixture(scope="module")
def backend():
    with open_backend("highs") as opened:
        yield opened


def oracle_for(case, backend):
    return new_oracle(case, build_states(case), backend, Stop(), None)


def search(oracle, objective="count", least_count=0, gap=0.0, **more):
    options = Options(threads=1, gap=gap)
    return Decomposition(oracle, objective=objective, least_count=least_count, options=options, **more)


def least_investments(case):
    """For at least 0, 1, 2, ... microgrids."""
    states, least = build_states(case), []
    for plan in sorted(brute_force.legal_plans(case), key=lambda plan: brute_force.investment(case, plan)):
        more = brute_force.microgrids(case, plan) + 1 - len(least)
        if more > 0 and brute_force.dispatch_cost(case, states, plan) is not None:
            least += [brute_force.investment(case, plan)] * more
    return least


def check_every_count(case, least, backend):
    oracle = oracle_for(case, backend)
    for count, investment in enumerate(least):
        oracle.plans.clear()
        found = search(oracle, "investment", count).run()
        assert (found.status, found.bound, found.investment_bound) == ("optimal", investment, investment)
        assert brute_force.investment(case, found.closed) == investment
        assert brute_force.microgrids(case, found.closed) >= count
        assert not topology.broken_rules(case, found.closed)
    for objective in "investment", "count":
        assert search(oracle, objective, len(least)).run().status == "infeasible"
    if least:
        found = search(oracle).run()
        assert (found.status, found.bound, found.investment_bound) == ("optimal", len(least) - 1, least[-1])
        assert brute_force.dispatch_cost(case, oracle.states, found.closed) is not None


@pytest.mark.parametrize("folder", FORMAT2_CASES, ids=lambda folder: folder.name)
def test_the_small_cases(folder, backend):
    case, expected = load_case(folder), json.loads((folder / "expected.json").read_text())
    oracle = oracle_for(case, backend)
    found = search(oracle).run()
    assert found.status == expected["status"]
    assert topology.microgrid_count(case, found.closed) == expected["microgrids"]
    assert topology.investment(case, found.closed) == expected["investment"]
    for count, investment in expected["least_investment_for_at_least"].items():
        assert search(oracle, "investment", int(count)).run().bound == investment


@settings(max_examples=6, derandomize=True, deadline=None)
@given(format2_cases(investment=True, buses=5, extra_lines=2))
def test_generated_cases(backend, case):
    check_every_count(case, least_investments(case), backend)


@cache
def solved_by_brute_force(seed, storage):
    case = random_case(seed, investment=True, storage=storage, tight_voltage=seed % 3 == 1)
    return case, least_investments(case)


@pytest.mark.parametrize(("seed", "storage"), SEEDS.values(), ids=SEEDS)
def test_each_way_to_a_proof(seed, storage, backend, method):
    check_every_count(*solved_by_brute_force(seed, storage), backend)


@pytest.mark.parametrize("name", ["build-site", "build-pcc", "build-radial"])
def test_the_spectral_objective_keeps_the_budget_and_the_rules(name, backend):
    case = load_case(ROOT / "tests" / "cases2" / name)
    found = search(oracle_for(case, backend), "spectral").run()
    assert not topology.broken_rules(case, found.closed)
    assert found.bound == pytest.approx(
        brute_force.best_plans(case, build_states(case)).spectral_objective, abs=1e-7
    )


def test_a_checkpoint_keeps_the_built_units(tmp_path, backend, monkeypatch):
    case, path = load_case(ROOT / "tests" / "cases2" / "build-apart"), tmp_path / "search.json"
    first = search(oracle_for(case, backend), checkpoint=Checkpoint(path, case, "count", False)).run()
    assert topology.built_unit_names(case, first.closed)
    resumed = search(oracle_for(case, backend), checkpoint=Checkpoint(path, case, "count", False))
    calls = count_calls(monkeypatch, *FINDING_A_PLAN)
    assert resumed.run().closed.tolist() == first.closed.tolist()
    assert not calls
    assert json.loads(path.read_text())["search"]["built_units"] == topology.built_unit_names(
        case, first.closed
    )


def test_a_site_takes_one_unit_though_two_would_give_two_microgrids(tmp_path, backend, method):
    case = tiny_case(
        tmp_path,
        budget=100,
        buses="a,10,0,0.1 b,10,0,0.1 c,300,0,0.1",
        lines="1,a,b,closed,0,0,900,0,0,0 2,b,c,closed,0,0,900,0,0,0",
        units="Ga,a,der,500,0.1,-300,300,0,0 Gb,b,der,400,0.1,-300,300,0,0 Gc,c,der,50,0.1,-300,300,0,0",
    )
    offers = {
        "is_candidate": np.ones(3, bool),
        "cost": np.array([9.0, 7, 1]),
        "site": np.full(3, "s", object),
    }
    check_every_count(replace(case, units=replace(case.units, **offers)), [7, 7], backend)


def test_an_early_end_gives_a_legal_plan_and_a_true_bound(backend):
    case, least = solved_by_brute_force(*SEEDS["breakers"])
    statuses = set()
    for count, investment in enumerate(least):
        found = search(oracle_for(case, backend), "investment", count, gap=np.inf).run()
        statuses.add(found.status)
        assert found.bound <= investment <= topology.investment(case, found.closed)
        assert topology.microgrid_count(case, found.closed) >= count
        assert not topology.broken_rules(case, found.closed)
    assert "feasible" in statuses


def test_a_start_with_built_units_is_kept(backend, monkeypatch):
    case = load_case(ROOT / "tests" / "cases2" / "build-apart")
    best = search(oracle_for(case, backend)).run().closed
    calls = count_calls(monkeypatch, *FINDING_A_PLAN)
    assert search(oracle_for(case, backend), gap=np.inf).run(best).closed.tolist() == best.tolist()
    assert not calls


def test_a_second_path_supplies_no_radial_island(tmp_path, backend):
    """Bus b bears the outage of both of its lines at once, but not of one."""
    case = tiny_case(
        tmp_path,
        buses="a,0,0, b,10,0,0.001 c,0,0,",
        lines="1,a,b,closed,0,0,900,0,7,12 2,a,c,closed,0,0,900,0,0,0 3,c,b,open,0,0,900,0,7,12",
        units="G,a,der,500,0.1,-300,300,0,0",
    )
    for radial in False, True:
        rules = oracle_for(replace(case, rules=Rules(radial=radial)), backend).rules
        assert (rules.share(pool_of(rules.graph.everything), rules.graph.everything, 0) is None) == radial


@pytest.mark.parametrize("cheap", range(1, 5))
def test_the_border_moves_to_the_cheap_breaker(tmp_path, backend, cheap):
    names = "abcdef"
    case = tiny_case(
        tmp_path,
        budget=100,
        buses=" ".join(f"{bus},10,0,0.1" for bus in names),
        lines=" ".join(f"{i}{j},{i},{j},closed,0,0,900,0,0,0" for i, j in pairwise(names)),
        units=" ".join(f"G{bus},{bus},der,500,0.1,-300,300,0,0" for bus in "af"),
    )
    own = np.where(np.arange(5) == cheap, 2.5, np.nan)
    case = replace(case, lines=replace(case.lines, pcc_cost=own), costs=Costs(pcc=40.0))
    found = search(oracle_for(case, backend)).run()
    assert (np.flatnonzero(~found.closed).tolist(), found.investment_bound) == ([cheap], 2.5)
