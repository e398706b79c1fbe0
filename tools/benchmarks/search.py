"""Time `solve` on the bundled and the generated feeders, and SCIP on paper20's exported primal form."""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import click
from tabulate import tabulate

from benchmarks.cases import CASES
from benchmarks.measure import MGCOMPILE, Measurement, machine, measure
from generate_feeder import generate
from mgcompile import save_case

ENUMERATED = ("--set", "scenarios.method=enumerate", "--set", "scenarios.min_probability=1e-7")
SCIP_ALONE = """
import sys, pyscipopt
model = pyscipopt.Model()
model.hideOutput()
model.readProblem(sys.argv[1])
model.setParam("limits/time", float(sys.argv[2]))
model.optimize()
print(f"{model.getStatus()}, {model.getNSols()} plans, objective {model.getPrimalbound():.4g},", end=" ")
print(f"bound {model.getDualbound():.4g}")
"""


def timed_solve(*arguments: object) -> tuple[Measurement, list[dict[str, Any]]]:
    """The run, and its progress reports. The shell folds them into standard output, ahead of the result."""
    run = measure(
        ["sh", "-c", 'exec "$@" 2>&1', "sh", *MGCOMPILE, "solve", *arguments, "--json", "--log-json"]
    )
    return run, [json.loads(line) for line in run.stdout.splitlines()]


def row(label: str, *arguments: object) -> list[object]:
    run, lines = timed_solve(*arguments)
    result = next(line for line in lines if "closed_lines" in line)
    with_plan = [line for line in lines if "best" in line and line.get("event") == "progress"]
    proven = next((line["seconds"] for line in with_plan if line["best"] == line["bound"]), None)
    found = [result["status"], len(result["microgrids"]), result["bound"], result["verification"]["verdict"]]
    return [label, *found, with_plan[0]["seconds"], proven, run.seconds, round(run.peak_mb)]


@click.command(help=__doc__)
@click.option("--scip-seconds", default=300, show_default=True, help="SCIP's time limit; 0 leaves it out.")
@click.option("--time-limit", default=120, show_default=True, help="For the generated feeders.")
def main(scip_seconds: int, time_limit: int) -> None:
    paper, ieee = CASES / "paper20", CASES / "ieee123"
    rows = [
        row("`paper20`", paper),
        row("`paper20`, enumerated to 1e-7", paper, *ENUMERATED),
        row("`paper20 --certify`", paper, "--certify"),
        row("`ieee123`", ieee),
        row("`ieee123 --certify`", ieee, "--certify"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for buses, units, seed in ((1000, 20, 0), (1000, 20, 1), (5000, 40, 0)):
            case = Path(folder, f"{buses}-{seed}")
            save_case(generate(buses, units, seed), case)
            rows.append(row(f"{buses:,} buses, {units} units, seed {seed}", case, "--time-limit", time_limit))
        print(machine(), end="\n\n")
        headers = [
            "Case",
            "Status",
            "Microgrids",
            "Bound",
            "Verdict",
            "First plan",
            "Count proven",
            "Whole run",
        ]
        print(tabulate(rows, [*headers, "Peak MB"], "github", floatfmt=".1f", intfmt=",", missingval="-"))
        if scip_seconds:
            model = Path(folder, "primal.mps")
            measure([*MGCOMPILE, "compile", paper, "--form", "primal", "-o", model])
            ours = measure([*MGCOMPILE, "solve", paper])
            scip = measure([sys.executable, "-c", SCIP_ALONE, model, scip_seconds])
            print(f"\nSCIP on paper20's primal form: {scip.stdout.strip()}, after {scip.seconds:.0f} s,")
            print(
                f"which is {scip.seconds / ours.seconds:.0f} times the whole `solve` ({ours.seconds:.2f} s)."
            )


if __name__ == "__main__":
    main()
