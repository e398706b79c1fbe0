"""The components that outage sets leave, in time that grows with the outages and not with the buses.

Buses are placed in depth-first order, so each subtree is a run of places. The tree lines that are out
cut that order into a few runs, and the live lines outside the tree, the chords, join runs again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from mgcompile.arrays import Bools, Floats, Ints, sums
from mgcompile.case.model import Case
from mgcompile.plan.topology import components


@dataclass(frozen=True, eq=False)
class Runs:
    """Run k is the places from `start[k]` up to `stop[k]`, in the outage set `row[k]`."""

    row: Ints
    start: Ints
    stop: Ints

    def take(self, kept: Bools) -> Runs:
        return Runs(self.row[kept], self.start[kept], self.stop[kept])

    def cover(self, weight: Floats, size: int) -> Floats:
        """By place, the weight of the sets that cover it. Nothing is subtracted, so tiny sums stay exact."""
        start, stop, weight = self.start, self.stop, weight[self.row]
        total, block = np.zeros(size), np.arange(size)
        while (left := start < stop).any():
            start, stop, weight = start[left], stop[left], weight[left]
            ends = sums(start, weight * (start % 2), size) + sums(stop - 1, weight * (stop % 2), size)
            total += ends[block]
            start, stop, block = (start + 1) // 2, stop // 2, block // 2
        return total


@dataclass(frozen=True, eq=False)
class Components:
    """Numbered across all the outage sets. Some numbers may go unused."""

    runs: Runs
    of_run: Ints
    of_unit: Ints  # set by unit
    live: Bools  # set by unit; a following unit only if a forming one lights it
    count: int

    def over_units(self, values: Floats) -> Floats:
        return sums(self.of_unit, self.live * values, self.count)

    @property
    def lit(self) -> Bools:
        return np.bincount(self.of_unit[self.live], minlength=self.count) > 0


class SpanningTree:
    """Of a connected island. All arrays but `place` and `chords` are by place."""

    def __init__(self, island: Case) -> None:
        self.island, lines, size = island, island.lines, len(island.buses)
        graph = csr_array((np.ones(len(lines)), (lines.from_bus, lines.to_bus)), shape=(size, size))
        self.bus, above = depth_first_order(graph, 0, directed=False)
        self.place = np.argsort(self.bus)
        self.parent = self.place[above[self.bus].clip(0)]
        self.ends = np.sort([self.place[lines.from_bus], self.place[lines.to_bus]], axis=0)
        feeding = np.flatnonzero(self.parent[self.ends[1]] == self.ends[0])
        self.line = np.full(size, -1)  # the one that joins each place to its parent
        self.line[self.ends[1, feeding]] = feeding
        self.chords = np.setdiff1d(np.arange(len(lines)), self.line)
        end, parent = list(range(1, size + 1)), self.parent.tolist()
        for place in range(size - 1, 0, -1):
            end[parent[place]] = max(end[parent[place]], end[place])
        self.end = np.array(end)

    def below(self, by_bus: Floats) -> Floats:
        """The sum over each subtree."""
        running = np.r_[0, np.cumsum(by_bus[self.bus])]
        return running[self.end] - running[:-1]

    def components(self, out: csr_array) -> Components:
        sets, lines, stride = out.shape[0], len(self.island.lines), len(self.bus) + 1
        row, element = (index.astype(np.int64) for index in out.nonzero())
        cut = np.isin(element, self.line)
        # Each fragment of the tree hangs from the root or from a line that is out.
        top, owner = np.r_[np.zeros(sets, int), self.ends[1, element[cut]]], np.r_[np.arange(sets), row[cut]]
        key, fragment = _innermost(owner * stride + top, owner * stride + self.end[top])
        run = np.flatnonzero((np.diff(key) > 0) & (key[:-1] % stride < stride - 1))
        runs = Runs(key[run] // stride, key[run] % stride, key[run + 1] % stride)

        def fragment_at(rows: Ints, places: Ints) -> Ints:
            return fragment[np.searchsorted(key, rows * stride + places, side="right") - 1]

        label: Ints = np.arange(len(top))
        if len(self.chords):
            split = np.unique(row[cut])
            state, chord = np.nonzero(~out[split][:, self.chords].toarray())
            first, second = (fragment_at(split[state], end[self.chords[chord]]) for end in self.ends)
            label = components(len(top), first[first != second], second[first != second])
        live = np.ones((sets, len(self.island.units)), dtype=bool)
        live[row[element >= lines], element[element >= lines] - lines] = False
        of_unit = label[fragment_at(np.arange(sets)[:, None], self.place[self.island.units.bus])]
        if not (forming := self.island.units.forming).all():
            live &= (np.bincount(of_unit[live & forming], minlength=len(top)) > 0)[of_unit]
        return Components(runs, label[fragment[run]], of_unit, live, len(top))

    def by_bus(self, found: Components) -> Ints:
        """Each bus's component, with a row per outage set."""
        labels = np.repeat(found.of_run, found.runs.stop - found.runs.start)
        return labels.reshape(-1, len(self.bus))[:, self.place]


def _innermost(start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """The ends of nested intervals in order, and the innermost interval that goes on from each."""
    ends = np.r_[stop, start]
    order = np.argsort(ends, kind="stable")
    opens = order >= len(stop)
    by_depth = np.argsort(np.cumsum(2 * opens - 1), kind="stable")
    last_opened = np.maximum.accumulate(np.arange(len(ends)) * opens[by_depth])
    interval = np.empty_like(order)
    interval[by_depth] = order[by_depth[last_opened]] % len(stop)
    return ends[order], interval
