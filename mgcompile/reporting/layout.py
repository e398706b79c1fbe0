"""Where each bus and line goes on the diagram. It depends on the case alone, so plans can be compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from mgcompile.arrays import Ints
from mgcompile.case.model import Case
from mgcompile.plan.topology import components
from mgcompile.reporting.geometry import Points
from mgcompile.reporting.schematic import draw_tree
from mgcompile.reporting.stress import ALL_PAIRS_UP_TO, draw_mesh, fill_in
from mgcompile.runtime.stopping import Stop

WIDTH, MOST_HEIGHT, LEAST_HEIGHT, MARGIN = 1100, 760, 240, 56
LONGEST_USUAL_LINE = 180  # pixels; keeps a tiny network from filling the page
LEAST_KNOWN_SHARE = 0.25
RADIAL_LOOPS_PER_BUS = 0.01  # with more, the long ties across a schematic would hide it


@dataclass(frozen=True)
class Layout:
    """Pixels, with y downwards. A line runs from its first bus through its `via` point to its second."""

    buses: Points
    via: Points
    height: int
    caption: str


def lay_out(case: Case, stop: Stop | None = None) -> Layout:
    """A stop that comes due ends the refinement, and leaves a rougher layout."""
    stop = stop or Stop()
    size, first, second = len(case.buses), case.lines.from_bus, case.lines.to_bus
    graph = _connected_graph(case)
    shape = (graph > 0).astype(float)
    places = _given_places(case)
    known = int((~np.isnan(places)).sum())
    via = np.full(len(first), np.nan + 0j)
    loops = graph.nnz // 2 - size + 1
    caption, stretch = "The layout is automatic: it shows connections, not distances.", 1.0
    if known == size:
        caption = "Buses stand at their coordinates."
    elif known >= max(2, LEAST_KNOWN_SHARE * size):
        places = fill_in(shape, places, stop)
        caption = f"{known:,} of {size:,} buses stand at their own coordinates; the others are placed to fit."
    elif loops <= (RADIAL_LOOPS_PER_BUS * size if size > ALL_PAIRS_UP_TO else 0):
        root = case.units.bus[np.argmin(case.units.is_der)] if len(case.units) else 0
        order, parent = breadth_first_order(minimum_spanning_tree(graph), root, directed=False)
        places, bends = draw_tree(order, parent)
        for child, other in ((first, second), (second, first)):
            via = np.where(parent[child] == other, bends[child], via)
        stretch = 3.0
    else:
        places, stretch = _principal_axis_level(draw_mesh(shape, stop)), 1.4
    via = np.where(np.isnan(via), (places[first] + places[second]) / 2, via)
    places, via, height = _fit(places, via, first, second, stretch)
    return Layout(places, via + _parallel_offsets(places, first, second), height, caption)


def _connected_graph(case: Case) -> csr_array:
    """One edge for each pair of joined buses, lightest if normally closed. Separate networks are chained."""
    size, lines = len(case.buses), case.lines
    heads = np.unique(components(size, lines.from_bus, lines.to_bus), return_index=True)[1]
    ends = np.sort(np.r_[np.c_[lines.from_bus, lines.to_bus], np.c_[heads[:-1], heads[1:]]], axis=1)
    weight = np.r_[lines.status + 1.0, np.ones(len(heads) - 1)]
    order = np.argsort(weight, kind="stable")
    pairs, kept = np.unique(ends[order], axis=0, return_index=True)
    graph = csr_array((weight[order][kept], pairs.T.astype(np.int32)), shape=(size, size))
    return graph + graph.T


def _given_places(case: Case) -> Points:
    """The case's coordinates, north up. Of buses on one spot, all but the first count as unplaced."""
    given = np.c_[case.buses.x, -case.buses.y]
    known = np.flatnonzero(np.isfinite(given).all(axis=1))
    points = given[known] / (abs(given[known]).max(initial=0) or 1) @ [1, 1j]
    distinct = np.unique(points.round(12), return_index=True)[1]
    places = np.full(len(given), np.nan + 0j)
    places[known[distinct]] = points[distinct]
    return places


def _principal_axis_level(places: Points) -> Points:
    centred = places - places.mean()
    return centred * np.exp(-0.5j * np.angle((centred**2).sum()))


def _fit(
    places: Points, via: Points, first: Ints, second: Ints, stretch: float
) -> tuple[Points, Points, int]:
    """Scale to the page, one axis by at most `stretch` times the other."""
    points = np.r_[places, via].view(float).reshape(-1, 2)
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    scale = (np.array([WIDTH, MOST_HEIGHT]) - 2 * MARGIN) / np.maximum(span, 1e-9 * (span.max() or 1))
    if len(first):
        scale = scale.clip(max=LONGEST_USUAL_LINE / np.median(abs(places[first] - places[second])))
    scale = scale.clip(max=stretch * scale.min())
    height = max(LEAST_HEIGHT, round(span[1] * scale[1]) + 2 * MARGIN)
    fitted = ((points - low - span / 2) * scale + [WIDTH / 2, height / 2]) @ [1, 1j]
    return fitted[: len(places)], fitted[len(places) :], height


def _parallel_offsets(places: Points, first: Ints, second: Ints) -> Points:
    """Bow lines that join the same two buses apart."""
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second)
    _, pair, counts = np.unique(low * len(places) + high, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(pair, kind="stable")) - (np.cumsum(counts) - counts)[pair]
    along = places[high] - places[low]
    return 1j * along * (rank - (counts[pair] - 1) / 2) * 20 / np.maximum(abs(along), 60)
