"""Run the paper's three studies by its method and certified, beside two baselines with no microgrids.

    python tools/paper_study.py [STUDY ...] [--time-limit SECONDS]

Prints the tables of docs/paper.md.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import click
import numpy as np
from tabulate import tabulate

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case, Scenarios, Status, Units
from mgcompile.case.reader import load_case
from mgcompile.commands.solve import solve
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.plan.reader import read_plan
from mgcompile.plan.results import Result
from mgcompile.plan.topology import investment, microgrid_count
from mgcompile.states.build import build_states
from mgcompile.states.model import States
from mgcompile.verification.island import verify_plan

CASES = Path(__file__).resolve().parents[1] / "cases"
STUDIES: dict[str, tuple[str, dict[str, object]]] = {
    "paper20": ("paper20", {}),
    "paper20-uniform": ("paper20-uniform", {}),
    "ieee123": ("ieee123", {}),
    "ieee123-ten-years": ("ieee123", {"horizon.years": 10, "horizon.growth": 0.035}),
}
PAPERS_SCENARIOS = Scenarios("sample", samples=3000, keep=12, load_sigma=0.05, seed=0)
COSTING_SCENARIOS = Scenarios("enumerate", min_probability=1e-7)
SEEDS = 5
STATES_AT_ONCE = 100
HEADERS = [
    "Plan",
    "Microgrids",
    "Invested",
    "Verdict",
    "Buses failing",
    "Worst LOEP / limit",
    "Energy cost",
    "Lost load",
    "Unserved",
]


def costs(case: Case, normally: Bools, after_line_outage: Bools) -> Floats:
    """Energy cost, value of lost load and kWh unserved, at least cost.

    The limits are lifted, so that plans which break them have a cost too. The studies discount nothing.
    """
    case = replace(
        case, scenarios=COSTING_SCENARIOS, buses=replace(case.buses, loep_max=np.ones(len(case.buses)))
    )
    states = build_states(case)
    line_out = (states.out[:, np.flatnonzero(normally)].sum(axis=1) > 0)[states.outage]
    totals = np.zeros(3)
    for closed, chosen in (normally, ~line_out), (after_line_outage, line_out):
        for batch in _batches(states, chosen):
            evaluation = evaluate_plan(case, batch, closed)
            assert evaluation.operating_cost is not None
            loep = np.array([evaluation.loep.get(bus, 0.0) for bus in case.buses.names])
            unserved = loep * batch.demand_hours * case.buses.p_kw
            lost = unserved @ case.buses.voll
            totals += evaluation.operating_cost - lost, lost, unserved.sum()
    return totals


def _batches(states: States, chosen: Bools) -> Iterator[States]:
    """With no limits nothing ties states together, and many small LPs beat one large one."""
    rows = np.flatnonzero(chosen)
    for start in range(0, len(rows), STATES_AT_ONCE):
        some = rows[start : start + STATES_AT_ONCE]
        columns = {name: getattr(states, name)[some] for name in ("hours", "discount", "outage", "profile")}
        yield replace(states, **columns)


def without_ders(case: Case) -> Case:
    grid = np.flatnonzero(~case.units.is_der)
    columns = {item.name: getattr(case.units, item.name)[grid] for item in fields(Units)[1:]}
    return replace(case, units=Units(tuple(case.units.names[unit] for unit in grid), **columns))


def reliability(case: Case, closed: Bools) -> list[str]:
    verification = verify_plan(case, closed)
    checks = verification.buses.values()
    failing = sum(check.verdict == "fails" for check in checks)
    worst = max(check.loep / check.limit for check in checks)
    return [
        verification.verdict,
        f"{failing} of {len(checks)}",
        f"{worst:,.3f}" if worst < 10 else f"{worst:,.0f}",
    ]


def row(label: str, case: Case, closed: Bools, after_line_outage: Bools | None = None) -> list[str]:
    """A network that switches after outages is no single plan, so it gets costs but no verdict."""
    energy, lost, unserved = costs(case, closed, closed if after_line_outage is None else after_line_outage)
    return [
        label,
        str(microgrid_count(case, closed)),
        f"${investment(case, closed):,.0f}",
        *(reliability(case, closed) if after_line_outage is None else ["", "", ""]),
        f"${energy / 1e6:,.2f}M",
        f"${lost / 1e6:,.2f}M",
        f"{unserved / 1e3:,.1f} MWh",
    ]


def remark(label: str, result: Result, seconds: float) -> str:
    text = f"- {label}: `{result.status}` in {seconds:.0f} s"
    if result.has_plan:
        text += f", bound {result.bound:g}, builds {', '.join(result.built) or 'nothing'}"
        text += f"; on its own states ${(result.operating_cost or 0) / 1e6:,.3f}M"
        text += f" and {(result.unserved_kwh or 0) / 1e3:,.1f} MWh"
    return " ".join([text + ".", *result.notes])


def counts_by_seed(case: Case, time_limit: float) -> str:
    """How much the number of microgrids owes to the luck of the draw."""
    counts = []
    for seed in range(SEEDS):
        drawn = replace(case, scenarios=replace(case.scenarios, seed=seed))
        result = solve(drawn, verify=False, time_limit=time_limit)
        counts.append(str(len(result.microgrids)) if result.status == "optimal" else result.status)
    return ", ".join(counts)


def study(name: str, time_limit: float) -> str:
    folder, overrides = STUDIES[name]
    case = load_case(CASES / folder, overrides)
    normal, bare = case.lines.status == Status.CLOSED, without_ders(case)
    ties = (case.lines.status == Status.OPEN) & case.lines.switchable
    rows = [row("Feeder alone", bare, normal)]
    if ties.any():
        rows.append(row("Feeder, ties reclosed", bare, normal, normal | ties))
    rows.append(row("Published plan", case, read_plan(case, CASES / folder / "published-plan.json")))
    as_printed = replace(case, model="paper", scenarios=PAPERS_SCENARIOS)
    runs = {
        "Paper's method": partial(solve, as_printed, objective="spectral", verify=False),
        "The same, by count": partial(solve, as_printed, verify=False),
        "Certified": partial(solve, case, certify=True),
    }
    remarks = []
    for label, run in runs.items():
        started = time.monotonic()
        result = run(time_limit=time_limit)
        remarks.append(remark(label, result, time.monotonic() - started))
        if result.has_plan:
            rows.append(row(label, case, read_plan(case, result)))
    remarks.append(
        f"- By count, on the scenarios of seeds 0 to {SEEDS - 1}: {counts_by_seed(as_printed, time_limit)}."
    )
    table = tabulate(rows, HEADERS, "github", disable_numparse=True)
    return "\n".join([f"### {name}", "", table, "", *remarks, ""])


@click.command(help=__doc__)
@click.argument("studies", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option("--time-limit", default=60.0, show_default=True, help="Seconds for each solve.")
def main(studies: tuple[str, ...], time_limit: float) -> None:
    for name in studies or STUDIES:
        click.echo(study(name, time_limit))


if __name__ == "__main__":
    main()
