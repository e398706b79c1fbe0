"""Time the commands that users run as they come: help, a small compile, and ieee123 on all its states."""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path

import click
from tabulate import tabulate

from benchmarks.cases import CASES
from benchmarks.measure import MGCOMPILE, fastest, machine


@click.command(help=__doc__)
@click.option("--repeats", default=5, show_default=True, help="The quickest run counts.")
def main(repeats: int) -> None:
    table: list[list[object]] = []
    for label, command in {
        "python -c 'import scipy.sparse'": [sys.executable, "-c", "import scipy.sparse"],
        "mgcompile --help": [*MGCOMPILE, "--help"],
    }.items():
        run = fastest(command, repeats)
        table.append([label, None, run.seconds, round(run.peak_mb)])
    with tempfile.TemporaryDirectory() as folder:
        for case, name in [("paper20", "m.mps"), ("ieee123", "m.mps"), ("ieee123", "m.cbf")]:
            output = Path(folder, name)
            run = fastest(
                [*MGCOMPILE, "compile", CASES / case, "--json", "-o", output], repeats, output=output
            )
            output.unlink()
            label = f"mgcompile compile cases/{case} -o {name}"
            table.append([label, json.loads(run.stdout)["nonzeros"], run.seconds, round(run.peak_mb)])
    print(machine(), end="\n\n")
    print(
        tabulate(table, ["Command", "Nonzeros", "Seconds", "Peak MB"], "github", floatfmt=".2f", intfmt=",")
    )


if __name__ == "__main__":
    main()
