"""The commands that a task can be: their options, and their columns in the results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from mgcompile.plan.results import Objective
from mgcompile.solvers.catalogue import CATALOGUE

# What an option takes: a type, or the texts to choose from. `Path` is a plan file.
Kind = type | tuple[str, ...]
NO_TIE_BREAK = "none"  # TOML has no None, and a grid may want to compare with it


@dataclass(frozen=True)
class Command:
    """`figures` draws the `columns` of the results from the command's JSON; `plotted` labels some of them."""

    options: Mapping[str, Kind]
    columns: tuple[str, ...]
    figures: Callable[[dict[str, Any]], dict[str, Any]]
    plotted: Mapping[str, str]
    required: tuple[str, ...] = ()


def _solve_figures(result: dict[str, Any]) -> dict[str, Any]:
    planned = result["status"] in ("optimal", "feasible")
    return {
        **result,
        "microgrids": len(result["microgrids"]) if planned else None,
        "verdict": (result["verification"] or {}).get("verdict"),
        "built_units": " | ".join(result.get("built_units", ())) or None,
        "ac": _ac_verdict(result["verification"] or {}),
    }


def _ac_verdict(verification: dict[str, Any]) -> str | None:
    ac = verification.get("ac")
    return None if ac is None else {True: "passes", False: "fails", None: "unfinished"}[ac["ok"]]


def _verify_figures(result: dict[str, Any]) -> dict[str, Any]:
    buses = result["buses"].values()
    return {
        **result,
        "failing_buses": sum(bus["verdict"] == "fails" for bus in buses),
        "worst_ratio": max(
            (bus["loep"] / bus["limit"] for bus in buses if 0 < bus["limit"] < 1), default=None
        ),
        "ac": _ac_verdict(result),
    }


COMMANDS = {
    "solve": Command(
        options={
            "backend": tuple(CATALOGUE),
            "method": ("decompose", "primal", "dual"),
            "objective": get_args(Objective),
            "certify": bool,
            "verify": bool,
            "time_limit": float,
            "gap": float,
            "threads": int,
            "seed": int,
            "start": Path,
            "big_m": float,
            "solver_options": dict,
            "solver_log": bool,
            "microgrids": int,
            "tie_break": (NO_TIE_BREAK, "cost"),
            "ac": bool,
        },
        columns=(
            "status",
            "microgrids",
            "investment",
            "operating_cost",
            "verdict",
            "bound",
            "investment_bound",
            "unserved_kwh",
            "spectral_objective",
            "built_units",
            "ac",
        ),
        figures=_solve_figures,
        plotted={"microgrids": "Microgrids", "investment": "Investment", "operating_cost": "Operating cost"},
    ),
    "verify": Command(
        options={"plan": Path, "ac": bool, "seed": int, "workers": int, "time_limit": float},
        columns=("verdict", "failing_buses", "worst_ratio", "ac"),
        figures=_verify_figures,
        plotted={"failing_buses": "Failing buses", "worst_ratio": "Worst LOEP / limit"},
        required=("plan",),
    ),
    "compile": Command(
        options={
            "file_type": ("mps", "mps.gz", "cbf", "cbf.gz", "npz"),
            "form": ("dual", "primal", "lower", "validation", "bilevel"),
            "objective": get_args(Objective),
            "plan": Path,
            "big_m": float,
            "indicators": bool,
            "names": bool,
            "tighten": bool,
            "lean": bool,
            "microgrids": int,
        },
        columns=("rows", "columns", "nonzeros", "states"),
        figures=dict,
        plotted={"rows": "Rows", "nonzeros": "Nonzeros"},
    ),
}
