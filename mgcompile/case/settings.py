"""`case.toml`, and the overrides that `--set` lays over it."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mgcompile.case import quantities
from mgcompile.case.diagnostics import Findings
from mgcompile.case.keys import (
    ADDED_SECTIONS,
    KEYS,
    PERIOD,
    SECTIONS,
    as_number,
    as_text,
    as_truth,
    is_encoding,
    unknown_key,
)
from mgcompile.case.model import Period
from mgcompile.case.schema import CASE_FORMAT, SET_FORMAT_2
from mgcompile.case.text import LARGEST_TOML, UNREADABLE, parse_toml, read_text
from mgcompile.errors import Fault, InputError

Overrides = Mapping[str, object] | Iterable[str]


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
        self.format: int = self.values.get("format", CASE_FORMAT)
        self._readable = readable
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

    def warn(self, key: str, message: str) -> None:
        self.findings.warnings.append(self.fault(key, message))

    def has(self, section: str) -> bool:
        """Whether the section is there at all, be it empty or wrong."""
        return section in self._rows or any(key.startswith(f"{section}.") for key in self._given)

    def check_periods(self, *, profiles: bool) -> None:
        """A year's loads come from one place: the periods, the profiles or a table of states."""
        numbers = self._period_numbers()
        method = self.values.get(
            "scenarios.method", None if "scenarios.method" in self._given else "enumerate"
        )
        if profiles and numbers:
            changed = sorted(key for key in self._overridden if PERIOD.match(key))
            if changed:
                self.error(changed[0], "can have no effect: the profiles take the place of the periods")
            self.warn("periods", "are ignored: the profiles take their place, and a bus without one is flat")
        elif self._readable and not (profiles or numbers) and method in ("enumerate", "sample"):
            instead = ", or profiles.csv" * (self.format > 1)
            self.error(
                "periods", f"method {method} needs at least one [[periods]], with hours and load{instead}"
            )

    def _read(self, path: Path, encoding: object) -> None:
        if not path.exists():
            raise InputError(
                Fault("is missing; it holds the settings, and lies beside the tables", self.file)
            )
        text = read_text(path, most_bytes=LARGEST_TOML)
        if UNREADABLE in text:
            declared = re.search(r"""^[^#\n]*\bencoding\s*=\s*["']([\w-]+)""", text, re.MULTILINE)
            encoding = encoding or (declared and declared[1])
            if isinstance(encoding, str) and is_encoding(encoding):
                text = read_text(path, encoding)
        parsed = parse_toml(text, self.file, Written)
        for key, value in parsed.items():
            self._given.update(_flatten(key, value))
        # A line of a long text may look like a key or a section.
        self._rows = {key: row for key, row in key_rows(text).items() if key.partition(".")[0] in parsed}

    def _checked(self, key: str, value: object) -> Any:
        spec = KEYS.get(PERIOD.sub("periods.N", key, count=1))
        if spec is None:
            raise ValueError(unknown_key(key))
        if UNREADABLE in repr(value):
            raise ValueError("is in an unknown code page; save the file as UTF-8, or set [files] encoding")
        if spec.type is list:
            if not isinstance(value, list | tuple) or not all(isinstance(item, str) for item in value):
                raise ValueError("must be a list of texts in quotes")
            return list(value)
        if spec.type is str:
            return as_text(key, value, spec)
        if spec.type is bool:
            return as_truth(value)
        if (
            spec.quantity is quantities.MONEY
            and isinstance(value, Written)
            and re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", value.text)
        ):
            raise ValueError(f"{value.text} is ambiguous; write {value:g} or {value.text.replace('.', '')}")
        return as_number(value, spec)

    def _period_numbers(self) -> list[int]:
        return sorted({int(match[1]) for match in map(PERIOD.match, self._given) if match})

    def _check_whole(self) -> None:
        numbers = self._period_numbers()
        needed = ["format", "base_kv", "budget"] + ["islanding.hours"] * self.has("islanding")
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
        # An override is not stored, so it needs no newer file.
        stored = [key for key in self._given if key not in self._overridden]
        for section in ADDED_SECTIONS if self.format == 1 else ():
            if newer := next((key for key in stored if key.startswith(f"{section}.")), None):
                self.error(newer, f"[{section}] is not part of format 1; {SET_FORMAT_2}")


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
    if isinstance(value, Mapping) and (key in SECTIONS or value) and key not in KEYS and key.count(".") < 3:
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
