"""Changing a case's files in place, with the user's comments and layout kept."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

from mgcompile.arrays import Floats
from mgcompile.case import cells
from mgcompile.case.csv_writer import csv_text, number_text
from mgcompile.case.delimited import Grid
from mgcompile.case.profiles import TIME, header_and_steps
from mgcompile.case.settings import key_rows
from mgcompile.case.text import parse_toml, read_text
from mgcompile.errors import Fault, InputError

_VALUE = r"""(\b{}["']?\s*=\s*)("[^"]*"|'[^']*'|[^\s#,}}]+)"""


def settings_for_profiles(path: Path, step_hours: float | None, *, drop_periods: bool) -> tuple[bytes, bool]:
    """`case.toml` in format 2, with `step_hours` unless None; and whether periods were commented out."""
    data = path.read_bytes()
    # Bytes of an unknown code page pass through untouched.
    text = read_text(path) if b"\0" in data else data.decode("utf-8", "surrogateescape")
    mark, ending = "\ufeff" * text.startswith("\ufeff"), "\r\n" if "\r\n" in text else "\n"
    text = re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    wanted: dict[str, Any] = parse_toml(text, str(path)) | {"format": 2}
    text = _with_value(text, "format", "2")
    if step_hours is not None:
        wanted["profiles"] = wanted.get("profiles", {}) | {"step_hours": step_hours}
        text = _with_value(text, "profiles.step_hours", number_text(step_hours))
    if not _means(text, wanted):
        keys = "format = 2" + (f", and step_hours = {step_hours!r} under [profiles]," if step_hours else "")
        raise InputError(
            Fault(f"is laid out in a way that cannot be edited; write {keys} yourself", str(path))
        )
    shorter = _without_periods(text)
    dropped = drop_periods and wanted.pop("periods", None) is not None and _means(shorter, wanted)
    text = mark + (shorter if dropped else text).replace("\n", ending)
    return text.encode("utf-8", "surrogateescape"), dropped


def _means(text: str, wanted: dict[str, Any]) -> bool:
    try:
        return parse_toml(text, "") == wanted
    except InputError:
        return False


def _with_value(text: str, key: str, value: str) -> str:
    rows, lines = key_rows(text), text.split("\n")
    section, _, name = key.rpartition(".")
    row = rows.get(key) or rows.get(section)
    dotted = next((at for other, at in rows.items() if section and other.startswith(f"{section}.")), None)
    if row and re.search(pattern := _VALUE.format(name), lines[row - 1].partition("#")[0]):
        lines[row - 1] = re.sub(pattern, rf"\g<1>{value}", lines[row - 1], count=1)
    elif row and not lines[row - 1].lstrip().startswith("["):  # an inline table
        lines[row - 1] = re.sub(r"\{\s*", f"{{ {name} = {value}, ", lines[row - 1], count=1).replace(
            ", }", " }"
        )
    elif row:
        lines.insert(row, f"{name} = {value}")
    elif dotted or not section:
        lines.insert((dotted or 1) - 1, f"{key} = {value}")
    else:
        return text.rstrip("\n") + f"\n\n[{section}]\n{name} = {value}\n"
    return "\n".join(lines)


def _without_periods(text: str) -> str:
    lines, inside = text.split("\n"), False
    for at, line in enumerate(lines):
        if line.lstrip().startswith("["):
            inside = bool(re.match(r"\s*\[\[\s*periods\s*\]\]", line))
        if (inside or re.match(r"\s*periods\s*=", line)) and line.partition("#")[0].strip():
            lines[at] = f"# {line}"
    return "\n".join(lines)


def repeated(grid: Grid, steps: int) -> Grid:
    """The table with its rows repeated until it has so many, and without its times, which would not hold."""
    header_row, header, body = header_and_steps(grid)
    kept = [at for at, heading in enumerate(header) if cells.keyword(heading) != TIME]
    table = {
        row: [texts[at] for at in kept if at < len(texts)] for row, texts in [(header_row, header), *body]
    }
    rows = [(row, table.get(row, texts)) for row, texts in grid.rows]
    numbers = range(rows[-1][0] + 1, rows[-1][0] + 1 + steps - len(body))
    return replace(grid, rows=rows + list(zip(numbers, cycle(table[row] for row, _ in body))))


def profiles_with(grid: Grid | None, name: str, factors: Floats) -> bytes:
    """The table with that column added or replaced. The other cells and the comments keep their text."""
    if grid is None:
        return csv_text([name], zip(factors.tolist())).encode()
    header_row, header, body = header_and_steps(grid)
    names = list(map(cells.name, header))
    at = names.index(name) if name in names else max(k for k, heading in enumerate(header) if heading) + 1
    commas = grid.separator != "," and any("," in text for _, texts in body for text in texts)
    separator = grid.separator if len(header) > 1 or commas else ","
    numbers = (number_text(factor).replace(".", "," if commas else ".") for factor in factors.tolist())
    new = dict(zip([header_row, *(row for row, _ in body)], [cells.guard(name), *numbers], strict=True))
    stream = io.StringIO()
    plain = csv.writer(stream, delimiter=separator or ",", lineterminator="\n")
    quoted = csv.writer(stream, delimiter=separator or ",", lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row, texts in grid.rows:
        if row not in new:
            stream.write((grid.separator or ",").join(texts) + "\n")
            continue
        padded = [*texts, *[""] * (at - len(texts))]
        marked = row == header_row and re.search(r"[\t;,|]", "".join([*texts, name]))
        (quoted if marked else plain).writerow([*padded[:at], new[row], *padded[at + 1 :]])
    text = stream.getvalue()
    return (text if text.isascii() else "\ufeff" + text).encode()
