"""From a file of any kind to the table of a time series."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

from mgcompile.case.delimited import WORKBOOKS, Grid, Row, split_rows
from mgcompile.case.series.json_tables import json_layout
from mgcompile.case.series.layout import Layout, cell, find_layout, layout_of
from mgcompile.case.series.text_rows import split_text
from mgcompile.case.stamps import clock_text
from mgcompile.case.text import read_text
from mgcompile.errors import Fault, InputError

_JSON = re.compile(r'\s*(?:\{\s*"|\[\s*(?:[\[{]|[-\d.eE]+\s*,))')
_NEM12 = re.compile(r'(?m)^"?200"?([,;\t]).*\n"?300"?\1"?\d{8}\b')


def read_layout(path: Path, encoding: str | None, column: str | None) -> Layout:
    if path.suffix.lower() in WORKBOOKS:
        from mgcompile.case.workbook import read_longest_sheet

        grid = read_longest_sheet(path)
        rows = [(row, [getattr(text, "stamp", "") or text for text in texts]) for row, texts in grid.rows]
        return find_layout(Grid(grid.file, rows))
    text = read_text(path, encoding)
    if path.suffix.lower() in (".json", ".jsonl") or _JSON.match(text):
        return json_layout(path, text, column)
    if text.lstrip().startswith("<") and "IntervalReading" in text:
        return _green_button(text, str(path))
    if nem12 := _NEM12.search(text[:10_000]):
        return _nem12(split_rows(text, path, nem12[1]))
    return find_layout(split_text(text, path))


def _nem12(grid: Grid) -> Layout:
    """Australia's format: a record 200 names a channel, and each record 300 under it holds a day."""
    body: list[Row] = []
    channel, minutes = "", 0
    for row, texts in grid.rows:
        if texts[0] == "200":
            channel, length = " ".join(cell(texts, at) for at in (1, 4, 7)), cell(texts, 8)
            if not re.fullmatch(r"0?[15]|10|15|30|60", length):
                message = f"must be a number of minutes, such as 5, 15 or 30, not {length!r}"
                raise InputError(Fault(message, grid.file, row, "IntervalLength"))
            minutes = int(length)
        elif texts[0] == "300" and minutes:
            count = 1440 // minutes
            if not re.match(r"[A-Z]|$", cell(texts, count + 2)):
                raise InputError(Fault(f"has more than {count} values of {minutes} minutes", grid.file, row))
            null = cell(texts, count + 2).startswith("N")  # its zeros stand for no data
            for step in range(count):
                stamp = f"{cell(texts, 1)} {clock_text(step * minutes)}"
                body.append(
                    (row, [channel, stamp, "null" if null else cell(texts, step + 2), f"value {step + 1}"])
                )
    if not body:
        raise InputError(Fault("holds no rows of data", grid.file))
    heading = body[0][1][0] if len({texts[0] for _, texts in body}) == 1 else "value"
    return Layout(grid.file, ",", None, ["channel", "date", heading], body, [2], [1], origins=3)


def _green_button(text: str, file: str) -> Layout:
    """Green Button's XML, whose rows are numbered as its readings are."""
    try:
        feed = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(Fault(f"is not valid XML: {error}", file, error.position[0])) from error
    body: list[Row] = []
    channels: dict[str, str] = {}
    offset = feed.findtext(".//{*}tzOffset")
    for entry in feed.findall(".//{*}entry") or [feed]:
        links = (link.get("href", "") for link in entry.findall("{*}link"))
        meter = next((link.partition("/IntervalBlock")[0] for link in links if "/IntervalBlock" in link), "")
        for reading in entry.iterfind(".//{*}IntervalReading"):
            start = reading.findtext(".//{*}start", "")
            try:
                moment = datetime(1970, 1, 1) + timedelta(seconds=int(start) + int(offset or 0))
            except (ValueError, OverflowError) as error:
                message = f"{start!r}, with a tzOffset of {offset or 0}, is no time in seconds"
                raise InputError(Fault(message, file, len(body) + 1, "start")) from error
            channel = channels.setdefault(meter, f"MeterReading {len(channels) + 1}")
            stamp = f"{moment:%Y-%m-%d %H:%M}{'' if offset else 'Z'}"
            body.append((len(body) + 1, [channel, stamp, reading.findtext("{*}value", "").strip()]))
    layout = layout_of(file, ["channel", "start", "value"], body)
    return replace(
        layout, notes=["the times are moved from UTC to the file's standard time"] if offset else []
    )
