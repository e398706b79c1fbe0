"""`solve`, `evaluate` and `validate` as a user runs them."""

import json
from dataclasses import replace

import pytest

from generate_feeder import generate
from mgcompile.case.reader import load_case
from mgcompile.commands import delivery
from mgcompile.commands.solve import solve
from mgcompile.errors import SolverError, Stopped
from mgcompile.plan.results import Outcome
from mgcompile.search.decomposition import Decomposition
from support.command import run, run_json
from support.paths import CASES, SMALL_CASES

PAPER = CASES / "paper20"
SOLVE_KEYS = {"status", "closed_lines", "microgrids", "pccs", "built", "investment", "operating_cost"}
SOLVE_KEYS |= {"loep", "spectral_objective", "bound", "verification"}


def test_solve_writes_a_plan_that_the_other_commands_read(tmp_path):
    printed = run_json("solve", PAPER, "--out", tmp_path)
    assert printed.keys() >= SOLVE_KEYS
    assert printed == json.loads((tmp_path / "plan.json").read_text())
    assert (tmp_path / "report.html").exists()
    assert sorted(
        int(bus) for part in printed["microgrids"] + printed["grid_islands"] for bus in part["buses"]
    ) == [*range(1, 21)]
    evaluated = run_json("evaluate", PAPER, "--plan", tmp_path / "plan.json")
    assert evaluated["operating_cost"] == pytest.approx(printed["operating_cost"])
    validated = run_json("validate", PAPER, "--plan", tmp_path / "plan.json", "--no-verify")
    assert validated["microgrids"] == printed["microgrids"]
    assert set(validated["closed_lines"]) <= set(printed["closed_lines"])


def test_a_plan_from_twelve_scenarios_is_flagged_with_what_to_run_next():
    outcome = run("solve", PAPER)
    assert outcome.exit_code == 0
    assert "optimal" in outcome.stdout
    assert "FAILS" in outcome.stdout
    assert "--certify" in outcome.stdout.splitlines()[-1]
    assert "--certify" in run("solve", PAPER, "--json").stderr
    assert "not verified" in run("solve", PAPER, "--no-verify").stdout


def test_the_123_bus_feeder_is_solved_and_certified():
    plain, certified = run_json("solve", CASES / "ieee123"), run_json("solve", CASES / "ieee123", "--certify")
    assert plain["status"] == certified["status"] == "optimal"
    assert len(certified["microgrids"]) <= len(plain["microgrids"])
    assert certified["verification"]["verdict"] == "holds"


@pytest.mark.parametrize("folder", SMALL_CASES, ids=lambda folder: folder.name)
def test_evaluate_gives_the_reference_cost(folder, tmp_path):
    plan = json.loads((folder / "expected.json").read_text()).get("one_plan", {"closed_lines": ["L1"]})
    (tmp_path / "plan.json").write_text(json.dumps({"format": 1, "closed_lines": plan["closed_lines"]}))
    feasible = "operating_cost" in plan
    found = run_json("evaluate", folder, "--plan", tmp_path / "plan.json", exit_code=int(not feasible))
    assert found["feasible"] == feasible
    assert found["operating_cost"] == (pytest.approx(plan["operating_cost"]) if feasible else None)
    assert ("Feasible" in run("evaluate", folder, "--plan", tmp_path / "plan.json").stdout) == feasible


def test_no_time_means_no_plan_and_exit_3():
    found = run_json("solve", PAPER, "--time-limit", 0, exit_code=3)
    assert (found["status"], found["closed_lines"], found["bound"]) == ("stopped", [], 5)


def test_a_gap_ends_the_search_without_claiming_optimality():
    result = solve(generate(300, 12, 2), gap=0.9, verify=False)
    assert result.status == "feasible"
    assert len(result.microgrids) < result.bound


def test_a_start_is_used_only_if_it_holds():
    best = solve(PAPER, verify=False)
    reports = []
    solve(PAPER, start=best, verify=False, progress=reports.append)
    assert next(report.best for report in reports if report.best) == len(best.microgrids)
    assert "not used" in solve(PAPER, start=["L1"], verify=False).notes[0]


def test_a_plan_that_fails_its_recheck_is_never_reported(monkeypatch):
    case = load_case(PAPER)
    wrong = Outcome("optimal", case.lines.cost == 0, 1, 0.0)
    monkeypatch.setattr(Decomposition, "run", lambda *_: wrong)
    with pytest.raises(SolverError, match="recheck"):
        solve(case)


def test_with_no_time_for_the_cost_the_limits_are_still_rechecked(monkeypatch):
    def too_slow(*_):
        raise Stopped("interrupted")

    monkeypatch.setattr(delivery, "evaluate_plan", too_slow)
    outcome = run("solve", PAPER, "--no-verify")
    assert "least cost is not known" in outcome.stdout
    monkeypatch.setattr(delivery, "keeps_all_limits", lambda *_: False)
    assert run("solve", PAPER, "--no-verify").exit_code == 3


def test_a_case_without_der_units_has_no_microgrids():
    case = generate(30, 1)
    result = solve(replace(case, units=replace(case.units, is_der=case.units.is_der & False)), verify=False)
    assert (result.status, result.microgrids, result.bound) == ("optimal", [], 0)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--time-limit", "-1"], "time limit"),
        (["--time-limit", "nan"], "time limit"),
        (["--threads", "0"], "threads"),
        (["--big-m", "5"], "method dual"),
        (["--certify", "--method", "primal"], "decompose"),
        (["--solver-option", "nonsense"], "NAME=VALUE"),
        (["--solver-option", "nonsense=1"], "nonsense"),
        (["--out", PAPER / "case.toml" / "x"], "cannot write"),
    ],
)
def test_bad_options_are_named(arguments, complaint):
    outcome = run("solve", PAPER, *arguments)
    assert outcome.exit_code == 2
    assert complaint in outcome.stderr
