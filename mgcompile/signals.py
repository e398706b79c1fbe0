"""Turning the signals of a terminal or a batch scheduler into an orderly stop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mgcompile.stopping import Stop

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
)


@contextmanager
def stop_on_signals(stop: Stop) -> Iterator[None]:
    """Let SIGINT, SIGTERM and SIGUSR1 set `stop.event`. Only the main thread can handle signals."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signalled = False

    def handle(*_: object) -> None:
        # A second signal can land inside `set`, whose lock is not reentrant.
        nonlocal signalled
        if not signalled:
            signalled = True
            stop.event.set()

    previous = {number: signal.signal(number, handle) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
