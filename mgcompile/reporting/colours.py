"""Colours for islands. A few safe ones are reused as on a map; each island also carries its name."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from mgcompile.reporting.geometry import Points, nearest_neighbours
from mgcompile.reporting.view import View

# Okabe and Ito's palette, with Paul Tol's indigo in place of the yellow that vanishes on white.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#332288", "#56b4e9", "#d55e00")
NO_MICROGRID = "#4d4d4d"
JOINED_BY_A_LINE = 1e6  # outweighs any amount of mere closeness


def island_colours(view: View, places: Points) -> list[str]:
    """Give each microgrid the colour that its neighbours use least, along the lines and on the page."""
    lines, count = view.case.lines, len(view.island_names)
    own, near = nearest_neighbours(places, 12)
    ends = view.island[np.r_[lines.from_bus, own]], view.island[np.r_[lines.to_bus, near]]
    weight = np.r_[np.full(len(lines), JOINED_BY_A_LINE), np.ones(len(own))]
    contact = csr_array((weight * (ends[0] != ends[1]), ends), shape=(count, count))
    contact = contact + contact.T
    assigned = np.zeros((count, len(PALETTE)))
    colours = [NO_MICROGRID] * count
    microgrids = np.flatnonzero(view.is_microgrid)
    if len(microgrids) > len(PALETTE):
        microgrids = microgrids[np.argsort(-contact.sum(axis=1)[microgrids], kind="stable")]
    for island in microgrids:
        choice = np.lexsort((assigned.sum(axis=0), (contact[[island]] @ assigned)[0]))[0]
        assigned[island, choice] = 1
        colours[island] = PALETTE[choice]
    return colours
