"""A front on one screen."""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING

from mgcompile.cli.screen import HEIGHT, LONGEST_NAME, abridged, amount, clipped, height, listed, rows_of

if TYPE_CHECKING:
    from mgcompile.case.model import Case
    from mgcompile.reporting.front import Point, Points

HEADERS = ["at least", "found", "investment", "", "lower bound", "verified", "built"]
SPARE = 3  # lines: the header, a blank one, and one for the command to say what it wrote


def describe_front(case: Case, points: Points) -> str:
    """Counts with one outcome share a row. If rows are still too many, those in the middle are counted."""
    from mgcompile.reporting.front import front_banner, points_of

    shown = points_of(points)
    top = front_banner(shown)
    words = [f"{clipped(case.name, 2 * LONGEST_NAME)}: {top.headline[0].lower()}{top.headline[1:]}."]
    words += abridged(top.sentences, HEIGHT // 3) + abridged(top.notes, 4)
    cells = []
    for outcome, same in groupby(shown, _outcome):
        first, *others = (point.at_least for point in same)
        cells.append([f"{first}-{others[-1]}" if others else f"{first}", *outcome])
    room = max(HEIGHT - SPARE - height(words), 3)
    if len(cells) > room:
        hidden = len(cells) - room + 1
        cells[room // 2 : room // 2 + hidden] = [["...", *[""] * 5, f"{hidden} more rows; --json lists all"]]
    headers = [header * any(row[k] for row in cells) for k, header in enumerate(HEADERS)]
    return "\n".join([*([rows_of(headers, cells, "rrrlr"), ""] if cells else []), *words])


def _outcome(point: Point) -> list[str]:
    result = point.result
    bound = "" if point.bound is None else amount(point.bound)
    if not result.has_plan:
        return ["", "", point.standing, bound, "", ""]
    built = listed([*result.built_units, *result.built], 24)
    return [
        str(len(result.microgrids)),
        amount(point.investment),
        point.standing,
        bound,
        point.verdict,
        built,
    ]
