"""The arguments and error handling that commands share."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

import click

from mgcompile.cli.console import Console
from mgcompile.errors import MgcompileError, Stopped

case_argument = click.argument("case", type=click.Path())
set_option = click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a case.toml key; repeatable."
)
plan_option = click.option("--plan", required=True, type=click.Path(), help="A plan file.")
backend_option = click.option(
    "--backend", type=click.Choice(["scip", "highs", "gurobi", "mosek"]), default="scip", help="The solver."
)
objective_option = click.option(
    "--objective",
    type=click.Choice(["count", "spectral"]),
    default="count",
    help="Most microgrids, then least investment; or the weighted Laplacian eigenvalues.",
)
out_option = click.option(
    "--out", type=click.Path(), metavar="DIR", help="Write plan.json and report.html here."
)
time_limit_option = click.option(
    "--time-limit", type=float, metavar="SECONDS", help="Report the best plan by then."
)
verify_option = click.option(
    "--verify/--no-verify", default=True, help="Check the plan under the full outage distribution."
)


def reporting(run: Callable[..., int | None]) -> Callable[..., None]:
    """Give `run` a `Console` as its first argument, and make its return value or error the exit code."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
    @click.option("--quiet", "-q", is_flag=True, help="Show no progress.")
    @click.option("--log-json", is_flag=True, help="Write progress and errors as JSON lines.")
    @functools.wraps(run)
    def command(as_json: bool, quiet: bool, log_json: bool, **arguments: Any) -> None:
        console = Console(as_json=as_json, quiet=quiet, log_json=log_json)
        try:
            sys.exit(run(console, **arguments) or 0)
        except MgcompileError as error:
            failure = error
        except KeyboardInterrupt:
            failure = Stopped("interrupted")
        except MemoryError:
            failure = Stopped(
                "out of memory; use fewer states, for example a larger scenarios.min_probability"
            )
        console.error(failure)
        sys.exit(failure.exit_code)

    return command
