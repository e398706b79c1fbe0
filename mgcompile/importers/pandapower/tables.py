"""A pandapower network's tables, as rows whose faults name the table, index and column."""

from __future__ import annotations

import logging
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from mgcompile.case import cells
from mgcompile.case.text import UNREADABLE, read_json, read_text
from mgcompile.errors import BackendUnavailable, Fault, InputError
from mgcompile.importers.feeder import UNKNOWN, Feeder


def load_net(path: Path) -> Any:
    content = read_json(path)
    if not isinstance(content, dict) or not (content.get("_class") == "pandapowerNet" or "bus" in content):
        raise InputError(Fault("is not a network saved by pandapower.to_json", str(path)))
    if UNREADABLE in (text := read_text(path)):
        raise InputError(Fault("holds text in an unknown code page; save the file as UTF-8", str(path)))
    with quiet():
        try:
            from pandapower import from_json_string
        except ImportError as error:
            raise BackendUnavailable(
                'importing this file needs pandapower: run `pip install ".[import]"` in a checkout'
            ) from error
        try:
            return from_json_string(text, convert=True)
        except Exception as error:  # a damaged file fails anywhere in pandas or pandapower
            raise InputError(Fault(f"pandapower cannot read it: {error}", str(path))) from error


@contextmanager
def quiet() -> Iterator[None]:
    """pandapower advises on speed and on old formats, which do not matter to an import."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


@dataclass(frozen=True)
class Row:
    """`read` gathers the columns that are asked for, so that the others can be listed as left out."""

    table: str
    index: Any
    name: str
    values: dict[str, Any]
    file: str | None
    read: set[str] = field(default_factory=set)

    def disregard(self, *columns: str) -> None:
        """These were read, but their values do not reach the case."""
        self.read.difference_update(columns)

    def leave_out(self) -> None:
        """The element is listed as a whole, so none of its columns need be."""
        self.read.update(self.values)

    def flag(self, column: str, default: bool = True) -> bool:
        self.read.add(column)
        word = str(self.values.get(column)).lower()
        return word == "true" if word in ("true", "false") else bool(self.number(column, float(default)))

    def text(self, column: str) -> str:
        """In lower case, and empty for a missing value."""
        self.read.add(column)
        return _name(self.values.get(column)).lower()

    def number(self, column: str, default: float | None = None) -> float:
        """Without a `default`, the cell must hold a finite number."""
        self.read.add(column)
        cell = self.values.get(column)
        try:
            value = float(cell)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            if isinstance(cell, str) and cell.strip():
                self.fail(column, f"{cell!r} is not a number")
            value = math.nan
        if math.isfinite(value):
            return value
        return self.fail(column, "it needs a finite number") if default is None else default

    def positive(self, column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        return value if value > 0 else self.fail(column, f"it must be above 0, not {value:g}")

    def failures(self) -> tuple[float, float]:
        """pandapower has no such columns, but keeps any that a user adds."""
        return self.number("failures_per_year", UNKNOWN), self.number("repair_hours", UNKNOWN)

    def fail(self, column: str, message: str) -> NoReturn:
        raise InputError(Fault(f"index {self.index} of net.{self.table}: {message}", self.file, None, column))


class Tables:
    """A network on its way into `feeder`. Each reader takes the tables that it knows out of `unread`."""

    def __init__(self, net: Mapping[str, Any], file: str | None) -> None:
        self.file = file
        self.rows = {
            table: _rows(table, frame, file)
            for table, frame in net.items()
            if hasattr(frame, "columns") and len(frame) and not table.startswith(("res_", "_"))
        }
        self.unread = {table: list(rows) for table, rows in self.rows.items()}
        self.feeder = Feeder()
        self.bus_names = {row.index: row.name for row in self.unread.get("bus", [])}
        self.switches: dict[tuple[str, Any], list[Row]] = {}  # by the table and index of their element

    def connected(self, table: str, *columns: str, needed: int = 0) -> Iterator[tuple[Row, list[str]]]:
        """The rows with all their buses in service, or `needed` of them."""
        for row in self.unread.pop(table, []):
            for column in columns:
                if row.number(column) not in self.bus_names:
                    row.fail(column, f"there is no bus {row.values[column]}")
            buses = [self.bus_names[row.number(column)] for column in columns]
            if sum(bus in self.feeder.buses for bus in buses) >= (needed or len(buses)):
                yield row, buses
            else:
                self.omit("elements at buses out of service", row)

    def in_service(self, table: str) -> Iterator[tuple[Row, str]]:
        for row, (bus,) in self.connected(table, "bus"):
            if row.flag("in_service"):
                yield row, bus
            else:
                self.omit("loads and generators out of service", row)

    def omit(self, what: str, row: Row) -> None:
        self.feeder.omit(what, row.name)
        row.leave_out()


def origin(table: str, index: Any) -> str:
    """What a time step calls an element."""
    return f"{table}.{index}"


def _rows(table: str, frame: Any, file: str | None) -> list[Row]:
    records, index = frame.to_dict("records"), frame.index.tolist()
    if len(set(index)) < len(index):
        repeated = Counter(index).most_common(1)[0][0]
        raise InputError(Fault(f"net.{table} has the index {repeated} more than once", file))
    names = [_name(record.get("name")) for record in records]
    if not all(names) or len(set(names)) < len(names):
        names = [f"{'' if table == 'bus' else table}{number}" for number in index]
    return [Row(table, *fields, file) for fields in zip(index, names, records, strict=True)]


def _name(value: object) -> str:
    text = " ".join("".join(c if c.isprintable() else " " for c in str(value)).split())
    return "" if text in ("None", "nan", "<NA>") else cells.name(cells.trim(text))
