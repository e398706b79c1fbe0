"""SCIP with HiGHS at its side for the larger LPs, on which SCIP's own LP solver is ten times slower."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from mgcompile.solvers.base import is_lp
from mgcompile.solvers.interface import Backend, Options, Solution
from mgcompile.solvers.registry import open_backend
from mgformats import Problem

SCIP_LP_NONZEROS = 3000


@dataclass
class _Pair:
    name: str
    scip: Backend
    highs: Backend

    def solve(self, problem: Problem, **options: Any) -> Solution:
        large_lp = problem.nonzeros > SCIP_LP_NONZEROS and is_lp(problem)
        return (self.highs if large_lp else self.scip).solve(problem, **options)


@contextmanager
def open_for_search(name: str, options: Options, *, environment: Any = None) -> Iterator[Backend]:
    """`open_backend`, but SCIP comes paired. The other backends do all their own work."""
    with open_backend(name, options, environment=environment) as backend:
        if name != "scip":
            yield backend
            return
        with open_backend("highs", replace(options, native={})) as highs:
            yield _Pair(name, backend, highs)
