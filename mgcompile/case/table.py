"""A table of a case: its header found and matched to the schema, and its columns read by type."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case import cells
from mgcompile.case.cells import Ambiguous, Notation, Spoiled
from mgcompile.case.findings import Findings, nearest, some
from mgcompile.case.grids import HEADER_WITHIN, Grid, column_key, known_columns
from mgcompile.case.schema import BUS_FACTOR, LOAD_PREFIX, TABLES, Column
from mgcompile.case.text import UNREADABLE
from mgcompile.errors import Fault, InputError

_NO_VALUE = {"na", "n/a", "null", "none", "-", "\u2013", "\u2014"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_BUS_FACTOR = re.compile(r"load\s*:\s*(.*)", re.IGNORECASE)
_CODE_PAGE = (
    "is in a code page that the file does not name; save the file as UTF-8, or name the code page "
    'in case.toml, such as [files] encoding = "cp1252" (Western) or "cp1251" (Cyrillic)'
)


class Table:
    """Reading a column notes its faults and goes on, with NaN, -1 or "" for each bad cell."""

    def __init__(
        self,
        kind: str,
        grid: Grid,
        decimal: str | None,
        findings: Findings,
        *,
        columns: Mapping[str, Column] | None = None,
    ) -> None:
        self.file, self.findings = grid.file, findings
        self.columns = dict(columns or TABLES[kind])
        self._grid, self._decimal = grid, decimal
        self._faulty: set[tuple[int, str]] = set()
        filled = [(row, texts) for row, texts in grid.rows if any(texts)]
        scores = [known_columns(texts, kind) for _, texts in filled[:HEADER_WITHIN]]
        if max(scores, default=0) < 2:
            needed = ", ".join(field for field, column in self.columns.items() if not column.optional)
            cause = "has no header row" if filled else "is empty"
            raise InputError(Fault(f"{cause}; it needs the columns {needed}", self.file))
        start = scores.index(max(scores))
        self.header_row, header = filled[start]
        self._position = self._match(header, bus_factors=kind == "states")
        for row, texts in filled[:start]:
            if sum(map(bool, texts)) >= 4 and sum(text[:1].isdigit() for text in texts) >= 2:
                findings.errors.append(Fault("looks like data, but stands above the header", self.file, row))
        body = [(row, texts) for row, texts in filled[start + 1 :] if texts != header and not _comment(texts)]
        self.rows = [row for row, _ in body]
        self._cells = [texts for _, texts in body]
        self._misaligned = self._check_widths(header) if grid.separator else set()

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, field: str) -> bool:
        return field in self._position

    def error(self, index: int, field: str, message: str) -> None:
        """Note a cell's first fault. Those that follow from a missing column or a shifted row are noise."""
        explained = index in self._misaligned or not (self.has(field) or self.columns[field].optional)
        if not explained and (index, field) not in self._faulty:
            self.findings.errors.append(Fault(message, self.file, self.rows[index], field))
        self._faulty.add((index, field))

    def errors(self, where: Bools, field: str, message: str) -> None:
        for index in np.flatnonzero(where).tolist():
            self.error(index, field, message)

    def warn(self, where: Bools, field: str | None, message: str) -> None:
        """One warning for all the rows."""
        rows = [self.rows[index] for index in np.flatnonzero(where)]
        if rows:
            others = f" (also row{'s' * (len(rows) > 2)} {some(map(str, rows[1:]))})" if rows[1:] else ""
            self.findings.warnings.append(Fault(message + others, self.file, rows[0], field))

    def texts(self, field: str) -> list[str]:
        texts = self._raw(field)
        for index, text in enumerate(texts):
            if isinstance(text, Spoiled) or UNREADABLE in text:
                self.error(index, field, str(text) if isinstance(text, Spoiled) else f"{text!r} {_CODE_PAGE}")
                texts[index] = ""
        return texts

    def names(self, field: str) -> tuple[str, ...]:
        """The table's own names, each of which must be there once."""
        names = tuple(map(cells.name, self.texts(field)))
        first: dict[str, int] = {}
        for index, name in enumerate(names):
            if not name:
                self.error(index, field, "is blank")
            elif _CONTROL.search(name):
                self.error(index, field, f"{name!r} holds a line break or another control character")
            elif first.setdefault(name, index) != index:
                self.error(index, field, f"{name!r} is repeated: it is also on row {self.rows[first[name]]}")
        return names

    def buses(self, field: str, known: Mapping[str, int] | None) -> Ints:
        """Bus numbers. `known` is None if the buses could not be read, and then nothing is unknown."""
        found = np.full(len(self), -1)
        for index, name in enumerate(map(cells.name, self.texts(field))):
            if not name:
                self.error(index, field, "is blank")
            elif known is not None and name in known:
                found[index] = known[name]
            elif known is not None:
                self.error(index, field, f"unknown bus {name!r}{self.findings.suggest(name, known)}")
        return found

    def choices(self, field: str, meanings: Mapping[str, int], expected: str) -> Ints:
        texts = self.texts(field)
        found = np.array([meanings.get(cells.keyword(cells.name(text)), -1) for text in texts], dtype=int)
        for index in np.flatnonzero(found < 0).tolist():
            self.error(
                index, field, f"must be {expected}, not {repr(texts[index]) if texts[index] else 'blank'}"
            )
        return found

    def numbers(self, field: str) -> Floats:
        blank = self.columns[field].blank
        # Statistics tools write NA for a blank. It is one only where a blank is not taken for a number.
        unknown = _NO_VALUE if blank != blank else ()
        values = [
            blank
            if blank is not None and (not text or text.casefold() in unknown)
            else self._number(index, field, text)
            for index, text in enumerate(self.texts(field))
        ]
        return np.array(values, dtype=float)

    def number_lists(self, field: str) -> list[list[float]]:
        return [
            [self._number(index, field, item) for item in split_list(text)]
            for index, text in enumerate(self.texts(field))
        ]

    def _number(self, index: int, field: str, text: str) -> float:
        column = self.columns[field]
        assert column.range is not None
        try:
            value = self._notation.number(text, unit=column.unit)
        except Ambiguous as error:
            fix = 'write it without a thousands separator, or set [files] decimal = "." or "," in case.toml'
            self.error(index, field, f"{error}; {fix}")
        except ValueError as error:
            self.error(index, field, str(error) if text else "is blank; it needs a number")
        else:
            objection = column.range.objection(value)
            if objection is None:
                return value
            self.error(index, field, f"{objection}, not {text}")
        return np.nan

    @cached_property
    def _notation(self) -> Notation:
        numeric = (field for field, column in self.columns.items() if column.range)
        texts = {text for field in numeric for text in self._raw(field) if not isinstance(text, cells.Exact)}
        items = (item for text in texts for item in split_list(text))
        return Notation.shown_by(items, "." if self._grid.separator == "," else None, self._decimal)

    def _raw(self, field: str) -> list[str]:
        at = self._position.get(field)
        return [texts[at] if at is not None and at < len(texts) else "" for texts in self._cells]

    def _match(self, header: list[str], *, bus_factors: bool) -> dict[str, int]:
        position: dict[str, int] = {}
        extra = []
        for at, heading in enumerate(header):
            field = column_key(heading)
            if bus_factors and (factor := _BUS_FACTOR.fullmatch(heading)):
                field = LOAD_PREFIX + cells.name(factor[1])
                self.columns[field] = BUS_FACTOR
            if field not in self.columns:
                extra += [heading] if heading else []
            elif position.setdefault(field, at) != at:
                self.header_error(field, f"heads both column {position[field] + 1} and column {at + 1}")
        absent = {field: column for field, column in self.columns.items() if field not in position}
        for field in (field for field, column in absent.items() if not column.optional):
            near = nearest(field, extra)
            self.header_error(field, "this column is missing" + (f"; is it {near!r}?" if near else ""))
        weighty = [field for field, column in absent.items() if column.optional and not column.cosmetic]
        for heading in extra:
            meant = "load:BUS" if bus_factors and _like_factor(heading) else _misspelling_of(heading, weighty)
            if meant and not column_key(heading).startswith("note"):
                advice = f"did you mean {meant!r}? To have it ignored, start its heading with 'note'"
                self.header_error(heading, f"unknown column; {advice}")
            elif not column_key(heading).startswith("note"):
                message = f"this column is ignored{self.findings.suggest(heading, absent)}"
                self.findings.warnings.append(Fault(message, self.file, self.header_row, heading))
        return position

    def header_error(self, field: str, message: str) -> None:
        self.findings.errors.append(Fault(message, self.file, self.header_row, field))

    def _check_widths(self, header: list[str]) -> set[int]:
        """Find the rows whose cells may stand under the wrong headings."""
        widths = np.array([len(texts) for texts in self._cells], dtype=int)
        width = len(header)
        # A separator that ends every row is a habit; on some rows only, it is a cell pushed along.
        if len(self) > 1 and (widths == widths[0]).all() and not any(any(t[width:]) for t in self._cells):
            width = max(width, widths[0])
        faults = {
            index: f"has {widths[index]} cells, but the header has {len(header)}; a number or name "
            f"that holds {self._grid.separator!r} must be in quotes"
            for index in np.flatnonzero(widths > width).tolist()
        }
        short = widths <= max(self._position.values())
        if self._grid.ends_mid_line and len(self) > 1 and short[-1] and not short[:-1].any():
            faults[len(self) - 1] = "ends early, as does the file: was it cut short?"
        self.warn(short, None, "has fewer cells than the header; the last ones are taken as blank")
        self.findings.errors += [Fault(text, self.file, self.rows[index]) for index, text in faults.items()]
        return set(faults)


def split_list(text: str) -> list[str]:
    return [item.strip() for item in text.split("|")] if "|" in text else [text]


def _comment(texts: list[str]) -> bool:
    # A name may start with # too, but then numbers follow it.
    return texts[0].startswith("#") and not any(re.fullmatch(r"[-+\d.,|]+", text) for text in texts[1:])


def _like_factor(heading: str) -> bool:
    return ":" in heading or column_key(heading).startswith("load_")


def _misspelling_of(heading: str, fields: Iterable[str]) -> str | None:
    key = column_key(re.sub(r"[(\[].*", "", heading))
    for field in fields:
        same_stem = field.startswith(("failure", "repair")) and key[:6] == field[:6]
        if same_stem or sorted(key) == sorted(field) or nearest(key, [field], cutoff=0.8):
            return field
    return None
