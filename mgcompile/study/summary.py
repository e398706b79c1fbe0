"""All the tasks of a study, as one table and one plot."""

from __future__ import annotations

import io
import json
import math
import warnings
from pathlib import Path
from typing import Any

from mgcompile.case.csv_writer import write_csv
from mgcompile.errors import BackendUnavailable
from mgcompile.runtime.files import write_text
from mgcompile.study.commands import COMMANDS
from mgcompile.study.naming import TASKS
from mgcompile.study.reader import Study
from mgcompile.study.status import RUN_COLUMNS, TaskStatus

TABLE, PLOT = "results.csv", "results.svg"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito's
MARKERS = "os^Dv"
MOST_IN_LEGEND = 12
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "mgcompile", "text.parse_math": False, "text.usetex": False}


def write_table(study: Study, statuses: list[TaskStatus]) -> Path:
    columns = (*COMMANDS[study.command].columns, *RUN_COLUMNS)
    rows = [
        [
            status.task,
            status.case,
            *(value if _is_number(value) else label(value) for value in status.values.values()),
            status.state,
            *map(status.figures.get, columns),
            f"{TASKS}/{status.name}",
            status.error,
            status.draws,
            "yes" if status.earlier_reading else None,
        ]
        for status in statuses
    ]
    path = study.folder / TABLE
    last = ("folder", "error", "draws", "earlier_reading")
    write_csv(path, ["task", "case", *study.grid, "state", *columns, *last], rows)
    return path


def write_plot(study: Study, statuses: list[TaskStatus]) -> Path:
    """Each figure against the swept value, with a line for each combination of everything else."""
    try:
        import matplotlib
        from matplotlib.figure import Figure
    except ImportError as error:
        raise BackendUnavailable('the plot needs matplotlib: pip install ".[hpc]" in the checkout') from error
    plotted = COMMANDS[study.command].plotted
    stream = io.StringIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the viewer's fonts draw the text
        figure = Figure(figsize=(7, 1 + 1.9 * len(plotted)), layout="constrained")
        _draw(figure, study, statuses)
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    path = study.folder / PLOT
    write_text(path, stream.getvalue())
    return path


def label(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _draw(figure: Any, study: Study, statuses: list[TaskStatus]) -> None:
    plotted = COMMANDS[study.command].plotted
    axes = {**study.grid, "case": study.cases}
    varied = [key for key, values in axes.items() if len(values) > 1]
    across = study.plot or next(iter(varied or axes))
    numeric = all(map(_is_number, axes[across]))
    series: dict[str, list[tuple[float, dict[str, Any]]]] = {}
    for status in statuses:
        point = {**status.values, "case": status.case}
        others = [f"{key} = {label(point[key])}" for key in varied if key != across]
        if status.draws == "by row":
            others.append("drawn by row")
        if status.earlier_reading:
            others.append("earlier reading")
        name = ", ".join(others)
        x = point[across] if numeric else axes[across].index(point[across])
        series.setdefault(name, []).append((x, status.figures if status.state == "done" else {}))
    panels = figure.subplots(len(plotted), sharex=True)
    for panel, (column, title) in zip(panels, plotted.items(), strict=True):
        legend = _draw_panel(panel, series, column, joined=numeric)
        panel.set_ylabel(title)
    panels[-1].set_xlabel(across)
    if not numeric:
        panels[-1].set_xticks(range(len(axes[across])), list(map(label, axes[across])))
    if 0 < len(legend) <= MOST_IN_LEGEND:
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=2, frameon=False)


def _draw_panel(
    panel: Any, series: dict[str, list[tuple[float, dict[str, Any]]]], column: str, *, joined: bool
) -> dict[str, Any]:
    """Return the legend's entries."""
    from matplotlib.ticker import MaxNLocator

    legend: dict[str, Any] = {}
    whole = True
    for number, (name, points) in enumerate(series.items()):
        points = sorted(points, key=lambda point: point[0])
        heights = [math.nan if figures.get(column) is None else figures[column] for _, figures in points]
        whole &= all(isinstance(height, int) or math.isnan(height) for height in heights)
        colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
        (line,) = panel.plot([x for x, _ in points], heights, marker + "-" * joined, color=colour)
        legend |= {name: line} if name else {}
        if infeasible := [x for x, figures in points if figures.get("status") == "infeasible"]:
            floor = {"transform": panel.get_xaxis_transform(), "clip_on": False}
            (legend["infeasible"],) = panel.plot(
                infeasible, [0] * len(infeasible), "x", color=colour, **floor
            )
    panel.yaxis.set_major_locator(MaxNLocator(5, integer=whole, min_n_ticks=1))
    panel.yaxis.set_major_formatter("{x:,.10g}")
    panel.update_datalim([(0, 0)], updatex=False)
    panel.autoscale_view()
    panel.grid(alpha=0.3)
    return legend


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
