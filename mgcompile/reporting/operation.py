"""Dispatching each microgrid through its hardest window, and through a sample of losses of the grid.

The protected buses come first over the whole of a window, and among them those with tighter limits.
"""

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
from mgcompile.reporting.markup import counted
from mgcompile.reporting.view import View
from mgcompile.reporting.windows import Window, hard_windows, sampled_events, steps_in_window
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.solvers.registry import open_backend
from mgcompile.states.draws import distinct_sets
from mgcompile.states.model import States

BATCH_CELLS = 10_000  # step-bus pairs dispatched at once
MOST_CELLS = 1_000_000  # in one window; its LP takes a second to build, which no stop can shorten
LOST_LOAD_PRICE = 100  # times the dearest unit's
PROTECTION = 1e4  # how many times dearer the loosest protected bus is than an unprotected one
TIGHTNESS, TIGHTNESS_IN_ALL = 10, 100  # how many times dearer the next tighter limit is, and the tightest
IMPATIENCE = 0.02  # how much less a window's last step weighs than its first
OUT_OF_REACH = 2.0  # a limit that cannot bind
PROTECTED, UNPROTECTED = 0, 1  # the rows of a table of load
FOR_MORE = "For more, run mgcompile report with a longer --time-limit."


@dataclass(frozen=True, eq=False)
class Run:
    """An island's dispatch through one window, by step. The load has a row for each kind of bus."""

    window: Window
    load_kw: Floats
    shed_kw: Floats
    net_kw: Floats  # step by unit; negative while it charges
    level_kwh: Floats  # by unit, before the first step and after each
    keeps_limits: bool  # no protected bus loses a larger share of the window's energy than its limit

    @property
    def edges(self) -> Floats:
        return np.r_[0, np.cumsum(self.window.step_hours)]

    @property
    def load_kwh(self) -> Floats:
        return self.load_kw @ self.window.step_hours

    @property
    def shed_kwh(self) -> Floats:
        return self.shed_kw @ self.window.step_hours


@dataclass(frozen=True, eq=False)
class Service:
    """The mean load and the mean load served, by kind of bus, between `edges`: hours without the grid."""

    edges: Floats
    load_kw: Floats
    served_kw: Floats

    @property
    def share(self) -> Floats:
        return np.divide(
            self.served_kw, self.load_kw, out=np.ones(self.load_kw.shape), where=self.load_kw > 0
        )


@dataclass(eq=False)
class Operation:
    """By island. Filled as far as time allows; `notes` says what is missing, and why."""

    parts: list[Subnetwork] = field(default_factory=list)
    hardest: dict[int, Run] = field(default_factory=dict)
    service: dict[int, Service] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def operate(view: View, stop: Stop) -> Operation:
    if stop.due:
        return Operation(notes=[f"The report stopped before it had these plots. {FOR_MORE}"])
    found = Operation(split(view.case, view.plan))
    loaded = [k for k, part in enumerate(found.parts) if part.case.buses.p_kw.any()]
    for k in list(loaded):
        steps, buses = steps_in_window(found.parts[k].case), len(found.parts[k].buses)
        if steps * buses > MOST_CELLS and (view.is_microgrid[k] or view.case.islanding):
            loaded.remove(k)
            size = f"{steps:,} steps at {counted(buses, 'bus')}"
            found.notes.append(
                f"{view.island_names[k]} is left out: a window of {size} is too large to plot."
            )
    # If time is short, it goes to the islands with protected load.
    guarded = set(view.island[view.protected].tolist())
    loaded.sort(key=lambda k: k not in guarded)
    microgrids = [k for k in loaded if view.is_microgrid[k]]
    jobs = [(k, False) for k in microgrids] + [(k, True) for k in loaded if view.case.islanding]
    with open_backend("highs") as backend:
        for k, events in jobs:
            island, name = found.parts[k].case, view.island_names[k]
            what = "the mean over events" if events else "the dispatch"
            try:
                stop.check()
                if not events:
                    found.hardest[k] = _hardest(island, backend, stop)
                elif view.is_microgrid[k]:
                    found.service[k] = _mean(
                        _runs(_prioritised(island), sampled_events(island), backend, stop)
                    )
                else:
                    found.service[k] = _mean(_dark_runs(island, stop))
            except (Stopped, SolverError) as reason:
                if stop.due:
                    found.notes.append(
                        f"The report stopped before it had {what} of {name} and of later islands. {FOR_MORE}"
                    )
                    break
                found.notes.append(f"The report lacks {what} of {name}: {reason}.")
    return found


def total_service(services: list[Service]) -> Service:
    """Islands of one case have the same steps."""
    load, served = np.sum([(service.load_kw, service.served_kw) for service in services], axis=0)
    return Service(services[0].edges, load, served)


def _prioritised(island: Case) -> Case:
    """The island with prices on lost load that rank its buses by their limits, in place of its own `voll`."""
    buses = island.buses
    looser, tightest = buses.limit_ranks()
    step = min(TIGHTNESS, TIGHTNESS_IN_ALL ** (1 / tightest))
    first = PROTECTION if buses.p_kw[~buses.protected].any() else 1.0
    priority = np.where(buses.protected, first * step**looser, 1.0)
    price = LOST_LOAD_PRICE * (np.abs(island.units.prices).max(initial=0) or 1.0)
    return replace(island, buses=replace(buses, voll=price * priority))


