"""`sweep`: do what a study still lacks, and say where it stands."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal

from mgcompile.errors import BackendUnavailable, InputError
from mgcompile.plan.results import Record
from mgcompile.runtime.files import PathLike
from mgcompile.runtime.progress import Listener, silent
from mgcompile.study import slurm
from mgcompile.study.execution import execute
from mgcompile.study.ledger import TO_DO, TaskStatus, status_of
from mgcompile.study.local import run_locally
from mgcompile.study.reader import Study, read_study
from mgcompile.study.summary import PLOT, write_plot, write_table
from mgcompile.study.tasks import Task, check_tasks, list_tasks


@dataclass(frozen=True, kw_only=True)
class Sweep(Record):
    """`started` numbers the tasks that this call ran or submitted, and `jobs` its Slurm jobs."""

    command: str
    folder: str
    tasks: list[TaskStatus]
    started: list[int] = field(default_factory=list)
    jobs: list[str] = field(default_factory=list)
    scripts: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def sweep(
    study: PathLike,
    *,
    on: Literal["local", "slurm"] = "local",
    out: PathLike | None = None,
    jobs: int | None = None,
    task: int | str | None = None,
    status: bool = False,
    dry_run: bool = False,
    progress: Listener = silent,
) -> Sweep:
    """Run the tasks of a study file that are missing, changed, failed or interrupted.

    They run on `jobs` local processes, or are submitted to Slurm. Instead, `task` runs the one of that
    number or name in this process, `dry_run` gives the Slurm job scripts, and `status` runs nothing.
    """
    _check_arguments(on, jobs, task, status, dry_run)
    definition = read_study(study, out)
    tasks = list_tasks(definition)
    if task is not None:
        return _run_one(_find(tasks, task), progress)
    check_tasks(tasks)
    before = _survey(definition, tasks)
    due = [task for task, known in zip(tasks, before.tasks, strict=True) if known.state in TO_DO]
    if dry_run:
        return replace(before, scripts=[slurm.job_script(array) for array in slurm.arrays(due)])
    if status or not due:
        return _summarised(definition, before)
    submitted = [slurm.submit(array) for array in slurm.arrays(due)] if on == "slurm" else []
    started = due if submitted else run_locally(due, jobs, progress)
    after = replace(_survey(definition, tasks), started=[task.number for task in started], jobs=submitted)
    return _summarised(definition, after)


def _check_arguments(on: str, jobs: int | None, task: object, status: bool, dry_run: bool) -> None:
    rules = [
        (on not in ("local", "slurm"), f"on must be local or slurm, not {on!r}"),
        (jobs is not None and (type(jobs) is not int or jobs < 1), f"jobs must be 1 or more, not {jobs!r}"),
        ((task is not None) + status + dry_run > 1, "give only one of --task, --status and --dry-run"),
        (on == "slurm" and task is not None, "--task runs here and now; leave out --on slurm"),
        (
            on == "slurm" and jobs is not None,
            "--jobs counts local processes; for Slurm, set slurm.max_running",
        ),
    ]
    if faults := [message for broken, message in rules if broken]:
        raise InputError(*faults)


def _find(tasks: list[Task], wanted: int | str) -> Task:
    for task in tasks:
        if str(wanted).lstrip("0") == str(task.number) or wanted == task.name:
            return task
    raise InputError(f"{tasks[0].study.file} has no task {wanted}; its tasks are numbered 1 to {len(tasks)}")


def _run_one(task: Task, progress: Listener) -> Sweep:
    due = status_of(task).state != "done"
    if due:
        execute(task, progress)
    study = task.study
    return Sweep(
        command=study.command, folder=str(study.folder), tasks=[status_of(task)], started=[task.number] * due
    )


def _survey(study: Study, tasks: list[Task]) -> Sweep:
    statuses, notes = [status_of(task) for task in tasks], []
    if any(status.job and status.state != "done" for status in statuses):
        try:
            # Read again afterwards, or a task that ends in between would be in neither place.
            queue = slurm.queue()
            statuses = [status_of(task, queue) for task in tasks]
        except BackendUnavailable as error:
            notes.append(f"tasks waiting in Slurm's queue cannot be seen: {error}")
    return Sweep(command=study.command, folder=str(study.folder), tasks=statuses, notes=notes)


def _summarised(study: Study, sweep: Sweep) -> Sweep:
    if not study.folder.is_dir():
        return sweep
    files, notes = {"table": str(write_table(study, sweep.tasks))}, list(sweep.notes)
    try:
        if any(status.state == "done" for status in sweep.tasks) or (study.folder / PLOT).exists():
            files["plot"] = str(write_plot(study, sweep.tasks))
    except BackendUnavailable as error:
        notes.append(str(error))
    return replace(sweep, files=files, notes=notes)
