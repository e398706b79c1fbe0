"""The study file: everything wrong with it is reported at once, by key."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mgcompile.case.diagnostics import Findings
from mgcompile.case.settings import Written, key_rows, refuse_newer
from mgcompile.case.text import UNREADABLE, parse_toml, read_text
from mgcompile.errors import Fault
from mgcompile.runtime.files import PathLike
from mgcompile.study.commands import COMMANDS, Kind

STUDY_FORMAT = 1
MOST_TASKS = 100_000
OPTION = "options."  # starts a grid key that varies the command rather than the case
KEYS = ("format", "command", "cases", "out", "plot", "set", "options", "grid", "slurm")
# sbatch takes any unambiguous beginning of an option's name.
RESERVED_FOR_THE_ARRAY = ("array", "output", "error", "chdir", "wrap", "clusters", "test-only")
# Stored studies may have these, so they are passed over and not refused.
PASSED_OVER = {"wait": "sweep would block until the jobs end", "quiet": "sweep needs the job's number"}
KIND_NAMES = {
    bool: "true or false",
    int: "a whole number, 0 or more",
    float: "a number, 0 or more",
    Path: "the path of a plan file, in quotes",
    dict: "a table",
}


@dataclass(frozen=True)
class Source:
    """The study file, and the line of each of its keys."""

    file: Path
    rows: dict[str, int]

    def fault(self, key: str, message: str) -> Fault:
        return Fault(message, str(self.file), self.rows.get(key), key)


@dataclass(frozen=True)
class Study:
    """`overrides` and `grid` have dotted keys; `sbatch` has sbatch's long options."""

    source: Source
    folder: Path
    command: str
    cases: list[str]
    overrides: dict[str, Any]
    options: dict[str, Any]
    grid: dict[str, list[Any]]
    plot: str | None
    sbatch: dict[str, Any]
    setup: list[str]
    max_running: int | None
    notes: list[str]  # on what the file asks for and does not get

    @property
    def file(self) -> Path:
        return self.source.file


def read_study(path: PathLike, out: PathLike | None = None) -> Study:
    return _Reader(Path(path)).study(out)


