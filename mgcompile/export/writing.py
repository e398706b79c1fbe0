"""From a checked request to the model file and the files beside it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

from mgcompile._version import __version__
from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.errors import InputError
from mgcompile.export.files import Export, write_npz
from mgcompile.export.manifest import manifest_path, write_manifest
from mgcompile.export.request import Request
from mgcompile.model.big_m import Optimum, lower_optimum, uniform_m
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lean import Lean, only
from mgcompile.model.lower import compile_lower
from mgcompile.model.matrices import LowerLevel
from mgcompile.model.size import check_size
from mgcompile.model.upper import Rules
from mgcompile.plan.results import Record
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.states.model import States

ADVICE = (
    "solvers seldom finish this plain model; --tighten adds rows that help them, and --lean is far smaller"
)
COST_BOUND = "the other states cost nothing here, so the optimum only bounds the least cost from below"
RELAXATION = (
    "this is a relaxation, with the power flow of {kept:,} of {total:,} states; decode checks its plan on all"
)


@dataclass(frozen=True, kw_only=True)
class Compiled(Record):
    """What was written. `big_m` says where M came from: `estimated`, `given`, `plan`, or None if unused."""

    form: str
    objective: str
    rows: int
    columns: int
    nonzeros: int
    states: int
    unlisted_probability: float
    big_m: str | None = None
    files: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    tightened: bool = False
    relaxation: bool = False  # a lean file, whose `states` are only some of the case's


def write_export(
    case: Case, states: States, request: Request, lean: Lean | None, path: Path, progress: Listener
) -> Compiled:
    form = "matrices" if request.file_type == "npz" else request.form
    check_size(case, len(lean.states if lean else states), form, request.goal)
    if lean and request.objective == "cost" and (case.units.prices < 0).any():
        raise InputError("--lean cannot bound a cost where some prices are negative; use --tighten")
    progress(Progress("compiling"))
    if request.file_type == "npz":
        return _export_matrices(case, states, request, path)
    return _export_problem(case, states, request, lean, path, progress)


def _export_matrices(case: Case, states: States, request: Request, path: Path) -> Compiled:
    lower = compile_lower(case, states)
    lp, labels = lower.matrices(), lower.labels()
    written = write_npz(path, lp)
    unused = request.plan is not None or request.big_m or request.indicators or request.names
    note = "an .npz holds the lower level for every plan; the other options do not change it"
    compiled = Compiled(
        form="lower",
        objective="cost",
        rows=len(lp.b1) + len(lp.b2),
        columns=len(case.lines) + len(lp.d),
        nonzeros=lp.A.nnz + lp.B.nnz + lp.C.nnz + lp.D.nnz,
        states=len(states),
        unlisted_probability=states.unlisted_probability,
        files={"model": str(path), "manifest": str(manifest_path(path))},
        notes=[note] if unused or request.goal != "count" else [],
    )
    layouts = {"alpha": labels.columns, "equalities": labels.equalities, "inequalities": labels.inequalities}
    write_manifest(path, written, case, request, layouts, compiled.to_dict())
    return compiled


def _export_problem(
    case: Case, states: States, request: Request, lean: Lean | None, path: Path, progress: Listener
) -> Compiled:
    closed = request.given_plan(case)
    if closed is not None and request.form != "lower":
        _require_legal(case, closed, request.microgrids)
    big_m = uniform_m(case, request.big_m) if request.has_big_m else None
    rules = _tightening(case, states, lean) if request.tighten else None
    recipe = Recipe(
        request.form, request.goal, closed, big_m, request.stamp(case, lean), rules, request.microgrids
    )
    kept = only(states, lean.states) if lean else states
    lower, start = compile_lower(case, kept), None
    if closed is not None and request.form in ("dual", "primal"):
        progress(Progress("dispatching the plan"))
        optimum, start = _start(case, lower, recipe, closed)
        if request.has_big_m:
            recipe = replace(recipe, big_m=optimum.covering_m(request.big_m or 1.0))
    draft, labels, cost = draft_model(case, lower, recipe), lower.row_labels, lower.rows.d
    del lower  # so that each block is freed as soon as it has been copied
    model = finish(draft)

    source, notes = _big_m_notes(case, request)
    notes += [RELAXATION.format(kept=len(kept), total=len(states))] * request.lean
    notes += [COST_BOUND] * (request.lean and request.objective == "cost")
    objective = {"lower": "cost", "validation": "validation"}.get(request.form, request.objective)
    title = f"mgcompile {__version__}: {request.form} form, objective {objective}"
    title += ", lean" if request.lean else ", tightened" * request.tighten
    export = Export(path, model, case, request)
    files = {"model": path, "manifest": manifest_path(path)}
    if request.form == "bilevel":
        files["aux"] = export.write_follower(labels, cost)  # first, because it refuses some file names
    written = export.write_model([title, f"case {case.fingerprint}", *notes], progress)
    if start is not None:
        files["start"] = export.write_start(start)
    compiled = Compiled(
        form=request.form,
        objective=objective,
        rows=model.problem.rows,
        columns=model.problem.columns,
        nonzeros=model.problem.nonzeros,
        states=len(kept),
        unlisted_probability=states.unlisted_probability,
        big_m=source,
        files={role: str(file) for role, file in files.items()},
        notes=notes + [ADVICE] * (request.form in ("dual", "primal") and not request.tighten),
        tightened=request.tighten,
        relaxation=request.lean,
    )
    layouts = {"rows": model.rows, "columns": model.columns}
    write_manifest(path, written, case, request, layouts, compiled.to_dict(), lean)
    return compiled


def _require_legal(case: Case, closed: Bools, least_count: int) -> None:
    from mgcompile.plan.topology import broken_rules, microgrid_count

    too_few = [f"it has fewer than {least_count} microgrids"] * (microgrid_count(case, closed) < least_count)
    if broken := broken_rules(case, closed) + too_few:
        raise InputError(*(f"the plan cannot be used: {rule}" for rule in broken))


def _tightening(case: Case, states: States, lean: Lean | None) -> Rules:
    from mgcompile.model.valid_rows import Tightening
    from mgcompile.presolve.deductions import BRIEF, THOROUGH

    return replace(Tightening.of(case, states, THOROUGH if lean else BRIEF), cuts=lean.cuts if lean else ())


def _start(case: Case, lower: LowerLevel, recipe: Recipe, closed: Bools) -> tuple[Optimum, Floats]:
    from mgcompile.model.points import plan_point
    from mgcompile.solvers.registry import open_backend

    with open_backend("highs") as backend:
        optimum = lower_optimum(case, lower, closed, backend)
        start = None if optimum is None else plan_point(case, lower, recipe, closed, optimum, backend)
    if optimum is None or start is None:
        raise InputError(
            "the plan breaks a limit on the case's states, so it gives neither a start nor duals; "
            "see mgcompile evaluate, or take a plan from mgcompile solve"
        )
    return optimum, start


def _big_m_notes(case: Case, request: Request) -> tuple[str | None, list[str]]:
    if not request.has_big_m:
        return None, []
    if request.plan is not None:
        return "plan", [
            "M covers the given plan's duals, so the optimum is at least as good as that plan; "
            "it is the true optimum if that plan is optimal"
        ]
    source = "estimated" if request.big_m is None else "given"
    return source, [
        f"M = {uniform_m(case, request.big_m).tau:g} is {source} and unproven: too small an M hides plans. "
        "--plan, --indicators or --form primal avoid that"
    ]
