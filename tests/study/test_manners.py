"""Good manners on a cluster."""

import json
import os
import resource
import subprocess
import time

import pytest

from mgcompile.case.reader import load_case
from mgcompile.commands.run_record import run_record
from mgcompile.runtime.stopping import STOP_SIGNALS
from mgcompile.study.sweeping import sweep
from support.paths import CASES, SMALL_CASES
from support.solvers import BACKENDS, require
from support.studies import MGCOMPILE, Hold, states, write_study


def test_the_run_record_is_json_and_keeps_no_secret(tmp_path):
    options = {
        "out": tmp_path,
        "time_limit": float("inf"),
        "solver_options": {"WLSSecret": "hunter2", "Cuts": 0},
    }
    record = run_record(load_case(SMALL_CASES[0]), options, time.monotonic() - 2)
    assert "hunter2" not in json.dumps(record, allow_nan=False)
    assert record["options"]["solver_options"]["Cuts"] == 0
    assert record["seconds"] >= 2
    assert record["peak_memory_mb"] > 10


def test_a_study_writes_only_to_its_folder_and_opens_no_socket(tmp_path):
    study, home, scratch, site = (tmp_path / name for name in ("study", "home", "scratch", "site"))
    for folder in (study, home, scratch, site):
        folder.mkdir()
    (site / "sitecustomize.py").write_text(
        "import os, sys\n"
        "networking = ('socket.__new__', 'socket.getaddrinfo')\n"
        "sys.addaudithook(lambda event, _: event in networking and os._exit(99))"
    )
    path = write_study(study, "")
    before = set(study.rglob("*"))
    environment = {"HOME": home, "TMPDIR": scratch, "PYTHONPATH": site, "PATH": os.environ["PATH"]}
    command = [*MGCOMPILE, "sweep", path, "--out", tmp_path / "out"]
    ended = subprocess.run(command, env=environment, cwd=home, capture_output=True, check=True)
    assert (tmp_path / "out" / "results.svg").exists()
    assert (list(home.iterdir()), list(scratch.iterdir()), set(study.rglob("*"))) == ([], [], before)
    assert b"\r" not in ended.stderr


@pytest.mark.parametrize("room", [0, 2000])
def test_a_full_disk_gives_an_error_and_no_half_written_file(tmp_path, room):
    path = write_study(tmp_path, "command = 'compile'")
    ended = subprocess.run(
        [*MGCOMPILE, "sweep", path, "--task", "1", "--quiet"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 2
    assert ended.stderr.startswith(f"error: cannot write {tmp_path}")
    left = [file.name for file in (tmp_path / "study-results").rglob("*") if file.is_file()]
    assert left == (["result.json"] if room else [])
    assert states(sweep(path, status=True)) == ["failed" if room else "missing"]
    assert states(sweep(path, task=1)) == ["done"]


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize("number", STOP_SIGNALS, ids=lambda number: number.name)
def test_solve_stops_on_a_signal_and_writes_its_plan(tmp_path, monkeypatch, name, number):
    require(name)
    command = [*MGCOMPILE, "solve", CASES / "paper20", "--backend", name, "--out", tmp_path, "--json"]
    with (
        Hold(tmp_path, monkeypatch, "step.best is not None") as hold,
        subprocess.Popen(command, stdout=subprocess.PIPE) as process,
    ):
        os.kill(hold.process_id(), number)
        printed = json.loads(process.communicate(timeout=30)[0])
    stored = json.loads((tmp_path / "plan.json").read_text())
    assert (process.returncode, stored["status"]) == (0, "feasible")
    assert stored["closed_lines"] == printed["closed_lines"]
    assert stored["bound"] >= len(stored["microgrids"]) > 0
