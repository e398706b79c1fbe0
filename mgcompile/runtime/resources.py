"""The CPUs that a run may use. Importing this does not import numpy."""

from __future__ import annotations

import os
from pathlib import Path

# CPUs granted by Slurm, PBS, Grid Engine, and by whoever started this process.
ALLOCATION_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "MGCOMPILE_THREADS")
LIBRARY_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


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


def _counts(variables: tuple[str, ...]) -> list[int]:
    texts = (os.environ.get(name, "").strip() for name in variables)
    return [int(text) for text in texts if text.isdecimal() and int(text) > 0]


def _container_cpus() -> int:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return -(-int(quota) // int(period))
    except (OSError, ValueError):  # no control group, or a quota of "max"
        return 0
