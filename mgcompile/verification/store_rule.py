"""The loss of many windows with no LP: from above by a rule's dispatch, and from below by a relaxation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Complexes, Floats, Ints, distinct_rows, sums
from mgcompile.dispatch.batches import batch_of
from mgcompile.dispatch.power_flow import Network
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.distribution import Loads
from mgcompile.verification.rationing import Deficits, Rationing, ration
from mgcompile.verification.sampling import Sample
from mgcompile.verification.shortfall import Shedding, summed
from mgcompile.verification.stores import (
    ROUNDING,
    Schedule,
    Supply,
    between,
    dispatch,
    in_layers,
    least_unserved,
    serves,
    take_components,
)
from mgcompile.verification.windows import WindowBatch, Windows

DEPTHS = 24  # steps that lack about the same share of their load are rationed as one
FAVOURS = 2  # times that a further group of buses may get first call on the stores
RETREATS = (0.7, 0.45, 0.2, 0.0)  # shares of their leftovers that the buses with a limit of 1 are offered
AT_RISK = 0.8  # of their limits: buses nearer than this get first call on the stores


@dataclass(frozen=True, eq=False)
class StoreRule:
    """For windows of an island whose units can all turn down to zero. A copper plate has no `network`."""

    windows: Windows
    network: Network | None
    states: Sample
    seeds: Ints
    stop: Stop

    def served(self) -> Bools:
        """By state: whether the rule serves every lit bus throughout."""
        served = [np.zeros(0, dtype=bool)]

        def whole_load(batch: WindowBatch, _: Supply) -> list[Floats]:
            return [batch.load(batch.island.buses.p_kw)]

        for batch, schedule in self._dispatched(whole_load, by_bus=self.network is not None):
            load = batch.load(batch.island.buses.p_kw)
            whole = _throughout(batch.state, serves(schedule, load), len(batch.states))
            served.append(whole & self._carried(batch, schedule, None) if whole.any() else whole)
        return np.concatenate(served)

    def shed(self, loads: Loads, lost: Floats, limit: Floats) -> Shedding:
        """A window whose dispatch the network does not carry counts as lost, but not towards the floor."""
        p_kw, protected = self.windows.tree.island.buses.p_kw, self.windows.tree.island.buses.protected
        loaded, mean_kw = self._loaded, p_kw * loads.mean
        allowed, favoured, tried = (limit * mean_kw)[loaded], np.zeros((0, len(p_kw)), dtype=bool), []
        for _ in range(1 + FAVOURS):
            schedules = self._schedules(favoured)
            deficits = _binned([self._short_steps(*each)[2:] for each in schedules])
            rationing = ration([deficits], (lost / limit)[loaded], allowed, protected[loaded], self.stop)
            tried.append((rationing, schedules))
            tightest = np.isin(np.arange(len(p_kw)), loaded[rationing.tightest]) | favoured.any(axis=0)
            if (
                rationing.level < AT_RISK
                or (tightest | ~protected)[loaded].all()
                or (tightest == favoured).all(axis=1).any()
            ):
                break
            favoured = np.vstack([favoured, tightest])
        rationing, schedules = min(tried, key=lambda each: each[0].level)
        last, weight = np.isin(np.arange(len(p_kw)), loaded[rationing.last]), np.zeros(len(p_kw))
        weight[last] = allowed[rationing.last] / allowed[rationing.last].sum()
        loss, floor = np.concatenate([self._losses(*each, rationing, last) for each in schedules], axis=1)
        per_kw = np.divide(1, mean_kw, out=np.zeros(len(p_kw)), where=mean_kw > 0)
        found = Shedding.of(self.states, np.zeros(len(loss), dtype=bool), loads, loss * per_kw, weight)
        return replace(found, floor=summed(self.states, floor * per_kw, loads))

    @cached_property
    def _loaded(self) -> Ints:
        return np.flatnonzero(self.windows.tree.island.buses.p_kw * self.windows.levels.highest > 0)

    @cached_property
    def _known(self) -> dict[bytes, list[tuple[WindowBatch, Schedule]]]:
        return {}

    def _schedules(self, favoured: Bools) -> list[tuple[WindowBatch, Schedule]]:
        if (key := favoured.tobytes()) not in self._known:
            self._known[key] = list(self._dispatched(partial(_targets, favoured), by_bus=True))
        return self._known[key]

    def _dispatched(
        self, targets: Callable[[WindowBatch, Supply], Iterable[Floats]], *, by_bus: bool
    ) -> Iterator[tuple[WindowBatch, Schedule]]:
        """The rule steps through many windows at once, even where a table by bus has room for only one."""
        for batch in self.windows.batches(self.states, self.seeds, by_bus=False):
            supply = batch.supply()
            schedule = dispatch(supply, targets(batch, supply), self.stop)
            for part, components in batch.parts(self.windows.batch_size(by_bus=by_bus)):
                self.stop.check()
                yield part, take_components(schedule, components)

    def _short_steps(
        self, batch: WindowBatch, schedule: Schedule
    ) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """The steps and components that shed; their loads by loaded bus, kW served, and weights."""
        p_kw, loaded = batch.island.buses.p_kw, self._loaded
        step, row = np.nonzero(schedule.served < batch.load(p_kw) * (1 - ROUNDING))
        factors = batch.loads.factors[step, batch.state[row]][:, batch.loads.column[loaded]]
        load = factors * (batch.buses * p_kw)[:, loaded][row]
        return step, row, load, schedule.served[step, row], batch.weight[step, batch.state[row]]

    def _losses(self, batch: WindowBatch, schedule: Schedule, rationing: Rationing, last: Bools) -> Floats:
        """By state and bus, the expected kW shed: by the rule, and scaled to what no dispatch avoids."""
        loss, refused = self._rationed(batch, schedule, rationing)
        p_kw, protected, count = batch.island.buses.p_kw, batch.island.buses.protected, len(batch.states)
        floor, pooled, per_hour = loss.copy(), batch.supply(pooled=True), batch.weight[0] / batch.hours[0]
        for buses in [np.ones_like(last), last][: 1 + bool(last.any() and not last[self._loaded].all())]:
            least = sums(batch.state, least_unserved(pooled, batch.load(p_kw * buses)), count) * per_hour
            share = np.minimum(least / np.maximum(loss @ buses, 1e-300), 1)
            floor[:, buses] = loss[:, buses] * share[:, None]
        if refused.any() and p_kw[~protected].any():
            # The network may yet carry the protected load with less of the other load.
            supply = batch.supply()
            bare = dispatch(supply, in_layers(supply, batch.load(p_kw * protected), ()), self.stop)
            for way in RETREATS:
                if refused.any():
                    less, still = self._rationed(batch, between(bare, schedule, way), rationing)
                    loss[refused], refused = less[refused], refused & still
        mean = np.einsum("ts,tsw->sw", batch.weight, batch.loads.factors)[:, batch.loads.column]
        loss[refused] = (mean * p_kw * (_merging(batch) @ batch.buses))[refused]
        return np.array([loss, floor])

    def _rationed(self, batch: WindowBatch, schedule: Schedule, rationing: Rationing) -> tuple[Floats, Bools]:
        """By state and bus, the expected kW shed; and the states whose dispatch the network refuses."""
        self.stop.check()
        step, row, load, served, weight = self._short_steps(batch, schedule)
        buses, count, state = len(batch.island.buses), len(batch.states), batch.state[row]
        shed = rationing.shed(Deficits(load, lambda kw: np.maximum(kw - served[:, None], 0)))
        loss = np.zeros((count, buses))
        loss[:, self._loaded] = csr_array((weight, (state, np.arange(len(row)))), (count, len(row))) @ shed
        if self.network is None:
            return loss, np.zeros(count, dtype=bool)
        shares = np.zeros((*batch.hours.shape, buses))
        part = np.divide(shed, load, out=np.zeros_like(shed), where=load > 0)
        np.add.at(shares, (step[:, None], state[:, None], self._loaded), part)
        return loss, ~self._carried(batch, schedule, shares)

    def _carried(self, batch: WindowBatch, schedule: Schedule, shed: Floats | None) -> Bools:
        """By state: whether the units have the kvar, and the lines carry the dispatch, in every step."""
        count, island = len(batch.states), batch.island
        if self.network is None:
            return np.ones(count, dtype=bool)
        buses, sites, merging = island.buses, island.units.bus, _merging(batch)
        # A bus with no kW loses nothing by being shed.
        nominal = (buses.p_kw + 1j * buses.q_kvar) * (buses.p_kw > 0)
        kvar = batch.load(nominal.imag)
        if shed is not None:
            shed = shed * batch.loads.factors[..., batch.loads.column]
            kvar -= np.einsum("tcb,cb->tc", shed[:, batch.state], batch.buses * nominal.imag)
        output, enough = _outputs(batch, schedule, kvar)
        has_kvar = _throughout(batch.state, enough, count)
        peak = (
            batch.loads.factors.max(axis=(0, 1))[batch.loads.column, None] * np.c_[nominal.real, nominal.imag]
        )
        low, high, parts = (
            np.minimum(-peak, 0),
            np.maximum(-peak, 0),
            np.stack([output.real, output.imag], -1),
        )
        np.add.at(low, sites, parts.min(axis=(1, 2), initial=0))
        np.add.at(high, sites, parts.max(axis=(1, 2), initial=0))
        if self.network.carries_all(low, high):
            return has_kvar
        steps, (state, step) = batch.as_states(), np.nonzero(batch.hours.T)
        factors = steps.factors if shed is None else steps.factors - shed[step, state]
        injection = factors * (-nominal * (merging @ batch.buses))[state]
        for bus, own in zip(sites.tolist(), output, strict=True):
            injection[:, bus] += (merging @ own.T)[state, step]
        carried = self.network.carries(batch_of(island, steps, np.arange(len(step))), injection)[0]
        return has_kvar & _throughout(state, carried, count)


def _targets(favoured: Bools, batch: WindowBatch, supply: Supply) -> Iterator[Floats]:
    """The protected buses get all that they can in the whole window before any other bus gets anything."""
    p_kw, protected = batch.island.buses.p_kw, batch.island.buses.protected
    if protected.any():
        yield from in_layers(supply, batch.load(p_kw * protected), (batch.load(p_kw * f) for f in favoured))
    if p_kw[~protected].any():
        yield from in_layers(supply, batch.load(p_kw), ())


def _outputs(batch: WindowBatch, schedule: Schedule, kvar: Floats) -> tuple[Complexes, Bools]:
    """By unit, step and component; and which components have the kvar, which units share by their ranges."""
    units = batch.island.units
    kw = batch.unit_kw(np.arange(len(units))) * ~units.has_store[:, None, None]
    kw[units.is_tank] = schedule.burnt
    kw *= (schedule.served - schedule.given + schedule.taken) / np.maximum(kw.sum(axis=0), 1e-100)
    giving, taking = batch.battery_shares
    kw[units.is_battery] = giving[:, None] * schedule.given - taking[:, None] * schedule.taken
    up, down = ((batch.units * limit).T[:, None] for limit in (units.q_max_kvar, -units.q_min_kvar))
    room = np.where(kvar > 0, up, down)
    used = kvar / np.maximum(room.sum(axis=0), 1e-100)
    return kw + 1j * room * used, (np.abs(used) <= 1 + ROUNDING).all(axis=0)


def _throughout(state: Ints, flags: Bools, count: int) -> Bools:
    return np.bincount(state[~flags], minlength=count) == 0


def _merging(batch: WindowBatch) -> csr_array:
    """State by component."""
    rows = len(batch.state)
    return csr_array((np.ones(rows), (batch.state, np.arange(rows))), (len(batch.states), rows))


def _binned(parts: list[tuple[Floats, Floats, Floats]]) -> Deficits:
    """The means of like steps: enough to find how to share shortages, which is then done step by step."""
    merged = [_merged(*part) for part in parts]
    load, served, weight = _merged(*map(np.concatenate, zip(*merged, strict=True)))
    return Deficits(load, lambda kw: weight[:, None] * np.maximum(kw - served[:, None], 0))


def _merged(load: Floats, served: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    depth = np.rint(DEPTHS * np.sqrt(np.maximum(served, 0) / load.sum(axis=1))).astype(np.uint8)
    first, which = distinct_rows(np.c_[np.packbits(load > 0, axis=1), depth])
    total = sums(which, weight, len(first))
    mean = csr_array(
        (weight / total[which].clip(1e-300), (which, np.arange(len(which)))), (len(first), len(which))
    )
    return mean @ load, mean @ served, total
