"""`solve`: find a plan by one of three methods, recheck it, verify it, or explain why there is none."""

from __future__ import annotations

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mgcompile.case.reader import CaseLike, as_case
from mgcompile.commands.delivery import delivered, overtime, time_limited
from mgcompile.commands.solve_run import Method, Settings, SolveRun
from mgcompile.plan.question import Question, TieBreak
from mgcompile.plan.reader import PlanLike, read_plan
from mgcompile.plan.results import Objective, Result
from mgcompile.runtime.files import PathLike, make_folder_for
from mgcompile.runtime.progress import Listener, silent
from mgcompile.runtime.stopping import stop_on_signals
from mgcompile.search.checkpoint import Checkpoint
from mgcompile.solvers.interface import Options
from mgcompile.solvers.pairing import open_for_search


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
    microgrids: int | None = None,
    tie_break: TieBreak | None = None,
    ac: bool = False,
) -> Result:
    """Split the network into the most microgrids, for the least investment.

    With `certify`, the plan holds under the full distribution of outages and load errors. Without it, the
    plan holds on the case's states and `Result.verification` says whether it holds beyond them.
    With `ac` too, it passes the AC check of `verify`.
    """
    started, stop = time.monotonic(), time_limited(time_limit)
    question, settings = (
        Question.checked(objective, microgrids, tie_break),
        Settings(method, certify, ac, verify, big_m),
    )
    options = Options(gap=gap, threads=threads, seed=seed, log=solver_log, native=solver_options or {})
    asked = {"microgrids": question.microgrids or None, "tie_break": question.tie_break}
    with stop_on_signals(stop):
        case = as_case(case)
        saved = None
        if checkpoint is not None:
            saved = Checkpoint(checkpoint, case, objective, certify, overtime(stop), **asked)
        first = None if start is None else read_plan(case, start)
        if out is not None:
            make_folder_for(Path(out, "plan.json"))
        with open_for_search(backend, options, environment=environment) as solver:
            run = SolveRun(case, solver, options, settings, saved, stop, progress)
            result = run.result(question, run.search(question, first))
        chosen = {"backend": backend, "method": method, "objective": objective, "certify": certify, "ac": ac}
        controls = {"time_limit": time_limit, "gap": gap, "threads": threads, "seed": seed, "big_m": big_m}
        return delivered(
            case,
            result,
            {**chosen, **asked, **controls, "solver_options": options.native},
            started,
            out,
            stop,
        )
