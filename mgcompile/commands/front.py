"""`front`: the least investment for each number of microgrids."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from mgcompile.case.model import Case
from mgcompile.case.reader import CaseLike, as_case
from mgcompile.commands.delivery import delivered, overtime, time_limited
from mgcompile.commands.run_record import run_record
from mgcompile.commands.solve_run import Method, Settings, SolveRun
from mgcompile.plan import topology
from mgcompile.plan.question import Question, TieBreak
from mgcompile.plan.reader import read_plan
from mgcompile.plan.results import Outcome, Record, Result, SolveStatus
from mgcompile.runtime.files import PathLike, make_folder_for, write_json, write_text
from mgcompile.runtime.progress import Listener, silent
from mgcompile.runtime.stopping import Stop, stop_on_signals
from mgcompile.search.checkpoint import Checkpoint
from mgcompile.solvers.interface import Options
from mgcompile.solvers.pairing import open_for_search

FRONT_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class FrontPoint(Result):
    """The least investment with `at_least` microgrids."""

    at_least: int


@dataclass(frozen=True, kw_only=True)
class Front(Record):
    """`optimal` if every point is proven and no plan has more microgrids than the last."""

    format: int = FRONT_FORMAT
    status: SolveStatus
    points: list[FrontPoint]
    beyond: FrontPoint  # the first count without a plan: infeasible, or stopped
    run: dict[str, Any]

    def shown(self) -> list[tuple[int, Result, str | None]]:
        """Each count with its result and the place of its report, as the page and the summary take them."""
        with_plans = [(point.at_least, point, f"{point.at_least}/report.html") for point in self.points]
        return [*with_plans, (self.beyond.at_least, self.beyond, None)]


def front(
    case: CaseLike,
    *,
    backend: str = "scip",
    method: Method = "decompose",
    certify: bool = False,
    ac: bool = False,
    tie_break: TieBreak | None = None,
    verify: bool = True,
    time_limit: float | None = None,
    threads: int | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    out: PathLike | None = None,
    progress: Listener = silent,
) -> Front:
    """For K = 1, 2, ..., the least investment with at least K microgrids, within the budget.

    `out` gets `front.json`, `front.html`, and a folder for each K with `plan.json` and `report.html`.
    """
    started, stop = time.monotonic(), time_limited(time_limit)
    first, settings = (
        Question.checked("investment", 1, tie_break),
        Settings(method, certify, ac, verify, None),
    )
    options = Options(threads=threads, seed=seed)
    chosen = {"backend": backend, "method": method, "certify": certify, "ac": ac, "tie_break": tie_break}
    chosen |= {"time_limit": time_limit, "threads": threads, "seed": seed}
    points: list[FrontPoint] = []

    with stop_on_signals(stop):
        case = as_case(case)
        saved = (
            None
            if checkpoint is None
            else Checkpoint(checkpoint, case, "front", certify, overtime(stop), ac=ac, tie_break=tie_break)
        )
        if out is not None:
            make_folder_for(Path(out, "front.json"))
        with open_for_search(backend, options) as solver:
            run = SolveRun(case, solver, options, settings, saved, stop, progress)
            for question, outcome in _outcomes(case, run, first, saved, stop):
                result = run.result(question, outcome, diagnosed=not points)
                if not result.has_plan:
                    break
                # A plan with microgrids to spare is also the answer for those counts.
                counts = range(question.microgrids, len(result.microgrids) + 1)
                points += _points(case, result, counts, chosen, started, out, stop)
        [beyond] = _points(case, result, [question.microgrids], chosen, started, None, stop)
        complete = beyond.status == "infeasible" and all(each.status == "optimal" for each in points)
        status: SolveStatus = (
            "feasible" if points and not complete else "optimal" if points else beyond.status
        )
        found = Front(status=status, points=points, beyond=beyond, run=run_record(case, chosen, started))
        if out is not None:
            from mgcompile.reporting.front import write_front

            write_json(Path(out, "front.json"), found.to_dict())
            write_front(case, found.shown(), Path(out, "front.html"))
    return found


def _points(
    case: Case,
    result: Result,
    counts: Sequence[int],
    chosen: dict[str, object],
    started: float,
    out: PathLike | None,
    stop: Stop,
) -> list[FrontPoint]:
    """One result for several counts. They share the first one's report, whose claims hold for them all."""
    folders = [None if out is None else Path(out, str(count)) for count in counts]
    options = {**chosen, "objective": "investment", "microgrids": counts[0]}
    result = delivered(case, result, options, started, folders[0], stop)
    points = []
    for count, folder in zip(counts, folders, strict=True):
        own = replace(result, run={**result.run, "options": {**result.run["options"], "microgrids": count}})
        points.append(
            FrontPoint(at_least=count, **{item.name: getattr(own, item.name) for item in fields(own)})
        )
        if folder and folders[0] and count != counts[0]:
            write_json(folder / "plan.json", own.to_dict())
            write_text(folder / "report.html", (folders[0] / "report.html").read_text(encoding="utf-8"))
    return points


def _outcomes(
    case: Case, run: SolveRun, question: Question, checkpoint: Checkpoint | None, stop: Stop
) -> Iterator[tuple[Question, Outcome]]:
    """Rising counts, until one has no plan. Those that an earlier run finished come from its checkpoint."""
    finished = list(checkpoint.carried.get("points", ())) if checkpoint else []
    stored = iter(list(finished))
    while True:
        if overtime(stop).due:
            outcome = Outcome("stopped")
        elif point := next(stored, None):
            saved = Outcome(point["status"], read_plan(case, point), point["bound"], point["bound"])
            outcome = run.restored(question, saved, point)
        else:
            outcome = Outcome("stopped") if stop.due else run.search(question)
            if checkpoint and outcome.closed is not None and outcome.status == "optimal" and not stop.due:
                finished.append(
                    {
                        "status": outcome.status,
                        "bound": outcome.bound,
                        **run.grounds,
                        **topology.plan_names(case, outcome.closed),
                    }
                )
                checkpoint.carry(search_over=True, points=finished, cheapest=None)
            elif outcome.closed is not None:
                run.drop_checkpoint()
                checkpoint = None
        yield question, outcome
        assert outcome.closed is not None
        question = replace(question, microgrids=topology.microgrid_count(case, outcome.closed) + 1)
