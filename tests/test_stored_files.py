"""Files that users stored under format 1. Cases, plans and checkpoints are tested beside their readers."""

import shutil

import mgcompile
from support.paths import ROOT

FROZEN, CASES = ROOT / "tests" / "format1", ROOT / "tests" / "cases"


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
