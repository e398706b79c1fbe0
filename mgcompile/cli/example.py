"""`mgcompile example`."""

from __future__ import annotations

import click

from mgcompile.cli.console import Console, shell_quoted, table
from mgcompile.cli.options import reporting


@click.command("example")
@click.argument("name", required=False)
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path())
@reporting
def command(console: Console, name: str | None, folder: str | None) -> None:
    """Copy a bundled case into DIR, or list them.

    DIR is NAME unless given. Your own files are never replaced.
    """
    from mgcompile.case.examples import example, examples

    if name is None:
        known = examples()
        console.result({"examples": known}, lambda: table(["example", "what it is"], known.items()))
        return
    path = str(example(name, folder or name))
    console.result(
        {"name": name, "folder": path},
        lambda: f"Copied {name} to {path}. Next: mgcompile solve {shell_quoted(path)}",
    )
