"""`mgcompile add-profile`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, reporting

if TYPE_CHECKING:
    from mgcompile.commands.add_profile import AddedProfile


@click.command("add-profile")
@case_argument
@click.argument("file", type=click.Path())
@click.option("--name", required=True, help="What buses and units call the profile.")
@click.option("--column", metavar="HEADING", help="The column to read, if that is unclear.")
@click.option("--per", type=float, metavar="X", help="Divide by X, in the file's unit, not by the peak.")
@click.option("--step-hours", type=float, metavar="HOURS", help="A row's length, for a file without times.")
@click.option("--fit", is_flag=True, help="Adapt the steps and a leap day to the case's other profiles.")
@click.option("--replace", is_flag=True, help="Replace a profile of that name.")
@reporting
def command(console: Console, case: str, file: str, name: str, **options: Any) -> None:
    """Add a load or solar series to a case's profiles.csv."""
    from mgcompile.commands.add_profile import add_profile

    added = add_profile(case, file, name, **options)
    console.result(added.to_dict(), lambda: _describe(added))


def _describe(added: AddedProfile) -> str:
    from mgcompile.case.stamps import span

    lines = [
        f"Added {added.name} to {added.file}: {added.rows:,} steps of {span(added.step_hours)}.",
        f"  {added.column} has a peak of {added.peak:,.7g} and a total of {added.total:,.7g}, "
        f"and is divided by {added.per:,.7g}.",
    ]
    for title, items in (("Notes:", added.notes), ("Left to do:", added.left_to_do)):
        lines += [title, *(f"  - {item}" for item in items)] if items else []
    return "\n".join(lines)
