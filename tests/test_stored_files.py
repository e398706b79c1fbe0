"""Files that users have stored. Cases, plans and checkpoints are tested beside their readers."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import mgcompile
from mgcompile.case.model import Edition, Profiles
from mgcompile.runtime.stopping import Stop
from mgcompile.search.checkpoint import Checkpoint
from mgcompile.states import clusters
from mgcompile.states.build import build_states
from support.paths import ROOT
from support.plain_networks import network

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


def test_files_from_before_the_shortcuts_of_clustering_still_open(tmp_path, monkeypatch):
    """The limits are lowered, so that four profiles are pooled as hundreds would be."""
    for name in ("MOST_COORDINATES", "POOLED_COORDINATES", "MOST_FOR_A_TIE"):
        monkeypatch.setattr(clusters, name, 2)
    names, case = ("a", "b", "c", "d"), network([10] * 4, [(0, 1, 0), (1, 2, 0), (2, 3, 0)], [(0, 50, 0)])
    profiles = Profiles(names, np.random.default_rng(0).uniform(0.2, 1, (12, 4)), 24.0, 3)
    buses = replace(case.buses, profile=np.array(names, dtype=object))
    case = replace(case, buses=buses, periods=(), profiles=profiles)
    before = replace(case, edition=Edition.SECOND)
    assert not np.array_equal(build_states(case).factors, build_states(before).factors)

    model, search = tmp_path / "m.mps", tmp_path / "search.json"
    result = mgcompile.solve(before, checkpoint=search, verify=False, threads=1)
    mgcompile.compile(before, model, plan=result, form="primal")
    assert Checkpoint(search, case, "count", False).resumed.numbering
    for path in (search, tmp_path / "m.mps.manifest.json"):
        content = json.loads(path.read_text())
        del content["edition"]
        path.write_text(json.dumps(content))
    decoded = mgcompile.decode(case, model, tmp_path / "m.mps.start.sol", verify=False)
    resumed = Checkpoint(search, case, "count", False).resumed
    assert decoded.closed_lines == resumed.closed_lines == result.closed_lines
    assert resumed.numbering is None
    with pytest.raises(mgcompile.Stopped, match="is kept"):
        Checkpoint(search, case, "count", False, Stop(0))
