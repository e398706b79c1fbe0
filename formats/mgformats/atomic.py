"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# Windows cannot replace a file that is open, and scanners and sync clients open new files for a moment.
PAUSES = (0.01, 0.05, 0.1, 0.2, 0.4, 0.8)  # seconds


@contextmanager
def atomic_file(path: str | os.PathLike[str], *, durable: bool = False) -> Iterator[BinaryIO]:
    """Write beside `path` and rename on success; on any failure the old file stays.

    `durable` also flushes to the disk, for small files that must survive a crash of the machine.
    """
    target = Path(os.path.realpath(path))
    if target.is_char_device() or target.is_fifo():
        # Renaming would replace the device or pipe itself.
        with open(target, "wb") as stream:
            yield stream
        return
    partial = target.with_name(f".{target.name[:100]}.{os.urandom(6).hex()}.part")
    try:
        with open(partial, "xb") as stream:
            # A private file stays private. Some file systems have no modes.
            with suppress(OSError):
                partial.chmod(target.stat().st_mode & 0o777)
            yield stream
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        _replace(partial, target)
    finally:
        with suppress(OSError):  # must not hide the reason for the failure
            partial.unlink()


def _replace(partial: Path, target: Path) -> None:
    for pause in PAUSES:
        with suppress(PermissionError):
            return os.replace(partial, target)
        time.sleep(pause)
    try:
        os.replace(partial, target)
    except PermissionError as error:
        reason = "it is open in another program, or read-only; close it and try again"
        raise PermissionError(error.errno, reason, str(target)) from error
