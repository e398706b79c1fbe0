"""`mgcompile import`."""

from __future__ import annotations

import shlex
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import reporting
from mgcompile.importers import defaults

if TYPE_CHECKING:
    from mgcompile.importers.importing import Imported


def _outages(kind: str, default: tuple[float, float], what: str) -> Callable[[Any], Any]:
    text = f"Failures a year and repair hours of {what}, where the source has none."
    return click.option(
        f"--{kind}-outages", type=(float, float), default=default, metavar="RATE HOURS", help=text
    )


@click.command("import")
@click.argument("source", metavar="FILE", type=click.Path())
@click.option("--output", "-o", required=True, type=click.Path(), help="The case folder to write.")
@click.option("--force", is_flag=True, help="Replace a case that is already there.")
@click.option(
    "--format", type=click.Choice(["opendss", "matpower", "pandapower"]), help="Default: by suffix."
)
@click.option("--units", type=click.Path(), help="A table of units to add: unit, bus, segments_kw, ...")
@click.option("--candidates", type=click.Path(), help="A table of lines that may be built.")
@click.option("--coordinates", type=click.Path(), help="A file of bus, x, y.")
@click.option(
    "--loep", type=float, default=defaults.LOEP, help="The share of its energy that a load may lose."
)
@click.option("--budget", type=float, help="Default: the cost of all candidates.")
@_outages("line", defaults.LINE_OUTAGES, "a km of line")
@_outages("transformer", defaults.TRANSFORMER_OUTAGES, "a transformer")
@_outages("der", defaults.DER_OUTAGES, "a der unit")
@_outages("grid", defaults.GRID_OUTAGES, "a grid connection")
@click.option(
    "--voltage",
    type=(float, float),
    metavar="MIN MAX",
    help="Per unit. Default: the source's, or 0.95 1.05, widened if the feeder needs it.",
)
@click.option("--rating-kva", type=float, help="For lines with no rating. Default: twice the whole load.")
@click.option("--keep-ratings", is_flag=True, help="Keep ratings that the feeder already exceeds.")
@click.option("--base-kv", type=float, help="Default: the commonest medium voltage.")
@click.option("--generators/--no-generators", default=True, help="Take the feeder's generators as der units.")
@click.option("--capacitors", is_flag=True, help="Keep shunt capacitors, as negative reactive loads.")
@click.option("--switches-only", is_flag=True, help="Let lines open only where the source has a switch.")
@reporting
def command(console: Console, source: str, output: str, **options: Any) -> None:
    """Turn an OpenDSS, MATPOWER or pandapower feeder into a case."""
    from mgcompile.importers.importing import import_feeder

    imported = import_feeder(source, output, **options)
    if not imported.der_units:
        console.warn("the case has no der unit, so no plan has a microgrid; add some with --units")
    if imported.disagreements:
        console.warn("the case disagrees with its source's power flow, or could not be compared with it")
    console.result(imported.to_dict(), lambda: _describe(imported, options["generators"]))


def _describe(case: Imported, generators: bool) -> str:
    from mgcompile.case.findings import some
    from mgcompile.importers.importing import OMISSIONS_FILE

    lines = [
        f"Wrote {case.case}, at {case.base_kv:g} kV.",
        f"  buses  {case.buses:,}, with {case.total_kw:,.1f} kW and {case.total_kvar:,.1f} kvar of load",
        f"  lines  {case.lines:,}, of which {case.ties:,} open and {case.candidates:,} candidate",
        f"  units  {case.units:,}, of which {case.der_units:,} der",
        "Assumed (recorded in case.toml):",
        *map(_bullet, case.assumptions),
    ]
    if case.not_modelled:
        lines.append(f"Not modelled (in full in {OMISSIONS_FILE}):")
        lines += [_bullet(f"{what}: {some(names)}") for what, names in case.not_modelled.items()]
    if case.disagreements:
        lines += [f"Disagreements with {case.checked_against}:", *map(_bullet, case.disagreements)]
    else:
        powers = "Load, generation" if generators else "Load"
        lines.append(f"{powers}, energised buses and voltage drop agree with {case.checked_against}.")
    return "\n".join([*lines, f"Next: mgcompile solve {shlex.quote(case.case)}"])


def _bullet(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
