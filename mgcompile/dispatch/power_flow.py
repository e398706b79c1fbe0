"""The linear power flow of many states at once.

With I = P - jQ and U = V + j theta, the model's two line equations are Ohm's law, U_i - U_j = (r + jx) I.
Flows on a spanning tree are sums over subtrees; loop currents then restore the law and empty the lines
that are out. Voltages here are in kW ohm: times `Case.drop_per_kw_ohm` they are per unit.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from mgcompile.arrays import Bools, Complexes, Floats, distinct_rows
from mgcompile.case.model import OCTAGON, Case
from mgcompile.dispatch.batches import StateBatch, components_without
from mgcompile.dispatch.extensions import extensions_of
from mgcompile.dispatch.regulators import Zones
from mgcompile.model.families import rating_faces

SLACK = 1e-9  # relative room for rounding when a limit is compared
NEAR = 0.9  # a face that is loaded this far is likely to bind once others do
# A record by state: `tap` by regulator, `capacitor_kvar` by capacitor, `charge_kw` and `level_kwh` by store.
Settings = NDArray[np.void]


class Network:
    """A connected island. `loose` lines might be open, so an LP only keeps their drop within the range."""

    def __init__(self, island: Case, loose: Bools | None = None) -> None:
        lines = island.lines
        self.island = island
        self.loose = np.zeros(len(lines), dtype=bool) if loose is None else loose
        self.impedance = lines.r_ohm + 1j * lines.x_ohm
        self.extensions = extensions_of(island)
        self.base_kva = _base_kva(island)
        self.slack_kw = 1e-7 * self.base_kva  # what an LP's balance may be out by
        self.faces = np.array([complex(a, b) for a, b in rating_faces(island)])
        self.voltage_range = (island.v_max - island.v_min) / island.drop_per_kw_ohm
        self.angle_range = 2 * np.pi / island.drop_per_kw_ohm
        self.regulators = np.flatnonzero(lines.tap_range)
        self.capacitors = np.flatnonzero(island.buses.capacitor_kvar)
        self._zones = Zones(island) if len(self.regulators) else None
        stores = int(np.count_nonzero(island.units.energy_kwh))
        sizes = {
            "tap": len(self.regulators),
            "capacitor_kvar": len(self.capacitors),
            "charge_kw": stores,
            "level_kwh": stores,
        }
        self._record = np.dtype([(name, float, (size,)) for name, size in sizes.items()])
        self._walk_tree()
        # A unit of current in through each chord's far end and back along the tree closes one loop.
        chords = np.setdiff1d(np.arange(len(lines)), self._tree_line)
        injection = np.zeros((len(chords), len(island.buses)), dtype=complex)
        injection[np.arange(len(chords)), lines.to_bus[chords]] = 1
        injection[np.arange(len(chords)), lines.from_bus[chords]] = -1
        loops = self._tree_flow(injection).real
        loops[np.arange(len(chords)), chords] = 1
        self.on_loop = np.flatnonzero(loops.any(axis=0))
        # Angles steer flows round loops; elsewhere they matter only if they could span their whole range.
        ohms = np.abs(lines.r_ohm) + np.abs(lines.x_ohm)
        self.angle_matters = loops.any(axis=0) | (
            ohms[ohms > 0] @ lines.rating_kva[ohms > 0] > self.angle_range
        )
        self._loops = np.ascontiguousarray(loops[:, self.on_loop].T)

    def settings(self, states: int) -> Settings:
        return np.zeros(states, dtype=self._record)

    def solve(
        self, line_out: Bools, injection: Complexes, taps: Floats | None = None
    ) -> tuple[Complexes, Complexes]:
        """Flows P + jQ by line and U by bus, for injections that balance in every component.

        `taps` is state by line, per unit.
        """
        current = self._tree_flow(injection.conj())
        boost = None if taps is None else taps / self.island.drop_per_kw_ohm
        if len(self.on_loop):
            gaps = self._close_loops(
                current, line_out[:, self.on_loop], 0.0 if boost is None else boost[:, self.on_loop]
            )
        drop = current * self.impedance
        if boost is not None:
            drop -= boost
        if len(self.on_loop):
            drop[:, self.on_loop] += gaps
        voltage = np.zeros_like(injection)
        steps = np.cumsum(drop[:, self._tour_line] * self._tour_sign, axis=1)
        voltage[:, self._order[1:]] = steps[:, self._arrival]
        return current.conj(), voltage

    def loading(self, flow: Complexes) -> Floats:
        """Each flow's size in the measure that the rating limits, (21) and (22)."""
        p, q = np.abs(flow.real), np.abs(flow.imag)
        if self.island.model == "paper":
            return np.maximum(np.maximum(p, q), np.abs(flow.real + self.island.xi * flow.imag))
        return np.maximum(p + OCTAGON * q, OCTAGON * p + q)

    def overloaded(self, flow: Complexes, share: float = 1.0) -> Bools:
        return self.loading(flow) > self.island.lines.rating_kva * (share + SLACK)

    def strained(self, flow: Complexes, share: float = NEAR) -> Bools:
        """By line and face: whether the flow of any state passes this share of the rating there."""
        state, line = np.nonzero(self.overloaded(flow, share))
        size = (flow[state, line, None] * self.faces.conj()).real
        row, face = np.nonzero(size > self.island.lines.rating_kva[line, None] * (share + SLACK))
        strained = np.zeros((flow.shape[1], len(self.faces)), dtype=bool)
        strained[line[row], face] = True
        return strained

    def carries(self, batch: StateBatch, injection: Complexes) -> tuple[Bools, Bools, Floats]:
        """Which states keep every rating and voltage limit, which faces the others strain, and the taps."""
        flow, voltage = self.solve(batch.line_out, injection)
        within = np.logical_not(self.overloaded(flow).any(axis=1))
        within &= spans(batch, voltage.imag, self.angle_range) <= self.angle_range * (1 + SLACK)
        taps = np.zeros((len(batch), len(self.regulators)))
        if self._zones is None:
            span = spans(batch, voltage.real, self.voltage_range)
        elif len(wide := np.flatnonzero((span := np.ptp(voltage.real, axis=1)) > self.voltage_range)):
            span[wide], taps[wide] = self._zones.regulate(batch.take(wide), voltage.real[wide])
        within &= span <= self.voltage_range * (1 + SLACK)
        return within, self.strained(flow[~within]), taps

    def carries_all(self, low: Floats, high: Floats) -> bool:
        """Whether a tree surely carries any balanced injections in these ranges: bus by (P, Q)."""
        if len(self.on_loop):
            return False
        line, (low, high) = self._tree_line, np.cumsum([low[self._order], high[self._order]], axis=1)
        least, most = low[self._last] - low[:-1], high[self._last] - high[:-1]  # of each line's subtree
        down, up = np.minimum(-least, high[-1] - most), np.minimum(most, least - low[-1])
        (p, q), ohms = np.maximum(np.abs(down), np.abs(up)).T, self.impedance[line]
        corners = np.maximum(self.loading(p + 1j * q), self.loading(p - 1j * q))
        if (corners > self.island.lines.rating_kva[line]).any() or np.abs(ohms) @ (p + q) > self.angle_range:
            return False
        ohms = ohms.view(float).reshape(-1, 2)
        falls, climbs = (
            np.maximum(ohms * a, -ohms * b).sum(axis=1).tolist() for a, b in ((down, up), (up, down))
        )
        # The largest drop along a path that climbs towards the root and then descends.
        descent, ascent, widest = [0.0] * len(low), [0.0] * len(low), 0.0
        for place in range(len(line), 0, -1):
            above = self._parent[place]
            out, back = descent[place] + falls[place - 1], ascent[place] + climbs[place - 1]
            widest = max(widest, ascent[above] + out, back + descent[above])
            descent[above], ascent[above] = max(descent[above], out), max(ascent[above], back)
        return widest <= self.voltage_range

    def _walk_tree(self) -> None:
        """A depth-first tree: each subtree is a run of `_order`, and the tour takes each line twice."""
        lines, size = self.island.lines, len(self.island.buses)
        around: list[list[tuple[int, int, int]]] = [[] for _ in range(size)]
        for line, (i, j) in enumerate(zip(lines.from_bus.tolist(), lines.to_bus.tolist(), strict=True)):
            around[i].append((j, line, 1))
            around[j].append((i, line, -1))
        order, seen, end = [0], {0}, [size] * size
        entries, tour, self._parent = [], [], [0]
        stack = [(iter(around[0]), 0, 0, 0)]
        while stack:
            step = next((step for step in stack[-1][0] if step[0] not in seen), None)
            if step is None:
                _, place, line, sign = stack.pop()
                end[place] = len(order)
                tour.append((line, sign))
                continue
            bus, line, sign = step
            self._parent.append(stack[-1][1])
            stack.append((iter(around[bus]), len(order), line, sign))
            seen.add(bus)
            order.append(bus)
            entries.append((line, sign, len(tour)))
            tour.append((line, -sign))
        self._order, self._last = np.array(order), np.array(end[1:], dtype=int) - 1
        self._tree_line, self._downward, self._arrival = np.array(entries, dtype=int).reshape(-1, 3).T
        self._tour_line, self._tour_sign = np.array(tour[:-1], dtype=int).reshape(-1, 2).T

    def _tree_flow(self, injection: Complexes) -> Complexes:
        running = np.cumsum(injection[:, self._order], axis=1)
        flow = np.zeros((len(injection), len(self.island.lines)), dtype=complex)
        flow[:, self._tree_line] = (running[:, :-1] - running[:, self._last]) * self._downward
        return flow

    def _close_loops(self, current: Complexes, out: Bools, boost: Floats | float) -> Complexes:
        """Add the loop currents in place, and return the voltage across the loop lines that are out."""
        loops, impedance = self._loops, self.impedance[self.on_loop]
        scale = np.abs(impedance).max() or 1.0
        loop_impedance = loops.T @ (loops * (impedance / scale)[:, None])
        tree = current[:, self.on_loop]
        # Lines in series break the same loops, so few outage sets need matrices of their own.
        first, which = distinct_rows(np.packbits(out, axis=1))
        rows, line = np.nonzero(out[first])
        broken = np.zeros((len(first), *loop_impedance.shape))
        np.add.at(broken, rows, loops[line, :, None] * loops[line, None, :])
        kinds, kind = distinct_rows(broken.reshape(len(first), -1))
        broken, which = broken[kinds], kind[which]
        unbreak = np.linalg.pinv(broken, rcond=1e-9, hermitian=True)
        fixed = unbreak @ broken
        free = np.eye(len(loop_impedance)) - fixed
        # Loops of switches have no impedance and any split; the pseudo-inverse picks one.
        admittance = free @ np.linalg.pinv(free @ loop_impedance @ free + fixed, rcond=1e-12) @ free

        def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
            return np.einsum("sij,sj->si", matrices[which], vectors)

        flow = tree - apply(unbreak, (tree * out) @ loops) @ loops.T
        flow -= apply(admittance, ((flow * impedance - boost) / scale) @ loops) @ loops.T
        current[:, self.on_loop] = flow
        gaps = -(apply(unbreak, (flow * impedance - boost) @ loops) @ loops.T) * out
        # A loop whose reactances cancel may have no solution; NaN passes no limit.
        mismatch = np.abs((flow * impedance - boost + gaps) @ loops).max(axis=1)
        gaps[mismatch > 1e-8 * self.voltage_range + SLACK * self.base_kva] = np.nan
        return gaps


