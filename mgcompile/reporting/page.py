"""Writing a report: the page, or the diagram alone, and the tables."""

from __future__ import annotations

import base64
import hashlib
import json
import math
from pathlib import Path

import numpy as np
from markupsafe import Markup

from mgcompile._version import __version__
from mgcompile.case.csv_writer import write_csv
from mgcompile.case.model import Case
from mgcompile.plan.results import Result
from mgcompile.reporting.bill import items
from mgcompile.reporting.charts import loep_charts, spectrum_chart
from mgcompile.reporting.claims import total_cost
from mgcompile.reporting.colours import NO_MICROGRID
from mgcompile.reporting.diagram import Diagram, draw
from mgcompile.reporting.layout import WIDTH
from mgcompile.reporting.markup import render, source
from mgcompile.reporting.operation_charts import operation_section
from mgcompile.reporting.tables import page_tables, plan_tables
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import View, view_of
from mgcompile.runtime.files import PathLike, write_text
from mgcompile.runtime.stopping import Stop

PLOTTING_SECONDS = 10.0
ALWAYS_DRAWN = 150  # buses and units; so few are drawn in under a tenth of a second


def write_report(case: Case, result: Result, path: PathLike, stop: Stop | None = None) -> None:
    """One HTML file that needs nothing else, for a result of any status.

    The diagram, the spectrum and the plots against time are made in that order, as far as `stop` allows,
    and the page says what is missing. Without a deadline, the plots get `PLOTTING_SECONDS`.
    """
    stop = stop or Stop()
    small = len(case.buses) + len(case.units) <= ALWAYS_DRAWN
    view = view_of(case, result)
    diagram = draw(view, stop) if small or not stop.due else None
    colours = diagram.colours if diagram else [NO_MICROGRID] * len(view.island_names)
    spectrum = spectrum_chart(view, WIDTH // 2, Stop() if small else stop)
    plotting = stop if math.isfinite(stop.remaining) else stop.within(PLOTTING_SECONDS)
    operation = operation_section(view, colours, plotting)
    bill = items(view)
    script = source("report.js")
    page = render(
        "page.html",
        case=case,
        result=result,
        states=view.states,
        version=__version__,
        banner=banner(view),
        diagram=diagram,
        colours=colours,
        loep=loep_charts(view),
        spectrum=spectrum,
        operation=operation,
        bill=bill,
        total_cost=total_cost(result),
        tables=page_tables(view, bill, whole=diagram is not None),
        geometry=diagram and _geometry(view, diagram),
        style=source("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_text(path, page)


def write_diagram(case: Case, result: Result, path: PathLike, stop: Stop | None = None) -> None:
    """The diagram alone, as SVG. It is always complete, but rougher once `stop` is due."""
    write_text(path, draw(view_of(case, result), stop or Stop()).svg)


def write_tables(case: Case, result: Result, folder: PathLike) -> list[Path]:
    view, written = view_of(case, result), []
    for table in plan_tables(view, items(view)):
        if table.name == "bill" and case.format == 1:
            continue  # only lines cost anything, and their table has them
        # The prefix keeps a case's own buses.csv safe if `folder` is the case folder.
        written.append(Path(folder, f"plan-{table.name}.csv"))
        write_csv(written[-1], [column.key for column in table.columns], table.rows())
    return written


def _geometry(view: View, diagram: Diagram) -> Markup:
    """What the script needs to find the element under the pointer. Numbers only: names stay in the tables."""
    lines, layout = view.case.lines, diagram.layout
    arrays = {
        "buses": np.c_[layout.buses.real, layout.buses.imag].round(2),
        "via": np.c_[layout.via.real, layout.via.imag].round(2),
        "ends": np.c_[lines.from_bus, lines.to_bus],
        "unitBus": view.case.units.bus,
        "island": view.island,
        "busOrder": view.protected_first,
    }
    return Markup(json.dumps({key: array.tolist() for key, array in arrays.items()}, separators=(",", ":")))