class _Reader:
    def __init__(self, file: Path) -> None:
        self.file, self.findings = file, Findings()
        text = read_text(file)
        self.source = Source(file, key_rows(text))
        self.content = parse_toml(text, str(file), Written)
        refuse_newer(self.content.get("format"), STUDY_FORMAT, str(file))

    def study(self, out: PathLike | None) -> Study:
        content = self.content
        for key, value in _dotted(content):
            if UNREADABLE in repr(value):
                self.error(key, "is in an unknown code page; save the file as UTF-8")
        for key in content:
            if key not in KEYS:
                self.error(key, "unknown key" + self.findings.suggest(key, KEYS))
        if type(content.get("format")) is not int or content["format"] != STUDY_FORMAT:
            self.error("format", f"write format = {STUDY_FORMAT}, above the first [table]")
        command = content.get("command", "solve")
        self.check("command", command, tuple(COMMANDS))
        overrides, options = dict(_dotted(self.table("set"))), self.table("options")
        cases, grid = self.cases(), self.grid(overrides, options)
        if command in tuple(COMMANDS):
            self.options(command, options, grid)
        if (count := len(cases) * math.prod(map(len, grid.values()))) > MOST_TASKS:
            self.error("grid", f"makes {count:,} tasks; a study can have {MOST_TASKS:,}")
        if "plot" in content:
            self.check("plot", content["plot"], ("case", *grid))
        folder = content.get("out", f"{self.file.stem}-results")
        if not _is_line(folder):
            self.error("out", "must be the path of a folder, in quotes")
        slurm = self.slurm()
        self.findings.raise_errors()
        notes = list(map(str, self.findings.warnings))
        place = Path(os.path.abspath(beside(self.file, folder) if out is None else out))
        return Study(
            self.source, place, command, cases, overrides, options, grid, content.get("plot"), *slurm, notes
        )

    def error(self, key: str, message: str) -> None:
        self.findings.errors.append(self.source.fault(key, message))

    def warn(self, key: str, message: str) -> None:
        self.findings.warnings.append(self.source.fault(key, message))

    def table(self, name: str) -> dict[str, Any]:
        table = self.content.get(name, {})
        if not isinstance(table, dict):
            self.error(name, f"must be a table, [{name}]")
            return {}
        for key, value in _dotted(table):
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                self.error(
                    f"{name}.{key}", 'cannot be inf, nan, a date or a bare time; quote a time: "1:30:00"'
                )
                return {}
        return table

    def check(self, key: str, value: Any, kind: Kind) -> None:
        if isinstance(kind, tuple):
            if value not in kind:
                self.error(key, f"must be one of {', '.join(map(repr, kind))}, not {value!r}")
            return
        fits = {
            int: type(value) is int and value >= 0,
            float: not isinstance(value, bool) and isinstance(value, int | float) and value >= 0,
            Path: _is_line(value),
        }
        if not fits.get(kind, isinstance(value, kind)):
            self.error(key, f"must be {KIND_NAMES[kind]}, not {value!r}")

    def cases(self) -> list[str]:
        given = self.content.get("cases")
        cases = [given] if isinstance(given, str) else given
        if not (isinstance(cases, list) and cases and all(map(_is_line, cases))):
            self.error("cases", 'must list case folders, above the first [table]: cases = ["feeder"]')
            return []
        self.refuse_repeats("cases", [os.path.normpath(case) for case in cases])
        spellings: dict[str, str] = {}
        for case in cases:
            if (first := spellings.setdefault(canonical_path(self.file, case), case)) != case:
                self.warn("cases", f"{case!r} is left out: it is the same case as {first!r}")
        return list(spellings.values())

    def grid(self, overrides: dict[str, Any], options: dict[str, Any]) -> dict[str, list[Any]]:
        grid: dict[str, list[Any]] = {}
        for key, values in _dotted(self.table("grid")):
            if not isinstance(values, list) or not values:
                self.error(f"grid.{key}", "must be a list of values, such as [1, 2]")
            elif key in grid or key in overrides or key in [OPTION + name for name in options]:
                self.error(f"grid.{key}", "is also set elsewhere in the study")
            else:
                self.refuse_repeats(f"grid.{key}", values)
                grid[key] = values
        return grid

    def refuse_repeats(self, key: str, values: list[Any]) -> None:
        seen = set()
        for value in values:
            if (text := json.dumps(canonical(value), sort_keys=True)) in seen:
                self.error(key, f"lists {value!r} twice")
                return
            seen.add(text)

    def options(self, command: str, fixed: dict[str, Any], grid: dict[str, list[Any]]) -> None:
        kinds = COMMANDS[command].options
        given = [(OPTION + name, name, [value]) for name, value in fixed.items()]
        for key, values in grid.items():
            if key.startswith(OPTION):
                given.append((f"grid.{key}", key.removeprefix(OPTION), values))
            elif key in kinds:
                self.error(f"grid.{key}", f"is not a key of case.toml; write {OPTION}{key} for the option")
        for key, name, values in given:
            if name not in kinds:
                self.error(key, f"{command} has no such option" + self.findings.suggest(name, kinds))
                continue
            for value in values:
                self.check(key, value, kinds[name])
        for name in set(COMMANDS[command].required) - {name for _, name, _ in given}:
            self.error(OPTION + name, f"is missing; {command} needs it")

    def slurm(self) -> tuple[dict[str, Any], list[str], int | None]:
        sbatch = {key.replace("_", "-"): value for key, value in self.table("slurm").items()}
        setup, most = sbatch.pop("setup", []), sbatch.pop("max-running", None)
        if not isinstance(setup, list) or not all(isinstance(line, str) for line in setup):
            self.error("slurm.setup", 'must be a list of shell commands, such as ["module load gurobi"]')
        if most is not None and (type(most) is not int or most < 1):
            self.error("slurm.max_running", f"must be a whole number, 1 or more, not {most!r}")
        for name, value in list(sbatch.items()):
            key = f"slurm.{name.replace('-', '_')}"
            if not re.fullmatch(r"[a-z][a-z0-9-]+", name):
                self.error(key, "is not the long name of an sbatch option")
            elif any(reserved.startswith(name) for reserved in RESERVED_FOR_THE_ARRAY):
                self.error(key, "cannot be used: sweep lays out and follows the job array itself")
            elif reason := next((why for full, why in PASSED_OVER.items() if full.startswith(name)), None):
                if sbatch.pop(name) is not False:
                    self.warn(key, f"is ignored: {reason}")
            elif not (isinstance(value, int) or _is_line(value)):
                self.error(key, f"must be a whole number, true, false or one line of text, not {value!r}")
        return sbatch, setup, most


def beside(study_file: Path, path: str) -> Path:
    """A path in a study is relative to its file, and may have been typed on Windows."""
    return study_file.parent / os.path.expanduser(path.replace("\\", "/"))


def canonical_path(study_file: Path, path: str) -> str:
    """Relative to the study and with forward slashes, however it was typed."""
    root, typed = os.path.realpath(study_file.parent), beside(Path(), path)
    place = os.path.realpath(typed) if typed.is_absolute() else os.path.join(root, typed)
    with suppress(ValueError):  # on another drive
        place = os.path.relpath(place, root)
    return Path(place).as_posix()


def canonical(value: Any) -> Any:
    """50000.0 and 50000 are the same point of a grid."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _is_line(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and not re.search(r"[\x00-\x1f\x7f]", value)
