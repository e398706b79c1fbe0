"""`mgcompile export-plan`: a plan as a pandapower net or an OpenDSS circuit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from mgcompile.cli.ac_summary import MOST_LISTED, describe_limit
from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, plan_option, reporting, set_option

if TYPE_CHECKING:
    from mgcompile.case.model import Case
    from mgcompile.commands.export_plan import ExportedPlan


@click.command("export-plan")
@case_argument
@plan_option
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(),
    help="A .json pandapower net, or a .dss OpenDSS circuit.",
)
@set_option
@reporting
def command(console: Console, case: str, plan: str, output: str, overrides: tuple[str, ...]) -> int:
    """Write a plan for pandapower or OpenDSS.

    The file holds an AC dispatch at peak load with nothing out. Exits with 1 if that breaks a limit.
    """
    from mgcompile.case.reader import load_case
    from mgcompile.commands.export_plan import export_plan

    loaded = load_case(case, overrides)
    written = export_plan(loaded, plan, output, progress=console.progress)
    console.result(written.to_dict(), lambda: _describe(loaded, written))
    return int(bool(written.broken))


def _describe(case: Case, written: ExportedPlan) -> str:
    from mgcompile.case.diagnostics import some

    lines = [
        f"At peak load with nothing out, {written.served_kw:,.1f} of {written.demand_kw:,.1f} kW are served.",
        f"Reference sources: {some(written.references, 8)}.",
    ]
    if voltages := written.voltages.values():
        lines.append(f"Voltages run from {min(voltages):.4f} to {max(voltages):.4f} per unit.")
    protected = dict(zip(case.buses.names, case.buses.protected.tolist(), strict=True))
    if first := [bus for bus in written.shed_kw if protected[bus]]:
        lines.append(f"No dispatch was found that serves all, so load is shed at {some(first, 8)}.")
    if others := [bus for bus in written.shed_kw if not protected[bus]]:
        lines.append(f"Of the buses with a limit of 1, load is shed at {some(others, 8)}.")
    lines += [f"A LIMIT IS BROKEN: {describe_limit(limit)}." for limit in written.broken[:MOST_LISTED]]
    lines += [f"The plan is not legal: {rule}." for rule in written.broken_rules[:MOST_LISTED]]
    if renamed := sum(map(len, written.renamed.values())):
        lines.append(f"Names changed for OpenDSS: {renamed:,}. The file's first lines list them.")
    return "\n".join([*lines, f"Wrote {written.file}"])
