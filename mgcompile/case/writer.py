"""Saving a case as a folder that reads back as the same case."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mgcompile.case.cells import guard
from mgcompile.case.csv_writer import csv_text, number_text
from mgcompile.case.fingerprint import added_in_use
from mgcompile.case.model import (
    OCTAGON,
    Case,
    Costs,
    Horizon,
    Limits,
    Rules,
    Scenarios,
    StateTable,
    Status,
    Units,
)
from mgcompile.case.schema import ADDED_COLUMNS, AVAILABLE_PREFIX, LOAD_PREFIX, TABLES
from mgcompile.case.state_table import element_numbers
from mgcompile.errors import InputError, OutputError
from mgcompile.runtime.files import PathLike, writing
from mgformats.atomic import atomic_file

Columns = dict[str, Iterable[object]]


def save_case(
    case: Case, folder: PathLike, *, assumptions: Sequence[str] = (), overwrite: bool = False
) -> None:
    """Write `case.toml` and the tables. Files there that differ are replaced only with `overwrite`.

    The format is the oldest that holds the case.
    """
    tables = {"buses": _buses(case), "lines": _lines(case), "units": _units(case)}
    if case.table is not None:
        tables["states"] = _states(case, case.table)
    if case.profiles is not None:
        tables["profiles"] = dict(zip(case.profiles.names, case.profiles.factors.T.tolist(), strict=True))
    elif case.format > 1 and case.table is None and Path(folder, "profiles.csv").exists():
        raise OutputError(f"{folder} holds a profiles.csv, which would become part of this case; move it")
    files = {
        f"{table}.csv": csv_text(list(columns), zip(*columns.values(), strict=True))
        for table, columns in tables.items()
    }
    files["case.toml"] = _settings(case, assumptions)
    write_files(folder, {name: text.encode() for name, text in files.items()}, overwrite=overwrite)


def write_files(folder: PathLike, files: Mapping[str, bytes], *, overwrite: bool) -> None:
    """Write all the files before renaming any, so that a full disk leaves no mix of old and new."""
    paths = {Path(folder, name): content for name, content in files.items()}
    with writing(next(iter(paths))), ExitStack() as stack:
        taken = [path.name for path, content in paths.items() if _holds_other(path, content)]
        if taken and not overwrite:
            raise OutputError(f"{folder} already holds {', '.join(taken)}; choose another folder")
        for path, content in paths.items():
            stream = stack.enter_context(atomic_file(path, durable=True))
            stream.write(content)
            stream.flush()


def _holds_other(path: Path, content: bytes) -> bool:
    return os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content)


def _buses(case: Case) -> Columns:
    buses = case.buses
    loaded = buses.p_kw > 0
    # A default stays blank, so that it follows loep_max when that is edited.
    voll = np.where(loaded & (buses.voll != 1 / buses.loep_max), buses.voll, np.nan)
    limit = np.where(loaded, buses.loep_max, np.nan)
    return _columns("buses", buses, {"bus": buses.names, "loep_max": limit, "voll": voll})


def _lines(case: Case) -> Columns:
    lines, bus_names = case.lines, case.buses.names
    texts: Columns = {
        "line": lines.names,
        "from": [bus_names[bus] for bus in lines.from_bus],
        "to": [bus_names[bus] for bus in lines.to_bus],
        "status": [Status(status).name.lower() for status in lines.status],
        "switchable": ["yes" if switchable else "no" for switchable in lines.switchable],
    }
    return _columns("lines", lines, texts)


def _units(case: Case) -> Columns:
    units = case.units
    counts = _segment_counts(units)
    texts: Columns = {
        "unit": units.names,
        "bus": [case.buses.names[bus] for bus in units.bus],
        "kind": ["der" if is_der else "grid" for is_der in units.is_der],
        "forming": ["yes" if forming else "no" for forming in units.forming],
        "status": ["candidate" if candidate else "existing" for candidate in units.is_candidate],
        "energy_kwh": np.where(units.has_store, units.energy_kwh, np.nan),
    }
    for field in ("segments_kw", "prices"):
        rows = zip(getattr(units, field), counts, strict=True)
        texts[field] = ["|".join(map(number_text, row[:count])) for row, count in rows]
    return _columns("units", units, texts)


def _segment_counts(units: Units) -> list[int]:
    """How many segments of each unit to write: all but the padding that the reader puts back."""
    width = units.segments_kw.shape[1]
    needed = (units.segments_kw != 0) | (np.diff(units.prices, prepend=np.nan) != 0)
    counts = width - needed[:, ::-1].argmax(axis=1)
    return counts.tolist() if width in counts else [width] * len(units)


def _columns(table: str, part: object, special: Columns) -> Columns:
    return {
        field: special[field] if field in special else getattr(part, field)
        for field in (*TABLES[table], *_added_columns(table, part))
    }


def _added_columns(table: str, part: object) -> list[str]:
    used = {"status" if item.name == "is_candidate" else item.name for item in added_in_use(part)}
    return [field for field in ADDED_COLUMNS[table] if field in used]


def _states(case: Case, table: StateTable) -> Columns:
    # Later spellings win: the bare name, unless a line and a unit share it.
    spelling = {number: name for name, number in element_numbers(case.lines, case.units).items()}
    out = [[spelling[element] for element in np.flatnonzero(row).tolist()] for row in table.out]
    if barred := next((name for names in out for name in names if "|" in name), None):
        raise InputError(f"{barred!r} cannot be listed in states.csv, where | separates names")
    # Dividing a common factor out of unequal ones would not give back the same bits.
    uniform = (table.factors == table.factors[:, :1]).all(axis=1)
    own = np.where(uniform[:, None], 1.0, table.factors)
    return {
        "state": table.names,
        "hours": table.hours,
        "load": np.where(uniform, table.factors[:, 0], 1.0),
        "out": list(map(_name_list, out)),
        **{field: getattr(table, field) for field in _added_columns("states", table)},
        **{
            AVAILABLE_PREFIX + guard(case.units.names[unit]): table.available[:, unit]
            for unit in np.flatnonzero((table.available != 1).any(axis=0))
        },
        **{
            LOAD_PREFIX + guard(case.buses.names[bus]): own[:, bus]
            for bus in np.flatnonzero((own != 1).any(axis=0))
        },
    }


def _name_list(names: list[str]) -> str:
    # The CSV writer guards the start of a cell; the reader looks at every name in it.
    first = [guard(names[0])] if len(names) > 1 and guard(f"{names[0]}|") == f"{names[0]}|" else names[:1]
    return "|".join(first + list(map(guard, names[1:])))


def _settings(case: Case, assumptions: Sequence[str]) -> str:
    top: dict[str, Any] = {"format": case.format, "name": case.name, "base_kv": case.base_kv}
    top |= {"budget": case.budget, "model": case.model} | ({"xi": case.xi} if case.xi != OCTAGON else {})
    profiles = case.profiles
    sections: list[tuple[str, dict[str, Any]]] = [
        ("", top | ({"assumptions": list(assumptions)} if assumptions else {})),
        ("[voltage]\n", {"min": case.v_min, "max": case.v_max}),
        ("[scenarios]\n", {"method": case.scenarios.method} | _changed(case.scenarios, Scenarios())),
        ("[horizon]\n", _changed(case.horizon, Horizon())),
        ("[limits]\n", _changed(case.limits, Limits())),
        ("[islanding]\n", asdict(case.islanding) if case.islanding else {}),
        (
            "[profiles]\n",
            {"step_hours": profiles.step_hours, "windows": profiles.windows} if profiles else {},
        ),
        ("[costs]\n", _changed(case.costs, Costs())),
        ("[rules]\n", _changed(case.rules, Rules())),
        *(("[[periods]]\n", asdict(period)) for period in case.periods),
    ]
    return "\n".join(
        heading + "".join(f"{key} = {_toml(value)}\n" for key, value in values.items())
        for heading, values in sections
        if values
    )


def _changed(section: Any, default: Any) -> dict[str, Any]:
    return {key: value for key, value in asdict(section).items() if value != getattr(default, key)}


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return "[\n" + "".join(f"    {_toml(item)},\n" for item in value) + "]"
    if isinstance(value, str):
        # JSON's escapes are TOML's too; TOML also forbids a bare DEL.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return number_text(value) if isinstance(value, float) else str(value)
