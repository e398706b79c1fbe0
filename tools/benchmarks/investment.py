"""Time `solve` and `front` on ieee123 with units to buy, breakers, controllers and radial operation."""

from __future__ import annotations

import json
import tempfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from tabulate import tabulate

from benchmarks.cases import CASES
from benchmarks.measure import MGCOMPILE, machine, measure
from mgcompile import load_case, save_case
from mgcompile.case.model import Case, Costs, Rules, Units

DIESEL = {100: 880, 250: 765, 500: 650}  # kW, and $/kW over the range of NREL's REopt defaults
BREAKER, CONTROLLER, BUDGET = 50_000.0, 100_000.0, 5_000_000.0


def investment_case(sites: int, seed: int | None = None) -> Case:
    """The sites are the buses without a unit that have the tightest limits. The budget would buy them all.

    A `seed` draws them instead, except the first: no radial plan keeps that limit without a unit near it.
    """
    case = load_case(CASES / "ieee123")
    units, vacant = case.units, np.setdiff1d(np.flatnonzero(case.buses.p_kw > 0), case.units.bus)
    vacant = vacant[np.argsort(case.buses.loep_max[vacant], kind="stable")]
    if seed is not None:
        np.random.default_rng(seed).shuffle(vacant[1:])
    bus = np.repeat(vacant[:sites], len(DIESEL))
    kw, ones = np.tile(list(DIESEL), sites), np.ones(len(bus))
    site = np.array(case.buses.names, dtype=object)[bus]
    offers = Units(
        names=tuple(f"D{name}-{size}" for name, size in zip(site, kw, strict=True)),
        bus=bus,
        is_der=ones > 0,
        segments_kw=np.outer(kw, [1.0, 0.0]),
        prices=np.outer(ones, [0.25, 0.0]),
        p_min_kw=0 * ones,
        q_min_kvar=-0.75 * kw,
        q_max_kvar=0.75 * kw,
        failures_per_year=7.3 * ones,
        repair_hours=12 * ones,
        is_candidate=ones > 0,
        cost=kw * np.tile(list(DIESEL.values()), sites) * ones,
        site=site,
    )
    columns = {
        item.name: np.concatenate([getattr(units, item.name), getattr(offers, item.name)])
        for item in fields(units)[1:]
    }
    return replace(
        case,
        budget=BUDGET,
        units=Units(names=units.names + offers.names, **columns),
        costs=Costs(BREAKER, CONTROLLER),
        rules=Rules(radial=True),
    )


def timed(*arguments: object) -> tuple[dict[str, Any], float]:
    run = measure([*MGCOMPILE, *arguments, "--threads", 1, "--json"], exit_codes=range(6))
    return json.loads(run.stdout), run.cpu_seconds


def row(label: str, result: dict[str, Any], seconds: float) -> list[object]:
    found = [len(result["microgrids"]), result["investment"], result["investment_bound"]]
    return [label, result["status"], *found, seconds]


@click.command(help=__doc__)
@click.option("--sites", default=6, show_default=True, help=f"Each offers {len(DIESEL)} sizes.")
@click.option("--seed", type=int, help="Draw the sites at random.")
@click.option("--time-limit", default=600, show_default=True, help="For each run.")
def main(sites: int, seed: int | None, time_limit: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case")
        save_case(investment_case(sites, seed), case)
        given = (case, "--time-limit", time_limit)
        rows = [row("`solve`", *timed("solve", *given))]
        front, whole = timed("front", *given)
        alone = {
            count: timed("solve", *given, "--objective", "investment", "--microgrids", count)
            for count in range(1, len(front["points"]) + 1)
        }
    rows += [row(f"at least {count}", *run) for count, run in alone.items()]
    print(machine(), end="\n\n")
    headers = ["Question", "Status", "Microgrids", "Investment", "Bound", "CPU seconds"]
    print(tabulate(rows, headers, "github", floatfmt=("", "", "", ",.0f", ",.0f", ".1f"), missingval="-"))
    if alone:
        slowest = max(seconds for _, seconds in alone.values())
        print(
            f"\n`front`: {front['status']} in {whole:.1f} s, {whole / slowest:.1f} times its slowest point."
        )


if __name__ == "__main__":
    main()
