"""Which meaning a format 1 case has, where two releases read its tables by different rules.

The first edition of the rules knows a column only by its own name, and only # starts a comment. The second
also knows common headings, units, more comment marks and rows of totals. So one folder may have opened in
either release alone, or in both with different meanings. It must go on opening, and so must the exports,
checkpoints and task results that carry the fingerprint of either meaning.

Files that are stored today name their `edition`. Without that, a column that the user adds tomorrow would
look like one that an earlier release had ignored, and a stale result would pass for a finished one.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mgcompile.case.diagnostics import MOST_SUGGESTIONS, Findings
from mgcompile.case.model import Case, Edition
from mgcompile.case.table import Table
from mgcompile.errors import Fault

READ_DIFFERENTLY = "by an earlier release, which read the case's tables differently"


@dataclass(frozen=True)
class Attempt:
    """A case's files, read by one edition's rules. `case` is None if `findings` has errors."""

    case: Case | None
    tables: dict[str, Table]
    findings: Findings


def choose_edition(read: Callable[[Edition], Attempt]) -> Attempt:
    """The reading by the current rules if they open the case, or else by those of a release that opened it.

    The case gets the other releases' readings as its `earlier_readings`, and warnings say where they differ.
    """
    current = read(Edition.CURRENT)
    if current.case and all(table.is_plain for table in current.tables.values()):
        return current
    first = read(Edition.FIRST)
    second = read(Edition.SECOND) if any(table.marked for table in current.tables.values()) else current
    opened = [attempt for attempt in (current, second, first) if attempt.case]
    if not opened:
        return min(current, second, key=lambda attempt: len(attempt.findings.errors))
    chosen = opened[0]
    if chosen is first:
        chosen.findings.warnings += _first_rules_apply(first, second)
    elif first.case:
        chosen.findings.warnings += _newly_read(chosen, first)
    assert chosen.case is not None
    earlier = tuple(
        replace(attempt.case, edition=edition)
        for edition, attempt in ((Edition.SECOND, second), (Edition.FIRST, first))
        if attempt.case and attempt.case.fingerprint != chosen.case.fingerprint
    )
    object.__setattr__(chosen.case, "earlier_readings", earlier)
    return chosen


def editions_of(stored: Mapping[str, object]) -> tuple[Edition, ...]:
    """The editions that may have written a manifest, a checkpoint or a task result, the latest first."""
    if "edition" in stored:
        return (next((each for each in Edition if each == stored["edition"]), Edition.CURRENT),)
    return (Edition.SECOND, Edition.FIRST) if stored.get("format") == 1 else (Edition.SECOND,)


def reading_with(case: Case, fingerprint: object, editions: Container[Edition]) -> Case | None:
    """The case as it was read when one of the `editions` stored that fingerprint; None for another case."""
    earlier = (each for each in case.earlier_readings if each.edition in editions)
    return next((each for each in (case, *earlier) if each.fingerprint == fingerprint), None)


def same_problem(one: Case, other: Case) -> bool:
    """Whether the cases differ at most in coordinates and lengths, on which no result depends."""

    def essence(case: Case) -> str:
        places, lengths = np.zeros(len(case.buses)), np.zeros(len(case.lines))
        buses, lines = replace(case.buses, x=places, y=places), replace(case.lines, length_m=lengths)
        return replace(case, buses=buses, lines=lines).fingerprint

    return one is other or essence(one) == essence(other)


def _first_rules_apply(first: Attempt, second: Attempt) -> Iterator[Fault]:
    for error in second.findings.errors[:MOST_SUGGESTIONS]:
        yield replace(error, message=f"would be an error in format 2: {error.message}")
    for kind, table in second.tables.items():
        for field in table.converted_fields():
            if first.tables[kind].has(field):
                message = (
                    "its unit is not converted, since the case opens only by the first rules of format 1"
                )
                yield Fault(message, table.file, table.header_row, table.heading(field))


def _renamed(table: Table, before: Table) -> Iterator[Fault]:
    field = next(iter(table.columns))
    former = dict(zip(before.rows, before.names(field), strict=True))
    for row, name in zip(table.rows, table.names(field), strict=True):
        if former.get(row) == f"'{name}":
            message = f"is read as {name!r}; the first release of format 1 kept the apostrophe in the name"
            yield Fault(message, table.file, row, field)
            return


def _newly_read(chosen: Attempt, first: Attempt) -> Iterator[Fault]:
    for kind, table in chosen.tables.items():
        yield from _renamed(table, first.tables[kind])
        before, converted = first.tables[kind].header.position, table.converted_fields()
        for field, at in table.header.position.items():
            if before.get(field) != at and field in first.tables[kind].columns:
                message = (
                    f"this column is now read as {field!r}; the first release of format 1 ignored it. "
                    "To have it ignored, start its heading with 'note'"
                )
            elif field in converted:
                message = (
                    "its unit is now converted; the first release of format 1 took the values as written"
                )
            else:
                continue
            yield Fault(message, table.file, table.header_row, table.heading(field))
