"""The AC check, in words."""

from __future__ import annotations

from typing import Any

from mgcompile.cli.console import table

MOST_LISTED = 10
VERDICTS = {True: "no limit is broken", False: "LIMITS ARE BROKEN", None: "unfinished"}
SENTENCES = {
    "voltage": "bus {element} is at {value:.4f} per unit (limit {limit:g})",
    "rating": "line {element} carries {value:,.1f} kVA (limit {limit:,.1f})",
    "kw": "with losses, {element} and the units with it must give {value:,.1f} kW (limit {limit:,.1f})",
    "kvar": "with losses, {element} and the units with it must give {value:,.1f} kvar (limit {limit:,.1f})",
    "convergence": "the power flow around bus {element} does not converge, which points to voltage collapse",
}
COLUMNS = {
    "v_min": ("V min", "{:.4f}"),
    "v_max": ("V max", "{:.4f}"),
    "voltage_error": ("V error", "{:.5f}"),
    "loading": ("loading", "{:.1%}"),
    "loading_error": ("loading error", "{:.2%}"),
}


def describe_ac(ac: dict[str, Any]) -> str:
    from mgcompile.case.findings import some

    states = [state for island in ac["islands"] for state in island["states"]]
    rows = [
        [some(island["units"], 4), str(len(island["states"]))]
        + ["" if island[key] is None else form.format(island[key]) for key, (_, form) in COLUMNS.items()]
        for island in ac["islands"]
    ]
    lines = [
        f"AC power flow of the {len(states):,} likeliest and most stressed states: {VERDICTS[ac['ok']]}.",
        table(["island of", "states", *(heading for heading, _ in COLUMNS.values())], rows, "lrrrrrr"),
        "Errors are the linear model's largest, in per unit and as a share of the rating.",
    ]
    broken = [
        f"  {_when(state)}: {SENTENCES[limit['kind']].format(**limit)}"
        for state in sorted(states, key=lambda state: -state["probability"])
        for limit in state["broken"]
    ]
    lines += broken[:MOST_LISTED]
    if len(broken) > MOST_LISTED:
        lines.append(f"  and {len(broken) - MOST_LISTED:,} more; --json lists them all")
    return "\n".join(lines + ac["notes"])


def _when(state: dict[str, Any]) -> str:
    out = ", ".join(state["out"]) or "nothing"
    return f"{out} out, {state['demand_kw']:,.0f} kW of load (probability {state['probability']:.2g})"
