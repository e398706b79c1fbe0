"""The upper level: which lines close, which units are built, and what that is worth."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from mgcompile.arrays import Bools, Ints
from mgcompile.case.model import Case, Status
from mgcompile.model.draft import Draft, positions
from mgcompile.model.island_rules import Leader, Network, add_island_rules, every_bus_reached, roots
from mgcompile.model.layout import Axis, Block
from mgcompile.plan.results import Objective
from mgformats import Sense


class Rules(Protocol):
    """Another statement of the rules of a plan, in place of `add_island_rules` on the whole network."""

    @property
    def must(self) -> Bools:
        """The entries of u that are 1 in every plan."""

    def add(self, draft: Draft, leader: Leader) -> None: ...


def microgrid_price(case: Case) -> float:
    """What one microgrid is worth in investment: more than any plan can spend."""
    controllers = case.costs.microgrid * case.units.makes_microgrid.sum()
    return (
        2 * float(case.lines.cost.sum() + case.units.cost.sum() + case.pcc_costs.sum() + controllers) or 1.0
    )


def count_bounds(case: Case, least_value: float, count: int, investment: float) -> tuple[int, float]:
    """From a bound on the objective: the most microgrids, and the least investment for a plan's count."""
    # Investment adds at most a half to the objective.
    most = math.floor(max(count, min(0.5 - least_value + 1e-6, roots(case)[1].sum())))
    return most, min(investment, max(0.0, (least_value + count) * microgrid_price(case)))


def switching_range(case: Case) -> tuple[Bools, Bools]:
    """The entries of u that must be 1, and those that may."""
    normal, switchable = case.lines.status == Status.CLOSED, case.lines.switchable
    units = (0, len(case.units.candidates))
    return np.pad(normal & ~switchable, units), np.pad(normal | switchable, units, constant_values=True)


def add_plan(
    draft: Draft, case: Case, must: Bools, may: Bools, worth: float, *, integer: bool = True
) -> None:
    """The binaries u, which are the first columns of every form. `worth` is the objective's unit of money."""
    lines, units = len(case.lines), case.units
    block = Block("u", "(16)", (Axis.every("line", lines),))
    draft.variable(block, must[:lines], may[:lines], case.lines.cost / worth, integer=integer)
    if len(units.candidates):
        block = Block("built", "investment", (Axis.where("candidate_unit", "unit", units.is_candidate),))
        draft.variable(
            block, must[lines:], may[lines:], units.cost[units.candidates] / worth, integer=integer
        )


def add_upper_level(
    draft: Draft, case: Case, *, objective: Objective, least_count: int = 0, rules: Rules | None = None
) -> None:
    """The rules of a plan, and its part of any objective but the spectral one."""
    worth = {"count": microgrid_price(case), "spectral": np.inf}.get(objective, 1.0)
    must, may = switching_range(case)
    add_plan(draft, case, rules.must if rules else must, may, worth)
    axis, is_der = roots(case)
    cost = np.where(is_der, case.costs.microgrid / worth - (objective == "count"), 0.0)
    root = draft.variable(Block("root", "islands", (axis,)), 0.0, 1.0, cost, integer=True)
    breaker = _breakers(draft, case, worth)
    if least_count:
        draft.constrain(Block("least_count", "investment"), Sense.GE, least_count, (0, root[is_der], 1.0))
    prices = (case.lines.cost, case.units.cost[case.units.candidates], case.costs.microgrid * is_der)
    spent = (
        np.r_[np.arange(len(must)), root, breaker],
        np.concatenate([*prices, case.pcc_costs[case.pcc_costs > 0]]).astype(float),
    )
    if rules:
        rules.add(draft, Leader(root, spent))
    else:
        add_island_rules(draft, case, Network.whole(case), Leader(root, spent))


def add_same_islands(draft: Draft, case: Case, plan: Bools, islands: Ints) -> None:
    """(25), (26): what `plan` closes or builds may go, saving its cost, while its `islands` (by bus) stay."""
    lines, units = len(case.lines), case.units
    must = switching_range(case)[0]
    if case.model == "standard":
        must[:lines] = plan[:lines] & (case.lines.status == Status.CLOSED)
    add_plan(draft, case, must, plan, 1.0)
    _, first_bus, size = np.unique(islands, return_index=True, return_counts=True)
    demand = np.ones(len(case.buses))
    demand[first_bus] -= size
    every_bus_reached(draft, case, Network.whole(case), demand)
    if "investment" not in case.features:
        return
    _breakers(draft, case, 1.0)
    present, home = ~units.is_candidate, islands[units.bus]
    present[units.candidates] = plan[lines:]
    microgrid = np.isin(np.arange(len(size)), home[present & units.makes_microgrid])
    draft.variable(Block("controllers", "investment"), microgrid.sum(), microgrid.sum(), case.costs.microgrid)
    # Each island keeps a forming unit, and each microgrid a `der` one.
    keeps = units.forming & (units.is_der | ~microgrid[home])
    existing = np.bincount(home, keeps & ~units.is_candidate, len(size))
    bought = (home[units.candidates], np.arange(lines, len(plan)), keeps[units.candidates])
    block = Block("keeps_unit", "investment", (Axis("island", "bus", first_bus),))
    draft.constrain(block, Sense.GE, 1.0 - existing, bought)


def _breakers(draft: Draft, case: Case, worth: float) -> Ints:
    """A column for 1 - u where opening a line has a price, which spares the objective a constant."""
    axis = Axis.where("priced_pcc", "line", case.pcc_costs > 0)
    if not len(axis):
        return axis.members
    block = Block("breaker", "investment", (axis,))
    breaker = draft.variable(block, 0.0, 1.0, case.pcc_costs[axis.members] / worth)
    draft.constrain(
        block, Sense.EQ, 1.0, (positions(block), breaker, 1.0), (positions(block), axis.members, 1.0)
    )
    return breaker
