"""Which column a heading names, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from mgcompile.case import cells
from mgcompile.case.diagnostics import MOST_SUGGESTIONS, Findings, nearest
from mgcompile.case.quantities import ONE, is_unit, unit_key, words
from mgcompile.case.schema import AVAILABLE_PREFIX, FACTOR, SET_FORMAT_2, Column
from mgcompile.errors import Fault

LONGEST_HEADING = 200  # characters
MOST_WORDS = 12

FACTOR_HEADING = re.compile(r"(load|available)\s*:\s*(.*)", re.IGNORECASE)
_TO_IGNORE = "To have it ignored, start its heading with 'note'"
# How well a heading fits a column, best first.
EXACT, SYNONYM, UNITLESS, UNCONVERTIBLE = range(4)


@dataclass(frozen=True)
class Match:
    field: str
    fit: int
    preference: int = 0
    factor: Fraction = ONE
    objection: str = ""


def column_key(heading: str) -> str:
    """`P (kW)`, ` p-kw ` and `p_kw` are one column."""
    return re.sub(r"[\W_]+", "_", cells.keyword(heading[:LONGEST_HEADING])).strip("_")


def spellings(listed: str) -> list[str]:
    return ["".join(words(spelling)) for spelling in listed.split(",") if spelling]


class Headings:
    """The headings that a table's columns answer to."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns
        self.match = lru_cache(1024)(self._match)  # the search for the header meets each cell several times
        self._names: dict[str, list[tuple[str, int]]] = {}
        for field, column in columns.items():
            for place, name in enumerate(dict.fromkeys(spellings(f"{field},{column.headings}"))):
                self._names.setdefault(name, []).append((field, place))

    def _match(self, heading: str) -> Match | None:
        return min(self._readings(heading), key=lambda match: match.fit, default=None)

    def score(self, row: list[str]) -> tuple[int, int]:
        """How many columns a row names, and how many of them by their own names."""
        found = [match for match in map(self.match, row[:500]) if match and match.fit < UNCONVERTIBLE]
        return len({match.field for match in found}), len({m.field for m in found if m.fit == EXACT})

    def _readings(self, heading: str) -> Iterator[Match]:
        parts = words(heading) if len(heading) <= LONGEST_HEADING else []
        if not 0 < len(parts) <= MOST_WORDS or all(map(str.isdigit, parts)):
            return
        key = column_key(heading)
        if key in self._columns and not self._columns[key].quantity:
            yield Match(key, EXACT)
        for cut in range(len(parts), -1, -1):
            for name, unit in ((parts[:cut], parts[cut:]), (parts[cut:], parts[:cut])):
                for field, place in self._names.get("".join(name), ()):
                    bracketed = name and words(re.split(r"[(\[]", heading)[0]) == name
                    if not unit or is_unit(unit) or bracketed or key == field:
                        yield from self._with_unit(field, place, unit, exact=key == field, named=bool(name))

    def _with_unit(
        self, field: str, place: int, unit: list[str], *, exact: bool, named: bool
    ) -> Iterator[Match]:
        quantity = self._columns[field].quantity
        if quantity is None:
            if not unit:
                yield Match(field, SYNONYM, place)
            return
        own = words(field)
        own_unit = any(unit_key(own[cut:]) in quantity.factors for cut in range(1, len(own)))
        factor = quantity.factors.get(unit_key(unit)) if unit else ONE
        if factor is None:
            # `p_kw (kW)` and a row of units under `P (MW)` say the same thing twice.
            half = len(unit) // 2
            twice = unit_key(unit[:half]) == unit_key(unit[half:])
            factor = quantity.factors.get(unit_key(unit[:half])) if twice else None
        fit = EXACT if exact else SYNONYM
        if factor is None:
            if named:
                objection = f"the unit {' '.join(unit)!r} {quantity.refusal(unit)}"
                yield Match(field, EXACT if exact else UNCONVERTIBLE, objection=objection)
        elif own_unit and place == 0 and factor != 1:
            objection = f"names two units; keep the true one, or convert the values to {quantity.unit}"
            yield Match(field, UNCONVERTIBLE, objection=objection)
        else:
            yield Match(
                field,
                UNITLESS if own_unit and place and not unit else fit,
                factor=ONE if factor == 1 else factor,
            )


