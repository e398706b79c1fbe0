import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mgcompile.commands import decode as decoding
from mgcompile.commands.compile import compile
from mgcompile.commands.decode import decode
from mgcompile.errors import InputError, SolverError
from mgcompile.plan.results import Evaluation
from mgcompile.states.build import build_states
from mgformats import read_solution
from support import readers
from support.brute_force import best_plans
from support.command import run, run_json
from support.models import small
from support.random_cases import random_case
from support.round_trip import by_cbc, by_gurobi, by_highs, by_scip


def round_trip(case, folder, solver=by_highs, **options):
    model, solution = folder / "m.mps", folder / "m.sol"
    compile(case, model, **{"form": "primal"} | options)
    solver(model, solution)
    return model, solution


@pytest.mark.parametrize("names", [False, True])
@pytest.mark.parametrize("solver", [by_scip, by_highs, by_gurobi, by_cbc])
def test_the_round_trip(tmp_path, folder, known, solver, names):
    result = decode(folder, *round_trip(folder, tmp_path, solver, names=names), verify=False)
    assert (len(result.microgrids), result.investment) == (known["microgrids"], known["investment"])
    assert (result.status, result.bound, result.investment_bound) == ("feasible", 3, 0)


@pytest.mark.parametrize("name", ["m.mps", "m.cbf"])
def test_a_point_written_by_mosek(tmp_path, folder, plan, name):
    mosek = pytest.importorskip("mosek")
    compiled = compile(folder, tmp_path / name, form="primal", plan=plan)
    task = readers.open_mosek(tmp_path / name)
    task.putxx(mosek.soltype.itg, read_solution(compiled.files["start"], compiled.columns).x)
    task.writesolution(mosek.soltype.itg, str(tmp_path / "m.int"))
    assert decode(folder, tmp_path / name, tmp_path / "m.int", verify=False).closed_lines == plan


def test_a_solvers_word_is_no_proof(tmp_path):
    def with_a_line_held(model, solution):
        highs = readers.open_highs(model)
        highs.changeColBounds(7, 1, 1)
        highs.run()
        highs.writeSolution(str(solution), 0)

    result = decode(small(1), *round_trip(small(1), tmp_path, with_a_line_held), verify=False)
    assert (result.status, result.investment) == ("feasible", 8000)
    assert "calls this plan optimal" in result.notes[0]


def test_the_command_verifies_and_writes_its_files(tmp_path, folder):
    files = round_trip(folder, tmp_path)
    printed = run_json("decode", folder, *files, "--out", tmp_path / "out")
    assert printed["verification"]["verdict"] in ("holds", "fails", "undecided")
    assert json.loads((tmp_path / "out" / "plan.json").read_text()) == printed
    assert (tmp_path / "out" / "report.html").stat().st_size > 1000
    assert printed["built"][0] in run("decode", folder, *files, "--no-verify").stdout


def test_a_big_m_proves_nothing(tmp_path, folder):
    result = decode(folder, *round_trip(folder, tmp_path, form="dual"), verify=False)
    assert result.status == "feasible"
    assert "big M" in result.notes[0]


def test_a_plan_that_cannot_be_beaten_needs_no_solvers_word(tmp_path):
    result = decode(small(1), *round_trip(small(1), tmp_path, by_scip, form="dual"), verify=False)
    assert (result.status, result.bound, len(result.microgrids)) == ("optimal", 3, 3)


def test_a_solution_with_indicators(tmp_path, folder, known):
    result = decode(
        folder, *round_trip(folder, tmp_path, by_scip, form="dual", indicators=True), verify=False
    )
    assert result.investment == known["investment"]


@pytest.mark.parametrize("form", ["lower", "validation"])
def test_the_forms_of_one_plan(tmp_path, folder, known, plan, form):
    result = decode(folder, *round_trip(folder, tmp_path, form=form, plan=plan), verify=False)
    assert (result.status, result.closed_lines) == ("feasible", plan)
    assert result.operating_cost == pytest.approx(known["one_plan"]["operating_cost"])


@pytest.mark.parametrize("name", ["m.mps.gz", "m.cbf"])
def test_a_start_file_decodes_to_its_plan(tmp_path, name):
    case = random_case(0, buses=4, ders=3)
    plan = np.array(case.lines.names)[best_plans(case, build_states(case)).closed].tolist()
    files = compile(case, tmp_path / name, objective="spectral", plan=plan).files
    result = decode(case, files["model"], files["start"], verify=False)
    assert (result.closed_lines, result.objective) == (plan, "spectral")


def test_a_solution_of_a_tighter_model_is_refused_though_it_fits(tmp_path, folder):
    (tmp_path / "other").mkdir()
    _, solution = round_trip(small(2, "budget=8000"), tmp_path / "other")
    compile(folder, tmp_path / "m.mps", form="primal")
    with pytest.raises(InputError, match="another model"):
        decode(folder, tmp_path / "m.mps", solution)


def test_a_changed_case_is_refused_and_a_moved_one_is_not(tmp_path, folder):
    files = round_trip(folder, tmp_path)
    moved = Path(shutil.copytree(folder, tmp_path / "moved"))
    assert decode(moved, *files, verify=False).has_plan
    assert "changed" in run_json("decode", moved, *files, "--set", "budget=9000", exit_code=2)["error"]


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("m.mps", " L budget", " G budget", "has changed since"),
        ("m.mps", None, None, "no such model file"),
        ("m.mps.manifest.json", None, None, "is missing"),
        ("m.mps.manifest.json", '"format": 1', '"format": 2', "format"),
        ("m.mps.manifest.json", '"options"', '"choices"', "not a manifest"),
        ("m.mps.manifest.json", '\n "rows": ', '\n "rows": 1', "laid out differently"),
        ("m.sol", None, None, "cannot read"),
        ("m.sol", "\nu_L1 1\n", "\nu_L1 0.5\n", r"integrality of column u \(16\), line L1"),
        ("m.sol", "\nu_L1 1\n", "\nu_L1 0\n", "breaks row .* line L1"),
        ("m.sol", "Objective -2", "Objective -3", "claims the objective"),
    ],
)
def test_damaged_files_are_refused(tmp_path, folder, name, old, new, words):
    files, path = round_trip(folder, tmp_path, names=True), tmp_path / name
    if old is None:
        path.unlink()
    else:
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        decode(folder, *files)


def test_a_file_without_a_solution_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"(?i)infeasible"):
        decode(small(3), *round_trip(small(3), tmp_path))


def test_a_plan_that_fails_the_recheck_is_not_given(tmp_path, folder, monkeypatch):
    failed = Evaluation(feasible=False, operating_cost=None, loep={}, unserved_kwh=None)
    monkeypatch.setattr(decoding, "rechecked", lambda *_: failed)
    with pytest.raises(SolverError, match="tolerances"):
        decode(folder, *round_trip(folder, tmp_path), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
