"""What a run may use, and a record of what it used. Importing this does not import numpy."""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mgcompile._version import __version__

if TYPE_CHECKING:
    from mgcompile.case.model import Case

# CPUs granted by Slurm, PBS, Grid Engine, and by whoever started this process.
ALLOCATION_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "MGCOMPILE_THREADS")
LIBRARY_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
RECORDED_PACKAGES = ("numpy", "scipy", "pyscipopt", "highspy", "gurobipy", "mosek")
# Licence keys can be among the solver options, and results get shared.
SECRET = re.compile("secret|password|accessid|token$", re.IGNORECASE)


def available_threads() -> int:
    """The fewest CPUs that the affinity mask, a container's quota or the scheduler allows."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(usable, _container_cpus() or usable, *_counts(ALLOCATION_VARIABLES))


def limit_library_threads() -> None:
    """Give BLAS and OpenMP one thread, or those asked for within the allocation, before numpy is imported.

    Our matrices are too small to gain from more, and threads that wait for a busy core slow them tenfold.
    """
    threads = min([available_threads(), *(_counts(LIBRARY_VARIABLES) or [1])])
    os.environ.update(dict.fromkeys(LIBRARY_VARIABLES, str(threads)))


def run_record(case: Case, options: Mapping[str, object], started: float) -> dict[str, Any]:
    """What it takes to repeat a run that began at `time.monotonic()` = `started`, and what the run cost."""
    return {
        "versions": _versions(),
        "seed": options.get("seed", case.scenarios.seed),
        "options": _plain(options),
        "case_hash": case.fingerprint,
        "seconds": round(time.monotonic() - started, 3),
        "peak_memory_mb": _peak_memory_mb(),
    }


def _counts(variables: tuple[str, ...]) -> list[int]:
    texts = (os.environ.get(name, "").strip() for name in variables)
    return [int(text) for text in texts if text.isdecimal() and int(text) > 0]


def _container_cpus() -> int:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return -(-int(quota) // int(period))
    except (OSError, ValueError):  # no control group, or a quota of "max"
        return 0


def _versions() -> dict[str, str]:
    from importlib.metadata import PackageNotFoundError, version

    versions = {"mgcompile": __version__, "python": sys.version.split()[0]}
    for name in RECORDED_PACKAGES:
        if name in sys.modules:
            try:
                versions[name] = version(name)
            except PackageNotFoundError:  # on the path without having been installed
                versions[name] = "unknown"
    return versions


def _plain(value: object) -> object:
    """`value` as JSON can hold it."""
    if isinstance(value, Mapping):
        return {str(key): "..." if SECRET.search(str(key)) else _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    finite = isinstance(value, float) and abs(value) < float("inf")
    return value if finite or value is None or isinstance(value, int) else str(value)


def _peak_memory_mb() -> float | None:
    """The peak of this process or of its largest finished child, whichever is greater."""
    if sys.platform == "win32":
        return None
    import resource

    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return round(peak / (2**20 if sys.platform == "darwin" else 2**10), 1)
