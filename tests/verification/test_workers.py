import multiprocessing
import os
import signal
import socket
import sys
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

from mgcompile.commands.verify import verify
from mgcompile.errors import BackendUnavailable, Stopped
from mgcompile.runtime.stopping import Stop
from mgcompile.verification import workers
from support.command import run, run_json
from support.paths import CASES

CASE = CASES / "paper20"
PLAN = CASE / "published-plan.json"


@pytest.fixture(scope="module")
def alone():
    return verify(CASE, PLAN)


def test_threads_give_the_same_result(alone):
    with ThreadPoolExecutor(3) as pool:
        assert verify(CASE, PLAN, executor=pool) == alone


def test_local_processes_give_the_same_result_and_are_gone_afterwards(alone):
    before = set(multiprocessing.active_children())
    found = run_json("verify", CASE, "--plan", PLAN, "--workers", 2, exit_code=1)
    assert found == alone.to_dict()
    assert set(multiprocessing.active_children()) <= before


def test_a_killed_local_process_changes_nothing(alone):
    before, stages = set(multiprocessing.active_children()), []

    def kill_one(report):
        stages.append(report.stage)
        if len(stages) == 2:
            (set(multiprocessing.active_children()) - before).pop().kill()

    assert verify(CASE, PLAN, workers=2, progress=kill_one) == alone
    assert any("worker" in stage for stage in stages)


class Idle(Executor):
    """Takes tasks and never runs them."""

    def __init__(self):
        self.futures = []

    def submit(self, *_):
        self.futures.append(Future())
        return self.futures[-1]


def test_a_time_limit_ends_the_wait_for_workers_and_cancels_their_tasks():
    idle = Idle()
    assert verify(CASE, PLAN, executor=idle, time_limit=0.5).verdict == "undecided"
    assert all(future.cancelled() for future in idle.futures)


def test_only_a_few_tasks_exist_at_once():
    idle, stop = Idle(), Stop()
    threading.Timer(0.3, stop.event.set).start()
    with pytest.raises(Stopped):
        next(workers.Workers(idle, stop).run(print for _ in range(10**9)))
    assert 0 < len(idle.futures) <= workers.IN_FLIGHT


def test_a_task_s_own_error_is_not_taken_for_a_lost_worker():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        list(workers.Workers(pool, Stop()).run([lambda stop: 1 / 0]))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("dask"),
    ) as cluster:
        yield cluster


def test_a_dask_cluster_gives_the_same_result_even_if_a_worker_is_killed(cluster, alone):
    victim, reports = next(iter(cluster.workers.values())).pid, []

    def kill_one(report):
        reports.append(report)
        if len(reports) == 2:
            os.kill(victim, signal.SIGKILL)

    assert verify(CASE, PLAN, scheduler=cluster.scheduler_address, progress=kill_one) == alone
    assert cluster.scheduler.n_tasks >= 10
    assert victim not in [nanny.pid for nanny in cluster.workers.values()]
    found = run_json("verify", CASE, "--plan", PLAN, "--scheduler", cluster.scheduler_address, exit_code=1)
    assert found == alone.to_dict()


def test_a_dask_cluster_with_no_worker_does_not_hang(alone):
    distributed = pytest.importorskip("distributed")
    stages = []
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", **options) as empty:
        found = verify(
            CASE, PLAN, scheduler=empty.scheduler_address, progress=lambda r: stages.append(r.stage)
        )
    assert found == alone
    assert any("no worker" in stage for stage in stages)


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    # Bound but not listening: the port is ours, and refuses connections.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        for address in f"tcp://127.0.0.1:{held.getsockname()[1]}", "nonsense://":
            outcome = run("verify", CASE, "--plan", PLAN, "--scheduler", address)
            assert outcome.exit_code == 2
            assert f"cannot reach a Dask scheduler at '{address}'" in outcome.stderr


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(BackendUnavailable, match=r"\[hpc\]"):
        verify(CASE, PLAN, scheduler="tcp://127.0.0.1:1")
