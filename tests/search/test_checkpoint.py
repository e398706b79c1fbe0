import json
import random
import shutil
import subprocess
import sys
import time

import pytest

from generate_feeder import generate
from mgcompile.case.reader import load_case
from mgcompile.case.writer import save_case
from mgcompile.commands.solve import solve
from mgcompile.errors import InputError, Stopped
from mgcompile.search.checkpoint import Checkpoint
from mgcompile.search.oracle import IslandOracle
from support.command import run
from support.paths import CASES, ROOT

FROZEN = ROOT / "tests" / "format1" / "checkpoint.json"
PAPER = CASES / "paper20-uniform"
STORED = ROOT / "tests" / "search" / "stored"


def optimum(result):
    assert result.status == "optimal"
    if result.objective == "spectral":
        return round(result.spectral_objective, 9)
    return len(result.microgrids), result.investment


def stop_after(monkeypatch, steps):
    """End each search after so many steps of work, wherever it then is."""

    def spend(oracle, effort):
        oracle.steps = getattr(oracle, "steps", 0) + 1
        if oracle.steps > steps:
            raise Stopped("the test's turn is over")
        oracle.effort += effort

    monkeypatch.setattr(IslandOracle, "spend", spend)


@pytest.mark.parametrize(("objective", "steps"), [("count", 60), ("spectral", 150)])
def test_short_runs_add_up_to_the_same_optimum(tmp_path, monkeypatch, objective, steps):
    case = generate(300, 12, 2) if objective == "count" else generate(24, 6, 1)
    options = {"objective": objective, "verify": False, "threads": 1}
    expected = optimum(solve(case, **options))
    stop_after(monkeypatch, steps)
    results = [solve(case, checkpoint=tmp_path / "c.json", **options)]
    while results[-1].status != "optimal" and len(results) < 40:
        results.append(solve(case, checkpoint=tmp_path / "c.json", **options))
    assert len(results) > 1
    assert optimum(results[-1]) == expected
    bounds = [result.bound for result in results]
    assert bounds == sorted(bounds, reverse=objective == "count")


def test_a_run_killed_at_random_moments_reaches_the_same_optimum(tmp_path):
    case, checkpoint = generate(1000, 20, 0), tmp_path / "c.json"
    save_case(case, tmp_path / "case")
    command = [sys.executable, "-m", "mgcompile", "solve", tmp_path / "case", "--checkpoint", checkpoint]
    command += ["--no-verify", "--log-json", "--threads", "1"]
    rng, unfinished = random.Random(0), 0
    for _ in range(3):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            process.stderr.readline()
            time.sleep(rng.uniform(0.05, 0.5))
            process.kill()
        unfinished += bool(json.loads(checkpoint.read_text())["search"]["branches"])
    assert unfinished
    resumed = solve(tmp_path / "case", checkpoint=checkpoint, verify=False)
    assert "resumed" in resumed.notes[0]
    assert optimum(resumed) == optimum(solve(case, verify=False))


def test_a_format_1_checkpoint_still_resumes(tmp_path):
    checkpoint = shutil.copy(FROZEN, tmp_path)
    saved = json.loads(FROZEN.read_text())["search"]
    assert saved["branches"]
    assert saved["cuts"]
    resumed = solve(PAPER, checkpoint=checkpoint, verify=False)
    assert "resumed" in resumed.notes[0]
    assert optimum(resumed) == optimum(solve(PAPER, verify=False))


@pytest.mark.parametrize(
    ("arguments", "edit", "complaint"),
    [
        (["--set", "budget=90000"], None, "another case"),
        (["--objective", "spectral"], None, "objective = count"),
        (["--certify"], None, "certify = False"),
        ([], ('"target": ', '"target": 1'), "damaged or edited"),
        ([], ('"format": 1', '"format": 99'), "format"),
        ([], ('"kind": "checkpoint"', '"kind": "notes"'), "not a checkpoint"),
    ],
)
def test_the_wrong_checkpoint_is_refused_and_left_alone(tmp_path, arguments, edit, complaint):
    checkpoint, text = tmp_path / "c.json", FROZEN.read_text().replace(*edit or ("", ""))
    checkpoint.write_text(text)
    outcome = run("solve", PAPER, "--checkpoint", checkpoint, *arguments)
    assert outcome.exit_code == 2
    assert complaint in outcome.stderr
    assert checkpoint.read_text() == text


def test_a_file_that_is_no_json_is_not_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(InputError, match=r"notes\.txt"):
        solve(PAPER, checkpoint=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "my notes"


def test_a_resumed_run_with_no_time_keeps_its_plan(tmp_path):
    checkpoint = shutil.copy(FROZEN, tmp_path)
    result = solve(PAPER, checkpoint=checkpoint, time_limit=0, verify=False)
    assert result.status == "feasible"
    assert result.closed_lines == json.loads(FROZEN.read_text())["search"]["closed_lines"]


@pytest.mark.parametrize(
    ("name", "seed", "certify"),
    [
        ("format1-seed0", 0, False),
        ("format1-seed1", 1, False),
        ("format1-certify", 0, True),
        ("format2", 0, False),
    ],
)
def test_a_stored_checkpoint_gives_the_optimum_of_the_draws_by_name(tmp_path, name, seed, certify):
    case, checkpoint = load_case(STORED / "case", {"scenarios.seed": seed}), tmp_path / "c.json"
    shutil.copy(STORED / f"{name}.json", checkpoint)
    options = {"certify": certify, "verify": False, "threads": 1}
    resumed = solve(case, checkpoint=checkpoint, **options)
    assert "resumed" in resumed.notes[0]
    assert optimum(resumed) == optimum(solve(case, **options))
    assert json.loads(checkpoint.read_text())["format"] == 2


@pytest.mark.parametrize(("seed", "kept"), [(0, True), (1, False)])
def test_a_plan_drawn_by_row_is_kept_only_if_it_passes_the_draws_by_name(seed, kept):
    case = load_case(STORED / "case", {"scenarios.seed": seed})
    saved = Checkpoint(STORED / f"format1-seed{seed}.json", case, "count", False).resumed
    assert (saved.closed_lines is not None, saved.bound) == (kept, None)
