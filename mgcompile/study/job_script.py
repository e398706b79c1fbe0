"""The script of a Slurm job array."""

from __future__ import annotations

import os
import re
import shlex
from itertools import groupby

from mgcompile.study.local import cpus_wanted, task_command
from mgcompile.study.status import LOG
from mgcompile.study.tasks import Task

Array = dict[int, Task]  # by array index


def split_into_arrays(tasks: list[Task], size: int) -> list[Array]:
    """Indices stay below `size`, and are the tasks' numbers as far as that allows."""
    groups = groupby(tasks, lambda task: task.number // size)
    return [{task.number % size: task for task in group} for _, group in groups]


def job_script(array: Array, *, plain: bool = False) -> str:
    """It names its tasks, so that editing the grid does not change what a queued job runs.

    A `plain` job, for a cluster that has no arrays, runs index 0.
    """
    tasks = list(array.values())
    study = tasks[0].study
    throttle = f"%{study.max_running}" if study.max_running else ""
    options = {
        "job-name": re.sub(r"[^\w.-]", "-", study.file.stem),
        "cpus-per-task": cpus_wanted(tasks),
        **study.sbatch,
        "array": False if plain else _ranges(list(array)) + throttle,
        "output": "/dev/null",
    }
    lines = [
        "#!/bin/bash",
        *(_directive(name, value) for name, value in options.items() if value is not False),
        "set -e",
        "tasks=(",
        *(f"  [{index}]={shlex.quote(task.name)}" for index, task in array.items()),
        ")",
        'task="${tasks[0]}"' if plain else 'task="${tasks[SLURM_ARRAY_TASK_ID]}"',
        f'folder={shlex.quote(str(tasks[0].folder.parent))}/"$task"',
        'mkdir -p "$folder"',
        f'exec >>"$folder/{LOG}" 2>&1',
        f"cd {shlex.quote(os.path.abspath(study.file.parent))}",
        *study.setup,
        # With exec, the scheduler's signals reach the task and not a shell.
        f'exec {shlex.join(task_command(study))} "$task"',
    ]
    return "\n".join(lines) + "\n"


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
