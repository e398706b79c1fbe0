"""mgcompile sweep"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from mgcompile.cli.console import Console, table
from mgcompile.cli.options import reporting
from mgcompile.errors import Stopped
from mgcompile.runtime import processes

if TYPE_CHECKING:
    from mgcompile.study.sweeping import Sweep

SHOWN_COLUMNS = 5


@click.command("sweep")
@click.argument("study", type=click.Path())
@click.option("--on", type=click.Choice(["local", "slurm"]), default="local", help="Where the tasks run.")
@click.option("--out", type=click.Path(), help="The folder for results, instead of the study's own.")
@click.option("--jobs", "-j", type=click.IntRange(1), help="Local processes at once.  [default: one per CPU]")
@click.option("--task", metavar="K", help="Run only this task, by number (from 1) or name.")
@click.option("--status", is_flag=True, help="Run nothing: show the tasks, and gather the table and plot.")
@click.option("--dry-run", is_flag=True, help="Run nothing: print the Slurm job script.")
@click.option("--stop-with-parent", is_flag=True, help="Stop as on SIGTERM when standard input closes.")
@reporting
def command(console: Console, study: str, stop_with_parent: bool, **options: Any) -> int:
    """Run a grid of variants, here or on Slurm; a second run does what is left."""
    if stop_with_parent:
        processes.stop_with_parent()
    from mgcompile.study.status import TO_DO
    from mgcompile.study.sweeping import sweep

    with nullcontext() if options["task"] else _temporary_font_cache():
        swept = sweep(study, **options, progress=console.progress)
    for note in swept.notes:
        console.warn(note)
    if options["dry_run"]:
        console.result(
            swept.to_dict(), lambda: "\n".join(swept.scripts).rstrip() or "# No task is left to run."
        )
        return 0
    console.result(swept.to_dict(), lambda: _describe(swept))
    unfinished = any(status.state in TO_DO for status in swept.tasks)
    return Stopped.exit_code if unfinished and not (options["status"] or swept.jobs) else 0


@contextmanager
def _temporary_font_cache() -> Iterator[None]:
    """Matplotlib would write its cache to the home folder."""
    with ExitStack() as cleanup:
        if "MPLCONFIGDIR" not in os.environ:
            with suppress(OSError):  # a full disk is better told by the file that it stops
                os.environ["MPLCONFIGDIR"] = cleanup.enter_context(TemporaryDirectory(prefix="mgcompile-"))
                cleanup.callback(os.environ.pop, "MPLCONFIGDIR")
        yield


def _describe(swept: Sweep) -> str:
    from mgcompile.study.commands import COMMANDS
    from mgcompile.study.summary import label

    columns = [*COMMANDS[swept.command].columns[:SHOWN_COLUMNS], "seconds"]
    rows = [
        [
            str(status.task),
            status.case,
            *map(label, status.values.values()),
            status.state,
            *(_figure(status.figures.get(column)) for column in columns),
        ]
        for status in swept.tasks
    ]
    keys = list(swept.tasks[0].values)
    align = "rl" + "r" * len(keys) + "l" + "r" * len(columns)
    counts = Counter(status.state for status in swept.tasks)
    lines = [table(["task", "case", *keys, "state", *columns], rows, align), ""]
    lines += [f"Task {status.task} failed: {status.error}" for status in swept.tasks if status.error]
    lines.append(", ".join(f"{count} {state}" for state, count in counts.items()) + ".")
    if swept.jobs:
        lines.append(
            f"Submitted {len(swept.started)} as Slurm job {', '.join(swept.jobs)}; follow with --status."
        )
    lines += [f"{kind.capitalize()}: {path}" for kind, path in swept.files.items()]
    return "\n".join(lines)


def _figure(value: Any) -> str:
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return value or ""
