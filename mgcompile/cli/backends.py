"""mgcompile backends"""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from mgcompile.cli.console import Console, table
from mgcompile.cli.options import reporting

if TYPE_CHECKING:
    from mgcompile.solvers.registry import BackendInfo


@click.command("backends")
@reporting
def command(console: Console) -> None:
    """Show which solvers are installed and licensed, and what each solves."""
    from mgcompile.solvers.registry import backends

    found = backends()
    console.result({"backends": [info.to_dict() for info in found]}, lambda: _describe(found))


def _describe(found: list[BackendInfo]) -> str:
    rows = [
        (
            info.name,
            info.version or ("yes" if info.installed else "no"),
            "size-limited" if info.size_limit else "yes" if info.licensed else "no",
            ", ".join(info.solves),
        )
        for info in found
    ]
    limits = [f"{info.name} is licensed for {info.size_limit}." for info in found if info.size_limit]
    advice = [f"{info.advice}." for info in found if info.advice]
    shown = table(["Backend", "Installed", "Licensed", "Solves"], rows)
    return "\n".join([shown, "", *limits, *advice]).rstrip()
