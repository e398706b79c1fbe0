"""Writing a report: the page, or the diagram alone, and the tables."""

from __future__ import annotations

import base64
import hashlib
import json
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
from mgcompile.reporting.diagram import Diagram, draw
from mgcompile.reporting.layout import WIDTH
from mgcompile.reporting.markup import render, source
from mgcompile.reporting.operation_charts import operation_section
from mgcompile.reporting.tables import plan_tables
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import View, view_of
from mgcompile.runtime.files import PathLike, write_text
from mgcompile.runtime.stopping import Stop

PLOTTING_SECONDS = 10.0


def write_report(case: Case, result: Result, path: PathLike, stop: Stop | None = None) -> None:
    """One HTML file that needs nothing else, for a result of any status.

    `stop` bounds the dispatches behind the plots against time, which otherwise get `PLOTTING_SECONDS`.
    """
    view = view_of(case, result)
    diagram = draw(view)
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
        loep=loep_charts(view),
        spectrum=spectrum_chart(view, WIDTH // 2),
        operation=operation_section(view, diagram.colours, stop or Stop(PLOTTING_SECONDS)),
        bill=bill,
        total_cost=total_cost(result),
        tables={table.name: table.for_reading() for table in plan_tables(view, bill)},
        geometry=_geometry(view, diagram),
        style=source("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_text(path, page)


def write_diagram(case: Case, result: Result, path: PathLike) -> None:
    write_text(path, draw(view_of(case, result)).svg)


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
    }
    return Markup(json.dumps({key: array.tolist() for key, array in arrays.items()}, separators=(",", ":")))
