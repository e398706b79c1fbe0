"""The LP of some states of one island.

A state is either `wired`, with every bus, flow and voltage, or a copper plate with one balance for each
component. The plate is a relaxation, so a plate's dispatch that the network turns out to carry is exact.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from mgcompile.arrays import Bools, Complexes, Floats, Ints, sums
from mgcompile.dispatch.batches import StateBatch
from mgcompile.dispatch.heuristics import by_segment
from mgcompile.dispatch.power_flow import Network
from mgformats import Problem, Sense


class LpBuilder:
    """A small LP, gathered block by block."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[list[np.ndarray]] = []
        self._costs: list[tuple[Ints, ArrayLike]] = []
        self.width = self.height = 0

    def columns(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._columns.append(
            np.array([np.broadcast_to(bound, count) for bound in (lower, upper)], dtype=float)
        )
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, sense: Sense, rhs: Floats) -> Ints:
        self._rows.append(np.array([np.full(len(rhs), sense), rhs], dtype=float))
        self.height += len(rhs)
        return np.arange(self.height - len(rhs), self.height)

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        self._entries.append([array.ravel() for array in np.broadcast_arrays(rows, columns, values)])

    def charge(self, columns: Ints, cost: ArrayLike) -> None:
        self._costs.append((columns, cost))

    def problem(self) -> Problem:
        rows, columns, values = (np.concatenate(arrays) for arrays in zip(*self._entries, strict=True))
        matrix = csc_array((values.astype(float), (rows, columns)), shape=(self.height, self.width))
        # Solvers drop such entries anyway, some of them with an error.
        matrix.data[np.abs(matrix.data) <= 1e-9] = 0
        matrix.eliminate_zeros()
        cost = np.zeros(self.width)
        for index, amount in self._costs:
            cost[index] += np.asarray(amount, dtype=float)
        (lower, upper), (sense, rhs) = np.hstack(self._columns), np.hstack(self._rows)
        return Problem(
            cost, matrix, sense.astype(np.int8), rhs, lower, upper, np.zeros(self.width, dtype=bool)
        )


class IslandLp(LpBuilder):
    """The rows (10)-(13) and (15)-(24). A goal adds the costs and the rows that tie states together."""

    def __init__(
        self, network: Network, frame: StateBatch, wired: Bools, watched: Bools, sheddable: Bools
    ) -> None:
        super().__init__()
        self.network, self.frame = network, frame
        self._balance(wired)
        self._units()
        self._shedding(sheddable)
        self._lines(wired, watched)

    def read(self, x: Floats) -> tuple[Floats, Floats, Complexes, Complexes]:
        """By state: the shares of P and of Q shed, the units' outputs, and the flows (0 on plates)."""
        frame = self.frame
        shed, shed_q = np.zeros((2, *frame.factor.shape))
        shed[self.shed_state, self.shed_bus] = x[self.shed].clip(0, 1)
        shed_q[self.shed_state, self.shed_bus] = x[self._shed_q].clip(0, 1)
        output = np.zeros(frame.live.shape, dtype=complex)
        np.add.at(output, (self.segment_state, self._segment_unit), x[self.segments])
        output[frame.live] += 1j * x[self._reactive]
        flow = np.zeros(frame.line_out.shape, dtype=complex)
        flow[self._carrying] = x[self._flow_p] + 1j * x[self._flow_q]
        return shed, shed_q, output, flow

    def _balance(self, wired: Bools) -> None:
        frame = self.frame
        local = np.where(wired[:, None], np.arange(frame.factor.shape[1]), frame.component)
        counts = local.max(axis=1) + 1
        self._node = local + (np.cumsum(counts) - counts)[:, None]
        self._active = self.rows(Sense.EQ, sums(self._node, frame.p_kw))[self._node]
        self._react = self.rows(Sense.EQ, sums(self._node, frame.q_kvar))[self._node]

    def _units(self) -> None:
        island, live = self.frame.island, self.frame.live
        units = island.units
        state, unit, segment = np.nonzero(live[:, :, None] & (units.segments_kw > 0))
        least = by_segment(island, units.p_min_kw)
        self.segments = self.columns(len(state), least[unit, segment], units.segments_kw[unit, segment])
        self.segment_state, self._segment_unit, self.prices = state, unit, units.prices[unit, segment]
        self.add(self._active[state, units.bus[unit]], self.segments, 1.0)
        state, unit = np.nonzero(live)
        self._reactive = self.columns(len(state), units.q_min_kvar[unit], units.q_max_kvar[unit])
        self.add(self._react[state, units.bus[unit]], self._reactive, 1.0)

    def _shedding(self, sheddable: Bools) -> None:
        frame = self.frame
        at = np.nonzero(sheddable & ((frame.p_kw != 0) | (frame.q_kvar != 0)))
        self.shed_state, self.shed_bus, self.shed_kw = *at, frame.p_kw[at]
        self.shed = self.columns(len(self.shed_kw), 0, 1)
        self._shed_q = self.columns(len(self.shed), 0, 1) if frame.island.model == "paper" else self.shed
        self.add(self._active[at], self.shed, self.shed_kw)
        self.add(self._react[at], self._shed_q, frame.q_kvar[at])

    def _lines(self, wired: Bools, watched: Bools) -> None:
        frame, network = self.frame, self.network
        lines = frame.island.lines
        self._carrying = wired[:, None] & ~frame.line_out & ~frame.dark[:, lines.from_bus]
        state, line = np.nonzero(self._carrying)
        start, end, rating = lines.from_bus[line], lines.to_bus[line], lines.rating_kva[line]
        p = self._flow_p = self.columns(len(line), -rating, rating)
        q = self._flow_q = self.columns(len(line), -rating, rating)
        for balance, flow in ((self._active, p), (self._react, q)):
            self.add(balance[state, start], flow, -1.0)
            self.add(balance[state, end], flow, 1.0)

        firm = ~network.loose[line]
        laws = (
            (firm, network.voltage_range, lines.r_ohm, lines.x_ohm),
            (firm & network.angle_matters[line], network.angle_range, lines.x_ohm, -lines.r_ohm),
        )
        for obeys, span, on_p, on_q in laws:
            ends = np.array([self._node[state, start][obeys], self._node[state, end][obeys]])
            nodes, place = np.unique(ends.ravel(), return_inverse=True)
            level = self.columns(len(nodes), -span / 2, span / 2)[place].reshape(2, -1)
            law = self.rows(Sense.EQ, np.zeros(obeys.sum()))
            self.add(law, level, [[1.0], [-1.0]])
            self.add(law, [p[obeys], q[obeys]], [-on_p[line[obeys]], -on_q[line[obeys]]])

        drop = self.columns(int((~firm).sum()), -network.voltage_range, network.voltage_range)
        ohms = [lines.r_ohm[line[~firm]], lines.x_ohm[line[~firm]], np.full(len(drop), -1.0)]
        self.add(self.rows(Sense.EQ, np.zeros(len(drop))), [p[~firm], q[~firm], drop], ohms)

        flow, face = np.nonzero(watched[line] & np.isfinite(rating)[:, None])
        normal = network.faces[face]
        self.add(self.rows(Sense.LE, rating[flow]), [p[flow], q[flow]], [normal.real, normal.imag])
