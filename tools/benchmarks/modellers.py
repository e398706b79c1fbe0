"""Time the whole process from a case folder to a model file, beside linopy, PyOptInterface and Pyomo."""

from __future__ import annotations

import json
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import click
from tabulate import tabulate

from benchmarks.cases import SCENARIOS, noisy_case, storage_case
from benchmarks.measure import MGCOMPILE, Measurement, machine, measure
from benchmarks.peers.write import ROUTES, WITH_STORAGE

OURS = ("mgcompile", "own", "mps")


def _run(route: tuple[str, str, str], case: Path) -> tuple[Measurement, int]:
    """One run, and the size of its file."""
    package, writer, suffix = route
    output = case.with_name(f"model.{suffix}")
    if route == OURS:
        run = measure([*MGCOMPILE, "compile", case, "--form", "primal", "--json", "-o", output])
    else:
        run = measure([sys.executable, "-m", "benchmarks.peers.write", package, writer, case, output])
    size = output.stat().st_size
    output.unlink()
    return run, size


@click.command(help=__doc__)
@click.option("--scenarios", default=SCENARIOS, show_default=True, help="Each adds four states.")
@click.option("--repeats", default=3, show_default=True, help="The quickest run counts.")
@click.option("--peer", "peers", multiple=True, help="Run only this package.")
@click.option("--storage", is_flag=True, help="Compile the solar example instead, beside linopy alone.")
def main(scenarios: int, repeats: int, peers: tuple[str, ...], storage: bool) -> None:
    peers = peers or (WITH_STORAGE if storage else ())
    routes = [OURS, *(route for route in ROUTES if not peers or route[0] in peers)]
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case")
        case = storage_case(case) if storage else noisy_case(case, scenarios)
        # In rounds, so that a slow spell of the machine falls on every package alike.
        rounds = [[_run(route, case) for route in routes] for _ in range(repeats)]
    best = [min(runs, key=lambda run: run[0].seconds) for runs in zip(*rounds, strict=True)]
    ours = best[0][0]

    print(machine())
    print("{rows:,} rows, {columns:,} columns, {nonzeros:,} nonzeros\n".format(**json.loads(ours.stdout)))
    table = [
        {
            "Package": f"{package} {version(package)}",
            "Writer": writer,
            "Format": suffix,
            "Seconds": run.seconds,
            "Ratio": run.seconds / ours.seconds,
            "CPU seconds": run.cpu_seconds,
            "Peak MB": round(run.peak_mb),
            "Memory ratio": run.peak_mb / ours.peak_mb,
            "File MB": round(size / 1e6),
        }
        for (package, writer, suffix), (run, size) in zip(routes, best, strict=True)
    ]
    print(tabulate(table, "keys", "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
