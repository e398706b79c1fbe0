"""`case.toml`, and the overrides that `--set` lays over it."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from mgcompile.case import quantities
from mgcompile.case.cells import ANY, LARGEST, NOT_NEGATIVE, POSITIVE, Notation, Range, keyword, trim
from mgcompile.case.findings import Findings, nearest
from mgcompile.case.model import Period
from mgcompile.case.schema import CASE_FORMAT
from mgcompile.case.text import LARGEST_TOML, UNREADABLE, parse_toml, read_text
from mgcompile.errors import Fault, InputError

Overrides = Mapping[str, object] | Iterable[str]


@dataclass(frozen=True)
class Key:
    type: type
    range: Range = ANY
    choices: tuple[str, ...] = ()
    quantity: quantities.Quantity | None = None  # gives the units that a number in quotes may carry


_COUNT = Key(int, Range(1))
_RATE = Key(float, Range(-0.5, 1))
KEYS = {
    "format": _COUNT,
    "name": Key(str),
    "base_kv": Key(float, Range(0.001, 2000), quantity=quantities.VOLTAGE),
    "budget": Key(float, NOT_NEGATIVE, quantity=quantities.MONEY),
    "model": Key(str, choices=("standard", "paper")),
    "xi": Key(float),
    "assumptions": Key(list),
    "voltage.min": Key(float, Range(0, 2)),
    "voltage.max": Key(float, Range(0, 2, above=True)),
    "scenarios.method": Key(str, choices=("enumerate", "sample", "table")),
    "scenarios.min_probability": Key(float, Range(0, 1, above=True)),
    "scenarios.samples": _COUNT,
    "scenarios.keep": _COUNT,
    "scenarios.load_sigma": Key(float, Range(0, 1)),
    "scenarios.seed": Key(int, Range(0, 2**63 - 1)),
    "periods.N.hours": Key(float, POSITIVE, quantity=quantities.HOURS_A_YEAR),
    "periods.N.load": Key(float, NOT_NEGATIVE, quantity=quantities.SHARE),
    "horizon.years": Key(int, Range(1, 200)),
    "horizon.growth": _RATE,
    "horizon.discount": _RATE,
    "limits.states": _COUNT,
    "limits.nonzeros": _COUNT,
    "limits.samples": _COUNT,
    "files.encoding": Key(str),
    "files.decimal": Key(str, choices=(".", ",")),
}
_SECTIONS = {key.partition(".")[0] for key in KEYS if "." in key}
_PERIOD = re.compile(r"periods\.(0|[1-9][0-9]{0,8})(?=\.|$)")


class Written(float):
    """A TOML float that remembers its spelling."""

    text: str

    def __new__(cls, text: str) -> Written:
        number = super().__new__(cls, text)
        number.text = text
        return number


class Settings:
    """The valid settings, under dotted keys such as `periods.0.load`."""

    def __init__(self, path: Path, overrides: Overrides, findings: Findings) -> None:
        self.file, self.findings = str(path), findings
        self.values: dict[str, Any] = {}
        self._rows: dict[str, int] = {}
        self._overridden: set[str] = set()
        self._given: dict[str, object] = {}
        changes = list(_changes(overrides, findings))
        readable = False
        with findings.collecting():
            self._read(path, dict(changes).get("files.encoding"))
            readable = True
        for key, value in changes:
            # Setting a whole list of periods replaces it; a table's other keys stay.
            if key == "periods":
                self._given = {k: v for k, v in self._given.items() if not k.startswith("periods.")}
            changed = dict(_flatten(key, value))
            self._given |= changed
            self._overridden |= changed.keys()
        refuse_newer(self._given.get("format"), CASE_FORMAT, self.file)
        for key, value in self._given.items():
            try:
                self.values[key] = self._checked(key, value)
            except ValueError as error:
                self.error(key, str(error))
        if readable:
            self._check_whole()

    def section(self, name: str) -> dict[str, Any]:
        return {key.partition(".")[2]: v for key, v in self.values.items() if key.startswith(f"{name}.")}

    @property
    def periods(self) -> tuple[Period, ...]:
        return tuple(
            Period(self.values[f"periods.{i}.hours"], self.values[f"periods.{i}.load"])
            for i in self._period_numbers()
        )

    def fault(self, key: str, message: str) -> Fault:
        if key in self._overridden:
            return Fault(message, "--set", field=key)
        return Fault(message, self.file, self._rows.get(key) or self._rows.get(key.rpartition(".")[0]), key)

    def error(self, key: str, message: str) -> None:
        self.findings.errors.append(self.fault(key, message))

    def _read(self, path: Path, encoding: object) -> None:
        if not path.exists():
            raise InputError(
                Fault("is missing; it holds the settings, and lies beside the tables", self.file)
            )
        text = read_text(path, most_bytes=LARGEST_TOML)
        if UNREADABLE in text:
            declared = re.search(r"""^[^#\n]*\bencoding\s*=\s*["']([\w-]+)""", text, re.MULTILINE)
            encoding = encoding or (declared and declared[1])
            if isinstance(encoding, str) and _is_encoding(encoding):
                text = read_text(path, encoding)
        for key, value in parse_toml(text, self.file, Written).items():
            self._given.update(_flatten(key, value))
        self._rows = key_rows(text)

    def _checked(self, key: str, value: object) -> Any:
        spec = KEYS.get(_PERIOD.sub("periods.N", key, count=1))
        if spec is None:
            raise ValueError(_unknown(key))
        if UNREADABLE in repr(value):
            raise ValueError("is in an unknown code page; save the file as UTF-8, or set [files] encoding")
        if spec.type is list:
            if not isinstance(value, list | tuple) or not all(isinstance(item, str) for item in value):
                raise ValueError("must be a list of texts in quotes")
            return list(value)
        if spec.type is str:
            return _text(key, value, spec)
        if (
            key == "budget"
            and isinstance(value, Written)
            and re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", value.text)
        ):
            raise ValueError(f"{value.text} is ambiguous; write {value:g} or {value.text.replace('.', '')}")
        return _number(value, spec)

    def _period_numbers(self) -> list[int]:
        return sorted({int(match[1]) for match in map(_PERIOD.match, self._given) if match})

    def _check_whole(self) -> None:
        numbers = self._period_numbers()
        needed = ["format", "base_kv", "budget"]
        for place, number in enumerate(numbers):
            if place == number:
                needed += [f"periods.{number}.hours", f"periods.{number}.load"]
            else:
                key = next(key for key in self._given if f"{key}.".startswith(f"periods.{number}."))
                self.error(key, f"there is no such period; they count from 0, and a new one would be {place}")
        for key in needed:
            if key not in self._given:
                self.error(
                    key, f"is missing; write format = {CASE_FORMAT}" if key == "format" else "is missing"
                )
        method = self.values.get(
            "scenarios.method", None if "scenarios.method" in self._given else "enumerate"
        )
        if not numbers and method in ("enumerate", "sample"):
            self.error("periods", f"method {method} needs at least one [[periods]], with hours and load")


def refuse_newer(found: object, known: int, file: str | None) -> None:
    """A newer format may mean anything by its other keys, so nothing else is reported."""
    if isinstance(found, str) and found.strip().isdecimal():
        found = float(found)
    if isinstance(found, int | float) and found > known:
        message = f"format {found!s:.20} is newer than this release reads ({known}); upgrade mgcompile"
        raise InputError(Fault(message, file, field="format"))


def _changes(overrides: Overrides, findings: Findings) -> Iterator[tuple[str, object]]:
    if isinstance(overrides, Mapping):
        yield from ((str(key), value) for key, value in overrides.items())
        return
    for override in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = (part.strip() for part in str(override).partition("="))
        if not (key and equals):
            findings.errors.append(Fault(f"{override!r} is not KEY=VALUE, such as budget=50000", "--set"))
            continue
        key = re.sub(r"\[(\d+)\]", r".\1", key)
        try:
            # The shell has usually taken the quotes off text, so what is not TOML is text.
            plain = "#" in text or "\n" in text or (key == "name" and text[:1] not in "\"'")
            quoted = text[:1] in ('"', "'", "[", "{")
            yield (
                key,
                text if plain and not quoted else tomllib.loads(f"v = {text}", parse_float=Written)["v"],
            )
        except (ValueError, RecursionError):
            yield key, text


def _flatten(key: str, value: object) -> Iterator[tuple[str, object]]:
    if key == "periods" and isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, Mapping) and (key in _SECTIONS or value) and key not in KEYS and key.count(".") < 3:
        for inner, item in value.items():
            yield from _flatten(f"{key}.{inner}", item)
    else:
        yield key, value


