"""Opening a backend by name, and finding out which ones can be opened."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module, metadata
from numbers import Integral, Real
from typing import Any

from mgcompile.errors import BackendUnavailable, InputError, MgcompileError
from mgcompile.plan.results import Record
from mgcompile.solvers.base import Solver
from mgcompile.solvers.catalogue import CATALOGUE
from mgcompile.solvers.interface import Backend, Options

MOST_THREADS = 1024
LARGEST_SEED = 2_000_000_000  # Gurobi's, the smallest of the four


@dataclass(frozen=True, kw_only=True)
class BackendInfo(Record):
    """`solves` lists the classes of problem that the backend takes, once it is installed and licensed."""

    name: str
    installed: bool
    version: str | None = None
    licensed: bool = False
    solves: list[str]
    size_limit: str | None = None
    advice: str | None = None


def backends() -> list[BackendInfo]:
    """Open each backend for a moment, to see whether it is installed and licensed."""
    return [_probe(name) for name in CATALOGUE]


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
    with closing(_solver_class(name)(options, environment)) as solver:
        yield solver


def _probe(name: str) -> BackendInfo:
    facts: dict[str, Any] = {"name": name, "installed": False, "solves": list(CATALOGUE[name].solves)}
    try:
        open_solver = _solver_class(name)
        facts["installed"] = True
        with suppress(metadata.PackageNotFoundError):
            facts["version"] = metadata.version(CATALOGUE[name].package)
        with closing(open_solver(Options())) as solver:
            return BackendInfo(**facts, licensed=True, size_limit=solver.size_limit())
    except MgcompileError as error:
        return BackendInfo(**facts, advice=str(error))


def _solver_class(name: str) -> type[Solver]:
    entry = CATALOGUE[name]
    try:
        import_module(entry.package)
    except (ImportError, OSError) as error:
        target = f'".[{entry.extra}]"' if entry.extra else "."
        raise BackendUnavailable(
            f"{name} needs the package {entry.package} ({error}). "
            f"Run pip install {target} in the mgcompile checkout, or choose another backend"
        ) from error
    return getattr(import_module(f"mgcompile.solvers.{name}"), entry.solver_class)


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
