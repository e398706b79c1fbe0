"""Fitting words and tables on one screen."""

from __future__ import annotations

from collections.abc import Sequence

from mgcompile.cli.console import table

HEIGHT, WIDTH = 24, 100
LONGEST_SENTENCE, LONGEST_NAME = 4 * WIDTH, 24


def height(sentences: Sequence[str]) -> int:
    """The lines that they take on a terminal `WIDTH` wide."""
    return sum(-(-len(line) // WIDTH) or 1 for sentence in sentences for line in sentence.split("\n"))


def abridged(sentences: Sequence[str], room: int) -> list[str]:
    """Each once, and no more than fit in `room` lines. The first stays, and the last if it can."""
    kept = [clipped(sentence, LONGEST_SENTENCE) for sentence in dict.fromkeys(sentences)]
    if len(kept) < 2 or height(kept) <= room:
        return kept
    first, *middle, last = kept
    ending = [last] * (height([first, last]) < room)
    free, shown = room - 1 - height([first, *ending]), 0
    while shown < len(middle) and height(middle[: shown + 1]) <= free:
        shown += 1
    hidden = len(kept) - 1 - shown - len(ending)
    return [first, *middle[:shown], f"... and {hidden:,} more; --json lists all.", *ending]


def rows_of(headers: Sequence[str], cells: Sequence[Sequence[str]], align: str) -> str:
    header, _rule, *rows = table(headers, cells, align).split("\n")
    return "\n".join([header, *rows])


def amount(value: float | None) -> str:
    return "unknown" if value is None else f"{value:,.0f}"


def clipped(text: str, width: int = LONGEST_NAME) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else f"{text[: width - 3]}..."


def listed(names: Sequence[str], width: int) -> str:
    """As many as fit in `width`, and how many more there are."""
    for count in range(min(len(names), width), 0, -1):
        more = f" and {len(names) - count:,} more" * (count < len(names))
        text = ", ".join(map(clipped, names[:count])) + more
        if len(text) <= width:
            return text
    return f"{len(names):,} in all" if names else "none"
