"""Running tasks here, on any executor, on local processes or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from mgcompile.errors import BackendUnavailable, InputError, MgcompileError
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.resources import LIBRARY_VARIABLES
from mgcompile.runtime.stopping import Stop

Answer = TypeVar("Answer")
Task = Callable[[Stop], Answer]

IN_FLIGHT = 64
POLL_SECONDS = 0.2
CONNECT_SECONDS = 10


class Workers:
    """Gives tasks' answers in order. Tasks are pure, so one that a worker loses is simply done here."""

    def __init__(self, executor: Executor | None, stop: Stop, progress: Listener = silent) -> None:
        self._executor, self.stop, self._progress = executor, stop, progress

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
        while future is not None and self._executor is not None and not future.done():
            self.stop.check()
            if not wait([future], POLL_SECONDS).done and _deserted(self._executor):
                self._carry_on_alone()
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

    def _carry_on_alone(self) -> None:
        self._progress(Progress("no worker is left; carrying on in this process"))
        self._executor = None


def _within(task: Task[Answer], seconds: float) -> Answer:
    return task(Stop(seconds))


def _deserted(executor: Executor) -> bool:
    """Whether this is a Dask cluster with no worker left, on which tasks would wait for ever."""
    client: Any = getattr(executor, "_client", None)
    if not hasattr(client, "nthreads"):
        return False
    try:
        return client.status != "running" or not client.nthreads()
    except OSError:
        return True


@contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    """A pool whose processes end with the block, or with this process if it is killed."""
    context = multiprocessing.get_context("spawn")
    watched, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, initializer=_start_worker, initargs=(watched,))
    with watched, pool, lifeline:
        yield pool


def _start_worker(lifeline: Connection) -> None:
    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    # The workers fill the cores already. Unless the caller's script imports numpy, it has yet to read this.
    os.environ.update(dict.fromkeys(LIBRARY_VARIABLES, "1"))
    # Ctrl-C reaches the whole process group, and it is the parent that decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise BackendUnavailable(
            '--scheduler needs Dask; install it with `pip install ".[hpc]"` in a checkout'
        ) from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}); "
            "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
        ) from error
    with client:
        yield client.get_executor(pure=False)