def key_rows(text: str) -> dict[str, int]:
    """The line of each key and table, which tomllib does not keep."""
    rows: dict[str, int] = {}
    section, periods = "", 0
    for row, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            section = header[2]
            if header[1] == "[[" and section == "periods":
                section, periods = f"periods.{periods}", periods + 1
            rows.setdefault(section, row)
            rows.setdefault(header[2], row)
        elif key := re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line):
            rows.setdefault(f"{section}.{key[1]}".lstrip("."), row)
    return rows


def _unknown(key: str) -> str:
    period = _PERIOD.match(key)
    known = [name.replace("periods.N", period[0] if period else "periods.0") for name in KEYS]
    if key in ("periods", "periods.hours", "periods.load") or (period and period[0] == key):
        return "each period is a [[periods]] table, in double brackets; its keys are like periods.0.load"
    if key in _SECTIONS:
        return f"must be a table, [{key}], with keys such as {next(k for k in known if k.startswith(key))}"
    # A key typed at the end of the file lands in the last table.
    misplaced = [name for name in known if name.rpartition(".")[2] == key.rpartition(".")[2]]
    match = nearest(key, known, cutoff=0.85) or nearest(key, misplaced or known, cutoff=0)
    place = ", above the first [table]" if match in misplaced and "." not in str(match) else ""
    return f"unknown key; the nearest known one is {match!r}{place}"


def _text(key: str, value: object, spec: Key) -> str:
    if key == "name" and type(value) is int:
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {value!r}")
    text = trim(value)
    if spec.choices and keyword(text) not in spec.choices:
        raise ValueError(f"must be one of {', '.join(map(repr, spec.choices))}, not {value!r}")
    if key == "files.encoding" and not _is_encoding(text):
        raise ValueError(f"{value!r} is not a known encoding, such as cp1252, cp1251 or shift_jis")
    return keyword(text) if spec.choices else text


def _number(value: object, spec: Key) -> int | float:
    if isinstance(value, str):
        quantity = quantities.SHARE if spec.range.high <= 2 else spec.quantity
        value = quantity.read(trim(value), Notation()) if quantity else Notation().number(trim(value))
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must be a number, not {value!r}")
    number = int(value) if isinstance(value, Integral) else float(value)
    if objection := spec.range.objection(number):
        share = " (it is a fraction: 0.05 for 5%)" if spec.range.high <= 2 and 2 < number < LARGEST else ""
        volts = " (it is in kV, not volts)" if spec.quantity is quantities.VOLTAGE and number > 1 else ""
        raise ValueError(f"{objection}, not {number!s:.30}{share}{volts}")
    if spec.type is int and number != int(number):
        raise ValueError(f"must be a whole number, not {number}")
    return spec.type(number)


def _is_encoding(name: str) -> bool:
    try:
        b"case".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True
