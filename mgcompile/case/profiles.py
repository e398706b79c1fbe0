"""`profiles.csv`: a column of factors for each name, and a row for each step."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case import cells
from mgcompile.case.cells import NOT_NEGATIVE, Notation, Spoiled
from mgcompile.case.delimited import HEADER_WITHIN, Grid, Row, split_rows
from mgcompile.case.diagnostics import Findings
from mgcompile.case.model import Profiles
from mgcompile.case.stamps import Clock, is_stamp, read_clock, read_counter, span
from mgcompile.case.text import UNREADABLE, read_text
from mgcompile.errors import Fault, InputError

TIME = "time"
_REMARK = re.compile(r"#(?!\w)|sep=.?$|```")
_HOLDS_NUMBER = re.compile(r'(?:^|[,;\t|])[ "]*[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?[ "%]*(?:$|[,;\t|])')


def read_profile_grid(path: Path, encoding: str | None) -> Grid:
    text = read_text(path, encoding)
    lines = [line for line in text.split("\n", 200)[:200] if line.strip() and not _REMARK.match(line)]
    above = lines[: _first_step(lines)]
    header = re.sub(r'"[^"]*"', "", above[-1] if above else "")
    # A lone column has no separator, and its commas are decimal marks.
    return split_rows(text, path, next((mark for mark in "\t;,|" if mark in header), ";"))


def read_profiles(grid: Grid, step_hours: float, windows: int, findings: Findings) -> Profiles:
    """A bad cell is noted, and gives NaN. Raises `InputError` if the table has no shape to speak of."""
    header_row, header, body = header_and_steps(grid)
    columns: dict[str, int] = {}
    for at, heading in enumerate(header):
        name = TIME if cells.keyword(heading) == TIME else cells.name(heading)
        if cells.keyword(name).startswith("note"):
            continue
        if name and (objection := name_objection(name) if name != TIME else None):
            findings.errors.append(Fault(objection, grid.file, header_row, name))
        if name and columns.setdefault(name, at) != at:
            message = f"heads both column {columns[name] + 1} and column {at + 1}"
            findings.errors.append(Fault(message, grid.file, header_row, name))
    _check_rows(grid, header, body, timed=TIME in columns)
    rows = [row for row, _ in body]
    texts = {name: column(body, at) for name, at in columns.items()}
    if TIME in texts:
        with findings.collecting():
            _check_times(texts.pop(TIME), rows, grid.file, step_hours)
    if not texts:
        raise InputError(Fault("has no profile: each needs a column under its name", grid.file, header_row))
    factors = [_factors(values, rows, grid.file, name, findings) for name, values in texts.items()]
    return Profiles(tuple(texts), np.column_stack(factors), step_hours, windows)


def header_and_steps(grid: Grid) -> tuple[int, list[str], list[Row]]:
    filled = [
        (row, texts)
        for row, texts in grid.rows
        if any(texts) and (isinstance(texts[0], Spoiled) or not _REMARK.match(texts[0]))
    ]
    if len(filled) < 2:
        raise InputError(Fault("needs a header of names, and under it a row for each step", grid.file))
    start = _first_step(["\t".join(texts) for _, texts in filled[:HEADER_WITHIN]])
    while start > 1 and all(_is_no_name(text) for text in filled[start - 1][1]):
        start -= 1  # a first step without its values
    return *filled[start - 1], filled[start:]


def _is_no_name(text: str) -> bool:
    return isinstance(text, Spoiled) or cells.keyword(text) in cells.NO_VALUE or is_stamp(text)


def _first_step(lines: list[str]) -> int:
    """The header is the line before the first that holds a number, whatever titles stand above it."""
    return next((at for at, line in enumerate(lines) if _HOLDS_NUMBER.search(line)), 1) or 1


def column(body: list[Row], at: int) -> list[str]:
    return [texts[at] if at < len(texts) else "" for _, texts in body]


def name_objection(name: str) -> str | None:
    if UNREADABLE in name:
        return "is in an unknown code page; save the file as UTF-8, or set [files] encoding"
    if not name or not name.isprintable():
        return f"{name!r} cannot name a profile: it is blank, or holds a control character"
    if cells.keyword(name) == TIME:
        return f"{name!r} cannot name a profile: it heads the column of times"
    if cells.keyword(name).startswith(("note", "#")) or _is_no_name(name):
        return f"{name!r} cannot name a profile: it would pass for a note, a date or a blank"
    if re.fullmatch(r"[-+]?\d*[.,]\d+(?:[eE][-+]?\d+)?|0", name):
        return f"{name!r} looks like a factor, not a name; the table needs a header row"
    return None


def _check_rows(grid: Grid, header: list[str], body: list[Row], *, timed: bool) -> None:
    unnamed = [at for at, heading in enumerate(header) if not heading]
    for row, texts in body:
        if any(texts[len(header) :]) or (unnamed and any(texts[at] for at in unnamed if at < len(texts))):
            message = "has a value under no heading; name its column, or put a decimal comma in quotes"
            raise InputError(Fault(message, grid.file, row))
    # Without times, a row that is skipped would shift every later step unseen.
    if not timed and body[-1][0] - body[0][0] >= len(body):
        filled = (row for row, texts in grid.rows if any(texts) and body[0][0] <= row <= body[-1][0])
        if gap := next((row + 1 for row, after in pairwise(filled) if after > row + 1), None):
            raise InputError(Fault("is empty, which leaves a gap; fill it, or delete it", grid.file, gap))


def table_clock(grid: Grid) -> Clock:
    """What the table's column of times says, if it has one."""
    _, header, body = header_and_steps(grid)
    at = next((at for at, heading in enumerate(header) if cells.keyword(heading) == TIME), None)
    return Clock() if at is None else _clock(column(body, at), [row for row, _ in body], grid.file)


