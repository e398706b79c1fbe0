"""The reference solver against stored answers, and the spread of the random cases that it judges."""

import json

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.states.build import build_states
from support.brute_force import best_plans, dispatch_cost
from support.paths import SMALL_CASES
from support.random_cases import random_case


@pytest.mark.parametrize("folder", SMALL_CASES, ids=lambda folder: folder.name)
def test_reproduces_the_stored_answers(folder):
    case, expected = load_case(folder), json.loads((folder / "expected.json").read_text())
    states = build_states(case)
    best = best_plans(case, states)
    assert best.status == expected["status"]
    if best.status == "optimal":
        assert (best.microgrids, best.investment) == (expected["microgrids"], expected["investment"])
        assert best.spectral_objective == pytest.approx(expected["spectral_objective"], abs=1e-6)
        plan = expected["one_plan"]
        cost = dispatch_cost(case, states, np.isin(case.lines.names, plan["closed_lines"]))
        assert cost == pytest.approx(plan["operating_cost"], rel=1e-8)


def test_random_cases_are_mostly_feasible_and_varied():
    answers = [best_plans(case, build_states(case)) for case in map(random_case, range(30))]
    feasible = [best for best in answers if best.status == "optimal"]
    assert 20 <= len(feasible) < 30
    assert {best.microgrids for best in feasible} == {1, 2, 3}
    assert len({best.investment for best in feasible}) >= 3
