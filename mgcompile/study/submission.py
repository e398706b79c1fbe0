"""Submitting tasks to Slurm, as many as its limits allow."""

from __future__ import annotations

import re
from itertools import islice

from mgcompile.errors import BackendUnavailable, InputError, MgcompileError, OutputError
from mgcompile.runtime.files import writing
from mgcompile.runtime.stopping import Stop, stop_on_signals
from mgcompile.study import slurm
from mgcompile.study.job_script import Array, job_script, split_into_arrays
from mgcompile.study.status import Launch, write_job
from mgcompile.study.tasks import Task

# As in QOSMaxSubmitJobPerUserLimit, AssocMaxSubmitJobLimit and AssocGrpSubmitJobsLimit.
SUBMIT_LIMIT = re.compile(r"SubmitJob\w*Limit|MaxSubmitJob")


def job_scripts(tasks: list[Task], limits: slurm.Limits) -> list[str]:
    return [job_script(array, plain=not limits.array_size) for array in _arrays(tasks, limits)]


def submit(tasks: list[Task]) -> Launch:
    """Once any task is in the queue, whatever keeps out the rest is a note and not an error."""
    limits, launch, stop = slurm.read_limits(), Launch(), Stop()
    allowed, reason = _fair_share(tasks, limits)
    # A signal must not come between a submission and its record.
    with stop_on_signals(stop):
        try:
            for array in _arrays(allowed, limits):
                stop.check()
                _submit_array(array, launch, plain=not limits.array_size)
        except MgcompileError as error:
            if not launch.jobs:
                raise
            reason = str(error)
    if left := len(tasks) - len(launch.started):
        launch.notes.append(
            f"{left:,} of {len(tasks):,} tasks were not submitted ({reason}); sweep again later"
        )
    return launch


def _arrays(tasks: list[Task], limits: slurm.Limits) -> list[Array]:
    if tasks and not limits.array_size and (study := tasks[0].study).max_running:
        raise InputError(
            study.source.fault("slurm.max_running", "needs job arrays, which this Slurm disables")
        )
    return split_into_arrays(tasks, limits.array_size or 1)


def _fair_share(tasks: list[Task], limits: slurm.Limits) -> tuple[list[Task], str]:
    """Take half of the room that is left: a full controller refuses every user's jobs."""
    if limits.job_count is None:
        return tasks, ""
    held = slurm.count_jobs()
    reason = f"Slurm holds {held:,} jobs, and its MaxJobCount is {limits.job_count:,}"
    if (room := (limits.job_count - held) // 2) < 1:
        raise BackendUnavailable(f"{reason}; sweep again later")
    return tasks[:room], reason


def _submit_array(array: Array, launch: Launch, *, plain: bool) -> None:
    study = next(iter(array.values())).study
    messages = study.folder / "slurm"
    with writing(messages):
        messages.mkdir(exist_ok=True)
    try:
        job = slurm.sbatch(job_script(array, plain=plain), messages, study.sbatch)
    except slurm.Refused as error:
        if len(array) > 1 and SUBMIT_LIMIT.search(str(error)):
            # Slurm does not say how many would fit.
            _submit_array(dict(islice(array.items(), len(array) // 2)), launch, plain=plain)
        raise InputError(study.source.fault("slurm", f"Slurm refused the job: {error}")) from error
    launch.jobs.append(job.id)
    for index, task in array.items():
        launch.started.append(task.number)
        own = job if plain else slurm.Job(f"{job.id}_{index}", job.cluster)
        try:
            write_job(task, own)
        except OutputError as error:
            launch.notes.append(f"{error}; let job {own.id} end before sweeping again, or it will run twice")
