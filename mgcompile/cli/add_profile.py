"""`mgcompile add-profile`."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, reporting

if TYPE_CHECKING:
    from mgcompile.commands.add_profile import AddedProfile

BARS, PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.:-=+*#"


@click.command("add-profile")
@case_argument
@click.argument("file", type=click.Path())
@click.option("--name", required=True, help="What buses and units call the profile.")
@click.option("--column", metavar="HEADING", help="The column or channel to read, if that is unclear.")
@click.option("--per", type=float, metavar="X", help="Divide by X, in the file's unit, not by the peak.")
@click.option("--step-hours", type=float, metavar="HOURS", help="A row's length, for a file without times.")
@click.option(
    "--utc-offset", type=float, metavar="HOURS", help="Move times in UTC by so much, to local time."
)
@click.option("--fit", is_flag=True, help="Adapt the steps and the length to the case's other profiles.")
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
        f"  Its times run from {added.first_time} to {added.last_time}."
        if added.first_time
        else "  It has no dates or times of day, so its first row is taken to start at midnight.",
        f"  Mean day: 0 h |{_sparkline(added.mean_day)}| 24 h, "
        + ("flat." if added.peak_hour is None else f"highest from {added.peak_hour:02}:00."),
    ]
    for title, items in (("Notes:", added.notes), ("Left to do:", added.left_to_do)):
        lines += [title, *(f"  - {item}" for item in items)] if items else []
    return "\n".join(lines)


def _sparkline(means: list[float | None]) -> str:
    """A character for each hour, from 0 to the highest mean."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    bars = BARS if BARS.encode(encoding, "replace").decode(encoding) == BARS else PLAIN_BARS
    top = max(mean or 0 for mean in means) or 1
    return "".join(" " if mean is None else bars[round(mean / top * (len(bars) - 1))] for mean in means)
