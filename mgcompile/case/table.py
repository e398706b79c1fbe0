"""A table of a case: its header found and matched to the schema, and its columns read by type."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case import cells, plain, rows
from mgcompile.case.cells import Ambiguous, Notation, Spoiled, split_list
from mgcompile.case.delimited import Grid, Row
from mgcompile.case.diagnostics import Findings, some
from mgcompile.case.elements import Labels
from mgcompile.case.headings import Header, spellings
from mgcompile.case.layout import data_rows, find_first_layout, find_layout
from mgcompile.case.model import Edition
from mgcompile.case.quantities import ONE, SHARE, split_unit, unit_key, words
from mgcompile.case.schema import (
    ADDED_COLUMNS,
    AVAILABLE_PREFIX,
    CASE_FORMAT,
    LOAD_PREFIX,
    Column,
    columns_of,
)
from mgcompile.case.text import UNREADABLE
from mgcompile.errors import Fault

_NO_VALUE = {"na", "n/a", "null", "none", "-", "\u2013", "\u2014"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
# The first edition knew no other spellings of a choice than these.
_FIRST_YES_OR_NO = dict.fromkeys(("y", "true", "1"), "yes") | dict.fromkeys(("n", "false", "0"), "no")
MARKED_ROW = "starts with a comment mark, but is read as data: in format 1, only # comments it out"
_CODE_PAGE = (
    "is in a code page that the file does not name; save the file as UTF-8, or name the code page "
    'in case.toml, such as [files] encoding = "cp1252" (Western) or "cp1251" (Cyrillic)'
)


class Table:
    """Reading a column notes its faults and goes on, with NaN, -1 or "" for each bad cell.

    `in_use` holds the names that the case's tables refer to, none of which is a comment or a label.
    `marked` lists the rows that are data although they start with a comment mark.
    """

    def __init__(
        self,
        kind: str,
        grid: Grid,
        decimal: str | None,
        findings: Findings,
        *,
        columns: Mapping[str, Column] | None = None,
        in_use: Container[str] | None = None,
        case_format: int = CASE_FORMAT,
        edition: Edition = Edition.CURRENT,
    ) -> None:
        self.file, self.findings = grid.file, findings
        self.columns = dict(columns or columns_of(kind, case_format))
        self._grid = grid
        self._faulty: set[tuple[int, str]] = set()
        # Format 2 has the rules of the second edition, which came with it.
        self.edition = edition if case_format == 1 else Edition.SECOND
        if self.edition is Edition.FIRST:
            self._layout = find_first_layout(kind, grid, findings)
        else:
            self._layout = find_layout(kind, grid, self.columns, findings)
        self.header_row = self._layout.header_row
        place = (self.file, self.header_row)
        prefixes = [LOAD_PREFIX, AVAILABLE_PREFIX][:case_format] if kind == "states" else []
        newer = ADDED_COLUMNS[kind] if case_format == 1 else {}
        self.header = Header(
            self._layout.headings, self.columns, place, findings, prefixes=prefixes, newer=newer
        )
        self.columns |= newer  # which read as blank
        self._position = self.header.position
        needed = {
            at: self.columns[field] for field, at in self._position.items() if self.columns[field].needed
        }
        body, self.marked = data_rows(grid, self._layout, needed, self.edition, in_use or (), findings)
        self._cells = [texts for _, texts in body]
        numeric = {field: self.raw(field) for field in self._position if self.columns[field].range}
        self._plain = plain.plain_columns(numeric) if grid.separator else {}
        self._notation = self._notation_of(numeric, decimal)
        self.rows = [row for row, _ in body]
        if self.edition is not Edition.FIRST:
            self._refuse_totals(body, in_use if kind == "buses" else None)
        self._misaligned = self._check_widths(self._layout.header) if grid.separator else set()
        if self.marked:
            self.warn(np.isin(self.rows, self.marked), None, MARKED_ROW)

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, field: str) -> bool:
        return field in self._position

    def heading(self, field: str) -> str:
        """The column's heading as it is written."""
        return self._layout.header[self._position[field]]

    @property
    def is_plain(self) -> bool:
        """Whether the table is text as a program writes it, which every edition reads alike."""
        return (
            self._grid.separator is not None
            and not self.marked
            and self._layout.header == list(self._position)
            and len(self) == len(self._grid.rows) - 1
            and "'" not in "".join(self.raw(next(iter(self.columns))))
        )

    def converted_fields(self) -> list[str]:
        """The columns whose heading or number format names another unit than the column's own."""
        found = []
        for field in self._position:
            if quantity := self.columns[field].quantity:
                shown = {text.shown_unit for text in self.raw(field) if isinstance(text, cells.Exact)} - {"%"}
                factors = {quantity.factors.get(unit_key(words(unit)), ONE) for unit in shown}
                if {self.header.factor[field], *factors} != {ONE}:
                    found.append(field)
        return found

    def error(self, index: int, field: str, message: str) -> None:
        """Note a cell's first fault. Those that follow from a missing column or a shifted row are noise."""
        explained = index in self._misaligned or not (self.has(field) or self.columns[field].optional)
        explained |= field in self.header.refused
        if not explained and (index, field) not in self._faulty:
            self.findings.errors.append(Fault(message, self.file, self.rows[index], field))
        self._faulty.add((index, field))

    def faulty(self, field: str) -> Bools:
        found = np.zeros(len(self), dtype=bool)
        found[[index for index, column in self._faulty if column == field]] = True
        return found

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
        texts = self.raw(field)
        if self._grid.separator and UNREADABLE not in "".join(texts):
            return texts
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

    def labels(self, field: str) -> Labels:
        """Names that several rows may share, with "" for a blank."""
        if not self.has(field):
            return np.full(len(self), "", dtype=object)
        labels = [cells.name(text) for text in self.texts(field)]
        for index, label in enumerate(labels):
            if _CONTROL.search(label):
                self.error(index, field, f"{label!r} holds a line break or another control character")
        spelled: dict[str, str] = {}
        firsts = {label: spelled.setdefault(cells.keyword(label).strip(" ."), label) for label in labels}
        for label, first in firsts.items():
            if label != first and first:
                self.warn(np.array(labels) == label, field, f"{label!r} and {first!r} are two names")
        return np.array(labels, dtype=object)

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
        keys = {text: cells.keyword(cells.name(text)) for text in set(texts)}
        if self.edition is Edition.FIRST:
            usual = _FIRST_YES_OR_NO
        else:
            values = self.columns[field].values.items()
            usual = {other: value for value, others in values for other in spellings(f"{value},{others}")}
            # Punctuation goes, as in N.O., but a sign or a question mark changes the meaning.
            keys = {text: re.sub(r"(?<=\w)[-\s._/]+", "", key) for text, key in keys.items()}
        found = np.array([meanings.get(usual.get(keys[text], keys[text]), -1) for text in texts], dtype=int)
        for index in np.flatnonzero(found < 0).tolist():
            self.error(
                index, field, f"must be {expected}, not {repr(texts[index]) if texts[index] else 'blank'}"
            )
        return found

    def numbers(self, field: str) -> Floats:
        blank = self.columns[field].blank
        if blank is not None and not self.has(field):
            return np.full(len(self), blank)
        if field in self._plain and self._notation.decimal == "." and self.header.factor[field] is ONE:
            whole = plain.if_faultless(self._plain[field], self.columns[field])
            if whole is not None:
                return whole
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
        lists = []
        for index, text in enumerate(self.texts(field)):
            items = split_list(text)
            if self.edition is not Edition.FIRST and self._unit_on_some(field, items):
                self.error(index, field, f"{text!r} needs its unit on every item, or in the heading")
            lists.append([self._number(index, field, item) for item in items])
        return lists

    def _unit_on_some(self, field: str, items: list[str]) -> bool:
        """Whether a list is like `1|5 MW`, where the one unit may be meant for all."""
        units = {item: unit_key(split_unit(item)[1]) for item in items}
        if all(units.values()):
            return False
        for item in (item for item, unit in units.items() if unit not in ("", "$")):
            try:
                self._without_unit(field, item)  # the end of 1e3 only looks like a unit
            except ValueError:
                return True
        return False

    def _without_unit(self, field: str, text: str) -> float:
        quantity = self.columns[field].quantity
        return self._notation.number(text, unit=quantity.sign if quantity else "")

    def _number(self, index: int, field: str, text: str) -> float:
        column = self.columns[field]
        assert column.range is not None
        try:
            if column.quantity and self.edition is not Edition.FIRST:
                value = column.quantity.read(text, self._notation, self.header.factor.get(field, ONE))
            else:
                value = self._without_unit(field, text)
        except Ambiguous as error:
            fix = 'write it without a thousands separator, or set [files] decimal = "." or "," in case.toml'
            self.error(index, field, f"{error}; {fix}")
        except ValueError as error:
            self.error(index, field, str(error) if text else "is blank; it needs a number")
        else:
            objection = column.range.objection(value)
            if objection is None:
                return value
            share = column.quantity is SHARE and 1 < value <= 100 and "%" not in words(text)
            self.error(index, field, f"{objection}, not {text}" + " (it is a fraction: 0.05 or 5%)" * share)
        return np.nan

    def _notation_of(self, numeric: Mapping[str, list[str]], declared: str | None) -> Notation:
        usual = "." if self._grid.separator == "," else None
        others = (text for field, texts in numeric.items() if field not in self._plain for text in texts)
        if usual and declared != "," and plain.are_plain_lists(others):
            return Notation(".")
        texts = {text for column in numeric.values() for text in column if not isinstance(text, cells.Exact)}
        items = [item for text in texts for item in split_list(text)]
        if self.edition is not Edition.FIRST:
            items = [split_unit(item)[0] for item in items]
        return Notation.shown_by(items, usual, declared)

    def raw(self, field: str) -> list[str]:
        at = self._position.get(field)
        if at is None:
            return [""] * len(self._cells)
        return [texts[at] if at < len(texts) else "" for texts in self._cells]

    def _refuse_totals(self, body: list[Row], mentions: Container[str] | None) -> None:
        name = next(iter(self.columns))
        for index in reversed(rows.totals(body, self.columns, self._position, self._notation, mentions)):
            place = (self.file, self.rows[index], name)
            needed = (field for field in self._position if self.columns[field].needed)
            # A sum of lines or units has no buses, so a row that has them may well be data.
            if name in ("line", "unit") and all(self.raw(field)[index] for field in needed):
                message = f"is read as a {name}; if it is a row of totals, delete it"
                self.findings.warnings.append(Fault(message, *place))
            else:
                self.findings.errors.append(Fault("this looks like a row of totals; delete it", *place))
                del self.rows[index], self._cells[index]
                self._plain = {}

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
        short = widths <= max(self._position.values(), default=0)
        if self._grid.ends_mid_line and len(self) > 1 and short[-1] and not short[:-1].any():
            faults[len(self) - 1] = "ends early, as does the file: was it cut short?"
        self.warn(short, None, "has fewer cells than the header; the last ones are taken as blank")
        self.findings.errors += [Fault(text, self.file, self.rows[index]) for index, text in faults.items()]
        return set(faults)
