"""A result on one screen, whatever the size of the case. The files and --json hold the rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from mgcompile.cli.console import Console, table
from mgcompile.cli.verify import describe_verification

if TYPE_CHECKING:
    from mgcompile.case.model import Case
    from mgcompile.plan.results import Result, Verification

HEIGHT, WIDTH = 24, 100
LONGEST_SENTENCE, LONGEST_NAME = 4 * WIDTH, 24
# The lines that a plan's tables take besides their rows, and the fewest rows that the two share.
TABLE_FRAME, FEWEST_ROWS = 10, 2


def show_result(console: Console, case: Case, result: Result, out: str | None) -> int:
    """Print a result and return the exit code. A failing plan is warned of even beside JSON."""
    console.result(result.to_dict(), lambda: describe_result(case, result, out))
    if console.as_json and result.verification and result.verification.verdict == "fails":
        console.warn("the plan fails under the full outage distribution; solve again with --certify")
    return {"infeasible": 1, "stopped": 3}.get(result.status, 0)


def describe_result(case: Case, result: Result, out: str | None = None) -> str:
    """The tables first and the verdict last, where the eye lands. The tables get the room that is left."""
    check = result.verification
    verdict = _verdict(result)
    notes = [*result.notes, *(check.notes if check else ()), *(result.diagnosis or {}).get("summary", ())]
    room = HEIGHT - (TABLE_FRAME + FEWEST_ROWS if result.has_plan else out is not None)
    headline = _headline(case, result)
    words = [headline, *abridged(notes, room - height([headline, *verdict])), *verdict]
    written = f"Wrote plan.json and report.html, with every detail, to {out}"
    if not result.has_plan:
        return "\n".join([*words, *[written] * (out is not None)])
    rows = max(HEIGHT - TABLE_FRAME - height(words), FEWEST_ROWS)
    island_rows = min(len(result.microgrids) + len(result.grid_islands), rows - rows // 2)
    details = "--out DIR writes every bus, island and line to plan.json and report.html."
    parts = [
        describe_loep(case, result.loep, check, rows - island_rows),
        _islands(case, result, island_rows),
        "\n".join([*_facts(result), details if out is None else written]),
        "\n".join(words),
    ]
    return "\n\n".join(filter(None, parts))


def describe_loep(case: Case, loep: Mapping[str, float], verification: Verification | None, rows: int) -> str:
    """A caption, a header and at most `rows` loaded buses, those with the least margin."""
    buses, checks = case.buses, verification.buses if verification else {}
    known = {**loep, **{name: check.loep for name, check in checks.items()}}
    limits = {
        name: limit
        for name, limit, kw in zip(buses.names, buses.loep_max, buses.p_kw, strict=True)
        if kw and name in known
    }
    if not limits:
        return ""
    cells = []
    for name in sorted(limits, key=lambda name: -known[name] / limits[name])[:rows]:
        row = [_clipped(name), f"{limits[name]:.3g}", f"{loep[name]:.3g}" if name in loep else ""]
        if check := checks.get(name):
            causes = check.causes[:1] if check.verdict != "holds" else []
            outage = "".join(" + ".join(cause.out) or "none out" for cause in causes)
            cells.append([*row, f"{check.loep:.3g}", check.verdict, _clipped(outage)])
        else:
            cells.append([*row, "", "over" if loep[name] > limits[name] * (1 + 1e-6) else "", ""])
    blamed = any(row[-1] for row in cells)
    headers = ["bus", "limit", "at least cost", "verified" * bool(checks), "", "costliest outage" * blamed]
    which = f", at the {rows} of {len(limits):,} buses with least margin" * (rows < len(limits))
    return f"LOEP, the share of a bus's energy that goes unserved{which}:\n{_table(headers, cells, 'lrrr')}"


def height(sentences: Sequence[str]) -> int:
    """The lines that they take on a terminal `WIDTH` wide."""
    return sum(-(-len(line) // WIDTH) or 1 for sentence in sentences for line in sentence.split("\n"))


def abridged(sentences: Sequence[str], room: int) -> list[str]:
    """Each once, and no more than fit in `room` lines. The first stays, and the last if it can."""
    kept = [_clipped(sentence, LONGEST_SENTENCE) for sentence in dict.fromkeys(sentences)]
    if len(kept) < 2 or height(kept) <= room:
        return kept
    first, *middle, last = kept
    ending = [last] * (height([first, last]) < room)
    free, shown = room - 1 - height([first, *ending]), 0
    while shown < len(middle) and height(middle[: shown + 1]) <= free:
        shown += 1
    hidden = len(kept) - 1 - shown - len(ending)
    return [first, *middle[:shown], f"... and {hidden:,} more; --json lists all.", *ending]


def _headline(case: Case, result: Result) -> str:
    name, count = _clipped(case.name, 2 * LONGEST_NAME), len(result.microgrids)
    found = f"{count} microgrid{'s' * (count != 1)}"
    if result.status == "infeasible":
        return f"{name}: infeasible." + " No plan keeps every limit." * (not result.certificate)
    if result.status == "optimal":
        return f"{name}: optimal, {found}."
    known = ""
    if result.bound is not None and result.objective == "spectral":
        known = f" No plan has a spectral objective below {result.bound:.6g}."
    elif result.bound is not None and result.objective == "count":
        if result.bound == count and result.investment_bound is not None:
            least = f"{result.investment_bound:,.0f}"
            known = f" That count is the most; it takes an investment of at least {least}."
        elif not result.certificate:  # which states the bound itself
            known = f" No plan has more than {result.bound:g}."
    if result.status == "stopped" and "form" in result.run.get("options", {}):
        return f"{name}: the solver's plan does not hold."
    if result.status == "stopped":
        return f"{name}: stopped before a plan was found.{known} Allow more time with --time-limit."
    return f"{name}: feasible, {found}, not proven optimal.{known}"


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
    """A header and at most `rows` islands: if not all, those with the most load."""
    load = dict(zip(case.buses.names, case.buses.p_kw, strict=True))
    islands = [*result.microgrids, *result.grid_islands]
    kw = [sum(load[bus] for bus in island.buses) for island in islands]
    shown = sorted(sorted(range(len(islands)), key=lambda k: -kw[k])[:rows])
    cells = [
        [
            f"M{k + 1}" if k < len(result.microgrids) else "grid only",
            _listed(islands[k].units, 24),
            f"{kw[k]:,.0f}",
            _listed(islands[k].buses, 40),
        ]
        for k in shown
    ]
    title = f"largest {rows} of {len(islands):,}" if rows < len(islands) else "island"
    return _table([title, "units", "load kW", "buses"], cells, "llr")


def _facts(result: Result) -> list[str]:
    investment = _amount(result.investment)
    return [
        f"Opened between islands (PCCs): {_listed(result.pccs, 64)}",
        f"Built, for an investment of {investment}: {_listed(result.built, 64 - len(investment))}",
        f"Operating cost {_amount(result.operating_cost)}; unserved kWh {_amount(result.unserved_kwh)}; "
        f"spectral objective {result.spectral_objective:.6g}",
    ]


def _table(headers: Sequence[str], cells: Sequence[Sequence[str]], align: str) -> str:
    header, _rule, *rows = table(headers, cells, align).split("\n")
    return "\n".join([header, *rows])


def _amount(value: float | None) -> str:
    return "unknown" if value is None else f"{value:,.0f}"


def _clipped(text: str, width: int = LONGEST_NAME) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else f"{text[: width - 3]}..."


def _listed(names: Sequence[str], width: int) -> str:
    """As many as fit in `width`, and how many more there are."""
    for count in range(min(len(names), width), 0, -1):
        more = f" and {len(names) - count:,} more" * (count < len(names))
        text = ", ".join(map(_clipped, names[:count])) + more
        if len(text) <= width:
            return text
    return f"{len(names):,} in all" if names else "none"
