"""`solve --certify --ac` where losses decide: the load is 1,000 kW, and the line loses about 10 more."""

from dataclasses import replace

from mgcompile import solve, verify
from mgcompile.cli.summary import describe_result
from support.two_buses import changed, two_buses

OPTIONS = {"certify": True, "threads": 1, "backend": "highs"}


def test_a_plan_that_passes_keeps_its_proof():
    case = two_buses(1 + 1j, sizes=(1100,))
    result = solve(case, ac=True, **OPTIONS)
    assert result.status == "optimal"
    assert result.verification.ac == verify(case, result, ac=True).ac


def test_no_plan_is_returned_that_fails():
    case = two_buses(1 + 1j, sizes=(1002,))
    assert solve(case, **OPTIONS).status == "optimal"
    result = solve(case, ac=True, **OPTIONS)
    assert (result.status, result.closed_lines, result.bound) == ("stopped", [], 1)
    assert "--time-limit" not in describe_result(case, result)


def test_a_dearer_plan_that_passes_is_only_feasible_and_has_the_linear_bound():
    case = changed(
        two_buses(1 + 1j, sizes=(1002, 100)), "units", is_candidate=[False, True], cost=[0.0, 500.0]
    )
    case = replace(case, budget=1000.0)
    result = solve(case, ac=True, **OPTIONS)
    assert (result.status, result.built_units, result.investment_bound) == ("feasible", ["G1"], 0)
    assert verify(case, result, ac=True).ac["ok"]
