"""Everything found wrong or suspicious in one reading, so that the user sees it all at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from difflib import get_close_matches

from mgcompile.errors import Fault, InputError

# A search for the nearest name reads every name: thousands of them would take minutes.
MOST_SUGGESTIONS = 50

warning_listener: ContextVar[Callable[[str], None] | None] = ContextVar("warning_listener", default=None)


@contextmanager
def warnings_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Within the block, the warnings about a case and about stored files go to `listener`."""
    token = warning_listener.set(listener)
    try:
        yield
    finally:
        warning_listener.reset(token)


def warn(warning: Fault | str) -> None:
    if listener := warning_listener.get():
        listener(str(warning))


@dataclass
class Findings:
    errors: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an `InputError` and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.errors.extend(error.faults)

    def suggest(self, word: str, known: Iterable[str]) -> str:
        """The end of a message about an unknown word: the known one that is nearest, if any is near."""
        match = nearest(word, known) if len(self.errors) < MOST_SUGGESTIONS else None
        return f"; did you mean {match!r}?" if match else ""

    def raise_errors(self) -> None:
        if self.errors:
            order = {file: i for i, file in enumerate(dict.fromkeys(fault.file for fault in self.errors))}
            raise InputError(*sorted(self.errors, key=lambda fault: (order[fault.file], fault.row or 0)))


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold()[:100], folded, 1, cutoff)
    return folded[matches[0]] if matches else None


def some(names: Iterable[str], most: int = 5) -> str:
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
