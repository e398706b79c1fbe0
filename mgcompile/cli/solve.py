"""`mgcompile solve`: find a plan."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import (
    backend_option,
    case_argument,
    microgrids_option,
    objective_option,
    out_option,
    reporting,
    set_option,
    time_limit_option,
    verify_option,
)
from mgcompile.cli.summary import show_result


def _pairs(_context: click.Context, _option: click.Parameter, items: tuple[str, ...]) -> dict[str, str]:
    if bad := [item for item in items if "=" not in item]:
        raise click.BadParameter(f"{bad[0]!r} is not NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in (item.partition("=") for item in items)}


_SEARCH_OPTIONS = (
    click.option(
        "--certify", is_flag=True, help="Find a plan that holds under the full outage distribution."
    ),
    click.option("--ac", is_flag=True, help="With --certify: the plan must also pass the AC check."),
    time_limit_option,
    set_option,
    backend_option,
    click.option(
        "--method",
        type=click.Choice(["decompose", "primal", "dual"]),
        default="decompose",
        help="A search over islands, or MILPs in either form.",
    ),
    click.option(
        "--tie-break", type=click.Choice(["cost"]), help="Among equal plans, prove the least operating cost."
    ),
    verify_option,
    click.option("--checkpoint", type=click.Path(), help="Keep the search in this file, and resume from it."),
    click.option("--threads", type=int, help="Default: all that the allocation has."),
    click.option("--seed", type=int, default=0, help="The seed of the search and the verification."),
)


def search_options(command: Callable[..., None]) -> Callable[..., None]:
    """Those that `solve` shares with `front`."""
    for option in reversed(_SEARCH_OPTIONS):
        command = option(command)
    return command


@click.command("solve")
@case_argument
@search_options
@out_option
@objective_option
@microgrids_option
@click.option("--start", type=click.Path(), help="A plan to start from.")
@click.option("--gap", type=float, default=0.0, help="Stop at this relative gap.")
@click.option("--big-m", type=float, help="The bound on the duals, for --method dual.")
@click.option(
    "--solver-option",
    "solver_options",
    multiple=True,
    callback=_pairs,
    metavar="NAME=VALUE",
    help="A setting of the backend, by its own name; repeatable.",
)
@click.option("--solver-log", is_flag=True, help="Show the backend's own log.")
@reporting
def command(console: Console, case: str, overrides: tuple[str, ...], **options: Any) -> int:
    """Split a network into the most microgrids.

    Exits with 1 if no plan exists, and with 3 if it stopped before it had one.
    """
    from mgcompile.case.reader import load_case
    from mgcompile.commands.solve import solve

    loaded = load_case(case, overrides)
    return show_result(console, loaded, solve(loaded, progress=console.progress, **options), options["out"])
