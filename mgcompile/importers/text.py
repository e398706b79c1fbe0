"""The text of a script or case file, as its own program would read it."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

from mgcompile.case.text import read_text
from mgcompile.errors import InputError
from mgcompile.runtime.files import writing

# Bytes that old editors leave in a file, and blanks pasted from documents.
STRAY = dict.fromkeys(map(ord, "\x1a\x0b\x0c\xa0\u2007\u2009\u202f\u3000"), " ")
STRAY |= dict.fromkeys(map(ord, "\ufeff\u200b"), "")
STRAY[ord("\u2212")] = "-"


def read_program(path: Path) -> str:
    try:
        text = read_text(path)
    except InputError as refusal:
        text = _without_zero_bytes(path, refusal)
    return text.translate(STRAY)


def _without_zero_bytes(path: Path, refusal: InputError) -> str:
    """Zero bytes among text are blanks. Among other control bytes, they mark a binary file."""
    try:
        data = path.read_bytes()
    except (OSError, ValueError):
        raise refusal from None
    if b"\0" not in data or any(bytes([control]) in data for control in range(1, 9)):
        raise refusal
    with writing("a temporary file"), TemporaryDirectory() as scratch:
        copy = Path(scratch, "text")
        copy.write_bytes(data.replace(b"\0", b" "))
        try:
            return read_text(copy)
        except InputError:
            raise refusal from None
