"""A result on one screen, whatever the size of the case. The files and --json hold the rest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from mgcompile.cli.ac_summary import describe_ac
from mgcompile.cli.console import Console
from mgcompile.cli.front_summary import describe_front as describe_front
from mgcompile.cli.screen import HEIGHT, LONGEST_NAME, abridged, amount, clipped, height, listed, rows_of
from mgcompile.cli.verify import describe_verification
from mgcompile.reporting.claims import claim, had_time_limit, is_rejected, microgrids, rivals

if TYPE_CHECKING:
    from mgcompile.case.model import Case
    from mgcompile.plan.results import Result, Verification

# The lines that a plan's tables take besides rows and facts, and the fewest rows that the two share.
TABLE_FRAME, FEWEST_ROWS = 7, 2


def show_result(console: Console, case: Case, result: Result, out: str | None) -> int:
    """Print a result and return the exit code. A failing plan is warned of even beside JSON."""
    console.result(result.to_dict(), lambda: describe_result(case, result, out))
    if console.as_json and result.verification and result.verification.verdict == "fails":
        console.warn("the plan fails under the full outage distribution; solve again with --certify")
    return {"infeasible": 1, "stopped": 3}.get(result.status, 0)


def describe_result(case: Case, result: Result, out: str | None = None) -> str:
    """The tables first and the verdict last, where the eye lands. The tables get the room that is left."""
    check = result.verification
    verdict = [*_verdict(result), *_ac_verdict(check)]
    notes = [note for note in _notes(case, result) if note not in verdict]
    facts = _facts(case, result) if result.has_plan else []
    room = HEIGHT - height(facts) - (TABLE_FRAME + FEWEST_ROWS if result.has_plan else out is not None)
    headline = _headline(case, result)
    words = [headline, *abridged(notes, room - height([headline, *verdict])), *verdict]
    written = f"Wrote plan.json and report.html, with every detail, to {out}"
    if not result.has_plan:
        return "\n".join([*words, *[written] * (out is not None)])
    rows = max(HEIGHT - TABLE_FRAME - height([*facts, *words]), FEWEST_ROWS)
    island_rows = min(len(result.microgrids) + len(result.grid_islands), rows - rows // 2)
    details = "--out DIR writes every bus, island and line to plan.json and report.html."
    parts = [
        describe_loep(case, result.loep, check, rows - island_rows),
        _islands(case, result, island_rows),
        "\n".join([*facts, details if out is None else written]),
        "\n".join(words),
    ]
    return "\n\n".join(filter(None, parts))


def describe_loep(case: Case, loep: Mapping[str, float], verification: Verification | None, rows: int) -> str:
    """A caption, a header and at most `rows` loaded buses.

    The protected buses with the least margin come first. Any rows left go to the others that lose the most.
    """
    buses, checks = case.buses, verification.buses if verification else {}
    known = {**loep, **{name: check.loep for name, check in checks.items()}}
    loaded = [bus for bus, name in enumerate(buses.names) if buses.p_kw[bus] and name in known]
    if not loaded:
        return ""
    protected = buses.protected
    loaded.sort(key=lambda bus: (not protected[bus], -known[buses.names[bus]] / buses.loep_max[bus]))
    cells = []
    for bus in loaded[:rows]:
        name, limit = buses.names[bus], buses.loep_max[bus]
        check, verdict, outage = checks.get(name), "", ""
        if not protected[bus]:
            verdict = "unprotected"
        elif check:
            verdict, causes = check.verdict, check.causes[:1] if check.verdict != "holds" else []
            outage = "".join(" + ".join(cause.out) or "none out" for cause in causes)
        elif loep[name] > limit * (1 + 1e-6):
            verdict = "over"
        figures = [
            f"{limit:.3g}",
            f"{loep[name]:.3g}" if name in loep else "",
            f"{check.loep:.3g}" if check else "",
        ]
        cells.append([clipped(name), *figures, verdict, clipped(outage)])
    blamed = any(row[-1] for row in cells)
    headers = ["bus", "limit", "at least cost", "verified" * bool(checks), "", "costliest outage" * blamed]
    which = _which_buses(rows, int(protected[loaded].sum()), len(loaded))
    return f"LOEP, the share of a bus's energy that goes unserved{which}:\n{rows_of(headers, cells, 'lrrr')}"


def _which_buses(rows: int, protected: int, loaded: int) -> str:
    if rows >= loaded:
        return ""
    if protected == loaded:
        return f", at the {rows} of {loaded:,} buses with least margin"
    if rows < protected:
        return f", at the {rows} tightest of {protected:,} protected buses"
    if not protected:
        return f", at {rows} of {loaded:,} buses, none protected"
    return f", at {protected} protected and {rows - protected} of {loaded - protected:,} other buses"


def _notes(case: Case, result: Result) -> list[str]:
    """That a table's outages went unused changes what the verdict means, so it takes the one sure place."""
    from mgcompile.case.state_table import unused_outages

    check, unused = result.verification, unused_outages(case)
    notes = [*result.notes, *(check.notes if check else ()), *(result.diagnosis or {}).get("summary", ())]
    return sorted(notes, key=lambda note: note != unused)


