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


_listening: list[Stop] = []
_received: list[int] = []


@contextmanager
def stop_on_signals(stop: Stop) -> Iterator[None]:
    """Let SIGINT, SIGTERM and SIGUSR1 set `stop.event`. Only the main thread can handle signals.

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
