"""From values to markup. Every name passes through here, and comes out as text."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from mgcompile.reporting.geometry import Points

# What XML forbids, and the marks that would reorder the text around a name.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
LONGEST_LABEL = 18


def visible(text: str) -> str:
    if text.isprintable():
        return text
    return UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def shortened(name: str) -> str:
    """A name that fits a label. The end is kept too, since that is where long names tend to differ."""
    name, half = visible(name), LONGEST_LABEL // 2
    return name if len(name) <= LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"


def text_width(text: str, font_size: float) -> float:
    """An estimate in pixels."""
    return font_size * sum(1.0 if unicodedata.east_asian_width(char) in "WF" else 0.62 for char in text)


def number(value: float | None) -> str:
    """Four significant digits, or the whole number if that has more."""
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{value:.4g}".replace("e-0", "e-")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def ink(background: str) -> str:
    """Black or white, whichever reads better on a #rrggbb colour."""
    red, green, blue = ((channel / 255) ** 2.2 for channel in bytes.fromhex(background[1:]))
    return "#000" if 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.3 else "#fff"


def path(*corners: Points) -> str:
    """SVG path data for many polylines: argument k holds the k-th corner of each."""
    texts = ([f"{point.real:.2f} {point.imag:.2f}" for point in corner.tolist()] for corner in corners)
    return "".join(f"M{'L'.join(polyline)}" for polyline in zip(*texts, strict=True))


def dots(points: Points) -> str:
    """Path data that a round line cap turns into dots: one element, however many there are."""
    return path(points, points)


def table_cells(row: Iterable[str | float | None]) -> Markup:
    """One escape for a whole row: a template is slow at 100,000 cells. `visible` leaves no tab."""
    text = "\t".join([visible(cell) if isinstance(cell, str) else number(cell) for cell in row])
    return Markup("<td>" + html.escape(text).replace("\t", "<td>"))


def _printable(value: Any) -> Any:
    if isinstance(value, float):
        return round(float(value), 2)
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("mgcompile.reporting"),
        autoescape=True,
        finalize=_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, counted=counted, ink=ink, table_cells=table_cells)
    return environment


def render(template: str, **values: Any) -> Markup:
    return Markup(_environment().get_template(template).render(values))


def source(name: str) -> Markup:
    """A stylesheet or script of ours, to be inlined as it is."""
    return Markup((files("mgcompile.reporting") / "templates" / name).read_text(encoding="utf-8"))
