"""Executors for parallel work: local processes, and a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pkgutil import resolve_name
from typing import Any

from mgcompile._version import __version__
from mgcompile.errors import BackendUnavailable, InputError
from mgcompile.runtime.resources import LIBRARY_VARIABLES
from mgcompile.runtime.stopping import STOP_SIGNALS

CONNECT_SECONDS = 10
MOST_PROCESSES_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more
VERSION_ATTRIBUTE = "mgcompile:__version__"


@contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    """A pool whose processes end with the block, or with this process if it is killed."""
    context = multiprocessing.get_context("spawn")
    child_end, parent_end = context.Pipe(duplex=False)
    if sys.platform == "win32":
        count = min(count, MOST_PROCESSES_ON_WINDOWS)
    pool = ProcessPoolExecutor(count, context, initializer=_start_worker, initargs=(child_end,))
    with child_end, pool, parent_end:
        yield pool


def _start_worker(parent: Connection) -> None:
    def exit_with_parent() -> None:
        with suppress(EOFError, OSError):
            parent.recv()
        os._exit(0)

    # The workers fill the cores already. Unless the caller's script imports numpy, it has yet to read this.
    os.environ.update(dict.fromkeys(LIBRARY_VARIABLES, "1"))
    # These reach the whole process group, and the parent decides what follows. The pool itself uses SIGTERM.
    for number in set(STOP_SIGNALS) - {signal.SIGTERM}:
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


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
        yield as_executor(client)


def as_executor(given: Any) -> Executor:
    """Take an executor or a Dask `Client`, whose own futures are not those of `concurrent.futures`."""
    executor = given.get_executor(pure=False) if hasattr(given, "get_executor") else given
    if (client := _dask_client(executor)) is not None:
        if client.asynchronous or client.status != "running":
            raise InputError("executor must be a Dask Client that is open and not asynchronous")
        _require_same_version(client)
    return executor


def worker_count(executor: Executor) -> int | None:
    """How many workers a Dask cluster has now; None for another executor. Raises `OSError` if it is gone."""
    if (client := _dask_client(executor)) is None:
        return None
    if client.status != "running":
        raise ConnectionError(f"the Dask client is {client.status}")
    return len(client.nthreads())


def _dask_client(executor: Executor) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "run_on_scheduler") else None


def _require_same_version(client: Any) -> None:
    """The scheduler unpickles each task too, so it needs the package as much as the workers do."""
    try:
        found = {"the scheduler": client.run_on_scheduler(resolve_name, VERSION_ATTRIBUTE)}
    except (ImportError, AttributeError) as error:  # a bare folder of that name imports, but has no version
        found = {"the scheduler": error}
    answers = client.run(resolve_name, VERSION_ATTRIBUTE, on_error="return")
    found |= {f"the worker at {address}": answer for address, answer in answers.items()}
    for place, answer in found.items():
        # Any other error is that of a worker that has just left.
        if isinstance(answer, ImportError | AttributeError | str) and answer != __version__:
            has = f"mgcompile {answer}" if isinstance(answer, str) else f"no mgcompile ({answer})"
            raise BackendUnavailable(
                f"on the Dask cluster, {place} has {has}; "
                f"install mgcompile {__version__} for the scheduler and for every worker"
            )
