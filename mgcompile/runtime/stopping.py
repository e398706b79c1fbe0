"""When to stop: a time limit, or a request from a signal or another thread."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mgcompile.errors import Stopped


class Due(Stopped):
    """A `Stop` ended the work, and not its size or a limit of the solver."""


class Stop:
    """A deadline that can also be brought forward to now."""

    def __init__(self, seconds: float | None = None, event: threading.Event | None = None) -> None:
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds
        self.event = event or threading.Event()

    def within(self, seconds: float) -> Stop:
        """A stop that comes after `seconds`, or with this one if that is sooner."""
        return Stop(min(seconds, self.remaining), self.event)

    def overtime(self, seconds: float, most: float) -> Stop:
        """A stop that leaves `seconds` even past this one, but comes no later than `most` seconds past it.

        However often it is asked for, `most` counts from one moment: the deadline, or the first call after
        a signal. That signal does not end the overtime too.
        """
        now, interrupted = time.monotonic(), self.event.is_set()
        if interrupted:
            self._deadline = min(self._deadline, now)
        granted = min(seconds, self._deadline + most - now)
        return Stop(granted) if interrupted else Stop(max(self.remaining, granted), self.event)

    @property
    def remaining(self) -> float:
        return 0.0 if self.event.is_set() else max(0.0, self._deadline - time.monotonic())

    @property
    def due(self) -> bool:
        return self.remaining <= 0

    @property
    def reason(self) -> str:
        """Why it is due, once it is."""
        return "interrupted" if self.event.is_set() else "the time limit was reached"

    def check(self) -> None:
        if self.due:
            raise Due(self.reason)


# Windows has no SIGUSR1, and sends SIGBREAK for Ctrl-Break.
STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGBREAK") if hasattr(signal, name)
)


_listening: list[Stop] = []
_received: list[int] = []


@contextmanager
def stop_on_signals(stop: Stop) -> Iterator[None]:
    """Let the `STOP_SIGNALS` set `stop.event`. Only the main thread can handle signals.

    Blocks may nest: a signal stops every open one, and those that open later inside them.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _listening.append(stop)
    if _received:
        stop.event.set()
    previous = {number: signal.signal(number, _handle) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _listening.pop()
        if not _listening:
            _received.clear()


def _handle(number: int, _: object) -> None:
    # A second signal can land inside `set`, whose lock is not reentrant.
    if not _received:
        _received.append(number)
        for stop in _listening:
            stop.event.set()
