"""`verify`: a plan against the full distribution of outages and load errors."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Integral, Real

from mgcompile.case.reader import CaseLike, as_case
from mgcompile.errors import InputError
from mgcompile.plan.reader import PlanLike, read_plan
from mgcompile.plan.results import Verification
from mgcompile.runtime.executors import as_executor, dask_cluster, local_processes
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop, stop_on_signals
from mgcompile.verification.island import verify_plan

MOST_WORKERS = 1024
LEFTOVER_TIME = 0.25  # of the time left, for the buses with a limit of 1 when an AC check is still to come


def verify(
    case: CaseLike,
    plan: PlanLike,
    *,
    ac: bool = False,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: Listener = silent,
) -> Verification:
    """Each loaded bus's LOEP under the full distribution, with a 95% interval and a verdict.

    The work runs in this process, or on `workers` local processes, on the caller's `executor` (which may be
    a Dask `Client`), or on the Dask cluster at `scheduler`; the result is the same. `ac` adds the AC check
    of each island. At the time limit or a signal, the result holds what is known by then.
    """
    _check_options(seed, workers, executor, scheduler, time_limit)
    stop = Stop(time_limit)
    case = as_case(case)
    closed = read_plan(case, plan)
    with _executor(workers, executor, scheduler) as pool, stop_on_signals(stop):
        verification = verify_plan(
            case,
            closed,
            seed=int(seed),
            stop=stop,
            executor=pool,
            progress=progress,
            leftover_time=LEFTOVER_TIME if ac else 1.0,
        )
        if not ac:
            return verification
        from mgcompile.verification.ac import check_ac  # its sparse LU is slow to import

        progress(Progress("looking for AC dispatches"))
        return replace(verification, ac=check_ac(case, closed, verification, stop))


def _executor(
    workers: int | None, executor: Executor | None, scheduler: str | None
) -> AbstractContextManager[Executor | None]:
    if scheduler is not None:
        return dask_cluster(scheduler)
    if executor is not None:
        return nullcontext(as_executor(executor))
    return local_processes(int(workers)) if workers and workers > 1 else nullcontext()


def _check_options(
    seed: object, workers: object, executor: object, scheduler: object, time_limit: object
) -> None:
    faults = []
    if not isinstance(seed, Integral) or int(seed) < 0:
        faults.append(f"seed must be a whole number, 0 or more, not {seed!r}")
    if workers is not None and not (isinstance(workers, Integral) and 1 <= int(workers) <= MOST_WORKERS):
        faults.append(f"workers must be a whole number from 1 to {MOST_WORKERS}, not {workers!r}")
    if executor is not None and not hasattr(executor, "submit"):
        faults.append(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        faults.append(f"scheduler must be an address such as tcp://127.0.0.1:8786, not {scheduler!r}")
    if sum(choice is not None for choice in (workers, executor, scheduler)) > 1:
        faults.append("give only one of workers, executor and scheduler")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        faults.append(f"time limit must be a number of seconds, 0 or more, not {time_limit!r}")
    if faults:
        raise InputError(*faults)
