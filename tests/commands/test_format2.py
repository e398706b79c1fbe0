"""Every method and objective on the small format 2 cases, whose answers are brute force."""

import json

import pytest

from mgcompile import compile, decode, front, load_case, solve
from support.paths import ROOT
from support.round_trip import by_highs

FOLDERS = sorted(path.parent for path in (ROOT / "tests" / "cases2").glob("*/expected.json"))
every_case = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
# The search meets every case's costs and front in its own tests.
some_cases = pytest.mark.parametrize("folder", FOLDERS[::3], ids=lambda folder: folder.name)
QUICK = {"verify": False, "threads": 1, "backend": "highs"}


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@every_case
@pytest.mark.parametrize("method", ["decompose", "primal", "dual"])
def test_most_microgrids_then_least_investment(folder, method):
    known, result = expected(folder), solve(folder, method=method, **QUICK)
    assert (result.status, len(result.microgrids)) == ("optimal", known["microgrids"])
    assert result.investment == result.investment_bound == known["investment"]


@some_cases
@pytest.mark.parametrize("method", ["decompose", "primal"])
def test_the_operating_cost_as_tie_break_and_as_objective(folder, method):
    known, tied = expected(folder), solve(folder, method=method, tie_break="cost", **QUICK)
    assert (tied.status, len(tied.microgrids), tied.investment) == (
        "optimal",
        known["microgrids"],
        known["investment"],
    )
    assert tied.operating_cost == pytest.approx(known["cheapest_optimal_plan"]["operating_cost"], rel=1e-6)
    least = solve(folder, method=method, objective="cost", **QUICK)
    assert (least.status, least.bound) == ("optimal", pytest.approx(known["least_total_cost"], rel=1e-6))
    assert least.investment + least.operating_cost == pytest.approx(least.bound, rel=1e-6)


@some_cases
@pytest.mark.parametrize("method", ["decompose", "primal"])
def test_the_front(folder, method):
    found = front(folder, method=method, **QUICK)
    assert found.status == "optimal"
    assert {str(point.at_least): point.investment for point in found.points} == expected(folder)[
        "least_investment_for_at_least"
    ]


@every_case
def test_through_a_file(tmp_path, folder):
    kind = ["plain", "tighten", "lean"][FOLDERS.index(folder) % 3]
    case, model, solution = load_case(folder), tmp_path / "m.mps", tmp_path / "m.sol"
    compile(
        case, model, form="primal", names=kind == "tighten", tighten=kind == "tighten", lean=kind == "lean"
    )
    for _ in range(50):
        by_highs(model, solution)
        if (
            result := decode(case, model, solution, verify=False, next=model if kind == "lean" else None)
        ).has_plan:
            break
    assert (len(result.microgrids), result.investment) == (
        expected(folder)["microgrids"],
        expected(folder)["investment"],
    )


@pytest.mark.parametrize("method", ["primal", "dual"])
def test_a_network_that_folds_into_one_node(method):
    result = solve(ROOT / "tests" / "format2" / "case-table", method=method, **QUICK)
    assert (result.status, result.closed_lines) == ("optimal", ["L1"])


def test_scip_keeps_the_optimum_where_a_line_must_idle():
    fewer = {"profiles.windows": 1, "scenarios.min_probability": 1e-4}
    case = load_case(ROOT / "tests" / "format2" / "case", fewer)
    result = solve(case, method="primal", objective="cost", backend="scip", verify=False)
    assert (result.status, result.investment) == ("optimal", 150_000)
    assert "only for the states solved, which are means over clusters" in result.notes[-1]
