"""Finding room for labels, on a raster of what is already drawn."""

from __future__ import annotations

import numpy as np

from mgcompile.reporting.geometry import Points

# North-east first; each is the corner or side of the label that faces its bus.
DIRECTIONS = (1 - 1j, -1 - 1j, 1 + 1j, -1 + 1j, -1j, 1, 1j, -1)
OPPOSITE_CORNERS = (1 - 1j, -1 + 1j)
LINE_WEIGHT, SYMBOL_WEIGHT, BUS_WEIGHT = 1.0, 4.0, 30.0
OFF_THE_PAGE = 1e9


class Occupancy:
    """Sizes are `width + 1j * height`, in pixels."""

    def __init__(self, width: int, height: int) -> None:
        self.raster = np.zeros((width, height))

    def draw_lines(self, start: Points, end: Points) -> None:
        steps = np.ceil(abs(end - start)).astype(int) + 1
        line = np.repeat(np.arange(len(steps)), steps)
        share = (np.arange(len(line)) - (np.cumsum(steps) - steps)[line]) / steps[line]
        points = start[line] + share * (end - start)[line]
        np.put(
            self.raster,
            points.real.astype(int) * self.raster.shape[1] + points.imag.astype(int),
            LINE_WEIGHT,
            "clip",
        )

    def occupy(self, centre: complex, size: complex, weight: float = SYMBOL_WEIGHT) -> None:
        self._under(centre, size)[:] += weight

    def find_room(
        self, anchors: Points, size: complex, gap: float, hurried: bool = False
    ) -> tuple[complex, complex, float]:
        """The emptiest spot `gap` from one of `anchors`: the anchor, the offset, and the share it covers.

        A `hurried` search looks only at two opposite corners of the first anchor.
        """
        spots = [
            (anchor, way * gap / abs(way) + complex(way.real * size.real, way.imag * size.imag) / 2)
            for anchor in (anchors[:1] if hurried else anchors).tolist()
            for way in (OPPOSITE_CORNERS if hurried else DIRECTIONS)
        ]
        # The margin around a label counts a little, so that it is clear which bus it belongs to.
        costs = [self._cost(sum(spot), size) + self._cost(sum(spot), size + 14 + 14j) / 50 for spot in spots]
        anchor, offset = spots[int(np.argmin(costs))]
        return anchor, offset, self._cost(anchor + offset, size) / (SYMBOL_WEIGHT * size.real * size.imag)

    def _under(self, centre: complex, size: complex) -> np.ndarray:
        low, high = centre - size / 2, centre + size / 2
        return self.raster[
            max(0, int(low.real)) : int(high.real) + 1, max(0, int(low.imag)) : int(high.imag) + 1
        ]

    def _cost(self, centre: complex, size: complex) -> float:
        low, high = centre - size / 2, centre + size / 2
        if min(low.real, low.imag, self.raster.shape[0] - high.real, self.raster.shape[1] - high.imag) < 0:
            return OFF_THE_PAGE
        return float(self._under(centre, size).sum())
