"""The process that `isolation` starts. Pickles come on standard input and go back on standard output."""

from __future__ import annotations

import math
import os
import pickle
import signal
import sys
import threading
import time
from queue import SimpleQueue
from typing import IO, Any

from mgcompile.errors import MgcompileError, SolverError
from mgcompile.runtime.processes import send, take_input
from mgcompile.runtime.stopping import STOP_SIGNALS, Stop
from mgcompile.solvers.base import Job, is_lp
from mgcompile.solvers.isolation import GRACE_SECONDS


def main() -> None:
    # Terminals and schedulers signal every process of a job; the parent decides what follows.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    pipe, replies = take_input(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    stop = Stop()
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests, stop), daemon=True).start()
    try:
        while True:
            send(replies, _answer(requests.get(), stop, pipe, replies))
    finally:
        os._exit(1)


def _listen(pipe: IO[bytes], requests: SimpleQueue[Any], stop: Stop) -> None:
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        stop.event.set()
        time.sleep(2 * GRACE_SECONDS)
        os._exit(0)


def _answer(request: Any, stop: Stop, pipe: IO[bytes], replies: IO[bytes]) -> object:
    solver_class, options, problem, start, duals = request
    reported = None

    def report(*bounds: float) -> None:
        nonlocal reported
        point = job.incumbent
        send(replies, (bounds, None if point is reported else point))
        reported = point

    job = Job(problem, stop, start, duals, report)
    try:
        _die_when_closed(pipe, is_lp(problem))
        return solver_class(options).run_here(job, math.inf)
    except (MgcompileError, MemoryError) as error:
        return error
    except Exception as error:
        return SolverError(f"{solver_class.name} failed: {error}")
    finally:
        _die_when_closed(pipe, False)
        _flush_solver_log()


def _die_when_closed(pipe: IO[bytes], armed: bool) -> None:
    """SCIP's LP solver lets no Python thread run, so only the kernel's SIGIO can end an orphan."""
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC if armed else 0)


def _flush_solver_log() -> None:
    """The parent kills this process, which would lose what C's standard output still holds."""
    if sys.platform != "win32":
        import ctypes

        ctypes.CDLL(None).fflush(None)


if __name__ == "__main__":
    main()
