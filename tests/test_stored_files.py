"""Files that users have stored. Cases, plans and checkpoints are tested beside their readers."""

import shutil

import mgcompile
from support.paths import ROOT

FROZEN, CASES = ROOT / "tests" / "format1", ROOT / "tests" / "cases"
CASES2 = ROOT / "tests" / "cases2"


def test_a_finished_study_is_still_finished(tmp_path):
    shutil.copytree(CASES / "small1", tmp_path / "cases" / "small1")
    folder = shutil.copytree(FROZEN, tmp_path / "format1")
    swept = mgcompile.sweep(folder / "study.toml")
    assert swept.started == []
    assert [(task.state, task.figures["microgrids"]) for task in swept.tasks] == [("done", 3)]
    assert mgcompile.evaluate(CASES / "small1", next(folder.glob("results/tasks/*/plan.json"))).feasible


def test_a_solution_of_an_earlier_export_still_decodes():
    result = mgcompile.decode(CASES / "small1", FROZEN / "m.mps.gz", FROZEN / "m.sol", verify=False)
    assert (len(result.microgrids), result.investment) == (3, 0)


def test_a_lean_export_of_format_2_still_decodes():
    folder = ROOT / "tests" / "format2" / "export"
    result = mgcompile.decode(CASES2 / "build-site", folder / "m.mps.gz", folder / "m.sol", verify=False)
    assert (len(result.microgrids), result.investment) == (2, 12_000)


def test_a_plan_of_format_2_keeps_its_units():
    found = mgcompile.evaluate(CASES2 / "build-apart", ROOT / "tests" / "format2" / "plan.json")
    assert (found.feasible, found.broken_rules) == (True, [])


def test_a_fronts_checkpoint_keeps_its_points(tmp_path):
    saved = shutil.copy(ROOT / "tests" / "format2" / "front-checkpoint.json", tmp_path)
    found = mgcompile.front(CASES2 / "build-apart", checkpoint=saved, time_limit=0, verify=False)
    assert [point.investment for point in found.points] == [22_000, 22_000, 51_000]