class Header:
    """A header row matched to `columns`, which gains the headings that start with one of `prefixes`.

    `newer` are the columns that a later format would read.
    """

    def __init__(
        self,
        headings: list[str],
        columns: dict[str, Column],
        place: tuple[str, int],
        findings: Findings,
        *,
        prefixes: Collection[str],
        newer: Mapping[str, Column],
    ) -> None:
        self.position: dict[str, int] = {}
        self.factor: dict[str, Fraction] = {}
        self._place, self._findings, self._columns = place, findings, columns
        self.refused: set[str] = set()
        self._prefixes, self._newer = prefixes, newer
        known = Headings(columns)
        rivals: dict[str, list[tuple[Match, int]]] = {}
        for at, heading in enumerate(headings):
            factor = FACTOR_HEADING.fullmatch(heading)
            if factor and (prefix := f"{factor[1].lower()}:") in prefixes:
                match: Match | None = Match(prefix + cells.name(factor[2]), EXACT)
                columns[prefix + cells.name(factor[2])] = FACTOR
            else:
                match = known.match(heading)
            if match:
                rivals.setdefault(match.field, []).append((match, at))
        used = {at for matches in rivals.values() for at in self._choose(matches, headings)}
        extra = [heading for at, heading in enumerate(headings) if heading and at not in used]
        self._report([text for text in extra if not is_note(text)])

    def error(self, field: str, message: str) -> None:
        self._findings.errors.append(Fault(message, *self._place, field))

    def _warn(self, field: str, message: str) -> None:
        self._findings.warnings.append(Fault(message, *self._place, field))

    def _choose(self, matches: list[tuple[Match, int]], headings: list[str]) -> list[int]:
        """Give a column to the heading that fits it best. Returns the headings that are dealt with."""
        rank = min((match.fit, match.preference) for match, _ in matches)
        best = [(match, at) for match, at in matches if (match.fit, match.preference) == rank]
        match, at = best[0]
        field, column = match.field, self._columns[match.field]
        unit = column.quantity.unit if column.quantity else ""
        if match.objection or (match.fit == UNITLESS and column.optional):
            if column.cosmetic:
                return []
            objection = match.objection or f"names no unit; if it is in {unit}, head it {field!r}"
            self.error(headings[at], objection + f". {_TO_IGNORE}" * column.optional)
            self.refused.add(field)
            return [at]
        if match.fit == UNITLESS:
            self._warn(headings[at], f"names no unit, and is taken to be in {unit}; head it {field!r} if so")
        self.position[field], self.factor[field] = at, match.factor
        for _, other in best[1:]:
            self.error(field, f"heads both column {at + 1} and column {other + 1}")
        return [at for _, at in best]

    def _report(self, extra: list[str]) -> None:
        settled = self.position.keys() | self.refused
        absent = {field: column for field, column in self._columns.items() if field not in settled}
        for field, column in absent.items():
            if not column.optional:
                near = nearest(field, extra[:MOST_SUGGESTIONS])
                # A bare "is it ...?" invites renaming a column whose values are in another unit.
                unit = f" If so, convert it to {column.quantity.unit} if need be" if column.quantity else ""
                self.error(field, "this column is missing" + (f"; is it {near!r}?{unit}" if near else ""))
        weighty = [field for field, column in absent.items() if column.optional and not column.cosmetic]
        for count, heading in enumerate(extra):
            meant = self._factor_meant(heading) or _misspelling_of(heading, weighty)
            if meant and self._newer and heading.lower().startswith(AVAILABLE_PREFIX):
                self.error(heading, f"is not a column of format 1; {SET_FORMAT_2}. {_TO_IGNORE}")
            elif meant:
                self.error(heading, f"unknown column; did you mean {meant!r}? {_TO_IGNORE}")
            elif count < MOST_SUGGESTIONS and Headings(self._newer).match(heading):
                self._warn(heading, f"this column is ignored in format 1; to have it read, {SET_FORMAT_2}")
            elif count < MOST_SUGGESTIONS:
                self._warn(heading, f"this column is ignored{self._findings.suggest(heading, absent)}")
        if len(extra) > MOST_SUGGESTIONS:
            self._warn(extra[MOST_SUGGESTIONS], "this and further columns are ignored")

    def _factor_meant(self, heading: str) -> str | None:
        if AVAILABLE_PREFIX in self._prefixes and column_key(heading).startswith("avail"):
            return "available:UNIT"
        return "load:BUS" if self._prefixes and looks_like_factor(heading) else None


def is_note(heading: str) -> bool:
    return column_key(heading).startswith("note")


def looks_like_factor(heading: str) -> bool:
    return ":" in heading or column_key(heading).startswith("load_")


def resembles(heading: str, field: str) -> bool:
    """Whether the heading, without what it has in brackets, could be a slip for the column's own name."""
    key = _key_before_brackets(heading)
    same_stem = field.startswith(("failure", "repair")) and key[:6] == field[:6]
    return same_stem or sorted(key) == sorted(field) or nearest(key, [field], cutoff=0.8) is not None


def _key_before_brackets(heading: str) -> str:
    return column_key(re.sub(r"[(\[].*", "", heading))


def _misspelling_of(heading: str, fields: Iterable[str]) -> str | None:
    # Whatever follows the column's own name may be a unit that is not known here.
    has_unit = any(is_unit([word]) for word in words(heading)[1:])
    for field in fields:
        if resembles(heading, field) or (has_unit and _key_before_brackets(heading).startswith(f"{field}_")):
            return field
    return None
