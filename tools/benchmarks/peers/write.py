"""Write a case's primal form with another modelling package: the process that the peer benchmark times."""

from __future__ import annotations

import sys
from importlib import import_module
from pathlib import Path

from benchmarks.peers.tables import tables
from mgcompile.case.reader import load_case

# Package, writer, format. linopy's own LP writer is its quickest way to any file, so it runs too.
ROUTES = [
    ("linopy", "highs", "mps"),
    ("linopy", "mosek", "mps"),
    ("linopy", "own", "lp"),
    ("pyoptinterface", "mosek", "mps"),
    ("pyomo", "own", "mps"),
]
WITH_STORAGE = ("linopy",)


def write_with_peer(peer: str, writer: str, case: str | Path, output: str | Path) -> None:
    given = tables(load_case(case))
    if (given.stores or given.followers) and peer not in WITH_STORAGE:
        raise ValueError(f"the model in {peer} has no stores or following units")
    import_module(f"benchmarks.peers.in_{peer}").write(given, str(output), writer)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(f"{__doc__}\nusage: python -m benchmarks.peers.write PACKAGE WRITER CASE OUTPUT")
    write_with_peer(*sys.argv[1:])
