"""The table in a JSON file: lists side by side, records, or an object with a time for each key."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mgcompile.case.cells import Exact, trim
from mgcompile.case.headings import column_key
from mgcompile.case.series.columns import matches, unclear
from mgcompile.case.series.layout import MEASURE, Layout, layout_of
from mgcompile.case.series.meaning import USUAL
from mgcompile.case.series.spelling import plain_stamp
from mgcompile.case.stamps import is_stamp
from mgcompile.case.text import read_json
from mgcompile.errors import Fault, InputError

DEEPEST = 10  # levels
LONGEST_DAY = 300  # values; a longer list within a record is a series of its own
SHORTEST_RIVAL = 24  # values; shorter lists, such as monthly totals, are passed over beside a longer one

Column = tuple[str, str, list[str]]  # the path to it, its name and its cells


def json_layout(path: Path, text: str, column: str | None) -> Layout:
    """Lists of one length make a table, whose rows are numbered as their items are."""
    facts: list[str] = []
    columns: dict[str, list[str]] = {}
    for key, name, texts in _columns(_content(path, text), "", facts, 0):
        if columns.setdefault(name, texts) != texts:  # two lists of records have this field
            columns[f"{key}.{name}"] = texts
    names = [name for name, texts in columns.items() if any(map(MEASURE.fullmatch, texts[:1000]))]
    if not names:
        raise InputError(Fault("holds no list of numbers", str(path)))
    named = [names[at] for at in matches(column, dict(enumerate(names)))] if column else []
    wanted = named or [name for name in names if USUAL.fullmatch(column_key(name))] or names
    length = max(len(columns[name]) for name in wanted)
    rivals = [name for name in wanted if len(columns[name]) >= min(SHORTEST_RIVAL, length)]
    if len({len(columns[name]) for name in rivals}) > 1:
        raise unclear(rivals, str(path), None)
    table = {name: texts for name, texts in columns.items() if len(texts) == length}
    for name in columns.keys() - table.keys():
        if len(columns[name]) >= max(SHORTEST_RIVAL, length / 2) and is_stamp(plain_stamp(columns[name][0])):
            message = f"has {len(columns[name]):,} times, but {rivals[0]} has {length:,} values"
            raise InputError(Fault(message, str(path), field=name))
    body = list(enumerate(map(list, zip(*table.values(), strict=True)), 1))
    return layout_of(str(path), list(table), body, "\n".join(facts))


def _content(path: Path, text: str) -> Any:
    try:
        return read_json(path)
    except InputError as error:
        try:  # a record on each line
            records = [json.loads(line) for line in text.split("\n") if line.strip()]
        except (ValueError, RecursionError):
            records = []
        if len(records) < 2:
            raise error from None
        return records


def _columns(content: Any, key: str, facts: list[str], depth: int) -> Iterator[Column]:
    """Each list by its path, and each field of records by its name. Lone values are added to `facts`."""
    if depth > DEEPEST:
        return
    if isinstance(content, dict):
        timed = len(content) > 1 and all(k.isdigit() or is_stamp(plain_stamp(k)) for k in list(content)[:30])
        if timed and not any(map(_holds_series, content.values())):
            yield from _fields([{"time": k, **_record(v, key)} for k, v in content.items()], key)
            return
        headings, rows = content.get("columns"), content.get("data")
        if isinstance(headings, list) and isinstance(rows, list) and all(isinstance(r, list) for r in rows):
            content = content | {"data": [dict(zip(map(str, headings), row, strict=False)) for row in rows]}
        for inner, item in content.items():
            yield from _columns(item, f"{key}.{inner}".lstrip("."), facts, depth + 1)
    elif not isinstance(content, list):
        facts.append(f"{key}: {content}")
    elif not any(isinstance(item, dict | list) for item in content):
        if len(content) > 1:
            yield key, key or "list", list(map(_text, content))
    elif len(content) == 1 or any(map(_holds_series, content)):
        for place, item in enumerate(content, 1):
            yield from _columns(item, f"{key}.{place}".lstrip(".") if content[1:] else key, facts, depth + 1)
    else:
        yield from _fields([_record(item, "") for item in content], key)


def _holds_series(item: Any) -> bool:
    lists = item.values() if isinstance(item, dict) else [item]
    return any(isinstance(each, list) and len(each) > LONGEST_DAY and not _is_table(each) for each in lists)


def _is_table(item: Any) -> bool:
    return isinstance(item, list) and bool(item) and all(isinstance(each, dict | list) for each in item)


def _record(item: Any, key: str) -> dict[str, Any]:
    if isinstance(item, list) and not _is_table(item):
        return {f"column {place}": each for place, each in enumerate(item, 1)}
    return item if isinstance(item, dict) else {key or "value": item}


def _fields(records: list[dict[str, Any]], key: str) -> Iterator[Column]:
    rows = [row for record in records for row in _flat(record, 0)]
    names = list(dict.fromkeys(name for row in rows for name in row))
    if len(names) <= 10 * LONGEST_DAY:
        yield from ((key, name, [row.get(name, "") for row in rows]) for name in names)


def _flat(record: dict[str, Any], depth: int) -> list[dict[str, str]]:
    """A record's rows: one, or one for each of the records that it lists."""
    rows: list[dict[str, str]] = [{}]
    for name, item in record.items() if depth < DEEPEST else ():
        if isinstance(item, dict):
            inner = [{f"{name}.{k}": text for k, text in row.items()} for row in _flat(item, depth + 1)]
        elif _is_table(item):
            inner = [row for each in item for row in _flat(_record(each, ""), depth + 1)]
        elif isinstance(item, list):
            inner = [{f"{name} {place}": _text(each) for place, each in enumerate(item, 1)}]
        else:
            inner = [{name: _text(item)}]
        if len(rows) == 1 or len(inner) == 1:
            rows = [row | more for row in rows for more in inner]
    return rows


def _text(value: object) -> str:
    if type(value) in (int, float):
        return Exact(repr(value))
    return "" if value is None else trim(str(value))
