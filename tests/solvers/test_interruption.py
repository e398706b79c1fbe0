"""Signals end a solve, whatever the solver is doing."""

import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from mgcompile.errors import SolverError
from mgcompile.runtime.stopping import STOP_SIGNALS, Stop, stop_on_signals
from mgcompile.solvers import isolation
from mgcompile.solvers.registry import open_backend
from support.paths import ROOT
from support.solvers import BACKENDS, market_split, packing, require

PROMISED_SECONDS = 5


def solve_until_signalled(name, model, number, after):
    stop = Stop(120)
    timer = threading.Timer(after, os.kill, (os.getpid(), number))
    with open_backend(name) as backend, stop_on_signals(stop):
        began = time.monotonic()
        timer.start()
        solution = backend.solve(model, stop=stop)
        seconds = time.monotonic() - began
        timer.join()
    assert stop.event.is_set()
    assert seconds < after + PROMISED_SECONDS
    return solution


def workers(process):
    return [child for child in process.children() if "mgcompile.solvers.worker" in child.cmdline()]


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize("number", STOP_SIGNALS, ids=lambda number: number.name)
def test_a_signal_ends_a_search(name, number):
    require(name)
    assert solve_until_signalled(name, market_split(slack=False)[0], number, 0.2).status == "stopped"


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize("integer", [False, True], ids=["lp", "milp"])
def test_a_signal_ends_presolve_or_a_long_lp(name, integer):
    require(name, full_size=True)
    model = packing(30_000, 10, integer=integer)
    solution = solve_until_signalled(name, model, signal.SIGTERM, 1.5)
    assert solution.status in ("stopped", "feasible")
    assert solution.x is None or model.violation(solution.x) < 1e-6
    assert not workers(psutil.Process())


@pytest.mark.parametrize("name", ["scip", "highs"])
def test_a_slow_small_lp_moves_to_a_worker(name, monkeypatch):
    model = packing(500, 10)
    with open_backend(name) as backend:
        direct = backend.solve(model)
        monkeypatch.setattr(isolation, "LP_SECONDS", 0.001)
        moved = backend.solve(model)
        assert len(workers(psutil.Process())) == 1
    assert (moved.status, moved.x.tolist()) == ("optimal", direct.x.tolist())


@pytest.mark.parametrize("name", ["scip", "highs"])
def test_a_worker_that_does_not_answer_loses_no_solution(name, monkeypatch):
    monkeypatch.setattr(isolation, "MILP_NONZEROS", 0)
    hard, stop = market_split()[0], Stop(60)

    def freeze(objective, _):
        if objective < float("inf") and not stop.due:
            workers(psutil.Process())[0].suspend()
            stop.event.set()

    with open_backend(name) as backend:
        solution = backend.solve(hard, stop=stop, on_bounds=freeze)
    assert solution.status == "feasible"
    assert hard.violation(solution.x) < 1e-6


def test_a_killed_worker_is_an_error(monkeypatch):
    monkeypatch.setattr(isolation, "MILP_NONZEROS", 0)
    with open_backend("scip") as backend, pytest.raises(SolverError, match="died with code -9"):
        backend.solve(market_split()[0], on_bounds=lambda *_: [w.kill() for w in workers(psutil.Process())])


def test_a_worker_ends_when_its_parent_is_killed():
    script = (
        "from support.solvers import packing; from mgcompile.solvers.registry import open_backend\n"
        "with open_backend('scip') as backend: backend.solve(packing(30_000, 10))"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT / "tests") as parent:
        while not (found := workers(psutil.Process(parent.pid))) or found[0].cpu_times().user < 1.5:
            assert parent.poll() is None
            time.sleep(0.05)
        parent.kill()
    patience = Stop(10)
    try:
        while found[0].status() != psutil.STATUS_ZOMBIE and not patience.due:
            time.sleep(0.05)
        found[0].kill()
    except psutil.NoSuchProcess:
        pass
    assert not patience.due


def test_a_signal_stops_nested_blocks_and_no_later_one():
    outer, inner, next_inner, later = (Stop() for _ in range(4))
    with stop_on_signals(outer):
        with stop_on_signals(inner):
            signal.raise_signal(signal.SIGUSR1)
        with stop_on_signals(next_inner):
            pass
    with stop_on_signals(later):
        assert [stop.due for stop in (outer, inner, next_inner, later)] == [True, True, True, False]


def test_handlers_are_restored_and_other_threads_leave_them_alone():
    def handlers():
        return [signal.getsignal(number) for number in STOP_SIGNALS]

    def off_the_main_thread():
        with stop_on_signals(Stop()):
            seen.append(handlers())

    before, seen = handlers(), []
    with stop_on_signals(Stop()):
        assert handlers() != before
    thread = threading.Thread(target=off_the_main_thread)
    thread.start()
    thread.join()
    assert seen == [before] == [handlers()]
