import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest

from mgcompile.errors import InputError
from mgcompile.study import status
from mgcompile.study.sweeping import sweep
from support.command import run, run_json
from support.paths import CASES, SMALL_CASES
from support.studies import MGCOMPILE, Hold, has_ended, states, wait_for, write_study

COMPILE = "command = 'compile'\n[grid]\nbudget = {}\n[options]\nform = '{}'"


def folder_of(swept, index=0):
    return Path(swept.folder) / "tasks" / swept.tasks[index].name


def rows_of(swept):
    with open(swept.files["table"], encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def texts_of(swept):
    return {text.text for text in ElementTree.parse(swept.files["plot"]).iterfind(".//{*}text")}


def test_a_solve_study_gives_what_solve_gives(tmp_path):
    body = "[grid]\nbudget = [0, 1000000]\noptions.backend = ['scip', 'highs']\n[options]\nverify = false"
    swept = sweep(write_study(tmp_path, body, SMALL_CASES[1]))
    assert states(swept) == ["done"] * 4
    for number, row in enumerate(rows_of(swept)):
        alone = run("solve", tmp_path / "feeder", "--set", f"budget={row['budget']}", "--no-verify", "--json")
        alone = json.loads(alone.stdout)
        assert (row["status"], row["case_hash"]) == (alone["status"], alone["run"]["case_hash"])
        if alone["status"] == "optimal":
            assert int(row["microgrids"]) == len(alone["microgrids"])
            assert float(row["investment"]) == alone["investment"]
        stored = json.loads((folder_of(swept, number) / "result.json").read_text())
        assert stored["run"]["options"]["backend"] == row["options.backend"]
    assert len({(row["status"], row["microgrids"]) for row in rows_of(swept)}) == 2
    assert {"budget", "Microgrids", "Operating cost", "options.backend = highs"} <= texts_of(swept)


def test_a_second_run_does_only_what_is_missing_failed_or_changed(tmp_path):
    path = write_study(tmp_path, COMPILE.format([1, 2], "primal"))
    first = sweep(path)
    assert (first.started, states(first)) == ([1, 2], ["done", "done"])
    assert sweep(path).started == []

    write_study(tmp_path, COMPILE.format([3, 2, 1], "primal"))
    assert states(sweep(path, status=True)) == ["missing", "done", "done"]
    assert sweep(path).started == [1]

    with open(tmp_path / "feeder" / "case.toml", "a") as settings:
        settings.write("# a comment changes nothing\n")
    (folder_of(first, 0) / "model.mps").unlink()
    (folder_of(first, 1) / "result.json").write_text('{"format": 1, "sta')
    assert states(sweep(path, status=True)) == ["done", "missing", "missing"]

    write_study(tmp_path, COMPILE.format([3], "primal") + "\nfile_type = 'cbf'")
    assert states(sweep(path, status=True)) == ["changed"]
    assert rows_of(sweep(path, status=True))[0]["nonzeros"] == ""
    redone = sweep(path, task=1)
    assert {file.name[:9] for file in folder_of(redone).glob("model.*")} == {"model.cbf"}
    assert sweep(path, task=1).started == []

    lines = tmp_path / "feeder" / "lines.csv"
    lines.write_text(lines.read_text().replace("closed", "open", 1))
    assert states(sweep(path, status=True)) == ["changed"]


def test_a_failure_is_reported_and_tried_again(tmp_path):
    path = write_study(tmp_path, "command = 'compile'\n[grid]\nlimits.nonzeros = [1, 1000000]")
    first = run("sweep", path)
    assert first.exit_code == 3
    assert "Task 1 failed: " in first.stdout
    assert "1 failed, 1 done." in first.stdout
    again = run_json("sweep", path, exit_code=3)
    assert again["started"] == [1]
    assert "limits.nonzeros" in again["tasks"][0]["error"]
    assert run("sweep", path, "--status").exit_code == 0
    assert run("sweep", path, "--task", 1).exit_code == 2


def test_a_verify_task_follows_its_plan_file(tmp_path):
    body = "command = 'verify'\n[options]\nplan = '{case}/published-plan.json'"
    path = write_study(tmp_path, body, CASES / "paper20")
    figures = sweep(path, task=1).tasks[0].figures
    assert figures["verdict"] == "fails"
    assert figures["worst_ratio"] > 1
    assert figures["failing_buses"] > 0
    plan = tmp_path / "feeder" / "published-plan.json"
    closed = json.loads(plan.read_text())["closed_lines"]
    plan.write_text(json.dumps({"format": 1, "closed_lines": closed[::-1]}))
    assert states(sweep(path, status=True)) == ["done"]
    plan.write_text(json.dumps({"format": 1, "closed_lines": closed[1:]}))
    assert states(sweep(path, status=True)) == ["changed"]


def test_each_result_records_its_run(tmp_path):
    swept = sweep(write_study(tmp_path, COMPILE.format([1], "primal")), task=1)
    stored = json.loads((folder_of(swept) / "result.json").read_text())
    assert (stored["format"], stored["run"]["options"]) == (2, {"form": "primal"})
    assert stored["run"].keys() == {"versions", "seed", "options", "case_hash", "seconds", "peak_memory_mb"}
    (folder_of(swept) / "result.json").write_text(json.dumps(stored | {"format": 3}))
    with pytest.raises(InputError, match="newer"):
        sweep(tmp_path / "study.toml")


def test_users_text_stays_text(tmp_path):
    names = ["=1+1", "<script>$x$", "../../电网"]
    path = write_study(tmp_path, f"command = 'compile'\n[grid]\nname = {names}")
    for number in (1, 2, 3):
        assert folder_of(sweep(path, task=number)).resolve().parent == tmp_path / "study-results" / "tasks"
    swept = sweep(path)
    assert [row["name"] for row in rows_of(swept)] == ["'=1+1", *names[1:]]
    assert set(names) <= texts_of(swept)


def test_a_signal_ends_the_sweep_and_its_tasks(tmp_path, monkeypatch):
    path = write_study(tmp_path, COMPILE.format([1, 2], "primal"))
    with (
        Hold(tmp_path, monkeypatch, "True") as hold,
        subprocess.Popen([*MGCOMPILE, "sweep", path, "-j1"]) as parent,
    ):
        hold.process_id()
        assert states(sweep(path, status=True)) == ["running", "missing"]
        parent.terminate()
        assert parent.wait(60) == 3
    assert states(sweep(path, status=True)) == ["interrupted", "missing"]


def test_the_tasks_of_a_killed_sweep_stop_in_good_order(tmp_path, monkeypatch):
    path = write_study(tmp_path, COMPILE.format([1, 2], "primal"))
    with (
        Hold(tmp_path, monkeypatch, "True") as hold,
        subprocess.Popen([*MGCOMPILE, "sweep", path, "-j1"]) as parent,
    ):
        task = psutil.Process(hold.process_id())
        parent.kill()
        wait_for(lambda: has_ended(task), 30)
    assert (
        json.loads((folder_of(sweep(path, status=True)) / "result.json").read_text())["state"]
        == "interrupted"
    )


def test_a_file_that_cannot_be_written_stops_nothing_else(tmp_path):
    path = write_study(tmp_path, COMPILE.format([1, 2, 3], "primal"))
    planned = sweep(path, status=True)
    blocked = [folder_of(planned, 0) / "log.txt", folder_of(planned, 1) / "result.json"]
    blocked.append(Path(planned.folder, "results.csv"))
    for file in blocked:
        file.mkdir(parents=True)
    swept = sweep(path, jobs=1)
    assert (states(swept), list(swept.files)) == (["missing", "missing", "done"], ["plot"])
    assert [str(file) in note for file, note in zip(blocked, swept.notes, strict=True)] == [True] * 3


def test_a_killed_task_fails_alone(tmp_path, monkeypatch):
    path = write_study(tmp_path, COMPILE.format([1, 2], "primal"))
    with (
        Hold(tmp_path, monkeypatch, "True") as hold,
        subprocess.Popen([*MGCOMPILE, "sweep", path, "-j1"]) as parent,
    ):
        os.kill(hold.process_id(), signal.SIGKILL)
        hold.release()
        assert parent.wait(60) == 3
    swept = sweep(path, status=True)
    assert states(swept) == ["failed", "done"]
    assert "killed by signal 9" in swept.tasks[0].error


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGKILL], ids=lambda number: number.name)
def test_an_interrupted_solve_resumes(tmp_path, monkeypatch, number):
    path = write_study(tmp_path, "[options]\nverify = false", CASES / "paper20")
    with (
        Hold(tmp_path, monkeypatch, "any(here.parent.glob('*/tasks/*/checkpoint-*'))") as hold,
        subprocess.Popen([*MGCOMPILE, "sweep", path, "--task", "1"]) as task,
    ):
        os.kill(hold.process_id(), number)
        assert task.wait(60) == (3 if number == signal.SIGUSR1 else -number)
    swept = sweep(path, status=True)
    assert states(swept) == ["interrupted"]
    assert sweep(path, task=1).tasks[0].figures["status"] == "optimal"
    assert "resumed from its checkpoint" in (folder_of(swept) / "plan.json").read_text()


