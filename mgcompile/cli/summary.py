"""A result in words and tables."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from mgcompile.cli.console import Console, table
from mgcompile.cli.verify import describe_verification

if TYPE_CHECKING:
    from mgcompile.case.model import Case
    from mgcompile.plan.results import Result, Verification

MOST_BUS_ROWS = 130
MOST_NAMES = 60
WIDTH = 72


def show_result(console: Console, case: Case, result: Result, out: str | None) -> int:
    """Print a result and return the exit code. A failing plan is warned of even beside JSON."""
    written = f"\n\nWrote plan.json and report.html to {out}" * (out is not None)
    console.result(result.to_dict(), lambda: describe_result(case, result) + written)
    if console.as_json and result.verification and result.verification.verdict == "fails":
        console.warn("the plan fails under the full outage distribution; solve again with --certify")
    return {"infeasible": 1, "stopped": 3}.get(result.status, 0)


def describe_result(case: Case, result: Result) -> str:
    """The tables first and the verdict last, where the eye lands."""
    parts = []
    if result.has_plan:
        parts += [
            describe_loep(case, result.loep, result.verification),
            _islands(case, result),
            _facts(result),
        ]
    parts.append("\n".join([_headline(case, result), *result.notes]))
    if result.certificate:
        parts.append("\n".join(result.certificate["summary"]))
    elif result.has_plan:
        parts.append(_verdict(result.verification))
    if result.diagnosis:
        parts.append("\n".join(result.diagnosis["summary"]))
    return "\n\n".join(filter(None, parts))


def describe_loep(case: Case, loep: Mapping[str, float], verification: Verification | None = None) -> str:
    """Each loaded bus against its limit; of a large network, those nearest to it."""
    buses = case.buses
    limits = {
        name: limit for name, limit, kw in zip(buses.names, buses.loep_max, buses.p_kw, strict=True) if kw
    }
    names = [name for name in limits if name in loep]
    if not names:
        return ""
    checks = verification.buses if verification else {}
    hidden = len(names) - MOST_BUS_ROWS
    if hidden > 0:
        worst = {name: checks[name].loep if name in checks else loep[name] for name in names}
        names = sorted(names, key=lambda name: -worst[name] / limits[name])[: MOST_BUS_ROWS // 4]
        hidden = len(worst) - len(names)
    rows = []
    for name in names:
        row = [name, f"{limits[name]:.3g}", f"{loep[name]:.3g}"]
        if check := checks.get(name):
            rows.append([*row, f"{check.loep:.3g}", check.verdict])
        else:
            rows.append([*row, "", "over" if loep[name] > limits[name] * (1 + 1e-6) else ""])
    headers = ["bus", "limit", "LOEP at least cost", "verified LOEP" * bool(checks), ""]
    more = f"\n... and {hidden:,} buses with more margin; --json lists all." * (hidden > 0)
    return table(headers, rows, "lrrr") + more


def _headline(case: Case, result: Result) -> str:
    count = len(result.microgrids)
    found = f"{count} microgrid{'s' * (count != 1)}"
    if result.status == "infeasible":
        return f"{case.name}: infeasible. No plan keeps every limit."
    if result.status == "optimal":
        return f"{case.name}: optimal, {found}."
    known = ""
    if result.bound is not None and result.objective == "spectral":
        known = f" No plan has a spectral objective below {result.bound:.6g}."
    elif result.bound is not None and result.objective == "count":
        known = f" No plan has more than {result.bound:g}."
        if result.bound == count and result.investment_bound is not None:
            known = (
                f" That count is the most; it takes an investment of at least {result.investment_bound:,.0f}."
            )
    if result.status == "stopped":
        return f"{case.name}: stopped before a plan was found.{known} Allow more time with --time-limit."
    return f"{case.name}: feasible, {found}, not proven optimal.{known}"


def _verdict(verification: Verification | None) -> str:
    if verification is None:
        return (
            "The plan was not verified beyond the case's states. Run `mgcompile verify` before relying on it."
        )
    advice = {
        "holds": "",
        "fails": "\nDo not build this plan. For one that holds, run `mgcompile solve` again with --certify.",
        "undecided": "\nRun `mgcompile verify` with more time, or `mgcompile solve` again with --certify.",
    }
    return describe_verification(verification) + advice[verification.verdict]


def _islands(case: Case, result: Result) -> str:
    load = dict(zip(case.buses.names, case.buses.p_kw, strict=True))
    labelled = [(f"M{number}", island) for number, island in enumerate(result.microgrids, 1)]
    rows = [
        [
            label,
            _listed(island.units, 24),
            f"{sum(load[bus] for bus in island.buses):,.0f}",
            _listed(island.buses),
        ]
        for label, island in (*labelled, *(("grid only", island) for island in result.grid_islands))
    ]
    return table(["microgrid", "units", "load kW", "buses"], rows, "llr")


def _facts(result: Result) -> str:
    facts = {
        "PCCs": _listed(result.pccs) or "none",
        "built lines": _listed(result.built) or "none",
        "investment": _amount(result.investment),
        "operating cost": _amount(result.operating_cost),
        "unserved kWh": _amount(result.unserved_kwh),
        "spectral objective": f"{result.spectral_objective:.6g}",
    }
    return "\n".join(f"{name:<19}" + text.replace("\n", "\n" + " " * 19) for name, text in facts.items())


def _amount(value: float | None) -> str:
    return "unknown" if value is None else f"{value:,.0f}"


def _listed(names: Sequence[str], width: int = WIDTH) -> str:
    more = f" and {len(names) - MOST_NAMES:,} more" * (len(names) > MOST_NAMES)
    return textwrap.fill(", ".join(names[:MOST_NAMES]) + more, width, break_on_hyphens=False)
