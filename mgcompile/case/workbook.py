"""The sheets of an .xlsx workbook, as grids of text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils import column_index_from_string
from openpyxl.worksheet.cell_range import CellRange

from mgcompile.case.cells import Exact, Spoiled, trim
from mgcompile.case.delimited import MOST_CELLS, Grid, refuse_above
from mgcompile.case.headings import column_key
from mgcompile.case.stamps import clock_text
from mgcompile.errors import Fault, InputError

LARGEST_UNPACKED = 100_000_000  # bytes of XML
MOST_MERGED = 200_000  # cells

_EMPTY_ROW = re.compile(rb'<row r="[^>]*+(?:(?<=/)>|>(?:<c [^>]*+(?:(?<=/)>|></c>))*+</row>)')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"[^<>]*>(?:</(?:\w+:)?mergeCell>)?')
_CELL = re.compile(rb'<(?:\w+:)?c\b(?:[^<>]*? r="([A-Z]+)(\d+)")?')
# A comma after the last digit shows the number in thousands, so the text beside it is not its unit.
_SHOWN_UNIT = re.compile(r'[#0,.]*[#0](?:\\? )?(?:"([^"]+)"|(%))')


def read_sheets(path: Path, tables: Collection[str]) -> list[tuple[str, Grid]]:
    """The sheets named for `tables`. A workbook that is itself named for one holds it on its first sheet."""
    book = _open(path, values=False)
    sheets = [(column_key(sheet.title).removesuffix("_csv"), sheet) for sheet in book.worksheets]
    sheets = [(table, sheet) for table, sheet in sheets if table in tables]
    if not sheets and path.stem.lower() in tables:
        sheets = [(path.stem.lower(), sheet) for sheet in book.worksheets[:1]]
    return _grids(path, sheets)


def read_longest_sheet(path: Path) -> Grid:
    sheets = _open(path, values=False).worksheets
    if not sheets:
        raise InputError(Fault("has no sheet of cells", str(path)))
    return _grids(path, [("", max(sheets, key=lambda sheet: len(_stored(sheet))))])[0][1]


def _grids(path: Path, sheets: list[tuple[str, Any]]) -> list[tuple[str, Grid]]:
    # A formula and its last result come from separate readings of the file.
    formulas = any(cell.data_type == "f" for _, sheet in sheets for cell in _stored(sheet))
    results = _open(path, values=True) if formulas else None
    for _, sheet in sheets:
        widths = {cell.row: cell.column for cell in _stored(sheet)}
        refuse_above(MOST_CELLS, sum(widths.values()), "cells", f"{path}[{sheet.title}]")
    return [
        (table, Grid(f"{path}[{sheet.title}]", _rows(sheet, results[sheet.title] if results else sheet)))
        for table, sheet in sheets
    ]


def _open(path: Path, *, values: bool) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that would be lost on saving
            return load_workbook(_without_empty_rows(path), data_only=values, keep_links=False)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in the zip, XML or spreadsheet layers
        message = f"cannot be read as a workbook ({error}); save it again as .xlsx, with no password"
        raise InputError(Fault(message, str(path))) from error


def _without_empty_rows(path: Path) -> io.BytesIO:
    """The workbook's XML alone. Formatting may run a million rows down, and openpyxl builds each cell."""
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as book, zipfile.ZipFile(copy, "w") as lean:
        parts = [part for part in book.infolist() if part.filename.endswith((".xml", ".rels", ".vml"))]
        if sum(part.file_size for part in parts) > LARGEST_UNPACKED:
            advice = "delete unused sheets and formatted empty rows, or save the tables as CSV"
            message = f"unpacks to more than the limit of {LARGEST_UNPACKED / 1e6:g} MB; {advice}"
            raise InputError(Fault(message, str(path)))
        for part in book.infolist():
            xml = book.read(part) if part in parts else b""  # pictures and macros are never looked at
            xml = _EMPTY_ROW.sub(b"", xml)
            if _merged_cells(xml) > MOST_MERGED:
                xml = _with_merges_cut(xml)
                refuse_above(MOST_MERGED, _merged_cells(xml), "merged cells", path)
            lean.writestr(part.filename, xml)
    return copy


def _merged_cells(xml: bytes) -> int:
    sizes = (CellRange(area.decode()).size for area in _MERGED.findall(xml))
    return sum(size["rows"] * size["columns"] for size in sizes)


def _with_merges_cut(xml: bytes) -> bytes:
    """The sheet with each merge ending at the last row and column in use, as a merged column does not."""
    places = _CELL.findall(xml)
    if (b"", b"") in places:  # a cell that does not state its place could be anywhere
        return xml
    used = CellRange(
        min_col=1,
        min_row=1,
        max_col=max((column_index_from_string(column.decode()) for column, _ in places), default=1),
        max_row=max((int(row) for _, row in places), default=1),
    )

    def cut(merge: re.Match[bytes]) -> bytes:
        area = CellRange(merge[1].decode())
        return b"" if area.isdisjoint(used) else merge[0].replace(merge[1], str(area & used).encode())

    return _MERGED.sub(cut, xml)


def _stored(sheet: Any) -> list[Any]:
    # iter_rows would create every cell up to the last formatted one, which may be a million rows down.
    return [cell for cell in sheet._cells.values() if cell.value is not None]


def _rows(sheet: Any, results: Any) -> list[tuple[int, list[str]]]:
    rows: dict[int, dict[int, str]] = {}
    for cell in _stored(sheet):
        rows.setdefault(cell.row, {})[cell.column] = _text(results.cell(cell.row, cell.column))
    for merged in sheet.merged_cells.ranges:
        # A value merged down several rows is shown for each of them.
        shown = rows.get(merged.min_row, {}).get(merged.min_col, "")
        for row in range(merged.min_row + 1, merged.max_row + 1):
            if row in rows:
                rows[row][merged.min_col] = shown
    return [
        (row, [cells.get(column, "") for column in range(1, max(cells) + 1)])
        for row, cells in sorted(rows.items())
    ]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        if cell.data_type == "str":  # a formula whose result is ""
            return ""
        return Spoiled("is a formula with no saved result; open the workbook in a spreadsheet and save it")
    if cell.data_type == "e":
        return Spoiled(f"holds the spreadsheet error {value}")
    if isinstance(value, bool | str):
        return trim(str(value))
    if isinstance(value, int | float):
        number = Exact(repr(value).removesuffix(".0"))
        if shown := _SHOWN_UNIT.fullmatch(cell.number_format.partition(";")[0]):
            number.shown_unit = shown[1] or shown[2]
        return number
    date = Spoiled(f"was turned into the date or time {value}; format the column as text and type it again")
    date.stamp = _stamp(value)
    return date


def _stamp(value: object) -> str:
    if isinstance(value, timedelta):  # a time of 24:00 or later
        return clock_text(round(value.total_seconds() / 60))
    # A spreadsheet's times are fractions of a day, which may fall just short of the second.
    return (
        f"{value + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}" if isinstance(value, datetime) else str(value)
    )
