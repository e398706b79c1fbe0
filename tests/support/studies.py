"""Study files, and a way to catch a task in the middle of its work."""

import shutil
import sys
import time

import psutil

from support.paths import ROOT

MGCOMPILE = [sys.executable, "-m", "mgcompile"]

# Loaded by each Python process that has it on its path. While the file `hold` exists, the first report of
# progress that meets the condition waits there for a signal.
HOLD = """
import os, pathlib, sys, time
from mgcompile.runtime import stopping
from mgcompile.cli.console import Console

here, report = pathlib.Path(__file__).parent, Console.progress

def progress(console, step):
    holding = (here / "hold").exists() and not stopping._received
    if holding and step.stage != "running tasks" and ({condition}):
        (here / "held.part").write_text(str(os.getpid()))
        (here / "held.part").rename(here / "held")
        while (here / "hold").exists() and not stopping._received:
            time.sleep(0.02)
    report(console, step)

Console.progress = progress
"""


def write_study(folder, body, case=ROOT / "tests" / "cases" / "small1"):
    """A study of a copy of `case`, which it calls `feeder`."""
    if not (folder / "feeder").exists():
        shutil.copytree(case, folder / "feeder")
    path = folder / "study.toml"
    path.write_text(f'format = 1\ncases = ["feeder"]\n{body}\n', encoding="utf-8")
    return path


def states(swept):
    return [task.state for task in swept.tasks]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return outcome


def has_ended(process):
    """In a container, nothing may reap an orphan."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Hold:
    def __init__(self, folder, monkeypatch, condition):
        self.folder = folder / "site"
        self.folder.mkdir()
        (self.folder / "sitecustomize.py").write_text(HOLD.format(condition=condition))
        (self.folder / "hold").touch()
        monkeypatch.setenv("PYTHONPATH", str(self.folder))

    def process_id(self):
        wait_for((self.folder / "held").exists)
        return int((self.folder / "held").read_text())

    def release(self):
        (self.folder / "hold").unlink(missing_ok=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release()
