"""Dispatching each microgrid through its hardest window, and through a sample of losses of the grid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import Subnetwork, split
from mgcompile.dispatch.objectives import least_cost
from mgcompile.dispatch.shedding import Dispatch
from mgcompile.errors import SolverError, Stopped
from mgcompile.reporting.view import View
from mgcompile.reporting.windows import Window, hard_windows, sampled_events
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.solvers.registry import open_backend
from mgcompile.states.draws import distinct_sets
from mgcompile.states.model import States

BATCH_CELLS = 10_000  # step-bus pairs dispatched at once
LOST_LOAD_PRICE = 100  # times the dearest unit's
IMPATIENCE = 0.02  # how much less a window's last step weighs than its first


@dataclass(frozen=True, eq=False)
class Run:
    """An island's dispatch through one window, by step."""

    window: Window
    load_kw: Floats
    shed_kw: Floats
    net_kw: Floats  # step by unit; negative while it charges
    level_kwh: Floats  # by unit, before the first step and after each

    @property
    def edges(self) -> Floats:
        return np.r_[0, np.cumsum(self.window.step_hours)]

    @property
    def shed_share(self) -> float:
        return float(self.window.step_hours @ self.shed_kw / (self.window.step_hours @ self.load_kw or 1))


@dataclass(frozen=True, eq=False)
class Service:
    """The mean load, and the mean load served, between `edges`: the hours since the grid was lost."""

    edges: Floats
    load_kw: Floats
    served_kw: Floats

    @property
    def share(self) -> Floats:
        return np.divide(self.served_kw, self.load_kw, out=np.ones(len(self.load_kw)), where=self.load_kw > 0)


@dataclass(eq=False)
class Operation:
    """By island. Filled as far as time allows; `notes` says what is missing, and why."""

    parts: list[Subnetwork]
    hardest: dict[int, Run] = field(default_factory=dict)
    service: dict[int, Service] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def operate(view: View, stop: Stop) -> Operation:
    found = Operation(split(view.case, view.plan))
    loaded = [k for k, part in enumerate(found.parts) if part.case.buses.p_kw.any()]
    microgrids = [k for k in loaded if view.is_microgrid[k]]
    jobs = [(k, False) for k in microgrids] + [(k, True) for k in loaded if view.case.islanding]
    with open_backend("highs") as backend:
        for k, events in jobs:
            island = _serving_all_it_can(found.parts[k].case)
            try:
                if events and not view.is_microgrid[k]:
                    found.service[k] = _mean([_dark(island, window) for window in sampled_events(island)])
                    continue
                windows = (sampled_events if events else hard_windows)(island)
                runs = _runs(island, windows, backend, stop)
            except Stopped:
                what = "the mean over events" if events else "the dispatch"
                found.notes.append(
                    f"The report stopped before it had {what} of {view.island_names[k]} and of later "
                    "islands. For more, run mgcompile report with a --time-limit."
                )
                break
            except SolverError as failure:
                found.notes.append(f"A plot of {view.island_names[k]} is missing: {failure}.")
                continue
            if events:
                found.service[k] = _mean(runs)
            else:
                found.hardest[k] = max(runs, key=lambda run: _hardship(island, run))
    return found


def total_service(services: list[Service]) -> Service:
    """Islands of one case have the same steps."""
    load, served = np.sum([(service.load_kw, service.served_kw) for service in services], axis=0)
    return Service(services[0].edges, load, served)


def _serving_all_it_can(island: Case) -> Case:
    """The limits bound a mean over all windows, so here they are set out of reach."""
    ones = np.ones(len(island.buses))
    price = LOST_LOAD_PRICE * (np.abs(island.units.prices).max(initial=0) or 1.0)
    return replace(island, buses=replace(island.buses, loep_max=2 * ones, voll=price * ones))


def _batches(windows: Iterable[Window]) -> Iterator[list[Window]]:
    batch: list[Window] = []
    for window in windows:
        batch.append(window)
        if len(batch) * window.factors.size >= BATCH_CELLS:
            yield batch
            batch = []
    if batch:
        yield batch


def _runs(island: Case, windows: Iterable[Window], backend: Backend, stop: Stop) -> list[Run]:
    runs = []
    for batch in _batches(windows):
        stop.check()
        states = _states(batch, linked=bool(island.units.has_store.any()))
        dispatch = least_cost(island, states, backend, stop)
        if dispatch is None:
            raise SolverError("in some step its load cannot take its units' least output")
        ends = np.cumsum([len(window.step_hours) for window in batch])
        for window, end in zip(batch, ends, strict=True):
            runs.append(_run(island, window, dispatch, slice(end - len(window.step_hours), end)))
    return runs


def _states(windows: list[Window], *, linked: bool) -> States:
    hours, factors, available, out = (
        np.concatenate([getattr(window, name) for window in windows])
        for name in ("step_hours", "factors", "available", "out")
    )
    lengths = [len(window.step_hours) for window in windows]
    sets, outage = distinct_sets(csr_array(out))
    # With foresight it is all one when a shortage falls. Weighing early steps more puts it last.
    weight = hours * np.concatenate([1 - IMPATIENCE * np.arange(steps) / steps for steps in lengths])
    states = States(weight, np.ones(len(hours)), outage, np.arange(len(hours)), sets, factors)
    states = replace(states, available=available)
    numbers = np.repeat(np.arange(len(windows)), lengths)
    return replace(states, window=numbers, step_hours=hours) if linked else states


def _run(island: Case, window: Window, dispatch: Dispatch, steps: slice) -> Run:
    units, load = island.units, window.factors * island.buses.p_kw
    level = np.zeros((len(load) + 1, len(units)))
    if units.has_store.any():
        level[1:] = dispatch.level_kwh[steps]
        cyclic = units.is_battery & (island.islanding is None)
        level[0] = np.where(cyclic, level[-1], units.reserve * units.energy_kwh)
        # A cycle fits at many levels. An operator would keep the battery as full as it can be.
        level += cyclic * (units.energy_kwh - level.max(axis=0))
    shed = (dispatch.shed[steps].toarray() * load).sum(axis=1)
    return Run(_without_loads(window), load.sum(axis=1), shed, dispatch.p_kw[steps], level)


def _dark(island: Case, window: Window) -> Run:
    load, nothing = window.factors @ island.buses.p_kw, np.zeros((0, len(island.units)))
    return Run(_without_loads(window), load, load, nothing, nothing)


def _without_loads(window: Window) -> Window:
    """Step by bus, they would fill the memory on a large feeder."""
    return replace(window, factors=np.zeros((len(window.step_hours), 0)))


def _hardship(island: Case, run: Run) -> tuple[bool, float, float]:
    """The share shed, and then the energy that the firm units give. A dark window shows nothing."""
    firm = ~island.units.is_battery & (run.window.available == 1).all(axis=0)
    energy = float(run.window.step_hours @ run.net_kw[:, firm].sum(axis=1))
    return run.shed_share < 1 - 1e-6, round(run.shed_share, 6), energy


def _mean(runs: list[Run]) -> Service:
    """A table's windows may differ in their steps. Each moment is a mean over those that last so long."""
    edges = np.unique(np.concatenate([run.edges for run in runs]).round(9))
    middles = (edges[1:] + edges[:-1]) / 2
    load, shed = np.zeros((2, len(middles)))
    for run in runs:
        step = run.edges.searchsorted(middles) - 1
        load += run.window.weight * np.r_[run.load_kw, 0][step]
        shed += run.window.weight * np.r_[run.shed_kw, 0][step]
    weight = sum(run.window.weight for run in runs) or 1.0
    return Service(edges, load / weight, (load - shed) / weight)
