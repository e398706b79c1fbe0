"""`mgcompile decode`."""

from __future__ import annotations

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, reporting, set_option


@click.command("decode")
@case_argument
@click.argument("model_file", type=click.Path())
@click.argument("solution_file", type=click.Path())
@click.option("--verify/--no-verify", default=True, help="Check the plan under the full distribution.")
@click.option("--out", type=click.Path(), metavar="DIR", help="Write plan.json and report.html here.")
@set_option
@reporting
def command(
    console: Console,
    case: str,
    model_file: str,
    solution_file: str,
    verify: bool,
    out: str | None,
    overrides: tuple[str, ...],
) -> int:
    """Turn another solver's solution into a checked plan."""
    from mgcompile.case.reader import load_case
    from mgcompile.cli.summary import describe_result, exit_code
    from mgcompile.export.decode import decode

    loaded = load_case(case, overrides)
    result = decode(loaded, model_file, solution_file, verify=verify, out=out, progress=console.progress)
    console.result(result.to_dict(), lambda: describe_result(loaded, result))
    return exit_code(result)
