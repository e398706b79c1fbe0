"""The LOEP and spectrum charts. Both plot values that span decades and may be exactly zero."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from mgcompile.arrays import Floats
from mgcompile.case.model import Status
from mgcompile.plan import topology
from mgcompile.reporting.geometry import Points
from mgcompile.reporting.layout import WIDTH
from mgcompile.reporting.markup import dots, path, render, shortened, text_width
from mgcompile.reporting.view import View
from mgcompile.runtime.stopping import Stop

LEFT, RIGHT, TOP = 74, 16, 14
MOST_NAMED_BUSES = 90
MOST_UNPROTECTED = 10  # beside protected buses, which more would crowd
MOST_EIGENVALUES = 100
MOST_DECADES = 8


@dataclass(frozen=True)
class Plot:
    """`count` columns against a log axis from 10**low to 10**high, with a row for zero below it."""

    count: int
    low: int
    high: int
    clipped: bool  # the zero row also holds values under 10**low
    width: int
    height: int = 300

    @classmethod
    def around(cls, count: int, values: Floats, width: int = WIDTH) -> Plot:
        positive = np.log10(values[values > 0]) if (values > 0).any() else np.zeros(1)
        low = math.floor(positive.min())
        high = max(math.ceil(positive.max() - 1e-9), low + 1)
        return cls(count, max(low, high - MOST_DECADES), high, low < high - MOST_DECADES, width)

    @property
    def step(self) -> float:
        return (self.width - LEFT - RIGHT) / self.count

    @property
    def columns(self) -> Floats:
        return LEFT + self.step * (np.arange(self.count) + 0.5)

    def y(self, values: Floats) -> Floats:
        share = (np.log10(np.maximum(values, 1e-300)) - self.low) / (self.high - self.low)
        return np.where(share < 0, self.height - 10, TOP + (1 - share) * (self.height - 36 - TOP))

    def points(self, values: Floats) -> Points:
        return self.columns + 1j * self.y(values)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        decades = 10.0 ** np.arange(self.low, self.high + 1)
        names = [f"{value:g}".replace("e-0", "e-") for value in decades]
        heights = self.y(np.r_[0, decades * (1 + 1e-12)]).tolist()
        return list(zip(heights, [f"< {names[0]}" if self.clipped else "0", *names], strict=True))


def loep_charts(view: View) -> dict[str, Markup | int]:
    """The protected buses nearest their limits by name, and after them the others that lose the most.

    If that leaves out some protected buses, a second chart has the ratio of LOEP to limit for them all.
    """
    buses, planned = view.case.buses, view.result.loep
    known = view.checks or planned
    shown = np.array([bus for bus in np.flatnonzero(buses.p_kw > 0) if buses.names[bus] in known], dtype=int)
    if not len(shown):
        return {}
    names, protected = [buses.names[bus] for bus in shown], view.protected[shown]
    on_states = np.array([planned.get(name, np.nan) for name in names])
    checks = [view.checks[name] for name in names] if view.checks else []
    loep, low, high = np.array([(c.loep, c.low, c.high) for c in checks]).T if checks else [on_states] * 3
    scale = 1 / np.maximum(buses.loep_max[shown], 1e-300)
    ranked = np.argsort(-loep * scale, kind="stable")
    order, others = ranked[protected[ranked]], ranked[~protected[ranked]]

    worst = np.r_[order, others[:MOST_UNPROTECTED] if len(order) else others][:MOST_NAMED_BUSES]
    limit = np.where(protected, buses.loep_max[shown], np.nan)
    plot = Plot.around(len(worst), np.c_[limit, loep, low, high, on_states][worst])
    labels = [shortened(names[bus]) for bus in worst]
    longest = max(text_width(label, 11) for label in labels)
    upright = longest < plot.step - 2
    heights = {"limit": limit, "loep": loep, "low": low, "high": high, "on_states": on_states}
    y = {key: plot.y(values[worst]).tolist() for key, values in heights.items()}
    marks = [checks[bus].verdict if protected[bus] else "unprotected" for bus in worst] if checks else []
    columns = [
        {"bus": shown[bus], "label": labels[k], "verdict": marks[k] if marks else None}
        | {key: None if math.isnan(values[k]) else values[k] for key, values in y.items()}
        for k, bus in enumerate(worst)
    ]
    named = render(
        "loep.svg", plot=plot, columns=columns, upright=upright, below=18 if upright else longest + 12
    )
    charts: dict[str, Markup | int] = {
        "named": named,
        "protected": len(order),
        "protected_shown": int(protected[worst].sum()),
        "others": len(others),
        "others_shown": int((~protected[worst]).sum()),
    }
    if len(order) > MOST_NAMED_BUSES:
        ratios = [(values * scale)[order] for values in (loep, low, high)]
        plot = Plot.around(len(order), np.concatenate([[1], *ratios]))
        middle, bottom, top = map(plot.points, ratios)
        failing = view.failing[shown][order]
        charts["all"] = render(
            "ratios.svg",
            plot=plot,
            limit=plot.y(np.ones(1))[0],
            intervals=path(bottom, top),
            failing=dots(middle[failing]),
            others=dots(middle[~failing]),
        )
    return charts


def spectrum_chart(view: View, width: int, stop: Stop) -> Markup:
    """The Laplacian's smallest eigenvalues: past the last zero and the last that (2) weighs.

    It is empty if the stop comes first.
    """
    if stop.due:
        return Markup()
    case = view.case
    count = max(len(view.island_names), int(case.units.makes_microgrid.sum())) + 5
    count = min(max(count, 20), MOST_EIGENVALUES, len(case.buses))
    before = topology.smallest_eigenvalues(case, case.lines.status == Status.CLOSED, count)
    if stop.due:
        return Markup()
    after = topology.smallest_eigenvalues(case, view.closed, count) if view.result.has_plan else None
    plot = Plot.around(count, before if after is None else np.r_[before, after], width)
    series = [
        {"name": name, "values": values.tolist(), "points": plot.points(values).tolist()}
        for name, values in (("before", before), ("after", after))
        if values is not None
    ]
    return render(
        "spectrum.svg", plot=plot, series=series, every=1 if count <= 20 else 5 if count <= 60 else 10
    )