def linear_flow(island: Case, out: Bools, injection: Complexes) -> tuple[Complexes, Floats]:
    """Flows in kVA by line, and per-unit voltages relative to each component's first bus."""
    flow, voltage = Network(island).solve(out, injection.astype(complex))
    component = components_without(island, out)
    size = component.shape[1]
    first_bus = np.full((len(out), component.max(initial=0) + 1), size)
    np.minimum.at(first_bus, (np.arange(len(out))[:, None], component), np.arange(size))
    reference = np.take_along_axis(voltage.real, np.take_along_axis(first_bus, component, 1), 1)
    return flow, (voltage.real - reference) * island.drop_per_kw_ohm


def _base_kva(island: Case) -> float:
    """The LPs' unit of power: 1 kW, or the power of two that brings the load between 10 and 100,000."""
    load = float(np.hypot(island.buses.p_kw, island.buses.q_kvar).sum()) or 10.0
    return 2.0 ** round(math.log2(load / min(max(load, 10.0), 1e5)))


def spans(batch: StateBatch, values: Floats, limit: float) -> Floats:
    """By state, the widest spread within a component, since each floats. Under `limit`, only a bound."""
    span = np.ptp(values, axis=1)
    doubtful = np.flatnonzero(span > limit)
    if len(doubtful):
        group, values = batch.bus_group[doubtful].ravel(), values[doubtful].ravel()
        low = np.full(len(batch) * batch.width, np.inf)
        np.minimum.at(low, group, values)
        span[doubtful] = (values - low[group]).reshape(len(doubtful), -1).max(axis=1)
    return span
