"""Each released commit is installed and stores varied files, which today's code must open.

Frozen samples show that a few files open. This also finds the files that a release opened by accident.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import mgcompile
from mgcompile.case.editions import reading_with
from mgcompile.case.model import Edition
from support.paths import ROOT
from support.typed_cases import write_case

pytestmark = pytest.mark.deep

RELEASES = {"11894d9": 1, "08b25ef": 2}  # each commit, and its edition, which is also its newest case format
CASES = 1200  # for each release; about half of them open
STORED = 40  # the cases for which the release also stores its other files
EXPLANATIONS = ("first release", "comment mark", "commented out", "error in format 2", "column is ignored")


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    commit = request.param
    if subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this checkout lacks the history of the release {commit}")
    source, installed, cases, out = (tmp_path_factory.mktemp(name) for name in ("src", "lib", "cases", "out"))
    subprocess.run(
        ["git", "archive", "--output", source / "release.tar.gz", "--prefix=src/", commit],
        cwd=ROOT,
        check=True,
    )
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps"]
    subprocess.run([*pip, "--target", installed, source / "release.tar.gz"], check=True)
    for seed in range(CASES):
        write_case(cases / f"{seed:04}", seed, 1 + seed % RELEASES[commit])
    script = [sys.executable, Path(__file__).with_name("store.py"), installed, cases, out, str(STORED)]
    subprocess.run(script, cwd=out, env={**os.environ, "PYTHONPATH": str(installed)}, check=True)
    found = json.loads((out / "found.json").read_text())
    stored = [(cases / name, out / name, facts) for name, facts in found["stored"].items()]
    editions = [Edition(RELEASES[commit])]
    return SimpleNamespace(editions=editions, cases=cases, fingerprints=found["fingerprints"], stored=stored)


def test_whatever_a_release_stored_opens(release):
    """This is one test so that each release is installed and run by one worker only."""
    assert len(release.fingerprints) > CASES / 4
    changed = [name for name in release.fingerprints if open_case(release, name)]
    assert 0 < len(changed) < len(release.fingerprints) / 4
    assert {case.name for case, _, _ in release.stored} & set(changed)
    for case, folder, facts in release.stored:
        saved = mgcompile.load_case(folder / "saved")
        assert reading_with(saved, release.fingerprints[case.name], release.editions), case
        resume_searches(case, folder, facts)
        open_study(folder, facts)
        if facts["closed_lines"] is not None:
            open_plan_and_export(case, folder, facts, case.name in changed)
    assert sum(facts["closed_lines"] is not None for _, _, facts in release.stored) > STORED / 2


def open_case(release, name):
    """Whether the case has another meaning today. If it has, a warning must say why."""
    path, fingerprint = release.cases / name, release.fingerprints[name]
    case = mgcompile.load_case(path)
    assert reading_with(case, fingerprint, release.editions), path
    if case.fingerprint == fingerprint:
        return False
    warnings = " ".join(mgcompile.check(path).warnings)
    assert any(words in warnings for words in EXPLANATIONS), path
    return True


def resume_searches(case, folder, facts):
    def answer(result):
        return result.status, len(result.microgrids), result.investment

    options = {"verify": False, "threads": 1}
    fresh = mgcompile.solve(case, certify=facts["certify"], **options)
    resumed = mgcompile.solve(case, certify=facts["certify"], checkpoint=folder / "search.json", **options)
    assert answer(resumed) == answer(fresh), case
    if (folder / "front.json").exists():
        fronts = (mgcompile.front(case, checkpoint=path, **options) for path in (None, folder / "front.json"))
        fresh, resumed = ([answer(point) for point in front.points] for front in fronts)
        assert resumed == fresh, case


def open_study(folder, facts):
    (task,) = mgcompile.sweep(folder / "study.toml", task=1).tasks
    assert task.state == "done", folder
    assert facts["figures"].items() <= task.figures.items(), (
        folder
    )  # with its seconds, so it did not run again


def open_plan_and_export(case, folder, facts, changed):
    assert mgcompile.evaluate(case, folder).feasible or changed, case
    decoded = mgcompile.decode(case, folder / "m.mps", folder / "m.mps.start.sol", verify=False)
    assert decoded.closed_lines == facts["closed_lines"], case
