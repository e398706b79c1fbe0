"""mgcompile report"""

from __future__ import annotations

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, plan_option, reporting, set_option
from mgcompile.cli.screen import HEIGHT, abridged, height


@click.command("report")
@case_argument
@plan_option
@click.option("--output", "-o", required=True, type=click.Path(), help="A .html page, or a .svg diagram.")
@click.option("--tables", type=click.Path(), metavar="DIR", help="Also write the tables there, as CSV.")
@click.option("--verify/--no-verify", default=True, help="Check the plan against the full distribution.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The seed of the verification.")
@click.option("--time-limit", type=click.FloatRange(min=0), metavar="S", help="Then write what is known.")
@set_option
@reporting
def command(
    console: Console,
    case: str,
    plan: str,
    output: str,
    tables: str | None,
    verify: bool,
    seed: int,
    time_limit: float | None,
    overrides: tuple[str, ...],
) -> None:
    """Draw a plan and its verdict as one offline page."""
    from mgcompile.case.reader import load_case
    from mgcompile.commands.report import report

    written = report(
        load_case(case, overrides),
        plan,
        output,
        tables=tables,
        verify=verify,
        seed=seed,
        time_limit=time_limit,
        progress=console.progress,
    )
    files = [f"Wrote {file}" for file in written.files]
    lines = [*abridged(written.summary, HEIGHT - height(files)), *files]
    console.result(written.to_dict(), lambda: "\n".join(lines))
