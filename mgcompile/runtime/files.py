"""Writing the user's files: atomically, and with errors that name the file."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mgcompile.errors import OutputError
from mgformats.atomic import atomic_file

PathLike = str | os.PathLike[str]


class Unsaved(OutputError):
    """A failed write that keeps its `content`, which may have taken hours to find."""

    def __init__(self, message: str, content: Any = None) -> None:
        super().__init__(message)
        self.content = content


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Create the folder of `path`, and turn a failure to write there into an `OutputError`."""
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error


def make_folder_for(path: PathLike) -> None:
    """Before long work: better to learn now than after it that the folder cannot be made."""
    with writing(path):
        pass


def write_text(path: PathLike, text: str) -> None:
    with writing(path), atomic_file(path, durable=True) as stream:
        stream.write(text.encode())


def write_json(path: PathLike, content: Any) -> None:
    try:
        write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    except OutputError as error:
        raise Unsaved(str(error), content) from error
