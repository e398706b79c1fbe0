"""What the commands print fits one screen."""

from dataclasses import replace

import pytest

from generate_feeder import generate
from mgcompile.cli.screen import abridged
from mgcompile.cli.summary import describe_result
from mgcompile.plan.results import Result
from support.command import run
from support.made_up_results import made_up_result
from support.paths import CASES

CASE = generate(1000, 40)
LONG_NAMES = replace(CASE, buses=replace(CASE.buses, names=tuple(f"{k}\n{'b' * 60}" for k in range(1000))))
NOTES = [f"Note {k} {'and so on ' * 15}" for k in range(50)]


def screen_lines(text):
    return sum(max(1, -(-len(line) // 100)) for line in text.splitlines())


@pytest.mark.parametrize("case", [CASE, LONG_NAMES], ids=["plain", "long names"])
@pytest.mark.parametrize("notes", [[], NOTES], ids=["no notes", "notes"])
def test_a_large_failing_plan_fits_and_keeps_what_matters(case, notes):
    result = made_up_result(case, worst=3, notes=notes, bound=40)
    text = describe_result(case, result)
    assert screen_lines(text) <= 24
    worst_row = text.splitlines()[2].split()
    assert next(iter(result.verification.buses)).split()[0] == worst_row[0]
    assert "fails" in worst_row
    assert f"of {len(result.verification.buses)} buses" in text
    assert "--out DIR" in text
    assert "--certify" in text.splitlines()[-1]
    assert "to there" in describe_result(case, result, "there")


def test_a_long_diagnosis_keeps_its_conclusion():
    result = Result(status="infeasible", diagnosis={"summary": [*NOTES, "The least budget is 5."]})
    text = describe_result(CASE, result, "there")
    assert screen_lines(text) <= 24
    assert "The least budget is 5." in text


def test_what_is_left_out_is_counted():
    assert abridged(list("abcdef"), 4) == ["a", "b", "... and 3 more; --json lists all.", "f"]
    assert abridged(list("abab"), 2) == ["a", "b"]


@pytest.mark.parametrize("command", ["evaluate", "report"])
def test_a_plan_that_breaks_a_hundred_rules_fits(tmp_path, command):
    (tmp_path / "plan.json").write_text('{"closed_lines": []}')
    output = ["-o", tmp_path / "r.svg", "--no-verify"] * (command == "report")
    few_states = ["--set", "scenarios.min_probability=0.5"]
    text = run(command, CASES / "ieee123", "--plan", tmp_path / "plan.json", *output, *few_states).stdout
    assert "has no unit" in text
    assert screen_lines(text) <= 24
