"""`mgcompile validate`: drop the lines and units of a plan that do not pay for themselves."""

from __future__ import annotations

from typing import Any

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import (
    backend_option,
    case_argument,
    out_option,
    plan_option,
    reporting,
    set_option,
    time_limit_option,
    verify_option,
)
from mgcompile.cli.summary import show_result


@click.command("validate")
@case_argument
@plan_option
@out_option
@time_limit_option
@set_option
@backend_option
@verify_option
@reporting
def command(console: Console, case: str, overrides: tuple[str, ...], **options: Any) -> int:
    """Leave out the lines and units of a plan that do not pay.

    Keeps the islands, and minimises investment plus operating cost.
    """
    from mgcompile.case.reader import load_case
    from mgcompile.commands.validate import validate

    loaded = load_case(case, overrides)
    return show_result(
        console, loaded, validate(loaded, progress=console.progress, **options), options["out"]
    )