def _headline(case: Case, result: Result) -> str:
    name, found = clipped(case.name, 2 * LONGEST_NAME), microgrids(len(result.microgrids))
    known = f" {claim(result)}".rstrip()
    if result.status == "infeasible":
        return f"{name}: infeasible." + f" No {rivals(result)} keeps every limit." * (not result.certificate)
    if result.status == "optimal":
        return f"{name}: optimal, {found}.{known}"
    if is_rejected(result):
        return f"{name}: the solver's plan does not hold."
    if result.status == "stopped":
        advice = " Allow more time with --time-limit." * had_time_limit(result)
        return f"{name}: stopped before a plan was found.{known}{advice}"
    return f"{name}: feasible, {found}, not proven optimal.{known}"


def _ac_verdict(check: Verification | None) -> list[str]:
    if check is None or check.ac is None:
        return []
    return [describe_ac(check.ac).partition("\n")[0]]


def _verdict(result: Result) -> list[str]:
    if result.certificate:
        return list(result.certificate["summary"])
    if not result.has_plan:
        return []
    if result.verification is None:
        return [
            "The plan was not verified beyond the case's states. Run `mgcompile verify` before relying on it."
        ]
    advice = {
        "holds": [],
        "fails": ["Do not build this plan. For one that holds, run `mgcompile solve` again with --certify."],
        "undecided": ["Run `mgcompile verify` with more time, or `mgcompile solve` again with --certify."],
    }
    return [
        describe_verification(result.verification).partition("\n")[0],
        *advice[result.verification.verdict],
    ]


def _islands(case: Case, result: Result, rows: int) -> str:
    """A header and at most `rows` islands: if not all, those with the most protected load, then load."""
    from mgcompile.reporting.view import tightest_buses, view_of

    view = view_of(case, result)
    tightest = tightest_buses(case, result, view.island)
    number = {name: bus for bus, name in enumerate(case.buses.names)}
    capacity = dict(zip(case.units.names, case.units.p_max_kw * case.units.is_der, strict=True))
    islands = [*result.microgrids, *result.grid_islands]
    kw = [sum(case.buses.p_kw[number[bus]] for bus in island.buses) for island in islands]
    protected_kw = case.buses.p_kw * case.buses.protected
    guarded = [sum(protected_kw[number[bus]] for bus in island.buses) for island in islands]
    shown = sorted(sorted(range(len(islands)), key=lambda k: (-guarded[k], -kw[k]))[:rows])
    cells = [
        [
            f"M{k + 1}" if k < len(result.microgrids) else "grid only",
            listed(islands[k].units, 20),
            f"{kw[k]:,.0f}",
            f"{sum(capacity[unit] for unit in islands[k].units):,.0f}",
            clipped(tightest[view.island[number[islands[k].buses[0]]]] or "", 12),
            listed(islands[k].buses, 20),
        ]
        for k in shown
    ]
    title = "island"
    if rows < len(islands):
        title = f"{'top' if view.unprotected.any() else 'largest'} {rows} of {len(islands):,}"
    return rows_of([title, "units", "load kW", "DER kW", "tightest", "buses"], cells, "llrr")


def _facts(case: Case, result: Result) -> list[str]:
    investment = amount(result.investment)
    built = [f"Built, for an investment of {investment}: {listed(result.built, 64 - len(investment))}"]
    if "investment" in case.features:
        units = f"units {listed(result.built_units, 44)}; " * bool(len(case.units.candidates))
        built = [
            f"Built: {units}lines {listed(result.built, 86 - len(units))}",
            f"Investment {investment}{_by_kind(case, result)}",
        ]
    return [
        f"Opened between islands (PCCs): {listed(result.pccs, 64)}",
        *built,
        f"Operating cost{' of the events' * bool(case.islanding)} {amount(result.operating_cost)}; "
        f"unserved kWh {amount(result.unserved_kwh)}; spectral objective {result.spectral_objective:.6g}",
    ]


def _by_kind(case: Case, result: Result) -> str:
    from mgcompile.plan.reader import read_plan
    from mgcompile.plan.topology import bill

    totals: dict[str, float] = {}
    for kind, _, cost in bill(case, read_plan(case, result)):
        totals[kind] = totals.get(kind, 0.0) + cost
    parts = ", ".join(f"{kind}s {amount(cost)}" for kind, cost in totals.items() if cost)
    return parts and f": {parts}"
