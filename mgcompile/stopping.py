"""When to stop: a time limit, or a request from a signal or another thread."""

from __future__ import annotations

import math
import threading
import time

from mgcompile.errors import Stopped


class Stop:
    """A deadline that can also be brought forward to now."""

    def __init__(self, seconds: float | None = None, event: threading.Event | None = None) -> None:
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds
        self.event = event or threading.Event()

    def within(self, seconds: float) -> Stop:
        """A stop that comes after `seconds`, or with this one if that is sooner."""
        return Stop(min(seconds, self.remaining), self.event)

    @property
    def remaining(self) -> float:
        return 0.0 if self.event.is_set() else max(0.0, self._deadline - time.monotonic())

    @property
    def due(self) -> bool:
        return self.remaining <= 0

    def check(self) -> None:
        if self.due:
            raise Stopped("interrupted" if self.event.is_set() else "the time limit was reached")
