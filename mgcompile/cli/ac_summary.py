"""The AC check, in words."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from mgcompile.cli.console import table

MOST_LISTED = 10
VERDICTS = {
    True: "no limit is broken",
    False: "LIMITS ARE BROKEN",
    None: "unfinished or undecided, which is no pass",
}
SENTENCES = {
    "voltage": "bus {element} is at {value:.4f} per unit (limit {limit:g})",
    "rating": "line {element} carries {value:,.1f} kVA (limit {limit:,.1f})",
    "kw": "with losses, {element} and the units with it must give {value:,.1f} kW (limit {limit:,.1f})",
    "kvar": "with losses, {element} and the units with it must give {value:,.1f} kvar (limit {limit:,.1f})",
    "loep": "with the load shed in AC, bus {element} has a LOEP of {value:.3g} (limit {limit:g})",
    "convergence": "the power flow around bus {element} does not converge, which points to voltage collapse",
}
COLUMNS = {
    "v_min": ("V min", "{:.4f}"),
    "v_max": ("V max", "{:.4f}"),
    "voltage_error": ("V error", "{:.5f}"),
    "loading": ("loading", "{:.1%}"),
    "loading_error": ("loading error", "{:.2%}"),
}


def describe_ac(ac: dict[str, Any], unprotected: Collection[str] = ()) -> str:
    """The `unprotected` buses, whose limit is 1, are kept apart from the others."""
    from mgcompile.case.diagnostics import some

    islands = ac["islands"]
    checked = sum(island["ranked"] for island in islands)
    if not checked:
        return "\n".join(
            ["AC check unfinished: NO STATE WAS CHECKED, so nothing is known in AC.", *ac["notes"]]
        )
    rows = [
        [some(island["units"], 4), f"{island['ranked']:,}"]
        + ["" if island[key] is None else form.format(island[key]) for key, (_, form) in COLUMNS.items()]
        + [f"{_most_added([island], unprotected, protected=True):.2g}" if island["ranked"] else ""]
        for island in islands
    ]
    headers = ["island of", "states", *(heading for heading, _ in COLUMNS.values()), "added LOEP"]
    lines = [
        f"AC check of {checked:,} states: {VERDICTS[ac['ok']]}.",
        table(headers, rows, "lrrrrrrr"),
        "Errors are the linear model's largest, in per unit and as a share of the rating.",
        "The added LOEP is the most that any bus with a limit below 1 sheds beyond the linear model.",
    ]
    if most := _most_added(islands, unprotected, protected=False):
        lines[-1] += f" Those with a limit of 1 add up to {most:.2g}."
    states = [state for island in islands for state in island["states"]]
    broken = [
        f"  {_when(state)}, no dispatch was found: {describe_limit(limit)}"
        for state in sorted(states, key=lambda state: -state["probability"])
        for limit in state["broken"]
        if limit["kind"] != "loep"
    ]
    for island in islands:
        if count := len(island["broken"]):
            broken.append(
                f"  {describe_limit(island['broken'][0])}" + f", the worst of {count:,}" * (count > 1)
            )
            shedding = [state for state in island["states"] if "shedding" in state["reasons"]]
            if worst := max(shedding, key=lambda s: s["probability"] * s["added_shed_kw"], default=None):
                broken[-1] += f"\n    {_when(worst)}: {worst['added_shed_kw']:,.1f} kW more is shed"
    lines += broken[:MOST_LISTED]
    if len(broken) > MOST_LISTED:
        lines.append(f"  and {len(broken) - MOST_LISTED:,} more; --json lists them")
    return "\n".join(lines + ac["notes"])


def _most_added(islands: list[dict[str, Any]], unprotected: Collection[str], *, protected: bool) -> float:
    added = (item for island in islands for item in island["added_loep"].items())
    return float(max([0, *(loep for bus, loep in added if (bus not in unprotected) == protected)]))


def describe_limit(limit: dict[str, Any]) -> str:
    return SENTENCES[limit["kind"]].format(**limit)


def _when(state: dict[str, Any]) -> str:
    out = ", ".join(state["out"]) or "nothing"
    return f"{out} out, {state['demand_kw']:,.0f} kW of load (probability {state['probability']:.2g})"
