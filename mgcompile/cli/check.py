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
        "states": f"{case.states:,} ({how})" if case.states else f"too many to list ({how})",
        **_added_facts(case),
    }
    warnings = f", with {len(case.warnings)} warning{'s' * (len(case.warnings) > 1)}" if case.warnings else ""
    width = max(map(len, facts)) + 1
    lines = [f"{case.name} is valid{warnings}.", *(f"  {name:{width}}{fact}" for name, fact in facts.items())]
    if case.assumptions:
        lines += ["Assumed:", *(f"  - {assumption}" for assumption in case.assumptions)]
    if case.advice:
        lines += ["Advice:", *(f"  - {advice}" for advice in case.advice)]
    return "\n".join(lines)


def _added_facts(case: Summary) -> dict[str, str]:
    """A line for each part of format 2 that the case uses."""
    event, rules = case.islanding, case.rules
    parts: dict[str, list[object]] = {
        "voltage": [
            case.regulators and _count(case.regulators, "regulator"),
            case.capacitors and f"{_count(case.capacitors, 'capacitor')} ({case.capacitor_kvar:,.0f} kvar)",
        ],
        "following": [case.following_units and _count(case.following_units, "unit")],
        "stores": [
            case.batteries
            and f"{_count(case.batteries, 'battery', 'batteries')} ({case.battery_kwh:,.0f} kWh)",
            case.tanks and f"{_count(case.tanks, 'fuel tank')} ({case.tank_kwh:,.0f} kWh)",
        ],
        "profiles": [
            case.profiles
            and f"{', '.join(case.profiles)}: {case.profile_steps:,} steps of {case.step_hours:g} h"
        ],
        "windows": [case.windows and f"{case.windows:,} in states.csv"],
        "islanding": [event and f"{event['hours']:g} h without the grid, {event['per_year']:g} a year"],
        "on offer": [
            case.candidate_units and f"{_count(case.candidate_units, 'unit')} ({case.candidate_kw:,.0f} kW)",
            case.sites and _count(case.sites, "site"),
        ],
        "costs": [
            case.priced_pccs and f"a breaker on {_count(case.priced_pccs, 'line')}",
            case.costs["microgrid"] and f"{case.costs['microgrid']:,.0f} a controller",
        ],
        "rules": [
            case.groups and _count(case.groups, "group") + " kept apart" * rules["groups_apart"],
            rules["radial"] and "radial",
            rules["min_microgrid_kw"] and f"at least {rules['min_microgrid_kw']:,.0f} kW a microgrid",
        ],
    }
    return {name: ", ".join(map(str, filter(None, items))) for name, items in parts.items() if any(items)}


def _count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
