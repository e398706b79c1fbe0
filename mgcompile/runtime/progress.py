"""How long work reports on itself. The library prints nothing; callers pass a listener."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One report: `done` of `total` for work of known size, `best` and `bound` for a search."""

    stage: str
    done: int | None = None
    total: int | None = None
    best: float | None = None
    bound: float | None = None
    investment: float | None = None


Listener = Callable[[Progress], None]


def silent(_: Progress) -> None:
    """The listener of callers who want no reports."""
