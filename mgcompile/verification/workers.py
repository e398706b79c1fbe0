"""Running tasks here or on any executor, and surviving the loss of its workers."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from typing import TypeVar

from mgcompile.errors import MgcompileError
from mgcompile.runtime.executors import worker_count
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop

Answer = TypeVar("Answer")
Task = Callable[[Stop], Answer]

IN_FLIGHT = 64
POLL_SECONDS = 0.2
SECONDS_FOR_A_WORKER = 30.0  # to wait for a cluster that has none, before working here meanwhile


class Workers:
    """Gives tasks' answers in order. Tasks are pure, so one that a worker loses is simply done here."""

    def __init__(self, executor: Executor | None, stop: Stop, progress: Listener = silent) -> None:
        self._executor, self.stop, self._progress = executor, stop, progress
        self._vacancy: Stop | None = None  # the wait for a worker, while the cluster has none

    def run(self, tasks: Iterable[Task[Answer]]) -> Iterator[Answer]:
        """Raises `Stopped` when the stop falls due. Few tasks exist at once, which keeps memory flat."""
        waiting: deque[tuple[Task[Answer], Future[Answer] | None]] = deque()

        def oldest() -> Answer:
            answer = self._answer(*waiting[0])
            waiting.popleft()
            return answer

        try:
            for task in tasks:
                self.stop.check()
                waiting.append((task, self._submit(task)))
                if self._executor is None or len(waiting) >= IN_FLIGHT:
                    yield oldest()
            while waiting:
                yield oldest()
        finally:
            for _, future in waiting:
                if future is not None:
                    future.cancel()

    def _submit(self, task: Task[Answer]) -> Future[Answer] | None:
        if self._executor is not None:
            try:
                return self._executor.submit(_within, task, self.stop.remaining)
            except Exception:
                self._carry_on_alone()
        return None

    def _answer(self, task: Task[Answer], future: Future[Answer] | None) -> Answer:
        while future is not None and not future.done() and self._worth_waiting(future):
            self.stop.check()
        if future is not None and not future.cancel():
            try:
                return future.result(timeout=0)
            except MgcompileError:
                raise
            except Exception:
                # Executors name a lost worker in many ways. An error of the task's own recurs below.
                self._progress(Progress("redoing a lost worker's task"))
        self.stop.check()
        return task(self.stop)

    def _worth_waiting(self, future: Future[Answer]) -> bool:
        """Wait a moment. Tasks stay on offer to a cluster with no worker: some may be in a batch queue."""
        if self._executor is None:
            return False
        if not (self._vacancy and self._vacancy.due) and wait([future], POLL_SECONDS).done:
            return True
        try:
            vacant = worker_count(self._executor) == 0
        except OSError:
            self._carry_on_alone()
            return False
        if not vacant:
            self._vacancy = None
            return True
        self._vacancy = self._vacancy or self.stop.within(min(SECONDS_FOR_A_WORKER, self.stop.remaining / 4))
        waiting = not self._vacancy.due
        meanwhile = "waiting for one" if waiting else "working in this process until one comes"
        self._progress(Progress(f"the cluster has no worker; {meanwhile}"))
        return waiting

    def _carry_on_alone(self) -> None:
        self._progress(Progress("no worker is left; carrying on in this process"))
        self._executor = None


def _within(task: Task[Answer], seconds: float) -> Answer:
    return task(Stop(seconds))