def test_a_task_on_another_machine_is_running_until_it_falls_silent(tmp_path):
    path = write_study(tmp_path, "")
    mark = folder_of(sweep(path, status=True)) / "running.json"
    mark.parent.mkdir(parents=True)
    mark.write_text('{"format": 1, "host": "elsewhere", "pid": 1}')
    assert (states(swept := sweep(path)), swept.started) == (["running"], [])
    os.utime(mark, (0, mark.stat().st_mtime - status.SECONDS_TO_PRESUME_DEAD))
    assert states(sweep(path, status=True)) == ["interrupted"]


def test_without_matplotlib_there_is_still_a_table(tmp_path, monkeypatch):
    path = write_study(tmp_path, "command = 'compile'")
    sweep(path, task=1)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    swept = sweep(path)
    assert list(swept.files) == ["table"]
    assert ".[hpc]" in swept.notes[0]


@pytest.mark.parametrize(
    "flags",
    [["--task", "0"], ["--task", "2"], ["--task", "1", "--status"], ["--on", "slurm", "--task", "1"]],
    ids=" ".join,
)
def test_bad_flags(tmp_path, flags):
    assert "task" in run_json("sweep", write_study(tmp_path, ""), *flags, exit_code=2)["error"]


def test_the_job_script_runs_its_task_from_any_path(tmp_path):
    folder = tmp_path / "it's $(touch here) `touch there` %j"
    folder.mkdir()
    path = write_study(folder, COMPILE.format([1, 2], "primal") + "\n[slurm]\nsetup = ['touch prepared']")
    script = run("sweep", path, "--dry-run").stdout
    assert not (folder / "study-results").exists()
    write_study(folder, COMPILE.format([2, 1], "primal"))
    environment = os.environ | {"SLURM_ARRAY_TASK_ID": "2"}
    subprocess.run([shutil.which("bash")], input=script, text=True, env=environment, cwd=tmp_path, check=True)
    assert states(sweep(path, status=True)) == ["done", "missing"]
    assert (folder / "prepared").exists()
    assert list(tmp_path.iterdir()) == [folder]


def test_job_scripts_hold_the_resources_and_split_at_slurms_array_size(tmp_path):
    slurm = (
        "[slurm]\ntime = '1:00:00'\nmem_per_cpu = '2G'\nrequeue = true\nexclusive = false\nmax_running = 5"
    )
    path = write_study(tmp_path, f"[grid]\noptions.seed = {[*range(1002)]}\n[options]\nthreads = 4\n{slurm}")
    first, second = (
        [line for line in s.splitlines() if "#SBATCH" in line] for s in sweep(path, dry_run=True).scripts
    )
    wanted = ["--cpus-per-task=4", "--time=1:00:00", "--mem-per-cpu=2G", "--requeue", "--array=1-999%5"]
    assert [line.split()[1] for line in first[1:-1]] == wanted
    assert second[-2] == "#SBATCH --array=0-2%5"


def test_without_slurm(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "--on local" in run_json("sweep", write_study(tmp_path, ""), "--on", "slurm", exit_code=4)["error"]
