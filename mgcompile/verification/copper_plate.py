"""Shortages of an island whose network never binds: a component sheds the load beyond its live units' kW."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, hstack

from mgcompile.arrays import Bools, Floats, Ints, sums
from mgcompile.runtime.stopping import Stop
from mgcompile.states.timeline import outage_chances
from mgcompile.verification.causes import HELD, Losses
from mgcompile.verification.connectivity import Components, SpanningTree
from mgcompile.verification.convolution import CapacityTable, convolve
from mgcompile.verification.distribution import LoadRanges, Loads, likeliest
from mgcompile.verification.network_bounds import is_copper_plate
from mgcompile.verification.rationing import Deficits, Rationing, ration
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.sampling import Sample
from mgcompile.verification.shortfall import Shedding, Shortfall

CONVOLVED_CELLS = 4_000_000  # load levels times loaded buses
NAMED_SETS = 256  # the likeliest sets of units, among which the causes of a convolved loss are sought
ROUNDING = 1e-12  # of the island's load: a smaller deficit is none


@dataclass(frozen=True, eq=False)
class CopperPlate:
    """If `convolved`, `shed` adds the states with every line live by itself, and they must not be given."""

    tree: SpanningTree
    convolved: bool
    stop: Stop | None = None

    @classmethod
    def if_proven(cls, tree: SpanningTree, loads: Loads, *, convolve: bool = True) -> CopperPlate | None:
        if not is_copper_plate(tree, loads.highest):
            return None
        cells = len(loads.share) * int(np.count_nonzero(tree.island.buses.p_kw))
        return cls(tree, convolve and not loads.sigma and cells <= CONVOLVED_CELLS)

    def short(self, found: Components, factors: Floats, profile: Ints) -> Bools:
        """By outage set: whether a lit component lacks the kW for the loads `factors[profile]`."""
        tree, runs = self.tree, found.runs
        running = np.zeros((len(factors), len(tree.bus) + 1))
        np.cumsum((factors * tree.island.buses.p_kw)[:, tree.bus], axis=1, out=running[:, 1:])
        own = profile[runs.row]
        load = sums(found.of_run, running[own, runs.stop] - running[own, runs.start], found.count)
        lacking = load - found.over_units(tree.island.units.p_max_kw) > ROUNDING * running.max(initial=0)
        return (lacking[found.of_unit] & found.live).any(axis=1)

    def may_shed(self, states: Sample, ranges: LoadRanges, sizes: SampleSizes) -> Bools:
        return self.short(self.tree.components(states.out), ranges.high.max(axis=1), states.level)

    def shortfall(
        self, states: Sample, factors: Floats, sizes: SampleSizes, rng: np.random.Generator
    ) -> Shortfall:
        hard = np.flatnonzero(self.short(self.tree.components(states.out), factors, np.arange(len(states))))
        thinned, kept = states.take(hard).thinned(rng, sizes.rationed)
        return Shortfall(thinned, factors[hard[kept]], np.zeros(len(kept), dtype=bool))

    def ceiling(
        self,
        states: Sample,
        factors: Floats,
        least_share: float,
        sizes: SampleSizes,
        rng: np.random.Generator,
    ) -> Shortfall:
        """On a copper plate, less load is never harder to serve."""
        return self.shortfall(states, factors, sizes, rng)

    def shed(self, shortfall: Shortfall, loads: Loads, lost: Floats, limit: Floats) -> Shedding:
        p_kw = self.tree.island.buses.p_kw
        loaded = np.flatnonzero(p_kw * loads.highest > 0)
        mean_kw, weight, loss = (
            (p_kw * loads.mean)[loaded],
            np.zeros(len(p_kw)),
            np.zeros(shortfall.factors.shape),
        )
        state, listed = self._deficits(shortfall, loaded)
        intact = [self._intact(loads, loaded, table) for table in self._tables()]
        allowed, protected = limit[loaded] * mean_kw, self.tree.island.buses.protected[loaded]
        forced, stop = (lost / limit)[loaded], self.stop or Stop()
        rationing = ration([listed, *intact[:1]], forced, allowed, protected, stop)
        weight[loaded[rationing.last]] = allowed[rationing.last] / allowed[rationing.last].sum()
        merge = csr_array((np.ones(len(state)), (state, np.arange(len(state)))), (len(loss), len(state)))
        loss[:, loaded] = merge @ rationing.shed(listed) / mean_kw
        shedding = Shedding.of(shortfall.states, shortfall.impossible, loads, loss, weight)
        if not intact:
            return shedding
        bounds = np.zeros((len(intact), len(p_kw)))
        bounds[:, loaded] = [rationing.shed(part).sum(axis=0) / mean_kw for part in intact]
        total = replace(
            shedding.lost, exact=shedding.lost.exact + bounds[0], excess=(bounds[0] - bounds[-1]).clip(0)
        )
        if (lost + total.interval()[1] <= limit)[loaded[protected]].all():
            return replace(shedding, lost=total)
        return replace(shedding, lost=total, losses=shedding.losses + self._causes(loads, loaded, rationing))

    def _deficits(self, shortfall: Shortfall, loaded: Ints) -> tuple[Ints, Deficits]:
        """A row for each component that is short, and the state that it belongs to."""
        island, found = self.tree.island, self.tree.components(shortfall.states.out)
        label, load = self.tree.by_bus(found)[:, loaded], (shortfall.factors * island.buses.p_kw)[:, loaded]
        capacity, state = found.over_units(island.units.p_max_kw), np.zeros(found.count, dtype=int)
        short = np.flatnonzero(found.lit & (sums(label, load, found.count) > capacity))
        state[found.of_run] = found.runs.row
        state, capacity = state[short], capacity[short, None]
        weight = shortfall.states.weight[state, None]
        return state, Deficits(
            load[state] * (label[state] == short[:, None]), lambda kw: weight * np.maximum(kw - capacity, 0)
        )

    def _tables(self) -> list[CapacityTable]:
        """The one with the larger deficits first; a single one is exact."""
        if not self.convolved:
            return []
        island = self.tree.island
        units = island.units.p_max_kw, outage_chances(island)[len(island.lines) :]
        upper, lower = convolve(*units, upper=True), convolve(*units, upper=False)
        return [upper] if np.array_equal(upper.capacity_kw, lower.capacity_kw) else [upper, lower]

    def _intact(self, loads: Loads, loaded: Ints, table: CapacityTable) -> Deficits:
        """A row for each load level that the table can fall short of, with every line live."""
        island = self.tree.island
        load = loads.factors[:, loads.column[loaded]] * island.buses.p_kw[loaded]
        short = table.deficit(load.sum(axis=1)) > 0
        weight = loads.share[short, None] * np.prod(1 - outage_chances(island)[: len(island.lines)])
        return Deficits(load[short], lambda kw: weight * table.deficit(kw))

    def _causes(self, loads: Loads, loaded: Ints, rationing: Rationing) -> Losses:
        island = self.tree.island
        lines, p_kw = len(island.lines), island.buses.p_kw
        listing = likeliest(outage_chances(island)[lines:], NAMED_SETS, 1e-12)
        live = ~listing.sets.toarray()
        capacity, probability = live @ island.units.p_max_kw, listing.probability * live.any(axis=1)
        total = loads.factors @ sums(loads.column, p_kw, loads.factors.shape[1])
        # Against the load duration curve, a deficit is the same sum with the signs turned.
        order = np.argsort(-total)
        deficit = CapacityTable(-total[order], loads.share[order]).deficit(-capacity)
        costliest = np.argsort(-probability * deficit, kind="stable")[:HELD]
        loss = np.zeros((len(costliest), len(p_kw)))
        for row, k in enumerate(costliest):
            alone = self._intact(loads, loaded, CapacityTable(capacity[k : k + 1], probability[k : k + 1]))
            loss[row, loaded] = rationing.shed(alone).sum(axis=0) / (p_kw * loads.mean)[loaded]
        no_lines = csr_array((len(costliest), lines), dtype=bool)
        return Losses(hstack([no_lines, listing.sets[costliest]], format="csr"), csr_array(loss))
