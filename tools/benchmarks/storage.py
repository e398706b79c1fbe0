"""Time `solve --certify` on ieee123-solar, and `verify` of its plan on profiles of several lengths."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import click
from tabulate import tabulate

from benchmarks.cases import CASES
from benchmarks.measure import MGCOMPILE, machine, measure
from make_solar_case import write_case

DAYS = (91, 365, 1460, 5840)


@click.command(help=__doc__)
@click.option("--time-limit", default=300, show_default=True, help="For the search.")
def main(time_limit: int) -> None:
    options = "--certify", "--threads", 1, "--time-limit", time_limit, "--json"
    run = measure([*MGCOMPILE, "solve", CASES / "ieee123-solar", *options])
    result, rows = json.loads(run.stdout), []
    print(machine(), end="\n\n")
    print(
        f"solve --certify: {result['status']}, {len(result['microgrids'])} microgrids against a bound of "
        f"{result['bound']:g}, {result['certificate']['proof']} proof; {run.seconds:.1f} s, "
        f"{run.cpu_seconds:.1f} s of CPU, {run.peak_mb:.0f} MB\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        plan, case = Path(folder, "plan.json"), Path(folder, "case")
        plan.write_text(run.stdout, encoding="utf-8")
        for days in DAYS:
            write_case(case, days)
            check = measure([*MGCOMPILE, "verify", case, "--plan", plan, "--json"], exit_codes=(0, 1))
            rows.append(
                [24 * days, json.loads(check.stdout)["verdict"], check.cpu_seconds, round(check.peak_mb)]
            )
    year = rows[DAYS.index(365)]
    ratios = [[*row, row[0] / year[0], row[2] / year[2]] for row in rows]
    headers = ["Steps", "Verdict", "CPU seconds", "Peak MB", "Steps over a year's", "Time over a year's"]
    print(tabulate(ratios, headers, "github", floatfmt=".2f", intfmt=","))


if __name__ == "__main__":
    main()