def _hardest(island: Case, backend: Backend, stop: Stop) -> Run:
    """The hardest window's dispatch, which keeps every limit within that window if any dispatch does."""
    island = _prioritised(island)
    hardest = (
        (run, window)
        for batch in _batches(hard_windows(island))
        for run, window in zip(_runs(island, batch, backend, stop), batch, strict=True)
    )
    run, window = max(hardest, key=lambda pair: _hardship(island, pair[0]))
    if run.keeps_limits:
        return run
    # Priority alone puts the whole shortage on the loosest limit, though tighter ones may have room for it.
    limits = np.where(island.buses.protected, island.buses.loep_max, OUT_OF_REACH)
    states = _states(island, [window])
    # A limit counts every hour alike, so the preference for early steps moves into the discount.
    states = replace(states, hours=window.step_hours, discount=states.hours / window.step_hours)
    dispatch = least_cost(_limited(island, limits), states, backend, stop)
    return run if dispatch is None else _run(island, window, dispatch, slice(None))


def _limited(island: Case, limits: Floats) -> Case:
    return replace(island, buses=replace(island.buses, loep_max=limits))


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
    """The limits bound a mean over all windows, so here only the prices speak for them."""
    runs, unlimited = [], _limited(island, np.full(len(island.buses), OUT_OF_REACH))
    for batch in _batches(windows):
        stop.check()
        dispatch = least_cost(unlimited, _states(island, batch), backend, stop)
        if dispatch is None:
            raise SolverError("in some step its load cannot take its units' least output")
        ends = np.cumsum([len(window.step_hours) for window in batch])
        for window, end in zip(batch, ends, strict=True):
            runs.append(_run(island, window, dispatch, slice(end - len(window.step_hours), end)))
    return runs


def _states(island: Case, windows: list[Window]) -> States:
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
    return replace(states, window=numbers, step_hours=hours) if island.units.has_store.any() else states


def _run(island: Case, window: Window, dispatch: Dispatch, steps: slice) -> Run:
    units, load = island.units, window.factors * island.buses.p_kw
    level = np.zeros((len(load) + 1, len(units)))
    if units.has_store.any():
        level[1:] = dispatch.level_kwh[steps]
        cyclic = units.is_battery & (island.islanding is None)
        level[0] = np.where(cyclic, level[-1], units.reserve * units.energy_kwh)
        # A cycle fits at many levels. An operator would keep the battery as full as it can be.
        level += cyclic * (units.energy_kwh - level.max(axis=0))
    buses, shed = island.buses, dispatch.shed[steps].toarray() * load
    allowed_kwh = buses.loep_max * (window.step_hours @ load)
    keeps_limits = (window.step_hours @ shed <= allowed_kwh * (1 + 1e-6))[buses.protected].all()
    by_kind = _by_kind(island, load), _by_kind(island, shed)
    return Run(_without_loads(window), *by_kind, dispatch.p_kw[steps], level, bool(keeps_limits))


def _by_kind(island: Case, kw: Floats) -> Floats:
    """Sum a table of steps by buses into the rows `PROTECTED` and `UNPROTECTED`."""
    protected = island.buses.protected
    return np.array([kw @ protected, kw @ ~protected])


def _dark_runs(island: Case, stop: Stop) -> list[Run]:
    runs, nothing = [], np.zeros((0, len(island.units)))
    for window in sampled_events(island):
        stop.check()
        load = _by_kind(island, window.factors * island.buses.p_kw)
        runs.append(Run(_without_loads(window), load, load, nothing, nothing, not load[PROTECTED].any()))
    return runs


def _without_loads(window: Window) -> Window:
    """Step by bus, they would fill the memory on a large feeder."""
    return replace(window, factors=np.zeros((len(window.step_hours), 0)))


def _hardship(island: Case, run: Run) -> tuple[bool, float, float, float]:
    """The share shed of the protected load and of all load, and then the energy that the firm units give.

    A dark window shows nothing, so it comes last.
    """
    firm = ~island.units.is_battery & (run.window.available == 1).all(axis=0)
    energy = float(run.window.step_hours @ run.net_kw[:, firm].sum(axis=1))
    protected = run.shed_kwh[PROTECTED] / (run.load_kwh[PROTECTED] or 1)
    share = run.shed_kwh.sum() / (run.load_kwh.sum() or 1)
    return share < 1 - 1e-6, round(protected, 6), round(share, 6), energy


def _mean(runs: list[Run]) -> Service:
    """A table's windows may differ in their steps. Each moment is a mean over those that last so long."""
    edges = np.unique(np.concatenate([run.edges for run in runs]).round(9))
    middles = (edges[1:] + edges[:-1]) / 2
    load, shed = np.zeros((2, 2, len(middles)))
    for run in runs:
        step = run.edges.searchsorted(middles) - 1
        load += run.window.weight * np.c_[run.load_kw, [0, 0]][:, step]
        shed += run.window.weight * np.c_[run.shed_kw, [0, 0]][:, step]
    weight = sum(run.window.weight for run in runs) or 1.0
    return Service(edges, load / weight, (load - shed) / weight)
