"""What differs on Windows, on stand-ins."""

import runpy
import signal
import sys
from contextlib import nullcontext

from mgcompile.runtime import executors, stopping


def test_a_pool_has_at_most_61_processes(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        executors, "ProcessPoolExecutor", lambda count, *_, **__: nullcontext(sizes.append(count))
    )
    for platform in ("linux", "win32"):
        monkeypatch.setattr(sys, "platform", platform)
        with executors.local_processes(128):
            pass
    assert sizes == [128, 61]


def test_ctrl_break_is_a_request_to_stop(monkeypatch):
    monkeypatch.delattr(signal, "SIGUSR1")
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGWINCH, raising=False)  # harmless if it is not handled
    module = runpy.run_path(stopping.__file__)
    with module["stop_on_signals"](stop := module["Stop"]()):
        signal.raise_signal(signal.SIGBREAK)
    assert stop.due
