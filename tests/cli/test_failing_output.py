"""A closed pipe, a full disk, a locked file or a signal loses no plan and leaves no partial file."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

from mgcompile.errors import OutputError
from mgcompile.runtime.files import write_text
from mgformats import atomic
from support.command import run, run_json
from support.paths import SMALL_CASES

CASE = SMALL_CASES[0]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


def command(*arguments, **streams):
    return subprocess.run([sys.executable, "-m", "mgcompile", *map(str, arguments)], timeout=120, **streams)


@posix
def test_a_closed_pipe_does_not_stop_the_work(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    solved = command("solve", CASE, "--no-verify", "--out", tmp_path, stdout=writer, stderr=writer)
    helped = command("solve", "--help", stdout=writer, stderr=writer)
    os.close(writer)
    assert (solved.returncode, helped.returncode) == (0, 0)
    assert json.loads((tmp_path / "plan.json").read_text())["closed_lines"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_plan_that_cannot_be_printed_goes_to_standard_error():
    with open("/dev/full", "w") as full:
        done = command("solve", CASE, "--no-verify", "-q", stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and "cannot write to standard output" in done.stderr
    assert json.loads(done.stderr.splitlines()[-1])["closed_lines"]


def test_a_plan_that_cannot_be_saved_is_printed(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    failure = run_json("solve", CASE, "--no-verify", "--out", tmp_path, exit_code=2)
    assert "No space" in failure["error"] and not list(tmp_path.iterdir())
    (tmp_path / "plan.json").write_text(json.dumps(failure["unsaved_plan"]))
    assert run("evaluate", CASE, "--plan", tmp_path).exit_code == 0


@posix
def test_sigterm_while_writing_leaves_no_partial_file(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    assert run_json("example", "paper20", tmp_path, exit_code=3)["error"] == "interrupted"
    assert not list(tmp_path.iterdir())
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_is_open_elsewhere_is_waited_for(tmp_path, monkeypatch, refusals):
    def replace_as_on_windows(source, target):
        if next(attempts) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        os.rename(source, target)

    attempts, path = iter(range(100)), tmp_path / "plan.json"
    path.write_text("old")
    monkeypatch.setattr(os, "replace", replace_as_on_windows)
    monkeypatch.setattr(atomic, "PAUSES", (0, 0, 0))
    if refusals == 2:
        write_text(path, "new")
    else:
        with pytest.raises(OutputError, match=r"plan\.json: it is open in another program"):
            write_text(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]


def test_a_cases_warnings_reach_other_commands(tmp_path):
    case = shutil.copytree(CASE, tmp_path / "case")
    outcome = run("compile", case, "-o", tmp_path / "m.mps", "--set", "base_kv=480")
    assert outcome.exit_code == 0 and "warning: base_kv is 480 kV" in outcome.stderr
