"""The searches on the operating cost, against brute force and the known optima."""

import json
import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.commands.solve import solve
from mgcompile.dispatch.islands import split
from mgcompile.errors import Stopped
from mgcompile.plan.reader import read_plan
from mgcompile.runtime.stopping import Stop
from mgcompile.search.cost import dual_bound, exact, least_cost_plan, polish
from mgcompile.search.cost.regions import RegionSearch
from mgcompile.search.cost.space import Goal, PlanSpace
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.calls import count_calls
from support.paths import CASES, ROOT
from support.random_cases import random_case

CASES2 = sorted(path.parent for path in (ROOT / "tests" / "cases2").glob("*/expected.json"))
SEEDS = [27, 33, 34, 35, 77, 223]


@pytest.fixture(scope="module")
def highs():
    with open_backend("highs") as backend:
        yield backend


def varied_case(seed, **knobs):
    case = random_case(
        seed,
        tight_voltage=seed % 5 == 1,
        tight_ratings=seed % 5 == 2,
        investment=seed % 2 == 1,
        storage=seed % 3 == 2,
        voltage=seed % 7 == 3,
        **knobs,
    )
    if seed % 11 < 2:
        case = replace(case, units=replace(case.units, prices=case.units.prices - 0.1))
    return case


@cache
def solved(seed):
    case = varied_case(seed)
    states = build_states(case)
    return case, states, brute_force.outcomes(case, states)


def value_of(plan, with_investment):
    return plan.operating_cost + with_investment * plan.investment


def questions(plans):
    """The tie break, the cost objective with each least count, and a cap on the investment alone."""
    most = max(plan.microgrids for plan in plans)
    yield most, min(plan.investment for plan in plans if plan.microgrids == most), False
    yield 0, math.inf, True
    yield most, math.inf, True
    yield 0, float(np.median([plan.investment for plan in plans])), False


