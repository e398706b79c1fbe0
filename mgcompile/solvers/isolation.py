"""Long solves in a process of their own, for solvers that cannot always be interrupted.

SCIP and HiGHS look for an interrupt only between steps, and on a large model one step of presolve or one
LP takes minutes. A worker process reports each better point as it comes, so killing it loses nothing.
"""

from __future__ import annotations

import math
import pickle
import time
from abc import abstractmethod
from contextlib import suppress

from mgcompile.errors import SolverError
from mgcompile.runtime.processes import Child, send
from mgcompile.solvers.base import Job, Solver, is_lp
from mgcompile.solvers.interface import Options, Solution

# Smaller models stay in this process: a worker takes as long to start as they take to stop.
LP_NONZEROS = 50_000
MILP_NONZEROS = 5_000
LP_SECONDS = 1.5  # then even a small LP starts again in a worker
GRACE_SECONDS = 0.5


class TooLong(Exception):
    """An LP did not end in the time for which it may block the caller."""


class IsolatedSolver(Solver):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._idle: list[Worker] = []

    @abstractmethod
    def run_here(self, job: Job, lp_seconds: float) -> Solution:
        """Solve in this process, raising `TooLong` for an LP that needs more than `lp_seconds`."""

    def run(self, job: Job) -> Solution:
        small = job.problem.nonzeros < (LP_NONZEROS if is_lp(job.problem) else MILP_NONZEROS)
        # The solvers log to standard output, which only a process of their own can safely redirect.
        if small and not self.options.log:
            with suppress(TooLong):
                return self.run_here(job, LP_SECONDS)
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = Worker(self)
        try:
            return worker.run(job)
        finally:
            if worker.reusable:
                self._idle.append(worker)
            else:
                worker.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


class Worker:
    """Our end of `mgcompile.solvers.worker`. Closing its input asks it to stop, as our death would."""

    def __init__(self, solver: IsolatedSolver) -> None:
        self._solver = solver
        try:
            self._child = Child(f"{__package__}.worker", show_errors=solver.options.log)
        except OSError as error:
            raise SolverError(f"cannot start a process for {solver.name}: {error}") from error
        self._searching = False
        self._kill_at = math.inf
        self._answered = False

    @property
    def reusable(self) -> bool:
        return self._answered and self._kill_at == math.inf

    def run(self, job: Job) -> Solution:
        self._answered = self._searching = False
        answer = job.supervise(lambda: self._exchange(job), self._interrupt)
        if isinstance(answer, BaseException):
            raise answer
        if answer is not None:
            return answer
        if job.stop.due:
            return job.solution(job.incumbent, finished=False, bound=job.bounds[1])
        raise SolverError(
            f"the {self._solver.name} process died with code {self._child.process.wait()}; "
            "if memory ran out, use fewer states or ask for more memory"
        )

    def close(self) -> None:
        self._child.close()

    def _exchange(self, job: Job) -> Solution | BaseException | None:
        request = (type(self._solver), self._solver.options, job.problem, job.start, job.duals)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            send(self._child.requests, request)
            self._searching = not is_lp(job.problem)
            while isinstance(reply := pickle.load(self._child.replies), tuple):
                bounds, point = reply
                job.incumbent = job.incumbent if point is None else point
                job.note(*bounds)
            self._answered = True
            return reply
        return None

    def _interrupt(self) -> None:
        if self._kill_at == math.inf:
            # Only a search has anything to add to what it has reported.
            self._kill_at = time.monotonic()
            if self._searching:
                self._kill_at += GRACE_SECONDS
                self._child.requests.close()
        if time.monotonic() >= self._kill_at:
            self._child.process.kill()
