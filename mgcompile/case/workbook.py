"""The sheets of an .xlsx workbook, as grids of text."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from openpyxl import load_workbook

from mgcompile.case.cells import Exact, Spoiled, trim
from mgcompile.case.grids import Grid, column_key
from mgcompile.errors import Fault, InputError


def read_sheets(path: Path, tables: Collection[str]) -> list[tuple[str, Grid]]:
    """The sheets named for `tables`. A workbook that is itself named for one holds it on its first sheet."""
    book = _open(path, values=False)
    sheets = [(column_key(sheet.title).removesuffix("_csv"), sheet) for sheet in book.worksheets]
    sheets = [(table, sheet) for table, sheet in sheets if table in tables]
    if not sheets and path.stem.lower() in tables:
        sheets = [(path.stem.lower(), sheet) for sheet in book.worksheets[:1]]
    # A formula and its last result come from separate readings of the file.
    formulas = any(cell.data_type == "f" for _, sheet in sheets for cell in _stored(sheet))
    results = _open(path, values=True) if formulas else book
    return [
        (table, Grid(f"{path}[{sheet.title}]", _rows(sheet, results[sheet.title]))) for table, sheet in sheets
    ]


def _open(path: Path, *, values: bool) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that would be lost on saving
            return load_workbook(path, data_only=values, keep_links=False)
    except Exception as error:  # a damaged file fails anywhere in the zip, XML or spreadsheet layers
        message = f"cannot be read as a workbook ({error}); save it again as .xlsx, with no password"
        raise InputError(Fault(message, str(path))) from error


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
        return Exact(repr(value).removesuffix(".0"))
    return Spoiled(f"was turned into the date or time {value}; format the column as text and type it again")
