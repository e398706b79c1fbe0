"""The compiled lower level and the brute force, under the features of format 2."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from mgcompile.case.reader import load_case
from mgcompile.model.lower import compile_lower
from mgcompile.states.build import build_states
from support import brute_force
from support.paths import ROOT
from support.random_cases import format2_cases

KNOWN = sorted(file.parent for file in (ROOT / "tests" / "cases2").glob("*/expected.json"))


def compiled_cost(lp, u):
    return linprog(lp.d, lp.D, lp.b2 - lp.C @ u, lp.B, lp.b1 - lp.A @ u, bounds=(None, None)).fun


@pytest.mark.parametrize("folder", KNOWN, ids=lambda folder: folder.name)
def test_the_brute_force_and_the_matrices_give_the_known_answers(folder):
    case, expected = load_case(folder), json.loads((folder / "expected.json").read_text())
    states = build_states(case)
    found = brute_force.outcomes(case, states)
    best = min(found, key=lambda plan: (-plan.microgrids, plan.investment, plan.operating_cost))
    least = {
        str(count): min(plan.investment for plan in found if plan.microgrids >= count)
        for count in range(1, best.microgrids + 1)
    }
    assert (best.microgrids, best.investment) == (expected["microgrids"], expected["investment"])
    assert least == expected["least_investment_for_at_least"]
    total = min(plan.investment + plan.operating_cost for plan in found)
    assert total == pytest.approx(expected["least_total_cost"], rel=1e-6)
    for cost in best.operating_cost, compiled_cost(compile_lower(case, states).matrices(), best.closed):
        assert cost == pytest.approx(expected["cheapest_optimal_plan"]["operating_cost"], rel=1e-6)


@given(format2_cases(), st.integers(0, 1000))
def test_the_matrices_give_the_reference_cost(case, seed):
    states, rng = build_states(case), np.random.default_rng(seed)
    lp = compile_lower(case, states).matrices()
    for share in (1.0, 0.8):
        u = np.r_[rng.random(len(case.lines)) < share, rng.random(len(case.units.candidates)) < 0.6]
        assert compiled_cost(lp, u) == pytest.approx(brute_force.dispatch_cost(case, states, u))
