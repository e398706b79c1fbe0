"""Opening a backend by name, and finding out which ones can be opened."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from numbers import Integral, Real
from typing import Any

from mgcompile.backends.base import Solver
from mgcompile.backends.catalogue import CATALOGUE
from mgcompile.backends.interface import Backend, Options
from mgcompile.errors import BackendUnavailable, InputError

MOST_THREADS = 1024
LARGEST_SEED = 2_000_000_000  # Gurobi's, the smallest of the four


@contextmanager
def open_backend(name: str, options: Options | None = None, *, environment: Any = None) -> Iterator[Backend]:
    """Check the package, options and licence, and give the licence back on leaving.

    `environment` is the caller's own `gurobipy.Env` or `mosek.Env`; it is left open.
    """
    options = options or Options()
    if name not in CATALOGUE:
        raise InputError(f"unknown backend {name!r}; choose from {', '.join(CATALOGUE)}")
    if environment is not None and not CATALOGUE[name].takes_environment:
        raise InputError(f"{name} takes no environment; only gurobi and mosek do")
    check_options(options)
    solver = solver_class(name)(options, environment)
    try:
        yield solver
    finally:
        solver.close()


def solver_class(name: str) -> type[Solver]:
    entry = CATALOGUE[name]
    try:
        import_module(entry.package)
    except (ImportError, OSError) as error:
        target = f'".[{entry.extra}]"' if entry.extra else "."
        raise BackendUnavailable(
            f"{name} needs the package {entry.package} ({error}). "
            f"Run pip install {target} in the mgcompile checkout, or choose another backend"
        ) from error
    return getattr(import_module(f"mgcompile.backends.{name}"), entry.solver_class)


def check_options(options: Options) -> None:
    faults = []
    if not _between(options.gap, Real, 0, math.inf) or math.isinf(options.gap):
        faults.append(f"gap must be a number, 0 or more, not {options.gap!r}")
    if options.threads is not None and not _between(options.threads, Integral, 1, MOST_THREADS):
        faults.append(f"threads must be a whole number from 1 to {MOST_THREADS}, not {options.threads!r}")
    if not _between(options.seed, Integral, 0, LARGEST_SEED):
        faults.append(f"seed must be a whole number from 0 to {LARGEST_SEED}, not {options.seed!r}")
    if not isinstance(options.native, Mapping) or not all(isinstance(key, str) for key in options.native):
        faults.append("solver options must map names to values")
    if faults:
        raise InputError(*faults)


def _between(value: Any, kind: type, least: float, most: float) -> bool:
    return not isinstance(value, bool) and isinstance(value, kind) and least <= value <= most  # type: ignore[operator]
