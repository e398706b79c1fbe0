"""Infeasible cases with one known cause each, and figures that follow from closed forms."""

from dataclasses import replace

import pytest

from mgcompile.commands.solve import solve
from support.command import run
from support.paths import CASES
from support.tiny_cases import tiny_case

OUT = 73 * 12 / (8760 + 73 * 12)  # 73 failures a year, of 12 hours each
BUSES = "a,0,0, b,400,0,0.01"
GOOD_LINE, GOOD_UNIT = "L,a,b,closed,0.1,0,900,0,0,0", "G,a,der,500,0.1,-300,300,0,0"


@pytest.mark.parametrize(
    ("cause", "lines", "units", "best"),
    [
        ("generation", GOOD_LINE, "G,a,der,300,0.1,-300,300,0,0", 0.25),
        ("generation", GOOD_LINE, "G,a,der,500,0.1,-300,300,73,12", OUT),
        ("connectivity", "L,a,b,closed,0.1,0,900,0,73,12", GOOD_UNIT, OUT),
        ("line ratings", "L,a,b,closed,0.1,0,200,0,0,0", GOOD_UNIT, 0.5),
        ("voltage", "L,a,b,closed,6,0,900,0,0,0", GOOD_UNIT, 1 - 100 * 4.16**2 / 6 / 400),
    ],
)
def test_the_cause_and_the_best_loep(tmp_path, cause, lines, units, best):
    result = solve(tiny_case(tmp_path, buses=BUSES, lines=lines, units=units))
    assert result.status == "infeasible"
    assert result.diagnosis["causes"] == [cause]
    assert result.diagnosis["buses"] == {
        "b": {"limit": 0.01, "best_loep": pytest.approx(best), "cause": cause, "alone": False}
    }
    assert result.diagnosis["budget_needed"] is None


@pytest.mark.parametrize("certify", [False, True])
def test_the_least_budget_that_would_do(tmp_path, certify):
    lines = "L,a,b,closed,1,0,900,0,73,12 poor,a,b,candidate,1,0,900,10,730,12"
    lines += " good,a,b,candidate,1,0,900,70,0,0 dear,a,b,candidate,1,0,900,90,0,0"
    case = tiny_case(tmp_path, budget=20, buses=BUSES, lines=lines, units=GOOD_UNIT)
    found = solve(case, certify=certify).diagnosis
    assert (found["causes"], found["budget_needed"], found["extra_budget"]) == (["budget"], 70, 50)
    assert found["buses"]["b"]["best_loep"] == pytest.approx(OUT / 2)
    assert solve(replace(case, budget=70.0), certify=certify).built == ["good"]


def test_limits_that_fail_only_together(tmp_path):
    case = tiny_case(tmp_path, buses="a,400,0,0.01 b,400,0,0.01", lines=GOOD_LINE, units=GOOD_UNIT)
    found = solve(case).diagnosis
    assert found["causes"] == ["generation"]
    assert [(bus["alone"], bus["best_loep"]) for bus in found["buses"].values()] == [(True, 0), (True, 0)]


def test_a_unit_that_cannot_turn_down_is_named(tmp_path):
    case = tiny_case(tmp_path, buses=BUSES, lines=GOOD_LINE, units=GOOD_UNIT)
    found = solve(replace(case, units=replace(case.units, p_min_kw=case.units.p_min_kw + 450))).diagnosis
    assert found["causes"] == ["generation"]
    assert "least output of G" in found["summary"][0]


def test_the_command_prints_the_reason_and_exits_with_1():
    outcome = run("solve", CASES / "paper20", "--set", "budget=0")
    assert outcome.exit_code == 1
    assert "14 (limit 0.08, best 1)" in outcome.stdout
    assert "36,000 more" in outcome.stdout
