"""`mgcompile decode`."""

from __future__ import annotations

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, out_option, reporting, set_option, verify_option
from mgcompile.cli.summary import show_result


@click.command("decode")
@case_argument
@click.argument("model_file", type=click.Path())
@click.argument("solution_file", type=click.Path())
@click.option(
    "--next", "next_file", type=click.Path(), help="If a lean file's plan fails, write the next model here."
)
@verify_option
@out_option
@set_option
@reporting
def command(
    console: Console,
    case: str,
    model_file: str,
    solution_file: str,
    next_file: str | None,
    verify: bool,
    out: str | None,
    overrides: tuple[str, ...],
) -> int:
    """Turn another solver's solution into a checked plan.

    Exits with 3 if the plan of a lean file fails on the states that the file left out.
    """
    from mgcompile.case.reader import load_case
    from mgcompile.commands.decode import decode

    loaded = load_case(case, overrides)
    result = decode(
        loaded, model_file, solution_file, verify=verify, out=out, progress=console.progress, next=next_file
    )
    return show_result(console, loaded, result, out if result.has_plan else None)
