"""What is known of a task, kept as files in its own folder: nothing is shared and nothing is locked.

`result.json` holds how its last run ended, `running.json` exists while it runs, and `job.json` names the
Slurm job that it was last given to.
"""

from __future__ import annotations

import os
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from mgcompile.case.editions import same_problem
from mgcompile.case.settings import refuse_newer
from mgcompile.case.text import read_json
from mgcompile.errors import InputError
from mgcompile.plan.results import Record
from mgcompile.runtime.files import write_json
from mgcompile.states.order import positional_draws_differ
from mgcompile.study.commands import COMMANDS
from mgcompile.study.naming import RESULT
from mgcompile.study.slurm import Job, QueueState
from mgcompile.study.tasks import Task

TASK_FORMAT = 2  # results of format 1 drew their samples by row, and its jobs name no cluster
RUNNING, JOB, LOG = "running.json", "job.json", "log.txt"
RUN_COLUMNS = ("seconds", "peak_memory_mb", "case_hash", "version")
SECONDS_BETWEEN_HEARTBEATS = 10
SECONDS_TO_PRESUME_DEAD = 90

State = Literal["done", "running", "queued", "missing", "changed", "failed", "interrupted"]
TO_DO = ("missing", "changed", "failed", "interrupted")


@dataclass(frozen=True, kw_only=True)
class TaskStatus(Record):
    """`values` is the task's point of the grid, and `figures` its row of the results.

    `draws` is "by row" where those figures rest on samples that a run of today would not draw.
    `earlier_reading` says that they are for the case as an earlier release read its tables.
    """

    task: int
    name: str
    case: str
    values: dict[str, Any]
    state: State
    figures: dict[str, Any] = field(default_factory=dict)
    job: str | None = None
    error: str | None = None
    draws: Literal["by name", "by row"] | None = None
    earlier_reading: bool = False


@dataclass(frozen=True)
class Launch:
    """The numbers of the tasks that were run or submitted, their Slurm jobs, and warnings."""

    started: list[int] = field(default_factory=list)
    jobs: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def write_result(
    task: Task,
    state: State,
    *,
    result: dict[str, Any] | None = None,
    run: dict[str, Any] | None = None,
    error: str | None = None,
) -> None:
    content = {
        "format": TASK_FORMAT,
        "command": task.study.command,
        "case": task.case_path,
        "values": task.values,
        "signature": task.signature,
        "edition": int(task.case.edition),
        "state": state,
        "error": error,
        "files": [path.name for path in products(task)],
        "run": run,
        "result": result,
    }
    write_json(task.folder / RESULT, content)


def products(task: Task) -> list[Path]:
    """The files that the task's command has written for the user."""
    return sorted(
        path for pattern in ("plan.json", "report.html", "model.*") for path in task.folder.glob(pattern)
    )


def write_job(task: Task, job: Job) -> None:
    write_json(task.folder / JOB, {"format": TASK_FORMAT, "job": job.id, "cluster": job.cluster})


def read_job(task: Task) -> Job | None:
    stored = _read(task.folder / JOB)
    return Job(stored["job"], stored.get("cluster")) if stored.get("job") else None


def unmark_running(task: Task) -> None:
    with suppress(OSError):  # on Windows, while it is being read; a mark that is not touched lapses
        (task.folder / RUNNING).unlink()


@contextmanager
def marked_running(task: Task) -> Iterator[None]:
    """Other machines cannot see this process, so the mark is touched for as long as it lives."""
    mark, finished = task.folder / RUNNING, threading.Event()

    def heartbeat() -> None:
        while not finished.wait(SECONDS_BETWEEN_HEARTBEATS):
            with suppress(OSError):
                os.utime(mark)

    write_json(mark, {"format": TASK_FORMAT, "host": socket.gethostname(), "pid": os.getpid()})
    threading.Thread(target=heartbeat, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        unmark_running(task)


def status_of(task: Task, queue: Mapping[Job, QueueState] | None = None) -> TaskStatus:
    """`queue` has the state of each job that Slurm still holds."""
    stored, job = _read(task.folder / RESULT), read_job(task)
    reading = task.reading_of(stored) if "signature" in stored else None
    current = stored if reading else {}
    state = _stored_state(task, current) if current or not stored else "changed"
    if state != "done" and (mark := _read(task.folder / RUNNING)):
        state = "running" if _alive(task.folder / RUNNING, mark) else "interrupted"
    if state != "done" and queue and job and job in queue:
        state = "running" if queue[job] == "running" else "queued"
    return TaskStatus(
        task=task.number,
        name=task.name,
        case=task.case_path,
        values=task.values,
        state=state,
        figures=_figures(task, current),
        job=job.id if job else None,
        error=current.get("error") if state == "failed" else None,
        draws=_draws(task, current),
        earlier_reading=bool(reading and current.get("result") and not same_problem(task.case, reading)),
    )


def _stored_state(task: Task, stored: dict[str, Any]) -> State:
    if stored.get("state") in ("failed", "interrupted"):
        return stored["state"]
    whole = stored.get("state") == "done" and all((task.folder / name).exists() for name in stored["files"])
    return "done" if whole else "missing"


def _figures(task: Task, stored: dict[str, Any]) -> dict[str, Any]:
    if not stored.get("result"):
        return {}
    command, run = COMMANDS[task.study.command], stored["run"]
    figures = command.figures(stored["result"])
    run = {**run, "version": run["versions"]["mgcompile"]}
    return {
        **{name: figures[name] for name in command.columns},
        **{name: run[name] for name in RUN_COLUMNS},
    }


def _draws(task: Task, stored: dict[str, Any]) -> Literal["by name", "by row"] | None:
    if not (result := stored.get("result")):
        return None
    if stored.get("format") == TASK_FORMAT:
        return "by name"
    verified = task.study.command == "verify" or result.get("verification") or result.get("certificate")
    return "by row" if verified or positional_draws_differ(task.case) else "by name"


def _alive(path: Path, mark: dict[str, Any]) -> bool:
    try:
        if mark.get("host") == socket.gethostname() and os.name == "posix":
            with suppress(PermissionError):  # another user's process
                os.kill(mark["pid"], 0)
        return time.time() - path.stat().st_mtime < SECONDS_TO_PRESUME_DEAD
    except OSError:
        return False


def _read(path: Path) -> dict[str, Any]:
    """A file that is absent or damaged says nothing, so its task is done again."""
    try:
        content = read_json(path)
    except InputError:
        return {}
    if not isinstance(content, dict):
        return {}
    refuse_newer(content.get("format"), TASK_FORMAT, str(path))
    return content