def compare_with_brute_force(seed, backend):
    case, states, plans = solved(seed)
    by_plan = {plan.closed.tobytes(): plan for plan in plans}
    for count, cap, total in questions(plans) if plans else ():
        asked = [plan for plan in plans if plan.microgrids >= count and plan.investment <= cap]
        least = min(value_of(plan, total) for plan in asked)
        worst = max(asked, key=lambda plan: value_of(plan, total))
        limits = {"least_count": count, "most_investment": cap, "with_investment": total}
        outcome = least_cost_plan(case, states, worst.closed, backend, Stop(), **limits)
        found = by_plan[outcome.closed.tobytes()]
        assert outcome.status == "optimal"
        assert found in asked
        assert value_of(found, total) == pytest.approx(least, rel=1e-6)
        assert outcome.bound == pytest.approx(least, rel=1e-6)
    for start in plans[:: len(plans) // 2 + 1]:
        found = by_plan[polish(case, states, start.closed, backend, Stop(), effort=0, seed=0).tobytes()]
        assert found.microgrids >= start.microgrids
        assert found.investment <= start.investment
        assert found is start or found.operating_cost < start.operating_cost
    return len(plans)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_cases_match_brute_force(seed, highs):
    assert compare_with_brute_force(seed, highs) > 1


@pytest.mark.parametrize("seed", [33, 77])
def test_the_regions_take_turns_with_the_tree_and_change_no_optimum(seed, highs, monkeypatch):
    """With turns of the usual length, the tree finishes a small case within its first."""
    monkeypatch.setattr(exact, "FIRST_TURN", 0.1)
    monkeypatch.setattr(exact, "EFFORT_BETWEEN_REPORTS", 0.1)
    calls = count_calls(monkeypatch, (RegionSearch, "_cheaper"))
    case, states, plans = solved(seed)
    most = max(plan.microgrids for plan in plans)
    asked = sorted((plan for plan in plans if plan.microgrids == most), key=lambda plan: value_of(plan, True))
    limits = {"least_count": most, "most_investment": math.inf, "with_investment": True}
    outcome = least_cost_plan(case, states, asked[-1].closed, highs, Stop(), **limits)
    assert calls
    assert (outcome.status, outcome.bound) == ("optimal", pytest.approx(value_of(asked[0], True), rel=1e-6))


@pytest.mark.parametrize("folder", CASES2, ids=lambda folder: folder.name)
def test_known_optima(folder, highs):
    case, expected = load_case(folder), json.loads((folder / "expected.json").read_text())
    states, cheapest = build_states(case), expected["cheapest_optimal_plan"]
    start = read_plan(case, cheapest)
    ties = {"least_count": expected["microgrids"], "most_investment": expected["investment"]}
    tied = least_cost_plan(case, states, start, highs, Stop(), with_investment=False, **ties)
    every = {"least_count": 0, "most_investment": case.budget}
    total = least_cost_plan(case, states, start, highs, Stop(), with_investment=True, **every)
    assert tied.status == total.status == "optimal"
    assert tied.bound == pytest.approx(cheapest["operating_cost"], rel=1e-6)
    assert total.bound == pytest.approx(expected["least_total_cost"], rel=1e-6)


@pytest.mark.parametrize("most_cells", [dual_bound.MOST_CELLS, 10])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_dual_bound_is_never_above_an_island_within_its_region(seed, most_cells, highs, monkeypatch):
    monkeypatch.setattr(dual_bound, "MOST_CELLS", most_cells)
    case, states, plans = solved(seed)
    rng = np.random.default_rng(seed)
    for plan in plans[:: len(plans) // 3 + 1]:
        space = PlanSpace(case, states, Goal(0, math.inf), highs, Stop())
        dual, graph = dual_bound.DualBound(space.graph, space.states, space.oracle.spend), space.graph
        for wider in 0, int(rng.integers(graph.everything)), graph.everything:
            must = int(rng.integers(graph.everything))
            least = sum(
                dual.node_costs(must & nodes, nodes | wider, 0)[graph.flags(nodes)].sum()
                for nodes, _ in graph.layout(plan.closed)
            )
            assert least <= plan.operating_cost + 1e-6 * abs(plan.operating_cost)


class CountedStop(Stop):
    """Falls due at its nth check."""

    def __init__(self, checks):
        super().__init__()
        self.checks = checks

    def check(self):
        self.checks -= 1
        if self.checks < 0:
            raise Stopped("interrupted")


def dearest_question(seed):
    case, states, plans = solved(seed)
    worst = max(plans, key=lambda plan: value_of(plan, True))
    limits = {"least_count": 0, "most_investment": math.inf, "with_investment": True}
    values = {plan.closed.tobytes(): value_of(plan, True) for plan in plans}
    return partial(least_cost_plan, case, states, worst.closed, **limits), values


@pytest.mark.parametrize("seed", [27, 34])
def test_a_stopped_search_gives_its_best_plan_and_a_true_bound(seed, highs):
    search, values = dearest_question(seed)
    statuses = set()
    for checks in 0, 10, 25, 50, 10**6:
        seen = []
        outcome = search(highs, CountedStop(checks), on_plan=lambda *found, seen=seen: seen.append(found))
        statuses.add(outcome.status)
        assert outcome.bound is None or outcome.bound <= min(values.values()) + 1
        assert (outcome.status == "feasible") == any("interrupted" in note for note in outcome.notes)
        reported = [value for _, value in seen]
        assert reported == sorted(reported, reverse=True)
        assert reported == pytest.approx([values[u.tobytes()] for u, _ in seen])
        assert not seen or (outcome.closed == seen[-1][0]).all()
    assert statuses == {"feasible", "optimal"}


def test_a_gap_is_kept_and_claims_no_proof(highs):
    search, values = dearest_question(34)
    outcome = search(highs, Stop(), gap=0.3)
    assert outcome.status == "feasible"
    value = values[outcome.closed.tobytes()]
    assert value - 0.300001 * abs(value) <= outcome.bound <= min(values.values())


class Refusing:
    """A certifier that turns down the islands of one plan."""

    def __init__(self, case, u, undecided):
        self.islands, self.undecided = island_names(case, u), undecided

    def examine(self, oracle, piece):
        island = oracle.part(piece).case
        refused = (island.buses.names, island.lines.names) in self.islands
        oracle.inconclusive += refused and self.undecided
        return not refused


def island_names(case, u):
    return {(part.case.buses.names, part.case.lines.names) for part in split(case, u)}


@pytest.mark.parametrize("undecided", [False, True])
def test_an_island_that_is_not_certified_is_passed_over(undecided, highs):
    case, _, plans = solved(34)
    search, values = dearest_question(34)
    best = min(plans, key=lambda plan: value_of(plan, True))
    certifier = Refusing(case, best.closed, undecided)
    allowed = [plan for plan in plans if not island_names(case, plan.closed) & certifier.islands]
    outcome = search(highs, Stop(), certifier=certifier)
    assert values[outcome.closed.tobytes()] == pytest.approx(min(value_of(plan, True) for plan in allowed))
    assert outcome.status == ("feasible" if undecided else "optimal")
    assert outcome.bound == pytest.approx(values[(best if undecided else outcome).closed.tobytes()])


def test_polishing_passes_over_an_island_that_is_not_certified(highs):
    case, states, plans = solved(34)
    fewest = [plan for plan in plans if plan.microgrids == min(other.microgrids for other in plans)]
    start = max(fewest, key=lambda plan: (plan.investment, plan.operating_cost))
    polished = partial(polish, case, states, start.closed, highs, Stop(), effort=0, seed=0)
    certifier = Refusing(case, polished(), undecided=True)
    certifier.islands -= island_names(case, start.closed)
    assert certifier.islands
    assert not island_names(case, polished(certifier=certifier)) & certifier.islands


def test_ieee123_is_polished_to_its_least_cost():
    """The figure is what `--tie-break cost` proves. A first plan can cost twice as much."""
    result = solve(CASES / "ieee123", verify=False, threads=1, seed=1)
    assert (len(result.microgrids), result.investment) == (6, 30_000)
    assert result.operating_cost == pytest.approx(4_827_828, rel=0.05)


def test_costs_are_on_the_states_that_a_certifier_adds(highs):
    _, states, plans = solved(34)
    search, _ = dearest_question(34)
    longer = replace(states, hours=2 * states.hours)

    class Deepening:
        def examine(self, oracle, _):
            if oracle.states is longer:
                return True
            oracle.use(longer)
            return False

    outcome = search(highs, Stop(), certifier=Deepening())
    assert outcome.status == "optimal"
    assert outcome.bound == pytest.approx(min(plan.investment + 2 * plan.operating_cost for plan in plans))
