"""`sweep`: do what a study still lacks, and say where it stands."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal

from mgcompile.case.editions import READ_DIFFERENTLY
from mgcompile.errors import BackendUnavailable, InputError, OutputError
from mgcompile.plan.results import Record
from mgcompile.runtime.files import PathLike
from mgcompile.runtime.progress import Listener, silent
from mgcompile.study import slurm
from mgcompile.study.execution import execute
from mgcompile.study.local import run_locally
from mgcompile.study.reader import Study, read_study
from mgcompile.study.status import TO_DO, TaskStatus, read_job, status_of
from mgcompile.study.submission import job_scripts, submit
from mgcompile.study.summary import PLOT, write_plot, write_table
from mgcompile.study.tasks import Task, check_tasks, list_tasks

MOST_LISTED = 10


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
    before, unseen = _current(definition, tasks)
    due = [task for task, known in zip(tasks, before.tasks, strict=True) if known.state in TO_DO]
    if dry_run:
        return replace(
            before, scripts=job_scripts(due, slurm.read_limits() if on == "slurm" else slurm.Limits())
        )
    if status or not due:
        return _summarised(definition, before)
    # A machine without Slurm may well finish a study that was copied from a cluster.
    if unseen and (on == "slurm" or not isinstance(unseen, slurm.NoSlurm)):
        raise BackendUnavailable(f"nothing was started, since Slurm may still hold these tasks: {unseen}")
    launch = submit(due) if on == "slurm" else run_locally(due, jobs, progress)
    after, _ = _current(definition, tasks)
    after = replace(after, started=launch.started, jobs=launch.jobs, notes=launch.notes + after.notes)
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


def _current(study: Study, tasks: list[Task]) -> tuple[Sweep, BackendUnavailable | None]:
    """Where the study stands, and why Slurm's queue could not be read, if it was needed."""
    statuses, notes, unseen = [status_of(task) for task in tasks], list(study.notes), None
    unfinished = (
        task for task, known in zip(tasks, statuses, strict=True) if known.job and known.state != "done"
    )
    if jobs := {job for task in unfinished if (job := read_job(task))}:
        try:
            queue = slurm.read_queue(jobs)
        except BackendUnavailable as error:
            queue, unseen = {}, error
            notes.append(f"tasks waiting in Slurm's queue cannot be seen: {error}")
        # Read again, or a task that ended in between would be in neither place.
        statuses = [status_of(task, queue) for task in tasks]
        if held := [job.id for job, state in queue.items() if state == "held"]:
            notes.append(f"these jobs are held until `scontrol release` or `scancel`: {_listed(held)}")
    if by_row := [str(status.task) for status in statuses if status.draws == "by row"]:
        notes.append(
            "an earlier release drew the samples of these tasks by row and not by name, so a run today "
            f"may give other figures and verdicts: {_listed(by_row)}. They are kept, and marked in the "
            "table and plot; to compute the study afresh, name another folder with --out"
        )
    if earlier := [str(status.task) for status in statuses if status.earlier_reading]:
        notes.append(
            f"these tasks were run {READ_DIFFERENTLY}, so a run today may give other figures: "
            f"{_listed(earlier)}. They are kept; to compute the study afresh, name another folder with --out"
        )
    return Sweep(command=study.command, folder=str(study.folder), tasks=statuses, notes=notes), unseen


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - MOST_LISTED:,} more" if len(items) > MOST_LISTED else ""
    return ", ".join(items[:MOST_LISTED]) + more


def _summarised(study: Study, sweep: Sweep) -> Sweep:
    if not study.folder.is_dir():
        return sweep
    files, notes, writers = {}, list(sweep.notes), {"table": write_table}
    if any(status.state == "done" for status in sweep.tasks) or (study.folder / PLOT).exists():
        writers["plot"] = write_plot
    for kind, write in writers.items():
        try:
            files[kind] = str(write(study, sweep.tasks))
        except BackendUnavailable as error:
            notes.append(str(error))
        except OutputError as error:  # as when a spreadsheet has it open
            notes.append(f"the {kind} is out of date ({error}); --status writes it again")
    return replace(sweep, files=files, notes=notes)
