"""Reporting on a given plan, which is judged afresh because the case may have changed since it was made."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

from mgcompile.case.plans import PlanLike, read_plan
from mgcompile.case.reader import CaseLike, as_case
from mgcompile.errors import Fault, InputError
from mgcompile.evaluation import describe_plan, evaluate_plan
from mgcompile.output import PathLike
from mgcompile.progress import Listener, Progress, silent
from mgcompile.reporting.page import write_diagram, write_report, write_tables
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import view_of
from mgcompile.results import Record, Verdict
from mgcompile.states.build import build_states
from mgcompile.verification.plan import verify as verify_against_outages

WRITERS = {".html": write_report, ".htm": write_report, ".svg": write_diagram}


@dataclass(frozen=True, kw_only=True)
class Report(Record):
    """`summary` is the top of the page, headline first. `verdict` is None for a plan left unverified."""

    files: list[str]
    verdict: Verdict | None
    broken_rules: list[str]
    summary: list[str]


def report(
    case: CaseLike,
    plan: PlanLike,
    output: PathLike,
    *,
    tables: PathLike | None = None,
    verify: bool = True,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Listener = silent,
) -> Report:
    """Evaluate and verify a plan, and write its page (`.html`) or its diagram alone (`.svg`).

    `tables` is a folder for the tables as CSV. `seed` and `time_limit` apply to the verification.
    """
    write = WRITERS.get(Path(output).suffix.lower())
    if write is None:
        raise InputError(Fault("must end in .html for the report or .svg for the diagram", os.fspath(output)))
    case = as_case(case)
    closed = read_plan(case, plan)
    progress(Progress("evaluating"))
    evaluation = evaluate_plan(case, build_states(case), closed)
    result = describe_plan(case, closed, evaluation, status="feasible")
    if verify:
        check = verify_against_outages(case, result, seed=seed, time_limit=time_limit, progress=progress)
        result = replace(result, verification=check)
    progress(Progress("drawing"))
    write(case, result, output)
    files = [output, *(write_tables(case, result, tables) if tables is not None else ())]
    top = banner(view_of(case, result))
    return Report(
        files=[os.fspath(file) for file in files],
        verdict=check.verdict if verify else None,
        broken_rules=evaluation.broken_rules,
        summary=[f"{top.headline}.", *top.sentences, *top.notes],
    )