def _clock(texts: list[str], rows: list[int], file: str) -> Clock:
    texts = [getattr(text, "stamp", "") or text for text in texts]
    if all(re.fullmatch(r"\d+(?:[.,]\d+)?", text) for text in texts):
        read_counter(np.array([float(text.replace(",", ".")) for text in texts]), texts, rows, file, TIME)
        return Clock()
    return read_clock(texts, rows, file, TIME)


def _check_times(texts: list[str], rows: list[int], file: str, step_hours: float) -> None:
    clock = _clock(texts, rows, file)
    if clock.backwards:
        raise InputError(Fault("runs backwards; put the oldest step first", file, rows[1], TIME))
    if clock.step_hours and not math.isclose(clock.step_hours, step_hours, rel_tol=1e-6):
        message = (
            f"the steps are {span(clock.step_hours)}, but profiles.step_hours in case.toml is {step_hours:g}"
        )
        raise InputError(Fault(message, file, rows[1], TIME))


def _factors(texts: list[str], rows: list[int], file: str, name: str, findings: Findings) -> Floats:
    """No factor runs to thousands, so a point or a comma is always a decimal mark."""
    with suppress(ValueError):
        values = np.array([float(text.replace(",", ".").replace("_", "?")) for text in texts])
        if ((values >= 0) & (values <= cells.LARGEST)).all():
            return values
    values, faults = np.full(len(texts), np.nan), []
    for step, text in enumerate(texts):
        try:
            values[step] = _factor(text)
        except ValueError as error:
            faults.append((step, str(error)))
    if faults:
        step, message = faults[0]
        if len(faults) == len(texts) - step and not any(texts[step:]):
            message = f"ends after {step:,} steps, but the table has {len(texts):,}; all must be as long"
        elif len(faults) > 1:
            message += f" (and {len(faults) - 1:,} more in this column)"
        findings.errors.append(Fault(message, file, rows[step], name))
    return values


def _factor(text: str) -> float:
    if isinstance(text, Spoiled) or not text:
        raise ValueError(str(text) or "is blank, which leaves a gap; it needs a number")
    value = Notation("," if "," in text else ".").number(text, unit="%")
    if objection := NOT_NEGATIVE.objection(value):
        raise ValueError(f"{objection}, not {text}")
    return value
