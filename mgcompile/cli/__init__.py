"""The command line. It only parses and prints; each command imports its work when it runs."""

from __future__ import annotations

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from mgcompile._version import __version__
from mgcompile.runtime.resources import limit_library_threads

# Command name to the module that defines it as `command`.
COMMANDS = {
    "solve": "solve",
    "front": "front",
    "verify": "verify",
    "evaluate": "evaluate",
    "validate": "validate",
    "report": "report",
    "export-plan": "export_plan",
    "compile": "compile",
    "decode": "decode",
    "check": "check",
    "import": "importing",
    "add-profile": "add_profile",
    "example": "example",
    "sweep": "sweep",
    "backends": "backends",
}


@contextmanager
def _printing_help() -> Iterator[None]:
    """click would exit with 1, which here means "infeasible", or show a traceback."""
    try:
        yield
    except OSError as error:
        from mgcompile.cli.console import discard

        discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            sys.exit(0)
        click.echo(f"error: cannot write to standard output: {error.strerror}", err=True)
        sys.exit(2)


class Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _printing_help():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _printing_help():
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = COMMANDS.get(cmd_name)
        return import_module(f"{__name__}.{module}").command if module else None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="mgcompile")
def main() -> None:
    """Split a distribution network into autonomous microgrids."""
    limit_library_threads()
    gc.set_threshold(50_000)  # imports and the search's caches would set off hundreds of collections
    atexit.register(gc.freeze)  # skips the collection at exit
