"""The one-line diagram, as SVG that stands alone or goes into the page."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from mgcompile.arrays import Bools, Floats
from mgcompile.reporting.colours import NO_MICROGRID, island_colours
from mgcompile.reporting.geometry import spacing
from mgcompile.reporting.labels import BUS_WEIGHT, LINE_WEIGHT, Occupancy
from mgcompile.reporting.layout import WIDTH, Layout, lay_out
from mgcompile.reporting.markup import counted, dots, path, render, shortened, text_width
from mgcompile.reporting.view import Role, Technology, View
from mgcompile.runtime.stopping import Stop

MOST_BUS_LABELS, MOST_UNIT_LABELS, MOST_LINE_LABELS = 400, 60, 30
MOST_SINGLED_OUT = 60  # protected buses among unprotected ones; more get no symbol of their own
MOST_OF_A_KIND = 120  # symbols; more would bury the network, so they wait for a closer zoom
MOST_COVERED = 0.03  # of a bus label; past it the label waits for a closer zoom
FONT_SIZE = 12
RING = 4  # pixels around a failing bus
MARKED = {Role.PCC: "pcc", Role.BUILT: "built", Role.TIE_CLOSED: "tie"}
UNIT_SYMBOLS = {
    Technology.GENERATOR: "der",
    Technology.VARIABLE: "solar",
    Technology.BATTERY: "battery",
    Technology.TANK: "tank",
    Technology.GRID: "grid",
}
LEGEND = {
    "der": "DER unit",
    "tank": "With a fuel tank",
    "solar": "Solar or wind",
    "battery": "Battery",
    "following": "Grid-following",
    "new": "Unit built",
    "grid": "Grid supply",
    "regulator": "Regulator",
    "capacitor": "Capacitor",
    "pcc": "PCC (opened)",
    "built": "Line built",
    "tie": "Tie closed",
    "open": "Line open",
    "unbuilt": "Candidate not built",
    "protected": "Protected bus (limit below 1)",
    "failing": "Bus over its LOEP limit",
}
LEGEND_ROW = 28  # pixels


@dataclass(frozen=True)
class Pin:
    """A symbol or label that keeps its size under zoom. Its box of `size` is centred at `at + offset`."""

    kind: str
    at: complex
    offset: complex = 0j
    size: complex = 0j
    text: str = ""
    colour: str = ""
    row: str = ""  # the table row that describes it, as "table:index"
    following: bool = False
    new: bool = False  # a unit that the plan builds
    bold: bool = False


@dataclass(frozen=True)
class Diagram:
    svg: Markup
    layout: Layout
    colours: list[str]  # by island


def draw(view: View, stop: Stop) -> Diagram:
    """Once the stop is due, the layout is no longer refined and labels are placed with less care."""
    layout = lay_out(view.case, stop)
    colours = island_colours(view, layout.buses)
    lines, places = view.case.lines, layout.buses
    corners = places[lines.from_bus], layout.via, places[lines.to_bus]
    room = spacing(places)
    dot = float(np.clip(0.38 * room, 2.4, 13))

    def wires(chosen: Bools) -> str:
        return path(*(corner[chosen] for corner in corners))

    islands = [
        {
            "colour": colour,
            "wires": wires(view.closed & (view.island[lines.from_bus] == index)),
            "built": wires((view.roles == Role.BUILT) & (view.island[lines.from_bus] == index)),
            "buses": dots(places[(view.island == index) & (view.case.buses.p_kw > 0)]),
            "junctions": dots(places[(view.island == index) & (view.case.buses.p_kw == 0)]),
        }
        for index, colour in enumerate(colours)
    ]
    occupancy = Occupancy(WIDTH, layout.height)
    occupancy.draw_lines(np.r_[corners[0], corners[1]], np.r_[corners[1], corners[2]])
    radius = dot / 2 + RING * view.failing
    for place, size in zip(places.tolist(), (radius * (2 + 2j)).tolist(), strict=True):
        occupancy.occupy(place, size, BUS_WEIGHT if dot > 5 else LINE_WEIGHT)
    pins = _pins(view, layout, colours, occupancy, radius, stop)
    counts = Counter(pin.kind for pin in pins if pin.kind != "bus-name")
    unbuilt, opened = view.roles == Role.NOT_BUILT, np.isin(view.roles, [Role.OPENED, Role.TIE_OPEN])
    marks = {
        "open": opened,
        "unbuilt": unbuilt,
        "failing": view.failing,
        "following": view.present & ~view.case.units.forming,
        "new": view.present & view.case.units.is_candidate,
    }
    legend = _legend({*counts, *(kind for kind, where in marks.items() if where.any())})
    svg = render(
        "diagram.svg",
        title=f"{view.case.name}: {counted(int(view.is_microgrid.sum()), 'microgrid')}",
        width=WIDTH,
        height=layout.height,
        dot=dot,
        spacing=float(np.clip(room, 0.01, WIDTH)),
        symbol_scale=float(np.clip(room / 30, 0.7, 1)),
        islands=islands,
        opened=wires(opened),
        unbuilt=wires(unbuilt),
        pccs=wires(view.roles == Role.PCC),
        failing=dots(places[view.failing]),
        pins=pins,
        least_zoom={
            kind: 1.5 * (n / MOST_OF_A_KIND) ** 0.5 for kind, n in counts.items() if n > MOST_OF_A_KIND
        },
        legend=legend,
        legend_height=40 + max((pin.at.imag for pin in legend), default=0),
    )
    return Diagram(svg, layout, colours)


def _pins(
    view: View, layout: Layout, colours: list[str], occupancy: Occupancy, radius: Floats, stop: Stop
) -> list[Pin]:
    """Symbols and labels, the most important first so that they get the best spots."""
    case, places = view.case, layout.buses
    pins = []

    def add(kind: str, anchors: Any, size: complex, gap: float, optional: bool = False, **pin: Any) -> None:
        at, offset, covered = occupancy.find_room(np.atleast_1d(anchors), size, gap, stop.due)
        if not optional or covered <= MOST_COVERED:
            occupancy.occupy(at + offset, size)
            pins.append(Pin(kind, at, offset, size, **pin))

    def label(name: str, anchor: complex, kind: str, gap: float, row: str, bold: bool = False) -> None:
        text = shortened(name)
        size = text_width(text, FONT_SIZE if bold else FONT_SIZE - 1) + 11j
        add(kind, anchor, size, gap, optional=not bold, text=text, row=row, bold=bold)

    marked = [(line, MARKED[role]) for line, role in enumerate(view.roles) if role in MARKED]
    for line, kind in marked:
        colour = colours[view.island[case.lines.from_bus[line]]]
        pins.append(Pin(kind, layout.via[line], colour=colour, row=f"lines:{line}"))
        occupancy.occupy(layout.via[line], 13 + 13j)
    for line in np.flatnonzero(view.regulators).tolist():
        # The middle of a marked line is taken.
        start = places[case.lines.from_bus[line]]
        at = (start + layout.via[line]) / 2 if view.roles[line] in MARKED else layout.via[line]
        pins.append(Pin("regulator", at, row=f"lines:{line}"))
        occupancy.occupy(at, 18 + 18j)
    few = view.unprotected.any() and view.protected.sum() <= MOST_SINGLED_OUT
    singled_out = view.protected & few
    # The ring of a failing bus says more than the symbol that would hide it.
    for bus in np.flatnonzero(singled_out & ~view.failing):
        pins.append(Pin("protected", places[bus], colour=colours[view.island[bus]], row=f"buses:{bus}"))
        occupancy.occupy(places[bus], 16 + 16j, BUS_WEIGHT)
    for bus in np.flatnonzero(singled_out):
        label(
            case.buses.names[bus], places[bus], "bus-name", max(radius[bus], 8) + 3, f"buses:{bus}", bold=True
        )
    units, named = case.units, view.present.sum() <= MOST_UNIT_LABELS
    for unit in np.flatnonzero(view.present):
        bus, text = units.bus[unit], shortened(units.names[unit]) if named else ""
        add(
            UNIT_SYMBOLS[view.technologies[unit]],
            places[bus],
            20 + 20j + (text_width(text, FONT_SIZE) + 6 if text else 0),
            radius[bus] + 9,
            text=text,
            colour=colours[view.island[bus]],
            row=f"units:{unit}",
            following=not units.forming[unit],
            new=units.is_candidate[unit],
        )
    for bus in np.flatnonzero(case.buses.capacitor_kvar > 0):
        colour = colours[view.island[bus]]
        add("capacitor", places[bus], 20 + 16j, radius[bus] + 5, colour=colour, row=f"buses:{bus}")
    for island, name in enumerate(view.island_names if view.result.has_plan else ()):
        own = places[view.island == island]
        central = own[np.argsort(abs(own - own.mean()))[: max(4, len(own) * 2 // 3)]]
        size = text_width(name, FONT_SIZE + 2) + 12 + 20j
        anchors = central[:: len(central) // 12 + 1]
        add(
            "island",
            anchors,
            size,
            radius.max() + 5,
            optional=bool(
                few and not view.is_microgrid[island] and not singled_out[view.island == island].any()
            ),
            text=name,
            colour=colours[island],
            row=f"islands:{island}",
        )
    order = view.protected_first
    if len(order) > MOST_BUS_LABELS:
        protected = np.flatnonzero(view.protected)
        order = protected if view.unprotected.any() and len(protected) <= MOST_BUS_LABELS else order[:0]
    for bus in order[~singled_out[order]]:
        label(case.buses.names[bus], places[bus], "bus-name", radius[bus] + 3, f"buses:{bus}")
    for line, _ in marked if len(marked) <= MOST_LINE_LABELS else ():
        label(case.lines.names[line], layout.via[line], "line-name", 10, f"lines:{line}")
    # What comes later is drawn on top.
    return sorted(pins, key=lambda pin: pin.bold or pin.kind == "protected")


def _legend(kinds: set[str]) -> list[Pin]:
    legend, at = [], 34 + 0j
    for kind, text in LEGEND.items():
        if kind in kinds:
            width = 0.9 * text_width(text, FONT_SIZE) + 50
            if at.real + width > WIDTH + 20:
                at = complex(34, at.imag + LEGEND_ROW)
            legend.append(
                Pin(
                    kind, at, text=text, colour=NO_MICROGRID, following=kind == "following", new=kind == "new"
                )
            )
            at += width
    return legend
