"""The record of a run: how to repeat it, and what it cost."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Mapping
from typing import Any

from mgcompile._version import __version__
from mgcompile.case.model import Case

RECORDED_PACKAGES = ("numpy", "scipy", "pyscipopt", "highspy", "gurobipy", "mosek")
# Licence keys can be among the solver options, and results get shared.
SECRET = re.compile("secret|password|accessid|token$", re.IGNORECASE)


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
