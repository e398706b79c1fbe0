"""A study's tasks: one for each case at each point of the grid."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

from mgcompile.case.model import Case
from mgcompile.case.reader import load_case
from mgcompile.errors import Fault, InputError
from mgcompile.plan.reader import read_plan
from mgcompile.study.commands import COMMANDS
from mgcompile.study.reader import OPTION, Study, beside, canonical

TASKS = "tasks"
CASES_KEPT = 16
# These change how far a search gets, not what it searches, so its checkpoint stays good.
EFFORT = ("time_limit", "gap", "threads", "verify", "solver_log")


@dataclass(frozen=True, eq=False)
class Task:
    study: Study
    number: int
    case_path: str
    values: dict[str, Any]
    load_variant: Callable[[], Case]

    @cached_property
    def name(self) -> str:
        """Stays the same when the grid is reordered or extended, which the number does not."""
        point = {key: canonical(value) for key, value in sorted(self.values.items())}
        words = [
            Path(self.case_path).name,
            *(f"{key.rpartition('.')[2]}-{value}" for key, value in point.items()),
        ]
        readable = re.sub(r"[^A-Za-z0-9.]+", "-", "-".join(words))[:60].strip("-.") or "task"
        return f"{readable}-{_digest(self.study.command, os.path.normpath(self.case_path), point)[:8]}"

    @property
    def folder(self) -> Path:
        return self.study.folder / TASKS / self.name

    @property
    def case(self) -> Case:
        return self.load_variant()

    @property
    def options(self) -> dict[str, Any]:
        swept = {
            key.removeprefix(OPTION): value for key, value in self.values.items() if key.startswith(OPTION)
        }
        return self.study.options | swept

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """The options, with each plan file replaced by the lines that it closes."""
        kinds = COMMANDS[self.study.command].options
        return {
            name: self._closed_lines(value) if kinds[name] is Path else canonical(value)
            for name, value in self.options.items()
        }

    @cached_property
    def signature(self) -> str:
        """A hash of all that the result depends on."""
        return _digest(self.case.fingerprint, self.arguments)

    @property
    def checkpoint(self) -> Path:
        search = {name: value for name, value in self.arguments.items() if name not in EFFORT}
        return self.folder / f"checkpoint-{_digest(self.case.fingerprint, search)[:8]}"

    def _closed_lines(self, path: str) -> list[str]:
        closed = read_plan(self.case, beside(self.study.file, path.replace("{case}", self.case_path)))
        return list(itertools.compress(self.case.lines.names, closed))


def list_tasks(study: Study) -> list[Task]:
    """Numbered from 1, the last key of the grid varying fastest. No case is read yet."""

    @lru_cache(CASES_KEPT)
    def load(path: str, choices: tuple[tuple[str, int], ...]) -> Case:
        swept = {key: study.grid[key][index] for key, index in choices}
        try:
            return load_case(beside(study.file, path), study.overrides | swept)
        except InputError as error:
            raise InputError(*(_located(study, path, fault) for fault in error.faults)) from error

    tasks: list[Task] = []
    axes = [[(key, index) for index in range(len(values))] for key, values in study.grid.items()]
    for path, point in itertools.product(study.cases, itertools.product(*axes)):
        values = {key: study.grid[key][index] for key, index in point}
        variant = tuple(choice for choice in point if not choice[0].startswith(OPTION))
        tasks.append(Task(study, len(tasks) + 1, path, values, partial(load, path, variant)))
    return tasks


def check_tasks(tasks: list[Task]) -> None:
    """Read every variant of every case, so that a mistake shows now and not in the queue."""
    faults: dict[Fault, None] = {}
    for task in tasks:
        try:
            _ = task.signature
        except InputError as error:
            faults |= dict.fromkeys(error.faults)
    if faults:
        raise InputError(*faults)


def _located(study: Study, case_path: str, fault: Fault) -> Fault:
    """Point to the study where it, and not the case, is at fault."""
    if fault.file == "--set":
        table = "grid" if any(f"{fault.field}.".startswith(f"{key}.") for key in study.grid) else "set"
        return study.source.fault(f"{table}.{fault.field}", fault.message)
    if fault.file == str(beside(study.file, case_path)):
        return study.source.fault("cases", str(fault))
    return fault


def _digest(*content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
