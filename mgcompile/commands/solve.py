"""`solve`: find a plan by one of three methods, recheck it, verify it, or explain why there is none."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.case.reader import CaseLike, as_case
from mgcompile.commands.delivery import checked_result, delivered, overtime, time_limited, verified
from mgcompile.commands.diagnosis import diagnose
from mgcompile.commands.validate import validate_plan
from mgcompile.errors import InputError
from mgcompile.plan import topology
from mgcompile.plan.reader import PlanLike, read_plan
from mgcompile.plan.results import Objective, Outcome, Result
from mgcompile.runtime.files import PathLike, writing
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop, stop_on_signals
from mgcompile.search.certification import Certifier
from mgcompile.search.checkpoint import Checkpoint, Saved
from mgcompile.search.decomposition import Decomposition, new_oracle
from mgcompile.solvers.interface import Backend, Options
from mgcompile.solvers.pairing import open_for_search
from mgcompile.states.build import build_states
from mgcompile.states.model import States

Method = Literal["decompose", "primal", "dual"]

# The part of a time limit kept back for the recheck and the verification: by size, but at most a share.
SECONDS_PER_STATE_AND_BUS, MOST_KEPT_BACK = 1e-6, 0.25


def solve(
    case: CaseLike,
    *,
    backend: str = "scip",
    method: Method = "decompose",
    objective: Objective = "count",
    certify: bool = False,
    verify: bool = True,
    time_limit: float | None = None,
    gap: float = 0.0,
    threads: int | None = None,
    seed: int = 0,
    start: PlanLike | None = None,
    big_m: float | None = None,
    checkpoint: PathLike | None = None,
    out: PathLike | None = None,
    solver_options: Mapping[str, object] | None = None,
    solver_log: bool = False,
    environment: Any = None,
    progress: Listener = silent,
) -> Result:
    """Split the network into the most microgrids, for the least investment.

    With `certify`, the plan holds under the full distribution of outages and load errors. Without it, the
    plan holds on the case's states and `Result.verification` says whether it holds beyond them.
    """
    started, stop = time.monotonic(), time_limited(time_limit)
    _check_choices(method, objective, certify, big_m)
    options = Options(gap=gap, threads=threads, seed=seed, log=solver_log, native=solver_options or {})
    with stop_on_signals(stop):
        case = as_case(case)
        saved = None if checkpoint is None else Checkpoint(checkpoint, case, objective, certify)
        first = None if start is None else read_plan(case, start)
        if out is not None:
            with writing(Path(out, "plan.json")):
                pass  # better to learn now than after the search that the folder cannot be made
        with open_for_search(backend, options, environment=environment) as solver:
            job = _Job(case, solver, objective, options, first, saved, stop, progress)
            result, closed = job.certified() if certify else job.on_case_states(method, big_m)
        if verify and closed is not None and result.verification is None:
            result = verified(case, result, closed, seed, stop, progress)
        settings = {"backend": backend, "method": method, "objective": objective, "certify": certify}
        controls = {"time_limit": time_limit, "gap": gap, "threads": threads, "seed": seed, "big_m": big_m}
        return delivered(
            case, result, {**settings, **controls, "solver_options": options.native}, started, out
        )


def _check_choices(method: str, objective: str, certify: bool, big_m: float | None) -> None:
    faults = [
        f"unknown {name} {value!r}; choose from {', '.join(get_args(choices))}"
        for name, value, choices in (("method", method, Method), ("objective", objective, Objective))
        if value not in get_args(choices)
    ]
    if big_m is not None and method != "dual":
        faults.append("a big M belongs to the method dual; the others have none")
    if certify and method != "decompose":
        faults.append("certifying takes thousands of states, which only the method decompose can solve")
    if faults:
        raise InputError(*faults)


@dataclass(frozen=True)
class _Job:
    case: Case
    backend: Backend
    objective: Objective
    options: Options
    start: Bools | None
    checkpoint: Checkpoint | None
    stop: Stop
    progress: Listener

    def on_case_states(self, method: Method, big_m: float | None) -> tuple[Result, Bools | None]:
        states = build_states(self.case)
        if method == "decompose":
            outcome = self._decompose(self.case, states, None)
        else:
            outcome = self._monolithic(states, method, big_m)
        return self._concluded(self.case, states, outcome, None)

    def certified(self) -> tuple[Result, Bools | None]:
        certifier = Certifier(self.case, self.options.seed)
        outcome = self._decompose(certifier.case, certifier.states, certifier)
        result, closed = self._concluded(certifier.case, certifier.states, outcome, certifier)
        count = None if closed is None else len(result.microgrids)
        certificate = certifier.certificate(
            result.status, count, result.bound if self.objective == "count" else None
        )
        verification = None if closed is None else certifier.verification(closed)
        return replace(result, certificate=certificate, verification=verification), closed

    def _decompose(self, case: Case, states: States, certifier: Certifier | None) -> Outcome:
        search = Decomposition(
            new_oracle(case, states, self.backend, self._search_stop(states), certifier),
            objective=self.objective,
            options=self.options,
            certifier=certifier,
            checkpoint=self.checkpoint,
            progress=self.progress,
        )
        return search.run(self.start)

    def _monolithic(self, states: States, method: Literal["primal", "dual"], big_m: float | None) -> Outcome:
        """A solver's tree cannot be saved, so here a checkpoint keeps the plan as the next run's start."""
        from mgcompile.milp.monolithic import solve_monolithic

        saved = (self.checkpoint and self.checkpoint.resumed) or Saved()
        outcome = solve_monolithic(
            self.case,
            states,
            self.backend,
            method=method,
            objective=self.objective,
            big_m=big_m,
            start=self.start if saved.closed_lines is None else read_plan(self.case, saved.closed_lines),
            stop=self._search_stop(states),
            progress=self.progress,
        )
        if self.checkpoint and outcome.closed is not None:
            names = topology.line_names(self.case, outcome.closed)
            self.checkpoint.save(replace(saved, closed_lines=names, bound=outcome.bound))
        return outcome

    def _search_stop(self, states: States) -> Stop:
        left = self.stop.remaining
        kept_back = SECONDS_PER_STATE_AND_BUS * len(states) * len(self.case.buses)
        return self.stop.within(max(left - kept_back, (1 - MOST_KEPT_BACK) * left))

    def _concluded(
        self, case: Case, states: States, outcome: Outcome, certifier: Certifier | None
    ) -> tuple[Result, Bools | None]:
        if self.objective == "spectral" and outcome.closed is not None and not self.stop.event.is_set():
            self.progress(Progress("validating"))
            accepts = partial(certifier.holds, stop=self.stop) if certifier else None
            trimmed = validate_plan(case, states, outcome.closed, self.backend, self.stop, accepts)
            notes = () if trimmed.status == "optimal" else ("Time ran out before the validation (25) ended.",)
            closed = outcome.closed if trimmed.closed is None else trimmed.closed
            outcome = replace(outcome, closed=closed, notes=outcome.notes + notes)
        result = checked_result(case, states, outcome, self.objective, self.stop, self.progress)
        if result.status == "infeasible":
            self.progress(Progress("finding the cause"))
            result = replace(result, diagnosis=diagnose(case, states, overtime(self.stop), certifier))
        return result, outcome.closed
