"""Running tasks as a Slurm job array, through plain `sbatch` and `squeue`."""

from __future__ import annotations

import os
import re
import shlex
import subprocess
from itertools import groupby
from pathlib import Path

from mgcompile.errors import BackendUnavailable, InputError, MgcompileError
from mgcompile.runtime.files import writing
from mgcompile.study.ledger import LOG, State, write_job
from mgcompile.study.local import cpus_wanted, task_command
from mgcompile.study.tasks import Task

ARRAY_SIZE = 1000  # Slurm's default MaxArraySize allows no greater index
WAITING = ("PENDING", "CONFIGURING", "REQUEUED")


def arrays(tasks: list[Task]) -> list[list[Task]]:
    return [list(group) for _, group in groupby(tasks, lambda task: task.number // ARRAY_SIZE)]


def job_script(tasks: list[Task]) -> str:
    """One array. It names its tasks, so that editing the grid does not change what a queued job runs."""
    study = tasks[0].study
    throttle = f"%{study.max_running}" if study.max_running else ""
    options = {
        "job-name": re.sub(r"[^\w.-]", "-", study.file.stem),
        "cpus-per-task": cpus_wanted(tasks),
        **study.sbatch,
        "array": _ranges([task.number % ARRAY_SIZE for task in tasks]) + throttle,
        "output": os.devnull,
    }
    lines = [
        "#!/bin/bash",
        *(_directive(name, value) for name, value in options.items() if value is not False),
        "set -e",
        "tasks=(",
        *(f"  [{task.number % ARRAY_SIZE}]={task.name}" for task in tasks),
        ")",
        'task="${tasks[SLURM_ARRAY_TASK_ID]}"',
        f'folder={shlex.quote(str(tasks[0].folder.parent))}/"$task"',
        'mkdir -p "$folder"',
        f'exec >>"$folder/{LOG}" 2>&1',
        f"cd {shlex.quote(os.path.abspath(study.file.parent))}",
        *study.setup,
        # With exec, the scheduler's signals reach the task and not a shell.
        f'exec {shlex.join(task_command(study))} "$task"',
    ]
    return "\n".join(lines) + "\n"


def submit(tasks: list[Task]) -> str:
    """Submit one array and return its job's number."""
    study = tasks[0].study
    messages = study.folder / "slurm"  # Slurm's own, such as why it ended a job
    with writing(messages):
        messages.mkdir(exist_ok=True)
    try:
        answer = _ask(
            ["sbatch", "--parsable", f"--output={_log_pattern(str(messages))}"], job_script(tasks), messages
        )
    except subprocess.CalledProcessError as error:
        reason = " ".join(error.stderr.split())
        raise InputError(study.source.fault("slurm", f"Slurm refused the job: {reason}")) from error
    # Some sites print a greeting first.
    if not (numbers := re.findall(r"^(\d+)(?:;\S+)?$", answer, re.MULTILINE)):
        raise MgcompileError(
            f"sbatch gave no job number: {answer.strip()!r}; look at squeue before trying again"
        )
    for task in tasks:
        write_job(task, f"{numbers[-1]}_{task.number % ARRAY_SIZE}")
    return numbers[-1]


def queue() -> dict[str, State]:
    """The state of each of the user's array tasks that Slurm still holds."""
    try:
        answer = _ask(["squeue", "--me", "--all", "--array", "--noheader", "--format=%i %T"])
    except subprocess.CalledProcessError as error:
        raise BackendUnavailable(f"squeue failed: {' '.join(error.stderr.split())}") from error
    jobs = re.findall(r"^\s*(\d+_\d+) (\w+)", answer, re.MULTILINE)
    return {job: "queued" if state in WAITING else "running" for job, state in jobs}


def _ask(command: list[str], script: str = "", folder: Path | None = None) -> str:
    # SQUEUE_STATES and its like would hide jobs.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        return subprocess.run(
            command,
            input=script,
            cwd=folder,
            env=environment,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
            check=True,
        ).stdout
    except OSError as error:
        raise BackendUnavailable(
            f"cannot run {command[0]} ({error.strerror}); use a login node of a Slurm cluster, or --on local"
        ) from error


def _log_pattern(folder: str) -> str:
    # Slurm fills in %A and its like anywhere in the path, unless the path holds a backslash.
    if "\\" in folder:
        return folder.replace("\\", "\\\\") + "/all.log"
    return folder.replace("%", "%%") + "/%A_%a.log"


def _directive(name: str, value: object) -> str:
    if value is True:
        return f"#SBATCH --{name}"
    text = str(value)
    if not re.fullmatch(r"[\w@%+=:,./-]+", text):
        # No shell reads these lines: sbatch has its own quotes, in which a backslash escapes anything.
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"#SBATCH --{name}={text}"


def _ranges(indices: list[int]) -> str:
    runs = [
        [index for _, index in run] for _, run in groupby(enumerate(indices), lambda pair: pair[1] - pair[0])
    ]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
