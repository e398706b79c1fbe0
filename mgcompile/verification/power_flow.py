"""Shortages of an island whose network may bind, by linear power flows and LPs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.dispatch.batches import batches_of
from mgcompile.dispatch.heuristics import try_serving
from mgcompile.dispatch.objectives import most_margin
from mgcompile.dispatch.row_generation import IslandSolver
from mgcompile.dispatch.screening import Screen, island_solver, screen_states
from mgcompile.errors import SolverError
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend, Options
from mgcompile.solvers.registry import open_backend
from mgcompile.states.draws import distinct_sets
from mgcompile.states.model import States
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.distribution import LoadRanges, Loads
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.sampling import Sample
from mgcompile.verification.sensitivity import serves_box
from mgcompile.verification.shortfall import Shedding, Shortfall

# A dispatch of this much more load than a box's centre, scaled back, leaves room for the rest of the box.
HEADROOM = 1.25
# Further shares of load that are shed in turn, until a ceiling's dispatch is proven for the loads below it.
RETREATS = (0.0, 1e-5, 0.05, 0.25)


@dataclass(frozen=True, eq=False)
class PowerFlow:
    tree: SpanningTree
    backend: Backend
    stop: Stop
    leftovers: bool = False  # whether it matters what the buses with a limit of 1 get

    def may_shed(self, states: Sample, ranges: LoadRanges, sizes: SampleSizes) -> Bools:
        """Wide ranges are tried for the heaviest states only, and the others stay in doubt."""
        boxes, buses = ranges.low.shape[1:]
        low, high = ranges.low.reshape(-1, buses), ranges.high.reshape(-1, buses)
        tried = np.argsort(-states.weight, kind="stable")[: sizes.enclosed if ranges.wide else None]
        row = np.repeat(tried, boxes)
        box = (states.level[tried, None] * boxes + np.arange(boxes)).ravel()
        doubted = np.ones(len(states), dtype=bool)
        if not len(row):
            return doubted
        if ranges.wide:
            served = self._serves(states.out[row], low[box], high[box], sizes.solved // 10)
        else:
            served = ~_unserved(self._screen(states.out[row], high, box, use_lp=False))
        doubted[tried] = ~served.reshape(-1, boxes).all(axis=1)
        return doubted

    def shortfall(
        self, states: Sample, factors: Floats, sizes: SampleSizes, rng: np.random.Generator
    ) -> Shortfall:
        rows, impossible = np.arange(len(states)), np.zeros(0, dtype=bool)
        if len(rows):
            rows = np.flatnonzero(self.at_stake(_states(states.out, factors, rows, np.ones(len(rows)))))
            states = states.take(rows)
        for use_lp in False, True:
            if len(rows):
                found = self._screen(states.out, factors, rows, use_lp=use_lp)
                hard = np.flatnonzero(_unserved(found))
                # A state with no dispatch takes no room in an LP.
                room = (sizes.dispatched if use_lp else sizes.solved) + int(found.impossible.sum())
                states, kept = states.take(hard).thinned(rng, room)
                rows, impossible = rows[hard[kept]], found.impossible[hard[kept]]
        return Shortfall(states, factors[rows], impossible)

    def at_stake(self, states: States) -> Bools:
        """By state: False if only the protected buses matter, and a dispatch by rule serves them all.

        The other buses get just enough of their load to take the output that the units cannot turn down.
        """
        island = self.tree.island
        buses, units = island.buses, island.units
        spare = buses.unprotected_loads
        doubted = np.ones(len(states), dtype=bool)
        if self.leftovers or not spare.any() or self.solver.network.extensions:
            return doubted
        for which, batch in batches_of(island, states):
            self.stop.check()
            share = np.zeros(len(batch) * batch.width)
            for least, load in (units.p_min_kw, batch.p_kw), (units.q_min_kvar, batch.q_kvar):
                lacking = batch.over_units(least) - batch.over_buses(load * ~spare)
                offered = batch.over_buses(load * spare)
                share = np.maximum(share, lacking / np.where(offered > 0, offered, np.inf))
            served = np.where(spare, share.clip(0, 1)[batch.bus_group], 1) * (batch.p_kw + 1j * batch.q_kvar)
            doubted[which] = ~try_serving(self.solver.network, batch, served, cheapest=False).carried
        return doubted

    def ceiling(
        self,
        states: Sample,
        factors: Floats,
        least_share: float,
        sizes: SampleSizes,
        rng: np.random.Generator,
    ) -> Shortfall | None:
        states, rows = states.thinned(rng, sizes.dispatched)
        if not 0 < len(rows) <= sizes.enclosed:
            return None
        impossible = self._screen(states.out, factors, rows, use_lp=True).impossible
        return Shortfall(states, factors[rows], impossible, least_share)

    def shed(self, shortfall: Shortfall, loads: Loads, lost: Floats, limit: Floats) -> Shedding:
        sample, impossible = shortfall.states, shortfall.impossible
        states = _states(sample.out, shortfall.factors, np.arange(len(sample)), sample.weight * loads.hours)
        loss, weight = self.losses(states, impossible, loads, lost, limit, shortfall.least_share)
        return Shedding.of(sample, impossible, loads, loss, weight)

    def losses(
        self,
        states: States,
        impossible: Bools,
        loads: Loads,
        lost: Floats,
        limit: Floats,
        least_share: float = 1.0,
    ) -> tuple[Floats, Floats]:
        """The LOEP lost by state and connected bus, and the duals. A state with no dispatch is a blackout."""
        island, found = self.tree.island, self.tree.components(states.out)
        load = states.hours[:, None] / loads.hours * states.factors[states.profile] / loads.mean
        connected = load * found.lit[self.tree.by_bus(found)][states.outage]
        loss, rows = connected * impossible[:, None], np.flatnonzero(~impossible)
        if not len(rows):
            return loss, np.zeros(len(lost))
        dispatch = most_margin(
            replace(island, buses=replace(island.buses, loep_max=limit)),
            states.take(rows),
            self.backend,
            self.stop,
            # The dispatch counts its own states' dark buses, which `lost` holds already.
            base_loep=lost + loss.sum(axis=0) - (load - connected)[rows].sum(axis=0),
            demand_hours=loads.mean * loads.hours,
            leftovers=self.leftovers,
        )
        if dispatch is None:
            raise SolverError("highs found no dispatch for states that it had found one for")
        shares = dispatch.shed.toarray().clip(0, 1)
        if least_share < 1:
            out, factors = states.out[states.outage[rows]], states.factors[states.profile[rows]]
            shares = self._proven_below(out, factors, least_share, shares, limit)
        loss[rows] = connected[rows] * shares
        return loss, dispatch.weights

    def _proven_below(
        self, out: csr_array, factors: Floats, least: float, shares: Floats, limit: Floats
    ) -> Floats:
        """Shares shed that also do for lighter loads, when each bus is served up to the same kW."""
        laxness = limit / limit[self.tree.island.buses.p_kw > 0].max()
        proven, left = np.ones_like(shares), np.arange(len(shares))
        for retreat in RETREATS:
            if len(left):
                more = np.minimum(shares[left] + retreat * np.minimum(laxness, 1), 1)
                high = factors[left] * (1 - more)
                served = self._serves(out[left], np.minimum(least * factors[left], high), high, len(left))
                proven[left[served]], left = more[served], left[~served]
        return proven

    def _serves(self, out: csr_array, low: Floats, high: Floats, solved: int) -> Bools:
        """Whether each box is proven served. The first `solved` that need an LP for a dispatch get one."""
        served, centre = np.zeros(len(low), dtype=bool), (low + high) / 2
        p_kw = self.tree.island.buses.p_kw
        top = np.maximum(high @ p_kw / np.maximum(centre @ p_kw, 1e-12), 1)[:, None]
        for scale, most in (top**0, None), (top * HEADROOM, solved), (top, solved):
            if len(rows := np.flatnonzero(~served)[:most]):
                found = self._screen(out[rows], centre * scale, rows, use_lp=most is not None)
                kept = ~_unserved(found)
                by, settings, rows = scale[rows[kept]], found.settings[kept], rows[kept]
                output, controls = (
                    found.output[kept] / by,
                    (settings["tap"] / by, settings["capacitor_kvar"] / by),
                )
            if len(rows):
                box, network = (low[rows], high[rows]), self.solver.network
                served[rows] = serves_box(self.tree, network, out[rows], box, output, controls, self.stop)
        return served

    @cached_property
    def solver(self) -> IslandSolver:
        return island_solver(self.tree.island, self.backend, self.stop)

    def _screen(self, out: csr_array, factors: Floats, profile: Ints, *, use_lp: bool) -> Screen:
        return screen_states(
            self.solver, _states(out, factors, profile, np.ones(len(profile))), cheapest=False, use_lp=use_lp
        )


@contextmanager
def power_flow(tree: SpanningTree, stop: Stop, leftovers: bool = False) -> Iterator[PowerFlow]:
    # One thread, so that an answer does not depend on the worker that gives it.
    with open_backend("highs", Options(threads=1)) as backend:
        yield PowerFlow(tree, backend, stop, leftovers)


def screen_outages(
    tree: SpanningTree, ranges: LoadRanges, sets: Sample, sizes: SampleSizes, stop: Stop
) -> Bools:
    """One worker's task: which of the outage sets may shed at some load."""
    with power_flow(tree, stop) as model:
        return model.may_shed(sets, ranges, sizes)


def _states(out: csr_array, factors: Floats, profile: Ints, hours: Floats) -> States:
    sets, outage = distinct_sets(out)
    return States(hours, np.ones(len(hours)), outage, profile, sets, factors)


def _unserved(found: Screen) -> Bools:
    return found.hard | found.impossible
