"""Child processes that run one of our modules and exchange pickles over their standard streams."""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any, cast


class Child:
    """A fresh interpreter, so that the caller's script needs no `__main__` guard. Raises `OSError`."""

    def __init__(self, module: str, *, show_errors: bool = False) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if show_errors else subprocess.DEVNULL,
            env={"OMP_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self.requests = cast(IO[bytes], self.process.stdin)
        self.replies = cast(IO[bytes], self.process.stdout)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.replies.close()
        with suppress(OSError):  # bytes that the child never read
            self.requests.close()


def take_input() -> IO[bytes]:
    """In a child: the parent's pipe, moved off standard input.

    On Windows, a read that blocks on standard input also blocks the loading of libraries that inspect it.
    """
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def stop_with_parent() -> None:
    """In a child: act as on SIGTERM once the parent closes our standard input, or dies.

    This is also the orderly stop on Windows, where `terminate` kills at once.
    """
    pipe = take_input()

    def watch() -> None:
        with suppress(OSError):
            while os.read(pipe.fileno(), 1):
                pass
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def send(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()
