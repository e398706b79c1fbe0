"""A second process that looks for better plans while the first works on the proof.

What it finds is only a suggestion: the first process tests each plan itself.
"""

from __future__ import annotations

import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

from mgcompile.arrays import Bools
from mgcompile.runtime.processes import Child, send, take_input
from mgcompile.runtime.stopping import STOP_SIGNALS
from mgcompile.search.count import CountSearch
from mgcompile.solvers.interface import Backend, Options
from mgcompile.solvers.registry import open_backend


class HeuristicProcess:
    """`rebuild` must pickle; it makes the child's own search. A process that dies is simply not `alive`."""

    def __init__(self, rebuild: Callable[[Backend], CountSearch]) -> None:
        self._child = Child(__name__)
        self._received: list[Bools] = []
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        self._outbox.put(pickle.dumps(rebuild))  # now, before the search changes any of it
        self._threads = [
            threading.Thread(target=_listen, args=(self._child.replies, self._received), daemon=True),
            threading.Thread(target=self._talk, daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    @property
    def alive(self) -> bool:
        return self._child.process.poll() is None

    def tell(self, closed: Bools, bound: int) -> None:
        self._outbox.put((closed, bound))

    def latest(self) -> Bools | None:
        return _take_last(self._received)

    def close(self) -> None:
        self._child.process.kill()
        self._outbox.put(None)
        for thread in self._threads:
            thread.join()
        self._child.close()

    def _talk(self) -> None:
        with suppress(OSError):
            while (message := self._outbox.get()) is not None:
                send(self._child.requests, message)


def _listen(stream: IO[bytes], received: list[Any]) -> None:
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        while True:
            received.append(pickle.load(stream))


def _take_last(received: list[Any]) -> Any:
    taken = [received.pop(0) for _ in range(len(received))]
    return taken[-1] if taken else None


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    def follow() -> None:
        _listen(requests, received)
        os._exit(0)  # the parent has finished or died

    rebuild, received = pickle.loads(pickle.load(requests)), [pickle.load(requests)]
    threading.Thread(target=follow, daemon=True).start()
    # HiGHS takes no licence away from the parent.
    with open_backend("highs", Options(threads=1)) as backend:
        counting: CountSearch = rebuild(backend)
        graph = counting.oracle.graph
        while True:
            if news := _take_last(received):
                told, counting.tree.target = graph.layout(news[0]), news[1]
                if counting.beats_best(told):
                    counting.offer(told)
            for plan in counting.improvements(500.0):
                if counting.beats_best(plan):
                    send(replies, graph.closed(plan))
                counting.offer(plan)


if __name__ == "__main__":
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    gc.set_threshold(50_000)
    _serve(take_input(), sys.stdout.buffer)
