"""`mgcompile check`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, reporting, set_option

if TYPE_CHECKING:
    from mgcompile.commands.check import Summary


@click.command("check")
@case_argument
@set_option
@reporting
def command(console: Console, case: str, overrides: tuple[str, ...]) -> None:
    """List every problem in a case, or its size and totals."""
    from mgcompile.case.reader import read_case
    from mgcompile.commands.check import summarise

    summary = summarise(read_case(case, overrides))
    for warning in summary.warnings:
        console.warn(warning)
    console.result(summary.to_dict(), lambda: _describe(summary))


def _describe(case: Summary) -> str:
    closed, grid = case.lines - case.ties - case.candidates, case.units - case.der_units
    how = case.method + (f", {case.years} years" if case.years > 1 else "")
    if case.unlisted_probability:
        how += f"; probability {case.unlisted_probability:.2g} left out"
    facts = {
        "buses": f"{case.buses:,}, with {case.total_kw:,.1f} kW and {case.total_kvar:,.1f} kvar of load",
        "lines": f"{case.lines:,}: {closed:,} closed, {case.ties:,} open, {case.candidates:,} candidate",
        "units": f"{case.units:,}: {case.der_units:,} der ({case.der_kw:,.0f} kW), "
        f"{grid:,} grid ({case.grid_kw:,.0f} kW)",
        "budget": f"{case.budget:,.0f}; all candidates cost {case.candidate_cost:,.0f}",
        "states": f"{case.states:,} ({how})",
    }
    warnings = f", with {len(case.warnings)} warning{'s' * (len(case.warnings) > 1)}" if case.warnings else ""
    lines = [f"{case.name} is valid{warnings}.", *(f"  {name:7}{fact}" for name, fact in facts.items())]
    if case.assumptions:
        lines += ["Assumed:", *(f"  - {assumption}" for assumption in case.assumptions)]
    return "\n".join(lines)
