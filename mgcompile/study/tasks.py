"""A study's tasks: one for each case at each point of the grid."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

from mgcompile.case.editions import editions_of
from mgcompile.case.model import Case
from mgcompile.case.reader import load_case
from mgcompile.case.text import read_json
from mgcompile.errors import Fault, InputError
from mgcompile.plan.question import Question
from mgcompile.plan.reader import read_plan
from mgcompile.plan.topology import plan_names
from mgcompile.study.commands import COMMANDS, NO_TIE_BREAK
from mgcompile.study.naming import TASKS, digest, task_names
from mgcompile.study.reader import OPTION, Study, beside, canonical

CASES_KEPT = 16
# These change how far a search gets, not what it searches, so its checkpoint stays good.
EFFORT = ("time_limit", "gap", "threads", "verify", "solver_log")


@dataclass(frozen=True, eq=False)
class Task:
    study: Study
    number: int
    name: str
    case_path: str
    values: dict[str, Any]
    load_variant: Callable[[], Case]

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
        """The options, with each plan file replaced by what it closes and builds."""
        return self._arguments_for(self.case)

    @cached_property
    def signature(self) -> str:
        """A hash of all that the result depends on."""
        return digest(self.case.fingerprint, self.arguments)

    def reading_of(self, result: Mapping[str, Any]) -> Case | None:
        """The case as it was read for a stored result, or None if the task has changed since."""
        if (signature := result.get("signature")) == self.signature:
            return self.case
        readings = (case for case, given in self._earlier() if digest(case.fingerprint, given) == signature)
        return next((case for case in readings if case.edition in editions_of(result)), None)

    @property
    def checkpoint(self) -> Path:
        """Its name is a hash of the search."""
        return self._checkpoint_for(self.case, self.arguments)

    @property
    def earlier_checkpoint(self) -> Path | None:
        """A checkpoint of this search under the name that an earlier release gave it, if that differs."""
        for case, given in self._earlier():
            path = self._checkpoint_for(case, given)
            with suppress(InputError):
                if isinstance(stored := read_json(path), dict) and case.edition in editions_of(stored):
                    return path
        return None

    def _checkpoint_for(self, case: Case, arguments: dict[str, Any]) -> Path:
        search = {name: value for name, value in arguments.items() if name not in EFFORT}
        return self.folder / f"checkpoint-{digest(case.fingerprint, search)[:8]}"

    def _earlier(self) -> Iterator[tuple[Case, dict[str, Any]]]:
        """The case and the arguments as each earlier release read them, where it read them differently."""
        for case in self.case.earlier_readings:
            try:
                yield case, self._arguments_for(case)
            except InputError:  # a plan names a line that this release did not see, so it never ran the task
                continue

    def _arguments_for(self, case: Case) -> dict[str, Any]:
        kinds = COMMANDS[self.study.command].options
        return {
            name: self._plan(case, value) if kinds[name] is Path else canonical(value)
            for name, value in self.options.items()
            if (name, value) != ("tie_break", NO_TIE_BREAK)
        }

    def _plan(self, case: Case, path: str) -> list[str] | dict[str, list[str]]:
        """A plan that builds no unit is a plain list, which is what stored signatures hash."""
        plan = plan_names(
            case, read_plan(case, beside(self.study.file, path.replace("{case}", self.case_path)))
        )
        return plan if plan["built_units"] else plan["closed_lines"]


def list_tasks(study: Study) -> list[Task]:
    """Numbered from 1, the last key of the grid varying fastest. No case is read yet."""

    @lru_cache(CASES_KEPT)
    def load(path: str, choices: tuple[tuple[str, int], ...]) -> Case:
        swept = {key: study.grid[key][index] for key, index in choices}
        try:
            return load_case(beside(study.file, path), study.overrides | swept)
        except InputError as error:
            raise InputError(*(_located(study, path, fault) for fault in error.faults)) from error

    axes = [[(key, index) for index in range(len(values))] for key, values in study.grid.items()]
    grid = list(itertools.product(study.cases, itertools.product(*axes)))
    points = [(path, {key: study.grid[key][index] for key, index in choices}) for path, choices in grid]
    tasks: list[Task] = []
    for (path, choices), (_, values), name in zip(grid, points, task_names(study, points), strict=True):
        variant = tuple(choice for choice in choices if not choice[0].startswith(OPTION))
        tasks.append(Task(study, len(tasks) + 1, name, path, values, partial(load, path, variant)))
    return tasks


def check_tasks(tasks: list[Task]) -> None:
    """Read every variant of every case, so that a mistake shows now and not in the queue."""
    faults: dict[Fault, None] = {}
    for task in tasks:
        try:
            _ = task.signature
            _check_question(task)
        except InputError as error:
            faults |= dict.fromkeys(error.faults)
    if faults:
        raise InputError(*faults)


def _check_question(task: Task) -> None:
    given = task.arguments
    try:
        Question.checked(given.get("objective", "count"), given.get("microgrids"), given.get("tie_break"))
    except InputError as error:
        key = f"grid.{OPTION}objective" if f"{OPTION}objective" in task.values else f"{OPTION}objective"
        raise InputError(*(task.study.source.fault(key, fault.message) for fault in error.faults)) from error


def _located(study: Study, case_path: str, fault: Fault) -> Fault:
    """Point to the study where it, and not the case, is at fault."""
    if fault.file == "--set":
        table = "grid" if any(f"{fault.field}.".startswith(f"{key}.") for key in study.grid) else "set"
        return study.source.fault(f"{table}.{fault.field}", fault.message)
    if fault.file == str(beside(study.file, case_path)):
        return study.source.fault("cases", str(fault))
    return fault
