"""The backends and what each can do, as data: reading it imports no solver."""

from __future__ import annotations

from dataclasses import dataclass

from mgcompile.errors import InputError
from mgformats import Problem


@dataclass(frozen=True)
class Entry:
    """The backend lives in the module of its name. `extra` installs `package`; None if the core does."""

    solver_class: str
    package: str
    extra: str | None
    solves: tuple[str, ...]
    takes_environment: bool = False


CATALOGUE = {
    "scip": Entry("Scip", "pyscipopt", None, ("lp", "milp", "indicators", "miqcp")),
    "highs": Entry("Highs", "highspy", None, ("lp", "milp")),
    "gurobi": Entry("Gurobi", "gurobipy", "gurobi", ("lp", "milp", "indicators", "miqcp"), True),
    "mosek": Entry("Mosek", "mosek", "mosek", ("lp", "milp", "indicators"), True),
}


def require_support(name: str, problem: Problem) -> None:
    features = (
        ("indicators", problem.indicators, "indicator rows"),
        ("miqcp", problem.quadratic, "nonconvex quadratic rows"),
        ("misdp", problem.psd, "semidefinite blocks"),
    )
    for kind, part, words in features:
        if part is not None and kind not in CATALOGUE[name].solves:
            able = " or ".join(other for other, entry in CATALOGUE.items() if kind in entry.solves)
            advice = f"use {able}" if able else "compile it to CBF for a solver such as SCIP-SDP"
            raise InputError(f"{name} cannot solve a model with {words}; {advice}")
