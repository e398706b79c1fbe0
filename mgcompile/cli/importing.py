"""`mgcompile import`."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from mgcompile.cli.console import Console, shell_quoted
from mgcompile.cli.options import reporting
from mgcompile.cli.screen import HEIGHT, WIDTH, height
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
@click.option("--profiles", type=click.Path(), help="Time series, in any file that add-profile reads.")
@click.option(
    "--profile-column",
    "profile_columns",
    multiple=True,
    metavar="NAME[=HEADING]",
    help="Take this column of --profiles as the profile NAME. May be repeated.",
)
@click.option("--step-hours", type=float, help="The length of a step in a time series that has no times.")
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
@click.option("--firm", is_flag=True, help="Take solar and wind as firm; leave out storage and load shapes.")
@click.option("--capacitors", is_flag=True, help="Write capacitors as negative loads, not as capacitor_kvar.")
@click.option("--switches-only", is_flag=True, help="Let lines open only where the source has a switch.")
@reporting
def command(console: Console, source: str, output: str, **options: Any) -> None:
    """Turn an OpenDSS, MATPOWER or pandapower feeder into a case."""
    from mgcompile.importers.importing import import_feeder

    imported = import_feeder(source, output, **options)
    warnings = []
    if imported.der_units == imported.following_units:
        forming = "forming " * bool(imported.der_units)
        warnings.append(
            f"the case has no {forming}der unit, so no plan has a microgrid; add some with --units"
        )
    if imported.disagreements:
        warnings.append("the case disagrees with its source's power flow, or could not be compared with it")
    for warning in warnings:
        console.warn(warning)
    room = HEIGHT - len(warnings)
    console.result(imported.to_dict(), lambda: _describe(imported, options["generators"], room))


def _describe(case: Imported, generators: bool, room: int) -> str:
    from mgcompile.case.diagnostics import some
    from mgcompile.importers.importing import OMISSIONS_FILE

    def also(*counts: tuple[float, str]) -> str:
        return "".join(f", {count:,.0f} {what}" for count, what in counts if count)

    head = [
        f"Wrote {case.case}, at {case.base_kv:g} kV, {case.v_min:g} to {case.v_max:g} per unit.",
        f"  buses  {case.buses:,}, with {case.total_kw:,.1f} kW and {case.total_kvar:,.1f} kvar of load"
        + also((case.capacitor_kvar, "kvar of capacitors")),
        f"  lines  {case.lines:,}, of which {case.ties:,} open"
        + also((case.candidates, "candidate"), (case.regulators, "with a tap changer")),
        f"  units  {case.units:,}, of which {case.der_units:,} der"
        + also(
            (case.following_units, "following"),
            (case.stores, "with a store"),
            (case.candidate_units, "candidate"),
        ),
    ]
    powers = "Load, generation" if generators else "Load"
    agreed = [f"{powers}, energised buses and voltage drop agree with {case.checked_against}."]
    if case.steps_checked:
        agreed.append(f"So do the profiles, in the time steps that were compared ({case.steps_checked}).")
    path = shell_quoted(case.case)
    tail = [*([] if case.disagreements else agreed), f"Next: mgcompile solve {path}"]
    room -= height(head + tail)
    differences = _section(f"Disagreements with {case.checked_against}:", case.disagreements, room // 2)
    omissions = [f"{what}: {some(names, 3)}" for what, names in case.not_modelled.items()]
    room -= len(differences)
    omitted = _section(f"Not modelled (in full in {OMISSIONS_FILE}):", omissions, room // 3)
    assumed = _section("Assumed (in full in case.toml):", case.assumptions, room - len(omitted))
    return "\n".join([*head, *assumed, *omitted, *differences, *tail])


def _section(heading: str, sentences: list[str], room: int) -> list[str]:
    """The heading, and as many of the first sentences as fit in `room` lines with it."""
    lines = [heading] if sentences else []
    for shown, sentence in enumerate(sentences):
        bullet = textwrap.wrap(
            sentence, WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
        )
        left = len(sentences) - shown
        if len(lines) + len(bullet) + (left > 1) > room:
            return [*lines, f"  ... {left:,} more, which --json also lists"]
        lines += bullet
    return lines
