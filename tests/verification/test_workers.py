import multiprocessing
import os
import signal
import socket
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from mgcompile.commands.verify import verify
from mgcompile.errors import BackendUnavailable, InputError, Stopped
from mgcompile.runtime import executors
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
    started = []
    with ThreadPoolExecutor(3, initializer=started.append, initargs=["thread"]) as pool:
        assert verify(CASE, PLAN, executor=pool) == alone
    assert started  # a thread starts only when it is given a task


def test_local_processes_give_the_same_result_and_are_gone_afterwards(alone, monkeypatch):
    before, submit, tasks = set(multiprocessing.active_children()), ProcessPoolExecutor.submit, []
    monkeypatch.setattr(ProcessPoolExecutor, "submit", lambda *given: tasks.append(given) or submit(*given))
    found = run_json("verify", CASE, "--plan", PLAN, "--workers", 2, exit_code=1)
    assert tasks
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


@pytest.fixture
def client():
    """Of a cluster in this process, with no worker yet."""
    distributed = pytest.importorskip("distributed")
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", **options
        ) as empty,
        distributed.Client(empty, set_as_default=False) as client,
    ):
        yield client


def thread_name(_):
    return threading.current_thread().name


def test_a_client_serves_as_executor_and_its_first_worker_is_waited_for(client, alone):
    def start_a_worker(report):
        if "waiting" in report.stage:
            client.cluster.scale(1)

    assert verify(CASE, PLAN, executor=client, progress=start_a_worker) == alone
    assert sum(worker.state.executed_count for worker in client.cluster.workers.values()) > 0


def test_work_goes_on_here_until_a_late_worker_comes(client, monkeypatch):
    monkeypatch.setattr(workers, "SECONDS_FOR_A_WORKER", 0)
    answers = workers.Workers(executors.as_executor(client), Stop()).run([thread_name] * 4)
    assert [next(answers), next(answers)] == [thread_name(None)] * 2
    client.cluster.scale(1)
    client.wait_for_workers(1)
    assert ["Dask" in name for name in answers] == [True, True]


@pytest.mark.parametrize(
    ("attribute", "has"),
    [
        ("not_installed:__version__", "no mgcompile"),
        ("sys:__version__", "no mgcompile"),
        ("sys:platform", "mgcompile "),
    ],
)
def test_the_scheduler_needs_this_version_of_the_package(client, monkeypatch, attribute, has):
    monkeypatch.setattr(executors, "VERSION_ATTRIBUTE", attribute)
    with pytest.raises(BackendUnavailable, match=f"the scheduler has {has}"):
        verify(CASE, PLAN, executor=client)


def test_a_closed_client_is_refused(client):
    client.close()
    with pytest.raises(InputError, match="open"):
        verify(CASE, PLAN, executor=client)


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.3)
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
