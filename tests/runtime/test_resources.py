import os
import subprocess
import sys

import pytest

from mgcompile.runtime import resources
from support.paths import SMALL_CASES


@pytest.fixture
def sixteen_cpus(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(resources, "_container_cpus", lambda: 0)


@pytest.mark.usefixtures("sixteen_cpus")
@pytest.mark.parametrize(("granted", "threads"), [("4", 4), ("64", 16), ("0", 16), ("", 16), ("many", 16)])
def test_threads_follow_the_allocation(granted, threads):
    os.environ["SLURM_CPUS_PER_TASK"] = granted
    assert resources.available_threads() == threads


@pytest.mark.usefixtures("sixteen_cpus")
@pytest.mark.parametrize(("inherited", "threads"), [("64", "4"), ("2", "2")])
def test_library_threads_only_ever_fall(inherited, threads):
    os.environ.update(SLURM_CPUS_PER_TASK="4", OMP_NUM_THREADS=inherited)
    resources.limit_library_threads()
    assert os.environ["OMP_NUM_THREADS"] == os.environ["OPENBLAS_NUM_THREADS"] == threads


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_command_on_one_cpu_starts_no_blas_threads():
    script = (
        "import os, sys; from mgcompile.cli import main\n"
        "try: main(['check', sys.argv[1]])\n"
        "finally: print(len(os.listdir('/proc/self/task')))"
    )
    environment = {
        name: value for name, value in os.environ.items() if name not in resources.LIBRARY_VARIABLES
    }
    command = [sys.executable, "-c", script, SMALL_CASES[0]]
    assert (
        subprocess.check_output(command, env=environment | {"SLURM_CPUS_PER_TASK": "1"}).split()[-1] == b"1"
    )
