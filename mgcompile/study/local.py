"""Running tasks on this machine, each in a process of its own."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections import deque

from mgcompile.errors import OutputError
from mgcompile.runtime.files import writing
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.resources import available_threads
from mgcompile.runtime.stopping import Stop, stop_on_signals
from mgcompile.study.reader import Study
from mgcompile.study.status import LOG, RUNNING, Launch, status_of, unmark_running, write_result
from mgcompile.study.tasks import Task

SECONDS_BETWEEN_LOOKS = 0.05


def task_command(study: Study) -> list[str]:
    """The command that runs a task, up to the task's name."""
    places = [os.path.abspath(study.file), "--out", str(study.folder)]
    return [sys.executable, "-P", "-m", "mgcompile", "sweep", *places, "--task"]


def cpus_wanted(tasks: list[Task]) -> int:
    return max(task.options.get("threads") or task.options.get("workers") or 1 for task in tasks)


def run_locally(tasks: list[Task], jobs: int | None, progress: Listener) -> Launch:
    """A signal stops the tasks that are running, and starts no more. So does the death of this process."""
    cpus = available_threads()
    jobs = min(jobs or max(1, cpus // cpus_wanted(tasks)), len(tasks))
    environment = {**os.environ, "MGCOMPILE_THREADS": str(max(1, cpus // jobs))}
    running: dict[Task, subprocess.Popen[bytes]] = {}
    waiting, launch, stop = deque(tasks), Launch(), Stop()

    def advance() -> None:
        if waiting and len(running) < jobs:
            task = waiting.popleft()
            running[task] = _start(task, environment)
            launch.started.append(task.number)
            return
        time.sleep(SECONDS_BETWEEN_LOOKS)
        for task in [task for task, process in running.items() if process.poll() is not None]:
            process = running.pop(task)
            _request_stop(process)
            if process.returncode and not stop.due:
                _record_crash(task, process.returncode)

    with stop_on_signals(stop):
        try:
            while (running or waiting) and not stop.due:
                progress(Progress("running tasks", len(tasks) - len(waiting) - len(running), len(tasks)))
                try:
                    advance()
                except OutputError as error:  # one task's file, which need not stop the others
                    launch.notes.append(str(error))
        finally:
            for process in running.values():
                _request_stop(process)
            for process in running.values():
                process.wait()
    return launch


def _start(task: Task, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    with writing(task.folder / LOG), open(task.folder / LOG, "ab") as log:
        command = [*task_command(task.study), task.name, "--stop-with-parent"]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment)


def _request_stop(process: subprocess.Popen[bytes]) -> None:
    if process.stdin:
        process.stdin.close()


def _record_crash(task: Task, code: int) -> None:
    """A process that was killed, as for want of memory, could not say so itself."""
    killed = (task.folder / RUNNING).exists()
    if killed or status_of(task).state in ("missing", "changed"):
        ending = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        write_result(task, "failed", error=f"its process {ending}; see {task.folder / LOG}")
        unmark_running(task)
