"""The charts of dispatch, stores and load served against time."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import cycle

import numpy as np
from markupsafe import Markup

from mgcompile.arrays import Floats, Ints
from mgcompile.dispatch.islands import Subnetwork
from mgcompile.reporting.axes import BOTTOM, TOP, Axis, hour_axis, value_axis
from mgcompile.reporting.layout import WIDTH
from mgcompile.reporting.markup import counted, number, render, shortened
from mgcompile.reporting.operation import (
    PROTECTED,
    UNPROTECTED,
    Operation,
    Run,
    Service,
    operate,
    total_service,
)
from mgcompile.reporting.view import Technology, View
from mgcompile.reporting.windows import EVENTS, TABLE_WINDOWS, has_windows, lost_grid, peak_growth
from mgcompile.runtime.stopping import Stop, stop_on_signals

HALF, GAP = WIDTH // 2, 16
POWER_HEIGHT, SHARE_HEIGHT = 170, 80
MOST_NAMED_OUT = 4
DASHES = ("none", "6 3", "2 2", "9 2 2 2")  # for microgrids that share a colour
# From the bottom of the stack up. A kind with more units than shades is drawn as one band.
SHADES = {
    Technology.GRID: ("#8a8f98", "#b9bec6"),
    Technology.GENERATOR: ("#332288", "#7a6fc0", "#b3abe0", "#55449f", "#d5d0ef"),
    Technology.TANK: ("#0072b2", "#56b4e9", "#004a75", "#a3d5f3", "#2f93cf"),
    Technology.VARIABLE: ("#f0c419", "#f8e49a", "#c99700", "#f4d45c", "#9c7500"),
    Technology.BATTERY: ("#009e73", "#7fd4b9", "#00614a", "#3fbd97", "#b9e8d9"),
}


@dataclass(frozen=True)
class Trace:
    name: str
    colour: str
    path: str
    dashes: str = "none"


def operation_section(view: View, colours: list[str], stop: Stop) -> Markup:
    """Empty for a case without time. Whatever goes wrong here, the rest of the page is worth having."""
    if not (view.result.has_plan and has_windows(view.case)):
        return Markup()
    try:
        with stop_on_signals(stop):
            return _section(view, colours, operate(view, stop))
    except Exception as failure:
        return _section(view, colours, Operation(notes=[f"The plots are missing: {failure!r}."]))


def _section(view: View, colours: list[str], found: Operation) -> Markup:
    case, width = view.case, HALF if len(found.hardest) > 1 else WIDTH
    panels = [
        {"island": k, "name": view.island_names[k], "colour": colours[k]}
        | _panel(view, found.parts[k], run, found.service.get(k), width)
        for k, run in found.hardest.items()
    ]
    overviews = [_overview(view, colours, found, kind) for kind in (PROTECTED, UNPROTECTED)]
    return render(
        "operation.html",
        case=case,
        panels=panels,
        overviews=list(filter(None, overviews)),
        any_protected=view.protected.any(),
        any_unprotected=view.unprotected.any(),
        notes=found.notes,
        events=EVENTS,
        table_windows=TABLE_WINDOWS,
        grown=peak_growth(case) > 1,
        width=width,
        bottom=BOTTOM,
    )


def _overview(view: View, colours: list[str], found: Operation, kind: int) -> dict[str, object] | None:
    """The mean share served of one kind of load, or None if no island with a mean has any."""
    loaded = {k: service for k, service in sorted(found.service.items()) if service.load_kw[kind].any()}
    shown = {k: service for k, service in loaded.items() if view.is_microgrid[k]}
    buses = view.protected if kind == PROTECTED else view.unprotected
    whole = found.service.keys() >= set(view.island[buses].tolist())
    total = total_service(list(loaded.values())) if whole and loaded else None
    drawn = [*shown.values(), total] if total else list(shown.values())
    if not drawn:
        return None
    x = hour_axis("Hours since the grid was lost", drawn[0].edges[-1], WIDTH)
    secondary = kind == UNPROTECTED and view.protected.any()
    lowest = min(service.share[kind].min() for service in drawn)
    y = _share_axis("Load served, %", 120 if secondary else 200, TOP, lowest)
    traces: list[Trace] = []
    for k, service in shown.items():
        dashes = DASHES[sum(trace.colour == colours[k] for trace in traces) % len(DASHES)]
        path = _steps(x, y, service.edges, 100 * service.share[kind])
        traces.append(Trace(view.island_names[k], colours[k], path, dashes))
    whole_path = total and _steps(x, y, total.edges, 100 * total.share[kind])
    return {"x": x, "y": y, "traces": traces, "total": whole_path, "width": WIDTH, "secondary": secondary}


def _panel(view: View, part: Subnetwork, run: Run, service: Service | None, width: int) -> dict[str, object]:
    island, edges = part.case, run.edges
    units, title = island.units, "Hours since the grid was lost" if island.islanding else "Hours"
    x = hour_axis(title, max(edges[-1], service.edges[-1] if service else 0), width)
    # Under [islanding] the grid is out throughout, and needs no key.
    shown = ~lost_grid(island)[len(island.lines) :]
    bands = _bands(np.where(shown, view.technologies[part.units], ""), units.names)
    net = np.array([run.net_kw[:, members].sum(axis=1) for _, _, members in bands])
    given, taken = (np.cumsum(np.r_[0 * net[:1], side], axis=0) for side in (net.clip(0), net.clip(None, 0)))
    power = value_axis("kW", taken.min(), (given[-1] + run.shed_kw.sum(axis=0)).max(), POWER_HEIGHT)

    def area(low: Floats, high: Floats) -> str:
        if np.abs(power(high) - power(low)).max() < 0.05:
            return ""
        return f"{_steps(x, power, edges, high)}L{_steps(x, power, edges[::-1], low[::-1])[1:]}Z"

    def share_served(service: Service, kind: int) -> str:
        return _steps(x, served, service.edges, 100 * service.share[kind])

    stored = _share_axis("Stored, %", SHARE_HEIGHT, power.start + GAP)
    levels = []
    for name, colour, members in bands:
        if capacity := units.energy_kwh[members].sum():
            share = 100 * run.level_kwh[:, members].sum(axis=1) / capacity
            levels.append(Trace(f"{name}, {number(capacity)} kWh", colour, _line(x(edges), stored(share))))
    served = _share_axis("Served, %", SHARE_HEIGHT, (stored if levels else power).start + GAP)
    own = Service(edges, run.load_kw, run.load_kw - run.shed_kw)
    protected, unprotected = (bool(kw.any()) for kw in run.load_kw)
    foremost = PROTECTED if protected else UNPROTECTED
    y_axes = [power, stored] if levels else [power]
    shows_service = bool(island.islanding or (protected and unprotected))
    if shows_service:
        y_axes.append(served)
    short = given[-1] + run.shed_kw[PROTECTED]
    return {
        "summary": _summary(view, part, run),
        "x": x,
        "power": power,
        "stored": stored,
        "served": served,
        "y_axes": y_axes,
        "bands": [
            Trace(name, colour, area(given[k], given[k + 1]) + area(taken[k], taken[k + 1]))
            for k, (name, colour, _) in enumerate(bands)
        ],
        "shed": area(given[-1], short),
        "left_out": area(short, short + run.shed_kw[UNPROTECTED]),
        "protected": protected,
        "protected_load": protected and _steps(x, power, edges, run.load_kw[PROTECTED]),
        "all_load": unprotected and _steps(x, power, edges, run.load_kw.sum(axis=0)),
        "levels": levels,
        "protected_service": shows_service and protected and share_served(own, PROTECTED),
        "other_service": shows_service and unprotected and share_served(own, UNPROTECTED),
        "mean_service": service and share_served(service, foremost),
    }


def _bands(technologies: np.ndarray, names: tuple[str, ...]) -> list[tuple[str, str, list[int]]]:
    bands = []
    for technology, shades in SHADES.items():
        members = np.flatnonzero(technologies == technology).tolist()
        if len(members) > len(shades):
            bands.append((f"{technology}: {counted(len(members), 'unit')}", shades[0], members))
        else:
            bands += [(shortened(names[unit]), shade, [unit]) for unit, shade in zip(members, cycle(shades))]
    return bands


def _summary(view: View, part: Subnetwork, run: Run) -> str:
    island, window = part.case, run.window
    names = np.array([*island.lines.names, *island.units.names], dtype=object)
    out = names[window.out.any(axis=0) & ~lost_grid(island)].tolist()
    more = f" and {len(out) - MOST_NAMED_OUT} more" * (len(out) > MOST_NAMED_OUT)
    outage = f"{', '.join(out[:MOST_NAMED_OUT])}{more}" or ("nothing else" if island.islanding else "nothing")
    opening = f"{window.label[0].upper()}{window.label[1:]}, with {outage} out:"
    protected, unprotected = (bool(kw.any()) for kw in run.load_kw)
    if not protected:
        return f"{opening} {_outcome(run, UNPROTECTED, '')}. No load here is protected."
    sentences = [
        f"{opening} {_outcome(run, PROTECTED, ' of protected load' if view.unprotected.any() else '')}."
    ]
    if not run.keeps_limits:
        sentences.append(
            "This window alone cannot keep every limit; a limit bounds the mean over all windows."
        )
    elif len(_short_steps(run, PROTECTED)):
        sentences.append("Every bus keeps its limit even within this window.")
    if unprotected:
        share = 100 * (1 - run.shed_kwh[UNPROTECTED] / run.load_kwh[UNPROTECTED])
        demand = number(run.load_kwh[UNPROTECTED])
        sentences.append(f"The unprotected buses get {_percent(share)} of their {demand} kWh.")
    return " ".join(sentences)


def _short_steps(run: Run, kind: int) -> Ints:
    return np.flatnonzero(run.shed_kw[kind] > 1e-6 * run.load_kw[kind].max())


def _outcome(run: Run, kind: int, which: str) -> str:
    demand, short = f"{number(run.load_kwh[kind])} kWh{which}", _short_steps(run, kind)
    if not len(short):
        return f"all {demand} are served"
    when = f"first after {number(run.edges[short[0]])} h" if short[0] else "from the start"
    return f"{_percent(100 * run.shed_kwh[kind] / run.load_kwh[kind])} of {demand} is shed, {when}"


def _percent(value: float) -> str:
    """Rounding first keeps a solver's noise from showing as a tiny share."""
    return f"{abs(round(value, 7)):.3g}%"


def _share_axis(title: str, height: float, top: float, lowest: float = 0.0) -> Axis:
    """Up to 100%, from 0 or from a round figure under the lowest share."""
    span = next(span for span in (5, 10, 20, 50, 100) if span == 100 or 100 * lowest >= 100 - span)
    return Axis(title, 100 - span, 100, span / (5 if height > 100 else 2), top + height, top)


def _line(x: Floats, y: Floats) -> str:
    return "M" + "L".join(f"{across:.1f} {up:.1f}" for across, up in zip(x.tolist(), y.tolist(), strict=True))


def _steps(x: Axis, y: Axis, edges: Floats, values: Floats) -> str:
    """Each value is held from one edge to the next."""
    moves = zip(y(values).tolist(), x(edges[1:]).tolist(), strict=True)
    return f"M{x(edges[0]):.1f} {y(values[0]):.1f}" + "".join(
        f"V{up:.1f}H{across:.1f}" for up, across in moves
    )
