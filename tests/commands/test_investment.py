"""Investment through the commands: plan files, validate, the diagnosis, the front and its checkpoint."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mgcompile import InputError, compile, decode, evaluate, front, load_case, solve, validate
from mgcompile.case.model import Rules
from mgcompile.commands.solve_run import SolveRun
from mgcompile.plan import topology
from mgcompile.states.build import build_states
from support import brute_force, readers
from support.command import run, run_json
from support.models import model_of, solved
from support.paths import ROOT
from support.random_cases import random_case
from support.round_trip import by_highs

CASES = ROOT / "tests" / "cases2"
QUICK = {"verify": False, "threads": 1, "backend": "highs"}


def expected(name):
    return json.loads((CASES / name / "expected.json").read_text())


def test_a_plan_file_keeps_its_built_units(tmp_path):
    result = solve(CASES / "build-apart", out=tmp_path, **QUICK)
    assert (result.format, result.built_units) == (2, ["small"])
    assert evaluate(CASES / "build-apart", tmp_path).operating_cost == pytest.approx(result.operating_cost)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"built_units": ["G0"]}, "no candidate unit 'G0'"),
        ({"build_units": []}, "is it 'build_units'"),
        ({"built_units": "small"}, "a list"),
    ],
)
def test_a_plan_with_wrong_units_is_refused_by_field(more, message):
    with pytest.raises(InputError, match=f"built_units.*{message}"):
        evaluate(CASES / "build-apart", {"closed_lines": ["L1"], **more})


@pytest.mark.parametrize("seed", [1, 5, 6])
def test_broken_rules_and_the_bill_agree_with_brute_force(seed):
    case, rng = random_case(seed, buses=5, investment=True, storage=True), np.random.default_rng(seed)
    legal = brute_force.legal_plans(case)
    known = set(map(tuple, legal))
    for plan in [*legal[:20], *(rng.random((100, topology.plan_size(case))) < 0.6)]:
        assert (not topology.broken_rules(case, plan)) == (tuple(plan) in known)
        total = sum(cost for _, _, cost in topology.bill(case, plan))
        assert total == topology.investment(case, plan) == brute_force.investment(case, plan)


@pytest.mark.parametrize("seed", [3, 9, 19])
def test_validate_and_its_form_leave_out_what_does_not_pay(seed):
    case = random_case(seed, buses=4, extra_lines=2, investment=True, model="standard")
    outcomes = brute_force.outcomes(case, build_states(case))
    given = max(outcomes, key=lambda each: each.investment)
    islands = topology.island_labels(case, given.closed)
    least = min(
        each.investment + each.operating_cost
        for each in outcomes
        if not (each.closed & ~given.closed).any()
        and each.microgrids == given.microgrids
        and (topology.island_labels(case, each.closed) == islands).all()
    )
    result = validate(case, topology.plan_names(case, given.closed), verify=False, backend="highs")
    assert result.bound == pytest.approx(result.investment + result.operating_cost) == pytest.approx(least)
    assert solved(model_of(case, "validation", plan=given.closed).problem).objective == pytest.approx(least)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_a_file_states_each_objective_in_money(tmp_path, form):
    folder, known = CASES / "build-apart", expected("build-apart")
    model, solution = tmp_path / "m.mps", tmp_path / "m.sol"
    for objective, count, value in (("investment", 3, 51_000), ("cost", None, known["least_total_cost"])):
        best = solve(folder, objective=objective, microgrids=count, **QUICK)
        compiled = compile(folder, model, form=form, objective=objective, microgrids=count, plan=best)
        scip = readers.open_scip(model)
        start = scip.readSolFile(compiled.files["start"])
        assert (scip.checkSol(start, printreason=False), scip.getSolObjVal(start)) == (
            True,
            pytest.approx(value),
        )
        by_highs(model, solution)
        result = decode(folder, model, solution, verify=False)
        assert result.investment + result.operating_cost * (objective == "cost") == pytest.approx(
            value, rel=1e-4
        )


def test_a_lean_file_says_that_it_only_bounds_a_cost(tmp_path):
    assert (
        "only bounds"
        in compile(CASES / "build-apart", tmp_path / "m.mps", objective="cost", lean=True).notes[-1]
    )


@pytest.mark.parametrize(
    "options",
    [
        {"microgrids": -1},
        {"microgrids": 1.5},
        {"tie_break": "luck"},
        {"objective": "spectral", "microgrids": 1},
        {"ac": True},
    ],
)
def test_senseless_questions_are_refused(options):
    with pytest.raises(InputError):
        solve(CASES / "build-apart", **options)


def test_the_diagnosis_names_the_least_purchase():
    found = solve(load_case(CASES / "build-apart", {"budget": 30_000}), microgrids=3, **QUICK).diagnosis
    assert (found["causes"], found["budget_needed"], found["extra_budget"]) == (["budget"], 51_000, 21_000)
    assert sum(item["cost"] for item in found["purchase"]) == 51_000
    assert "unit small" in found["summary"][0]


def test_the_diagnosis_names_the_size_at_fault_and_no_other_rule():
    case = load_case(CASES / "build-apart")
    too_large = replace(case, rules=Rules(groups_apart=True, min_microgrid_kw=case.buses.p_kw.sum() + 1))
    found = solve(too_large, **QUICK).diagnosis
    assert found["causes"] == ["size"]
    assert "min_microgrid_kw" in found["rules"][0]


def test_the_diagnosis_names_the_groups_at_fault():
    case = load_case(CASES / "build-apart")
    groups = np.full(len(case.buses), "", dtype=object)
    groups[[case.lines.from_bus[0], case.lines.to_bus[0]]] = "school", "depot"
    fixed = replace(case.lines, switchable=np.arange(len(case.lines)) > 0)
    found = solve(replace(case, buses=replace(case.buses, group=groups), lines=fixed), **QUICK).diagnosis
    assert found["causes"] == ["groups"]
    assert all(name in found["summary"][0] for name in ("school", "depot", "groups_apart"))


def test_the_diagnosis_says_when_no_purchase_gives_so_many():
    assert solve(CASES / "build-apart", microgrids=9, **QUICK).diagnosis["causes"] == ["microgrids"]


def test_the_front_writes_each_plan_and_a_page_that_links_them(tmp_path):
    found = run_json("front", CASES / "build-apart", "--out", tmp_path, "--no-verify")
    assert json.loads((tmp_path / "front.json").read_text()) == found
    for point in found["points"]:
        count = point.pop("at_least")
        assert json.loads((tmp_path / str(count) / "plan.json").read_text()) == point
        assert f'"{count}/report.html"' in (tmp_path / "front.html").read_text()
    assert run("front", CASES / "build-apart", "--set", "budget=0").exit_code == 1


def test_the_front_stops_and_resumes(tmp_path, monkeypatch):
    folder, saved, asked, search = CASES / "build-apart", tmp_path / "front.json", [], SolveRun.search

    def interrupted_at_three(self, question, start=None):
        asked.append(question.microgrids)
        if asked == [1, 3]:
            self._stop.event.set()
        return search(self, question, start)

    monkeypatch.setattr(SolveRun, "search", interrupted_at_three)
    first = front(folder, checkpoint=saved, **QUICK)
    assert (first.status, first.beyond.status) == ("feasible", "stopped")
    second = front(folder, checkpoint=saved, **QUICK)
    assert (second.status, asked) == ("optimal", [1, 3, 3, 4])
    assert [point.investment for point in second.points] == [22_000, 22_000, 51_000]
    with pytest.raises(InputError, match="front"):
        solve(folder, checkpoint=saved)


def test_a_checkpoint_that_cannot_be_saved_loses_no_plan(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full_disk)
    result = solve(CASES / "volt-tap", checkpoint=tmp_path / "search.json", **QUICK)
    assert (result.status, "checkpoint is out of date" in result.notes[-1]) == ("optimal", True)
