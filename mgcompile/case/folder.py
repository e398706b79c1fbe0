"""Finding a case's tables among the files of its folder, and naming the files that are left unread."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from mgcompile.case.delimited import WORKBOOKS, Grid, read_delimited
from mgcompile.case.diagnostics import Findings
from mgcompile.case.profiles import read_profile_grid
from mgcompile.case.schema import SET_FORMAT_2, TABLES
from mgcompile.errors import Fault, InputError

_TABULAR = (".csv", ".tsv", ".xls", ".xlsb", ".ods", ".numbers", *WORKBOOKS)
# Notes, and the tables that commands write.
_NOT_INPUT = ("note", "not-modelled", "plan-", "results.")
_KNOWN = (*TABLES, "profiles")


def find_grids(
    folder: Path, workbook: Path | None, tables: Collection[str], encoding: str | None, findings: Findings
) -> dict[str, Grid]:
    """Each table that can be read. The sheets of a `workbook` that the user named win over other files.

    Of the `tables`, only the profiles may be absent.
    """
    files = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    books = [workbook] if workbook else [path for path in files if path.suffix.lower() in WORKBOOKS]
    sheets: list[tuple[str, Grid]] = []
    unread = Findings()
    for book in books:
        from mgcompile.case.workbook import read_sheets

        with (findings if workbook else unread).collecting():
            sheets += read_sheets(book, _KNOWN)
    grids = {}
    for table in tables:
        found = [grid for name, grid in sheets if name == table]
        texts = [path for path in files if path.name.lower() in (f"{table}.csv", f"{table}.tsv")]
        if not (found or texts) and table != "profiles":
            found = _first_sheets(books, table)
        sources = [grid.file for grid in found] + ([] if workbook and found else list(map(str, texts)))
        if not sources and table == "profiles":
            continue
        with findings.collecting():
            if not sources:
                message = f"is missing, and no .xlsx workbook beside it has a sheet named {table}"
                near = findings.suggest(
                    f"{table}.csv", (p.name for p in files if p.stem.lower() not in TABLES)
                )
                raise InputError(Fault(message + near, str(folder / f"{table}.csv")))
            if len(sources) > 1:
                message = (
                    f"the {table} table is also in {sources[1]}; keep one, or pass the workbook as the case"
                )
                raise InputError(Fault(message, sources[0]))
            grids[table] = found[0] if found else _read(texts[0], table, encoding)
    lacking = set(tables) - grids.keys() - {"profiles"}
    (findings.errors if lacking else findings.warnings).extend(unread.errors)
    findings.warnings += [Fault(_unused(name, tables), g.file) for name, g in sheets if name not in tables]
    opened = [grid.file for grid in grids.values()] + [grid.file for _, grid in sheets]
    opened += [str(fault.file) for fault in unread.errors]
    for path in files:
        was_opened = any(file == str(path) or file.startswith(f"{path}[") for file in opened)
        if not was_opened and (reason := _why_unread(path, tables)):
            findings.warnings.append(Fault(reason, str(path)))
    return grids


def _first_sheets(books: list[Path], table: str) -> list[Grid]:
    """The table from a workbook that is named for it, whatever tables its other sheets are named for."""
    found: list[Grid] = []
    for book in books:
        if book.stem.lower() == table:
            from mgcompile.case.workbook import read_sheets

            with suppress(InputError):  # its first reading has reported that
                found += [grid for _, grid in read_sheets(book, [table])]
    return found


def _read(path: Path, table: str, encoding: str | None) -> Grid:
    return read_profile_grid(path, encoding) if table == "profiles" else read_delimited(path, table, encoding)


def _unused(table: str, tables: Collection[str]) -> str:
    if table == "states":
        return 'is not read: states come from a table only if scenarios.method is "table"'
    if "states" in tables:
        return 'is not read: scenarios.method is "table", so states.csv gives the loads and availabilities'
    return f"is not read in format 1; to use profiles, {SET_FORMAT_2}"


def _why_unread(path: Path, tables: Collection[str]) -> str | None:
    """None for a file that nobody would expect to be part of the case."""
    name = path.name.lower()
    stem, _, suffix = name.partition(".")
    if stem in _KNOWN and stem not in tables and suffix in ("csv", "tsv"):
        return _unused(stem, tables)
    if name in ("case.toml.txt", "case.txt", "case.yaml", "case.yml", "case.ini"):
        return "is not read: the settings are in case.toml"
    if name.endswith(_TABULAR) or (stem in (*TABLES, *tables) and name.endswith((".txt", ".json"))):
        listed = ", ".join(tables)
        advice = "move it, or start its name with 'note'"
        if not name.startswith(_NOT_INPUT):
            return f"is not read: the case has one table each of {listed}, as .csv or .xlsx; {advice}"
    return None
