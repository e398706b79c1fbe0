"""The page of a front: the least investment against the count of microgrids."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal
from urllib.parse import quote

from mgcompile._version import __version__
from mgcompile.case.model import Case
from mgcompile.plan.results import Result
from mgcompile.reporting.axes import BOTTOM, count_axis, value_axis
from mgcompile.reporting.claims import had_time_limit
from mgcompile.reporting.layout import WIDTH
from mgcompile.reporting.markup import counted, number, render, source
from mgcompile.reporting.verdict import Banner, Tone
from mgcompile.runtime.files import PathLike, write_text

HEIGHT = 340
Standing = Literal["proven", "not proven", "no plan found", "infeasible"]
STANDINGS: dict[str, Standing] = {
    "optimal": "proven",
    "feasible": "not proven",
    "stopped": "no plan found",
    "infeasible": "infeasible",
}
Points = Sequence[tuple[int, Result, str | None]]


@dataclass(frozen=True)
class Point:
    at_least: int
    result: Result
    link: str | None

    @property
    def standing(self) -> Standing:
        return STANDINGS[self.result.status]

    @property
    def investment(self) -> float | None:
        return self.result.investment if self.result.has_plan else None

    @property
    def bound(self) -> float | None:
        """The least that the investment can be, where that is not the investment itself."""
        return self.result.bound if self.result.status in ("feasible", "stopped") else None

    @property
    def verdict(self) -> str:
        check = self.result.verification
        if check is None:
            return "not verified" if self.result.has_plan else ""
        if check.verdict != "fails" and check.ac is not None and not check.ac["ok"]:
            return "AC unfinished" if check.ac["ok"] is None else "fails in AC"
        return check.verdict


def points_of(points: Points) -> list[Point]:
    return sorted((Point(*point) for point in points), key=lambda point: point.at_least)


def write_front(case: Case, points: Points, path: PathLike) -> None:
    """One HTML file. A point is the count asked for, its result, and its report's path from the page."""
    shown = points_of(points)
    counts = [point.at_least for point in shown] or [1]
    dearest = max((value for point in shown for value in (point.investment, point.bound) if value), default=0)
    # A budget far above every plan would flatten the curve.
    budget = case.budget if 0 < case.budget <= 2 * dearest else None
    x = count_axis("Microgrids, at least", min(counts), max(counts), WIDTH)
    y = value_axis("Investment", 0, max(dearest, budget or 0), HEIGHT)
    page = render(
        "front.html",
        case=case,
        version=__version__,
        banner=front_banner(shown),
        points=shown,
        # Quoted, a link can only be a path: never a scheme such as javascript:.
        links=[point.link and quote(point.link.replace("\\", "/").lstrip("/")) for point in shown],
        x=x,
        y=y,
        width=WIDTH,
        height=y.start + BOTTOM,
        budget=budget,
        style=source("report.css"),
    )
    write_text(path, page)


def front_banner(points: Sequence[Point]) -> Banner:
    """What the front as a whole shows, and what is wrong with it or still open."""
    plans = [point for point in points if point.result.has_plan]
    unsettled = [point for point in points if point.standing in ("not proven", "no plan found")]
    failing = [point for point in plans if point.verdict.startswith("fails")]
    doubtful = [
        point for point in plans if point.verdict != "holds" and not point.verdict.startswith("fails")
    ]
    impossible = next((point for point in points if point.standing == "infeasible"), None)
    sentences = []
    if plans:
        ends = " to ".join(dict.fromkeys(number(point.investment) for point in (plans[0], plans[-1])))
        headline = f"{_counts(plans)}, for an investment of {ends}"
        if not unsettled:
            sentences.append("Each investment is proven the least for its count.")
    elif impossible:
        headline = f"No plan has {counted(impossible.at_least, 'microgrid')} or more"
    else:
        headline = "The search stopped before it found a plan"
    if impossible and plans:
        sentences.append(
            f"No plan within the budget has {counted(impossible.at_least, 'microgrid')} or more."
        )
    proofs = [
        point.result.certificate or {} for point in points if point.standing in ("proven", "infeasible")
    ]
    if any(proof.get("proof") == "statistical" for proof in proofs):
        sentences.append("The proof is statistical: it may leave out islands that failed at 95% confidence.")
    if unsettled:
        advice = "; allow more time" * had_time_limit(unsettled[0].result)
        sentences.append(f"The least investment is not proven for {_counts(unsettled)}{advice}.")
    if failing:
        sentences.append(f"The plan fails its verification for {_counts(failing)}; run again with --certify.")
    if doubtful:
        sentences.append(f"It is not known whether the plan holds for {_counts(doubtful)}.")
    if plans and not failing and not doubtful:
        sentences.append("Every plan holds under the full distribution of outages.")
    tone: Tone = "open" if unsettled or doubtful or not plans else "good"
    if failing or (impossible and not plans):
        tone = "bad"
    diagnosis = (impossible.result.diagnosis or {}).get("summary", []) if impossible else []
    checks = [point.result.verification.notes for point in plans if point.result.verification]
    # A note on every verification is about the case. The others belong on their own plan's page.
    shared = [note for note in checks[0] if all(note in own for own in checks)] if checks else []
    notes = [*diagnosis, *shared, *(note for point in points for note in point.result.notes)]
    return Banner(tone, headline, sentences, list(dict.fromkeys(notes)))


def _counts(points: Sequence[Point]) -> str:
    """Such as "1 to 3, 5 microgrids"."""
    counts = [point.at_least for point in points]
    firsts = [count for count in counts if count - 1 not in counts]
    lasts = [count for count in counts if count + 1 not in counts]
    runs = [f"{a}" if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True)]
    return f"{', '.join(runs)} microgrid{'s' * (counts != [1])}"
