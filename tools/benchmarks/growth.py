"""How the time and memory of `compile` grow with states and buses, up to 100 million nonzeros."""

from __future__ import annotations

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

import click
from tabulate import tabulate

from benchmarks.cases import noisy_case
from benchmarks.measure import MGCOMPILE, Measurement, fastest, machine
from generate_feeder import generate

SCENARIO_STEPS = (4, 40, 400, 4000)
BUS_STEPS = (50, 500, 5000)
# The feeders differ in their buses alone.
UNITS, FEEDER_SCENARIOS = 20, 100


@dataclass(frozen=True)
class Point:
    size: int
    nonzeros: int
    run: Measurement


def _compile(case: Path, repeats: int) -> tuple[dict[str, int], Measurement]:
    output = case.with_name("model.mps")
    run = fastest(
        [*MGCOMPILE, "compile", case, "--form", "primal", "--json", "-o", output], repeats, output=output
    )
    return json.loads(run.stdout), run


def _table(kind: str, points: list[Point]) -> str:
    rows = [
        {
            kind.capitalize(): point.size,
            "Nonzeros": point.nonzeros,
            "Seconds": point.run.seconds,
            "Time growth": before and point.run.seconds / before.run.seconds,
            "Peak MB": round(point.run.peak_mb),
            "Memory growth": before and point.run.peak_mb / before.run.peak_mb,
        }
        for before, point in zip([None, *points], points, strict=False)
    ]
    return tabulate(rows, "keys", "github", floatfmt=".2f", intfmt=",")


def _plot(series: dict[str, list[Point]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    quantities = {"seconds": "Seconds, whole process", "peak_mb": "Peak memory, MB"}
    for axes, (quantity, label) in zip(figure.subplots(1, 2), quantities.items(), strict=True):
        for (kind, points), style in zip(series.items(), ("o-", "s-"), strict=True):
            nonzeros, values = [p.nonzeros for p in points], [getattr(p.run, quantity) for p in points]
            axes.loglog(nonzeros, values, style, label=f"more {kind}")
        axes.loglog(
            [nonzeros[-1] / 30, nonzeros[-1]], [values[-1] / 30, values[-1]], "k:", label="proportional"
        )
        axes.set(xlabel="Nonzeros", ylabel=label)
        axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


@click.command(help=__doc__ + " Needs 5 GB of disk space and of memory.")
@click.option("--repeats", default=3, show_default=True, help="The quickest run counts.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draw the growth into this image file.")
def main(repeats: int, plot: Path | None) -> None:
    series: dict[str, list[Point]] = {"states": [], "buses": []}
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case")
        for scenarios in SCENARIO_STEPS:
            facts, run = _compile(noisy_case(case, scenarios), repeats)
            series["states"].append(Point(facts["states"], facts["nonzeros"], run))
        for buses in BUS_STEPS:
            facts, run = _compile(noisy_case(case, FEEDER_SCENARIOS, generate(buses, UNITS)), repeats)
            series["buses"].append(Point(buses, facts["nonzeros"], run))
    print(machine(), *(_table(kind, points) for kind, points in series.items()), sep="\n\n")
    if plot is not None:
        _plot(series, plot)


if __name__ == "__main__":
    main()
