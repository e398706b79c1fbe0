"""`mgcompile compile`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, microgrids_option, objective_option, reporting, set_option

if TYPE_CHECKING:
    from mgcompile.export.writing import Compiled


@click.command("compile")
@case_argument
@click.option(
    "--output", "-o", required=True, type=click.Path(), help="An .mps, .cbf, .mps.gz, .cbf.gz or .npz file."
)
@click.option(
    "--form",
    type=click.Choice(["dual", "primal", "lower", "validation", "bilevel"]),
    help="The problem to write: dual by default, primal with --lean. The primal needs no big M.",
)
@click.option("--tighten", is_flag=True, help="Add rows that hold for every plan and make the file solvable.")
@click.option(
    "--lean", is_flag=True, help="Tighten, and keep only a few states: a relaxation that decode checks."
)
@objective_option
@microgrids_option
@click.option(
    "--plan",
    type=click.Path(),
    help="The plan of the lower and validation forms; for the others, the source of a start file and of M.",
)
@click.option("--big-m", type=float, help="The dual form's bound on multipliers, in money per kWh.")
@click.option("--indicators", is_flag=True, help="Write the dual form with indicator constraints and no M.")
@click.option("--names", is_flag=True, help="Write readable row and column names.")
@set_option
@reporting
def command(console: Console, case: str, output: str, overrides: tuple[str, ...], **options: Any) -> None:
    """Write a case as a file for other solvers."""
    from mgcompile.case.reader import load_case
    from mgcompile.commands.compile import compile

    compiled = compile(load_case(case, overrides), output, progress=console.progress, **options)
    console.result(compiled.to_dict(), lambda: _describe(compiled))


def _describe(compiled: Compiled) -> str:
    unlisted = compiled.unlisted_probability
    return "\n".join(
        [
            f"{compiled.form} form, objective {compiled.objective}: {compiled.rows:,} rows, "
            f"{compiled.columns:,} columns, {compiled.nonzeros:,} nonzeros",
            f"{compiled.states:,} state{'s' * (compiled.states != 1)}"
            + (f"; unlisted outages have probability {unlisted:.2g}" if unlisted else ""),
            *(f"wrote {path}" for path in compiled.files.values()),
            *(f"note: {note}" for note in compiled.notes),
        ]
    )
