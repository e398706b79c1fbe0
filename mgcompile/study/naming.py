"""The name of each task's folder, which does not depend on how the study spells the path of its case."""

from __future__ import annotations

import hashlib
import json
import ntpath
import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from mgcompile.case.text import read_json
from mgcompile.errors import InputError
from mgcompile.study.reader import Study, beside, canonical, canonical_path

TASKS, RESULT = "tasks", "result.json"

Point = tuple[str, dict[str, Any]]  # a case's path as typed, and a value for each key of the grid


def task_names(study: Study, points: list[Point]) -> list[str]:
    """A name stays when the grid is reordered or extended. A folder made under another spelling is kept."""
    paths = {case: canonical_path(study.file, case) for case in study.cases}
    names = [_name(study, PurePosixPath(paths[case]).name, paths[case], values) for case, values in points]
    try:
        folders = set(os.listdir(study.folder / TASKS))
    except OSError:
        return names
    spare = folders - set(names)
    homeless = [index for index, name in enumerate(names) if name not in folders]
    if not (spare and homeless):
        return names
    place = cache(lambda case: os.path.normcase(os.path.realpath(beside(study.file, case))))
    stored = {_key(place(case), values): name for name, (case, values) in _stored_points(study, spare)}
    for index in homeless:
        case, values = points[index]
        for name in (*_names_in_format_1(study, case, values), stored.get(_key(place(case), values))):
            if name in spare:
                spare.remove(name)
                names[index] = name
                break
    return names


def digest(*content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _name(study: Study, case_name: str, case_path: str, values: dict[str, Any]) -> str:
    point = {key: canonical(value) for key, value in sorted(values.items())}
    words = [case_name, *(f"{key.rpartition('.')[2]}-{value}" for key, value in point.items())]
    readable = re.sub(r"[^A-Za-z0-9.]+", "-", "-".join(words))[:60].strip("-.") or "task"
    return f"{readable}-{digest(study.command, case_path, point)[:8]}"


def _names_in_format_1(study: Study, case: str, values: dict[str, Any]) -> Iterator[str]:
    """These hashed the path as typed, by the system's own rules. A queued task has no result to go by."""
    yield _name(study, PurePosixPath(case).name, posixpath.normpath(case), values)
    yield _name(study, PureWindowsPath(case).name, ntpath.normpath(case), values)


def _stored_points(study: Study, folders: set[str]) -> Iterator[tuple[str, Point]]:
    for name in sorted(folders):
        with suppress(InputError):
            match read_json(study.folder / TASKS / name / RESULT):
                case {"command": study.command, "case": str(case), "values": dict(values)}:
                    yield name, (case, values)


def _key(place: str, values: dict[str, Any]) -> str:
    return digest(place, {key: canonical(value) for key, value in values.items()})
