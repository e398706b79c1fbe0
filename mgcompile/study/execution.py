"""Running one task in this process."""

from __future__ import annotations

import time
from contextlib import suppress

from mgcompile.commands.run_record import run_record
from mgcompile.errors import MgcompileError, OutputError, Stopped
from mgcompile.plan.results import Record
from mgcompile.runtime.files import writing
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.stopping import Stop, stop_on_signals
from mgcompile.study.status import State, marked_running, products, status_of, write_result
from mgcompile.study.tasks import Task


def execute(task: Task, progress: Listener) -> None:
    """Record how the task ended. An error is recorded, and then raised."""
    stop, started = Stop(), time.monotonic()
    with stop_on_signals(stop):
        _clear_leftovers(task)
        with marked_running(task):
            try:
                result = RUNNERS[task.study.command](task, stop, progress).to_dict()
            except Exception as error:
                interrupted = isinstance(error, Stopped) and stop.due
                words = str(error) if isinstance(error, MgcompileError) else repr(error)
                with suppress(OutputError):  # a full disk is better told by the first error
                    write_result(task, "interrupted" if interrupted else "failed", error=words)
                raise
            state: State = "interrupted" if stop.due else "done"
            reason = None
            if state == "done" and result.get("status") == "stopped":
                state, reason = "failed", "stopped with no plan; the next run resumes from the checkpoint"
            run = result.get("run") or run_record(task.case, task.options, started)
            write_result(task, state, result=result, run=run, error=reason)


def _clear_leftovers(task: Task) -> None:
    """Remove what an earlier version of the task wrote, and what a killed run had half written."""
    status = status_of(task)
    if status.state == "running":
        return
    for path in [] if status.figures else products(task):
        with writing(path):
            path.unlink(missing_ok=True)
    if not task.checkpoint.exists() and (earlier := task.earlier_checkpoint):
        with writing(task.checkpoint):
            earlier.rename(task.checkpoint)
    for path in {*task.folder.glob(".*.part"), *task.folder.glob("checkpoint-*")} - {task.checkpoint}:
        with suppress(OSError):  # nothing reads these, so one that is held open can stay
            path.unlink()


def _solve(task: Task, _: Stop, progress: Listener) -> Record:
    from mgcompile.commands.solve import solve

    return solve(task.case, **task.arguments, checkpoint=task.checkpoint, out=task.folder, progress=progress)


def _verify(task: Task, _: Stop, progress: Listener) -> Record:
    from mgcompile.commands.verify import verify

    return verify(task.case, **task.arguments, progress=progress)


def _compile(task: Task, stop: Stop, progress: Listener) -> Record:
    from mgcompile.commands.compile import compile

    def report(step: Progress) -> None:
        stop.check()
        progress(step)

    arguments = dict(task.arguments)
    path = task.folder / f"model.{arguments.pop('file_type', 'mps')}"
    return compile(task.case, path, **arguments, progress=report)


RUNNERS = {"solve": _solve, "verify": _verify, "compile": _compile}
