"""(25), (26): keep a plan's islands, and leave out the lines and units that do not pay for themselves."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.case.reader import CaseLike, as_case
from mgcompile.commands.delivery import (
    checked_result,
    delivered,
    overtime,
    stopped_in_set_up,
    time_limited,
    verified,
    why_ended,
    without_plan,
)
from mgcompile.dispatch.islands import Subnetwork, extract, restrict, split
from mgcompile.dispatch.objectives import keeps_limits, least_cost
from mgcompile.dispatch.power_flow import Network
from mgcompile.errors import InputError, SolverError, Stopped
from mgcompile.plan import topology
from mgcompile.plan.reader import PlanLike, read_plan
from mgcompile.plan.results import Outcome, Result
from mgcompile.runtime.files import PathLike
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Due, Stop, stop_on_signals
from mgcompile.search.investment import LEAST_SAVING, cheaper_than
from mgcompile.solvers.interface import Backend, Options
from mgcompile.solvers.pairing import open_for_search
from mgcompile.states.build import build_states
from mgcompile.states.model import States


def validate(
    case: CaseLike,
    plan: PlanLike,
    *,
    backend: str = "scip",
    verify: bool = True,
    time_limit: float | None = None,
    out: PathLike | None = None,
    progress: Listener = silent,
) -> Result:
    """The least investment plus operating cost with the same islands, and nothing more built or closed."""
    started, stop = time.monotonic(), time_limited(time_limit)
    case = as_case(case)
    closed = read_plan(case, plan)
    # Leaving out candidates can mend an overspent budget, but no other rule.
    if broken := topology.broken_rules(replace(case, budget=math.inf), closed):
        raise InputError(*(f"the plan is not legal: {rule}" for rule in broken))
    with stop_on_signals(stop):
        try:
            states = build_states(case, stop=overtime(stop))
        except Stopped as reason:
            outcome = stopped_in_set_up(reason, stop)
            result = without_plan(outcome, "validation")
        else:
            with open_for_search(backend, Options()) as solver:
                progress(Progress("validating"))
                outcome = validate_plan(case, states, closed, solver, stop)
            result = checked_result(case, states, outcome, "validation", stop, progress)
        if result.status == "infeasible":
            note = "No choice among this plan's lines keeps every limit within the budget; see `evaluate`."
            result = replace(result, notes=[note])
        if verify and result.has_plan and outcome.closed is not None:
            result = verified(case, result, outcome.closed, 0, stop, progress)
        return delivered(case, result, {"backend": backend, "seed": 0}, started, out, stop)


class Choice(NamedTuple):
    cost: float  # investment plus operating cost
    investment: float
    closed: Bools


def validate_plan(
    case: Case,
    states: States,
    closed: Bools,
    backend: Backend,
    stop: Stop,
    accepts: Callable[[Case], bool] | None = None,
) -> Outcome:
    """`accepts` is a further test that each island must pass."""
    budget = topology.spendable(case)
    lines = topology.closed_lines(case, closed)
    # A line that opens may need a breaker, so in the paper's model even a plan within the budget can pass it.
    inner_breakers = case.pcc_costs[lines & topology.optional_lines(case)].sum()
    overspent = topology.investment(case, closed) + inner_breakers > budget
    borders = float(case.pcc_costs[~lines].sum())
    plans, finished = [Choice(borders, borders, closed)], True
    notes: list[str] = []
    for part in split(case, closed):
        # Only the budget ties islands together. Where it can bind, an island offers a choice for each outlay.
        choices = []
        for kept in _unit_choices(case, closed, part):
            bought = float(case.units.cost[kept.units].sum())
            cap, own = budget - bought, restrict(states, kept)
            while cap >= 0:
                search = _LineRemoval(kept.case, own, backend, stop, cap, accepts)
                try:
                    search.run()
                except Stopped as reason:
                    notes.append(_ended_early(reason, stop))
                except SolverError as failure:
                    notes.append(f"Not every choice of lines could be priced ({failure}).")
                    search.accept_as_given()
                finished &= search.finished
                choices += [(kept, search.best)] if search.best else []
                cap = cheaper_than(search.best.investment) if search.best and overspent else -1
            if stop.due:
                if case.units.is_candidate[part.units].any():
                    finished = False
                    notes.append(_ended_early(Due(), stop))
                break
        plans = _undominated(
            [_joined(case, plan, part, *choice) for plan in plans for choice in choices], budget
        )
        if not plans:
            return Outcome("infeasible" if finished else "stopped", notes=tuple(notes[:1]))
    return (
        Outcome("optimal", plans[0].closed, plans[0].cost)
        if finished
        else Outcome("feasible", plans[0].closed, notes=tuple(notes[:1]))
    )


def _ended_early(reason: Stopped, stop: Stop) -> str:
    return f"The validation (25) ended early: {why_ended(reason, stop)}."


def _unit_choices(case: Case, u: Bools, island: Subnetwork) -> Iterator[Subnetwork]:
    """The island with all its units, and then without some built ones, while it stays what it is."""
    units, inside = case.units, np.isin(np.arange(len(case.buses)), island.buses)
    needed = units.makes_microgrid if units.makes_microgrid[island.units].any() else units.forming
    built, present = island.units[units.is_candidate[island.units]], topology.present_units(case, u)
    for kept in product((True, False), repeat=len(built)):
        present[built] = kept
        if (needed & present)[island.units].any():
            yield extract(case, inside, topology.plan_of(case, topology.closed_lines(case, u), present))


def _joined(case: Case, plan: Choice, island: Subnetwork, kept: Subnetwork, choice: Choice) -> Choice:
    lines, present = (
        topology.closed_lines(case, plan.closed).copy(),
        topology.present_units(case, plan.closed),
    )
    lines[island.lines], present[island.units] = choice.closed, np.isin(island.units, kept.units)
    bought = float(case.units.cost[kept.units].sum())
    totals = plan.cost + choice.cost + bought, plan.investment + choice.investment + bought
    return Choice(*totals, topology.plan_of(case, lines, present))


def _undominated(plans: list[Choice], budget: float) -> list[Choice]:
    """Cheapest first, each investing less than the one before."""
    kept: list[Choice] = []
    for plan in sorted(plans, key=lambda plan: plan[:2]):
        if plan.investment < kept[-1].investment if kept else plan.investment <= budget:
            kept.append(plan)
    return kept


@dataclass
class _LineRemoval:
    """Branch and bound on one island. An undecided line is free of charge and of Ohm's law."""

    island: Case
    states: States
    backend: Backend
    stop: Stop
    cap: float
    accepts: Callable[[Case], bool] | None
    best: Choice | None = None
    finished: bool = False

    def accept_as_given(self) -> None:
        """If nothing better is known, take the island with all its lines, provided that it holds."""
        closed = np.ones(len(self.island.lines), dtype=bool)
        invested = topology.investment(self.island, closed)
        if self.best or invested > self.cap:
            return
        with suppress(Stopped):
            if keeps_limits(self.island, self.states, self.backend, self.stop) and (
                not self.accepts or self.accepts(self.island)
            ):
                self.best = Choice(invested, invested, closed)

    def run(self) -> None:
        everything = np.ones(len(self.island.lines), dtype=bool)
        stack = [(everything, topology.optional_lines(self.island)), (everything, ~everything)]
        seen = set()
        while stack:
            self.stop.check()
            closed, undecided = stack.pop()
            part = extract(self.island, np.ones(len(self.island.buses), dtype=bool), closed)
            # Opening a line on no loop would split the island.
            undecided = undecided & np.isin(np.arange(len(closed)), part.lines[Network(part.case).on_loop])
            if (key := closed.tobytes() + undecided.tobytes()) in seen:
                continue
            seen.add(key)
            invested = topology.investment(self.island, closed) - float(
                self.island.lines.cost[undecided].sum()
            )
            if invested > self.cap:
                continue
            own = restrict(self.states, part)
            dispatch = least_cost(part.case, own, self.backend, self.stop, loose=undecided[part.lines])
            if dispatch is None:
                continue
            cost = invested + dispatch.cost
            if self.best and cost + LEAST_SAVING * abs(cost) >= self.best.cost:
                continue
            if undecided.any():
                line = np.arange(len(closed)) == np.argmax(np.where(undecided, self.island.lines.cost, -1))
                stack += [(closed, undecided & ~line), (closed & ~line, undecided & ~line)]
            elif not self.accepts or self.accepts(part.case):
                self.best = Choice(cost, invested, closed)
        self.finished = True
