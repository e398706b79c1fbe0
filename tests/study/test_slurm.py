"""On a real Slurm: tools/slurm-cluster pytest tests/study/test_slurm.py"""

import os
import subprocess
from pathlib import Path

import pytest

from mgcompile.study.sweeping import sweep
from support.command import run_json
from support.paths import CASES
from support.studies import Hold, states, wait_for, write_study

pytestmark = pytest.mark.skipif(
    os.environ.get("MGCOMPILE_TEST_SLURM", "") != os.environ.get("SLURM_CONF")
    or not os.environ["SLURM_CONF"],
    reason="no test Slurm is up; run these tests under tools/slurm-cluster",
)


def slurm(*command):
    return subprocess.check_output(command, text=True)


def wait_for_an_empty_queue():
    wait_for(lambda: not slurm("squeue", "--noheader"), 300)


def test_a_job_array(tmp_path):
    folder = tmp_path / "it's 100%a $(study)"
    folder.mkdir()
    comment = 'a "b" \\ # $(c) --hold'
    resources = f"[slurm]\ntime = 5\nmem = '500M'\nhold = true\ncomment = '{comment}'"
    setup = "setup = ['echo \"granted $SLURM_CPUS_PER_TASK\"']"
    path = write_study(folder, f"[grid]\nbudget = [0, 1000, 1000000]\n{resources}\n{setup}")
    sweep(path, task=2)
    submitted = run_json("sweep", path, "--on", "slurm")
    (job,) = submitted["jobs"]
    assert submitted["started"] == [1, 3]
    assert [task["state"] for task in submitted["tasks"]] == ["queued", "done", "queued"]
    assert slurm("squeue", "-rh", "-o%i|%l|%m|%k").splitlines() == [
        f"{job}_{k}|5:00|500M|{comment}" for k in (1, 3)
    ]
    assert sweep(path, on="slurm").jobs == []

    slurm("scontrol", "release", job)
    wait_for_an_empty_queue()
    swept = sweep(path, status=True)
    assert states(swept) == ["done"] * 3
    assert swept.tasks[2].figures["status"] == "optimal"
    assert "granted 1" in (Path(swept.folder) / "tasks" / swept.tasks[2].name / "log.txt").read_text()
    assert len(Path(swept.files["table"]).read_text().splitlines()) == 4


def test_a_studys_settings_win_over_the_environment(tmp_path, monkeypatch):
    variables = {"TIMELIMIT": "1", "MEM_PER_CPU": "100M", "EXCLUSIVE": "", "WAIT": "1", "JOB_NAME": "site"}
    for name, value in variables.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    settings = "time = 7\nmem = '300M'\nexclusive = false\nhold = true\nwait = true"
    (job,) = sweep(write_study(tmp_path, f"[slurm]\n{settings}"), on="slurm").jobs  # waiting would never end
    assert slurm("squeue", "-rh", "-o%l|%m|%h|%j") == "7:00|300M|OK|site\n"
    slurm("scancel", job)
    wait_for_an_empty_queue()


def test_a_cancelled_task_is_resubmitted_and_resumes(tmp_path, monkeypatch):
    body = "[grid]\noptions.seed = [0, 1]\n[options]\nverify = false\n[slurm]\nmax_running = 1"
    path = write_study(tmp_path, body, CASES / "paper20")
    with Hold(tmp_path, monkeypatch, "any(here.parent.glob('*/tasks/*seed-1*/checkpoint-*'))") as hold:
        (job,) = sweep(path, on="slurm").jobs
        hold.process_id()
        assert states(sweep(path, status=True)) == ["done", "running"]
        slurm("scancel", f"{job}_2")
        wait_for_an_empty_queue()
    assert states(sweep(path, status=True)) == ["done", "interrupted"]

    assert sweep(path, on="slurm").started == [2]
    wait_for_an_empty_queue()
    swept = sweep(path, status=True)
    unbroken, resumed = (
        [task.figures[key] for key in ("status", "microgrids", "investment")] for task in swept.tasks
    )
    assert unbroken == resumed
    assert resumed[0] == "optimal"
    plan = Path(swept.folder) / "tasks" / swept.tasks[1].name / "plan.json"
    assert "resumed from its checkpoint" in plan.read_text()


def test_a_backslash_in_the_path(tmp_path):
    path = write_study(tmp_path, "command = 'compile'")
    sweep(path, on="slurm", out=tmp_path / "a\\b %a")
    wait_for_an_empty_queue()
    assert states(sweep(path, status=True, out=tmp_path / "a\\b %a")) == ["done"]


def test_slurms_refusal_is_passed_on(tmp_path):
    path = write_study(tmp_path, "[slurm]\npartition = 'absent'")
    assert "invalid partition" in run_json("sweep", path, "--on", "slurm", exit_code=2)["error"]
    assert states(sweep(path, status=True)) == ["missing"]


def test_the_clusters_limits_are_read_and_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("SBATCH_ARRAY_INX", "3")
    path = write_study(tmp_path, f"[grid]\noptions.seed = {[*range(70)]}\n[slurm]\nhold = true")
    try:
        first = sweep(path, on="slurm")
        assert 20 < len(first.started) <= 30
        assert len(first.jobs) == 2
        assert states(first).count("queued") == len(slurm("squeue", "-rh").splitlines()) == len(first.started)
        assert "MaxJobCount is 60" in first.notes[0]
        assert "held" in first.notes[1]
        assert sweep(path, on="slurm").started[0] == first.started[-1] + 1
    finally:
        slurm("scancel", "--partition=test")
    wait_for_an_empty_queue()
    assert set(states(sweep(path, status=True))) == {"missing"}
