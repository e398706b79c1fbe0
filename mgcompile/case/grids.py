"""Finding a case's tables, as delimited text or as sheets, and cutting each into rows of cells."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from mgcompile.case.cells import keyword, trim
from mgcompile.case.findings import Findings
from mgcompile.case.schema import TABLES
from mgcompile.case.text import read_text
from mgcompile.errors import Fault, InputError

WORKBOOKS = (".xlsx", ".xlsm")
HEADER_WITHIN = 50  # rows


@dataclass(frozen=True)
class Grid:
    file: str
    rows: list[tuple[int, list[str]]]  # each with its number as an editor shows it
    separator: str | None = None  # None for a sheet
    ends_mid_line: bool = False


def column_key(heading: str) -> str:
    """`P (kW)`, ` p-kw ` and `p_kw` are one column."""
    return re.sub(r"[\W_]+", "_", keyword(heading)).strip("_")


def known_columns(cells: list[str], table: str) -> int:
    return len(TABLES[table].keys() & set(map(column_key, cells)))


def find_grids(
    folder: Path, workbook: Path | None, tables: Collection[str], encoding: str | None, findings: Findings
) -> dict[str, Grid]:
    """Each table that can be read. The sheets of a `workbook` that the user named win over other files."""
    files = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    books = [workbook] if workbook else [path for path in files if path.suffix.lower() in WORKBOOKS]
    sheets: list[tuple[str, Grid]] = []
    unread = Findings()
    for book in books:
        from mgcompile.case.workbook import read_sheets

        with (findings if workbook else unread).collecting():
            sheets += read_sheets(book, tables)
    grids = {}
    for table in tables:
        found = [grid for name, grid in sheets if name == table]
        texts = [path for path in files if path.name.lower() in (f"{table}.csv", f"{table}.tsv")]
        sources = [grid.file for grid in found] + ([] if workbook and found else list(map(str, texts)))
        with findings.collecting():
            if not sources:
                message = f"is missing, and no .xlsx workbook beside it has a sheet named {table}"
                raise InputError(Fault(message, str(folder / f"{table}.csv")))
            if len(sources) > 1:
                message = (
                    f"the {table} table is also in {sources[1]}; keep one, or pass the workbook as the case"
                )
                raise InputError(Fault(message, sources[0]))
            grids[table] = found[0] if found else read_delimited(texts[0], table, encoding)
    (findings.errors if len(grids) < len(tables) else findings.warnings).extend(unread.errors)
    return grids


def read_delimited(path: Path, table: str, encoding: str | None) -> Grid:
    text = read_text(path, encoding)
    head = list(islice(io.StringIO(text), HEADER_WITHIN))
    # The header decides: unlike the data, it holds no decimal commas and no lists.
    separator = max(
        ",;\t|", key=lambda mark: max((known_columns(line.split(mark), table) for line in head), default=0)
    )
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, row = [], 1
    try:
        for cells in reader:
            # A stray quote swallows the rows after it, perhaps into a column that nobody reads.
            if reader.line_num > row and _swallows_rows(cells, separator):
                raise csv.Error("a quote opens here and is not closed on this row")
            rows.append((row, list(map(trim, cells))))
            row = reader.line_num + 1
    except csv.Error as error:
        raise InputError(Fault(f"is not valid CSV: {error}", str(path), row)) from error
    return Grid(str(path), rows, separator, ends_mid_line=not text.endswith("\n"))


def _swallows_rows(cells: list[str], separator: str) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(len(cells) - 1, 3) for line in later_lines)
