"""The arguments and error handling that commands share."""

from __future__ import annotations

import functools
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from mgcompile.cli.console import Console
from mgcompile.errors import MgcompileError, OutputError, Stopped
from mgcompile.runtime.imports import defer_numpy_subpackages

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
    type=click.Choice(["count", "spectral", "investment", "cost"]),
    default="count",
    help="Most microgrids, then least investment; the weighted Laplacian eigenvalues; "
    "least investment; or least investment plus operating cost.",
)
microgrids_option = click.option(
    "--microgrids", type=int, metavar="K", help="Allow only plans with at least K."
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


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Unwind as on Ctrl-C, which removes partial files. Work that can stop in order has its own handlers."""
    names = ("SIGTERM", "SIGHUP", "SIGUSR1", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    in_main_thread = threading.current_thread() is threading.main_thread()
    fatal = [number for number in numbers if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def reporting(run: Callable[..., int | None]) -> Callable[..., None]:
    """Give `run` a `Console` as its first argument, and make its return value or error the exit code."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
    @click.option("--quiet", "-q", is_flag=True, help="Show no progress.")
    @click.option("--log-json", is_flag=True, help="Write progress and errors as JSON lines.")
    @functools.wraps(run)
    def command(as_json: bool, quiet: bool, log_json: bool, **arguments: Any) -> None:
        defer_numpy_subpackages()
        console = Console(as_json=as_json, quiet=quiet, log_json=log_json)
        from mgcompile.case.diagnostics import warnings_to

        # `import` reads back a draft of what it writes, and has its own report.
        importing = click.get_current_context().command.name == "import"
        try:
            with _signals_as_interrupts(), nullcontext() if importing else warnings_to(console.warn):
                sys.exit(run(console, **arguments) or 0)
        except MgcompileError as error:
            failure = error
        except OSError as error:  # such as a full disk under the temporary folder
            failure = OutputError(
                ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
            )
        except KeyboardInterrupt:
            failure = Stopped("interrupted")
        except MemoryError:
            failure = Stopped(
                "out of memory; use fewer states, for example a larger scenarios.min_probability"
            )
        console.error(failure)
        sys.exit(failure.exit_code)

    return command
