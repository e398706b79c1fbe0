"""`mgcompile front`: investment against the number of microgrids."""

from __future__ import annotations

from typing import Any

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, reporting
from mgcompile.cli.solve import search_options
from mgcompile.cli.summary import describe_front


@click.command("front")
@case_argument
@click.option(
    "--out", type=click.Path(), metavar="DIR", help="Write front.html, and each plan with its report, here."
)
@search_options
@reporting
def command(console: Console, case: str, overrides: tuple[str, ...], **options: Any) -> int:
    """Find the least investment for each number of microgrids.

    Exits with 1 if no plan has a microgrid, and with 3 if it stopped before it had one.
    """
    from mgcompile.case.reader import load_case
    from mgcompile.commands.front import front

    loaded = load_case(case, overrides)
    found = front(loaded, progress=console.progress, **options)

    def describe() -> str:
        points = [(point.at_least, point, None) for point in found.points]
        head = (
            describe_front(loaded, points)
            if points
            else f"{loaded.name}: {found.status}, no plan with a microgrid."
        )
        written = [f"Wrote front.html and each plan to {options['out']}"] if options["out"] else []
        return "\n".join([head, *(found.diagnosis or {}).get("summary", ()), *found.notes, *written])

    console.result(found.to_dict(), describe)
    return {"infeasible": 1, "stopped": 3}.get(found.status, 0)
