"""Run `solve --certify --threads 1`, without and with `--ac`, on each case folder in FOLDER."""

from __future__ import annotations

import json
from pathlib import Path

import click
from tabulate import tabulate

from benchmarks.measure import MGCOMPILE, machine, measure

HEADERS = (
    "Case",
    "Status",
    "Microgrids",
    "Bound",
    "Gap",
    "Investment",
    "Its bound",
    "Time",
    "CPU",
    "Peak MB",
    "With `--ac`",
    "CPU ratio",
)
ANSWERED = (0, 1, 3)  # exit codes of a run that printed a result, with or without a plan


def row(case: Path, time_limit: float) -> list[object]:
    options = ("--certify", "--threads", 1, "--time-limit", time_limit, "--json")
    run = measure([*MGCOMPILE, "solve", case, *options], exit_codes=ANSWERED)
    result = json.loads(run.stdout)
    count, bound = len(result["microgrids"]), result["bound"]
    plan: list[object] = [None, bound, None, None, None]
    if result["status"] in ("optimal", "feasible"):
        plan = [count, round(bound), round(bound) - count]
        plan += [round(result["investment"]), round(result["investment_bound"])]
    with_ac = measure([*MGCOMPILE, "solve", case, "--ac", *options], exit_codes=ANSWERED)
    checked = json.loads(with_ac.stdout)
    verdict = (
        f"{checked['status']}, passes"
        if checked["verification"] and checked["verification"]["ac"]["ok"]
        else "no plan passes"
    )
    timing = [run.seconds, run.cpu_seconds, round(run.peak_mb)]
    return [case.name, result["status"], *plan, *timing, verdict, with_ac.cpu_seconds / run.cpu_seconds]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--time-limit", default=120.0, show_default=True, help="Seconds for each case.")
def main(folder: Path, time_limit: float) -> None:
    cases = sorted(settings.parent for settings in folder.glob("*/case.toml"))
    if not cases:
        raise click.UsageError(f"no folder in {folder} holds a case.toml")
    rows = [row(case, time_limit) for case in cases]
    print(machine(), end="\n\n")
    print(tabulate(rows, HEADERS, "github", floatfmt=".1f", intfmt=",", missingval="-"))


if __name__ == "__main__":
    main()
