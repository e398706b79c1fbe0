"""`mgcompile front`: investment against the number of microgrids."""

from __future__ import annotations

from typing import Any

import click

from mgcompile.cli.console import Console
from mgcompile.cli.front_summary import describe_front
from mgcompile.cli.options import case_argument, reporting
from mgcompile.cli.solve import search_options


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
    files = "front.html and each plan" if found.points else "front.html"
    written = [f"Wrote {files} to {options['out']}"] if options["out"] else []
    console.result(found.to_dict(), lambda: "\n".join([describe_front(loaded, found.shown()), *written]))
    return {"infeasible": 1, "stopped": 3}.get(found.status, 0)
