"""The first thing on the page: whether the plan can be trusted, and what to do if not."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mgcompile.plan.results import Verification
from mgcompile.plan.topology import broken_rules
from mgcompile.reporting.claims import claim, had_time_limit, is_rejected, rivals
from mgcompile.reporting.markup import counted, number
from mgcompile.reporting.view import View

Tone = Literal["good", "bad", "open"]
MOST_RULES = 5
FINDINGS = {  # by a bus's verdict, the gravest first
    "fails": "the LOEP limit is broken at",
    "undecided": "the 95% interval of the LOEP spans the limit at",
    "holds": "the LOEP limit is kept at",
}
UNVERIFIED = (
    "It has not been checked against the full distribution of outages, where it may break its LOEP limits "
    "many times over. Run mgcompile verify before relying on it."
)


@dataclass(frozen=True)
class Banner:
    tone: Tone
    headline: str
    sentences: list[str]
    notes: list[str]


def banner(view: View) -> Banner:
    result = view.result
    tone, headline, sentences = _verdict(view)
    sentences += filter(None, [claim(result)])
    for part in (result.diagnosis, result.certificate):
        # A certificate opens with its verdict, which the headline has given.
        sentences += [text for text in (part or {}).get("summary", []) if not text.startswith(headline)]
    check = result.verification
    notes = result.notes + ([*check.notes, *(check.ac or {}).get("notes", [])] if check else [])
    return Banner(tone, headline, sentences, [note for note in dict.fromkeys(notes) if note not in sentences])


def _verdict(view: View) -> tuple[Tone, str, list[str]]:
    status, check = view.result.status, view.result.verification
    if status == "infeasible":
        failure = "holds under the full distribution" if view.result.certificate else "meets the limits"
        return "bad", f"No {rivals(view.result)} {failure}", []
    if is_rejected(view.result):
        return "open", "The solver's plan does not hold", ["This does not show that no plan does."]
    if status == "stopped":
        retry = " Solve again with a longer --time-limit." * had_time_limit(view.result)
        advice = f"This does not show that none exists.{retry}"
        return "open", "The search stopped before it found a plan", [advice]
    sentences = _reliability(view, check) if check else []
    # A certificate says itself what an earlier run checked.
    if check is None and not (view.result.certificate or {}).get("holds"):
        sentences.append(UNVERIFIED)
    if event := view.case.islanding:
        sentences.append(
            f"LOEP and operating cost are those of the events alone: losses of the grid for "
            f"{number(event.hours)} hours, {number(event.per_year)} a year."
        )
    if over := _over_on_states(view):
        where = f"On the case's own states, the LOEP limit is broken at {counted(over, 'bus')}"
        sentences.append(f"{where}, so no operating cost is given.")
    if rules := broken_rules(view.case, view.plan):
        more = f"; and {len(rules) - MOST_RULES:,} more" if len(rules) > MOST_RULES else ""
        reasons = f"It is not allowed, because {'; '.join(rules[:MOST_RULES])}{more}."
        return "bad", "The plan breaks the rules of the case", [reasons, *sentences]
    if check is None:
        return (
            ("bad", "The plan breaks its limits", sentences)
            if over
            else ("open", "The plan is not verified", sentences)
        )
    if check.verdict == "fails":
        advice = "To search for a plan that holds, run mgcompile solve --certify."
        return "bad", "The plan fails", sentences if view.result.certificate else [*sentences, advice]
    if check.ac is not None and check.ac["ok"] is None:
        warning = "The AC check was not finished; mgcompile verify --ac says why."
        return "open", "It is undecided whether the plan passes the AC check", [warning, *sentences]
    if check.ac is not None and not check.ac["ok"]:
        warning = "The AC power flow did not confirm the plan; mgcompile verify --ac says where."
        return "bad", "The plan does not pass the AC check", [warning, *sentences]
    if check.ac is not None:
        sentences.append(_ac_passed(check.ac))
    if check.verdict == "undecided":
        return "open", "It is undecided whether the plan holds", sentences
    return "good", "The plan holds", sentences


def _ac_passed(ac: dict[str, Any]) -> str:
    found = "It passes the AC check, a power flow with losses in its likeliest and most stressed states"
    if any(ac.get(key) is None for key in ("v_min", "v_max", "loading")):
        return f"{found}."
    voltages = f"voltages from {ac['v_min']:.3f} to {ac['v_max']:.3f} per unit"
    return f"{found}: {voltages}, lines loaded up to {ac['loading']:.0%}."


def _over_on_states(view: View) -> int:
    if view.result.operating_cost is not None:
        return 0
    buses = view.case.buses
    loep = np.array([view.result.loep.get(name, 0.0) for name in buses.names])
    return int((view.protected & (loep > buses.loep_max * (1 + 1e-9))).sum())


def _reliability(view: View, check: Verification) -> list[str]:
    """The sentences on the protected buses, and then one on the others, which have no margin to speak of."""
    names, others = view.case.buses.names, int(view.unprotected.sum())
    protected = {
        names[bus]: check.buses[names[bus]]
        for bus in np.flatnonzero(view.protected)
        if names[bus] in check.buses
    }
    if not view.protected.any():
        return ["No bus with load has a LOEP limit below 1, so there is no limit to keep."]
    among = (
        counted(len(protected), "protected bus") if others else f"{counted(len(protected), 'bus')} with load"
    )
    sentences = []
    for verdict, finding in FINDINGS.items():
        if buses := {name: bus for name, bus in protected.items() if bus.verdict == verdict}:
            loep = {name: bus.high if verdict == "undecided" else bus.loep for name, bus in buses.items()}
            worst = max(buses, key=lambda name: loep[name] / max(buses[name].limit, 1e-300))
            figure = f"up to {number(loep[worst])}" if verdict == "undecided" else number(loep[worst])
            sentences = [
                f"Under the full distribution of outages, {finding} {len(buses):,} of {among}.",
                f"The worst is bus {worst}, at {figure} against a limit of {number(buses[worst].limit)}.",
            ]
            break
    if others:
        sentences.append(
            f"A bus is protected if its limit is below 1. Nothing is promised for the "
            f"{counted(others, 'other bus')} with load."
        )
    return sentences
