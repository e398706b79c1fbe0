"""The upper level: which lines close, the islands that they make, and the count of microgrids.

Each island has one root, its first bus in `roots`. A flow from the roots reaches every bus, so every
island has one; a label shared across closed lines names it, so none has two.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case, Status
from mgcompile.model.draft import Draft, Entries, positions
from mgcompile.model.layout import Axis, Block
from mgformats import Sense


def roots(case: Case) -> tuple[Axis, Bools]:
    """The buses that hold a unit, those with a `der` unit first, and which of them those are."""
    units = case.units
    der = np.unique(units.bus[units.is_der])
    buses = np.concatenate([der, np.setdiff1d(units.bus, der)])
    return Axis("unit_bus", "bus", buses), np.arange(len(buses)) < len(der)


def microgrid_price(case: Case) -> float:
    """What one microgrid is worth in investment: more than any plan can spend."""
    return 2 * float(case.lines.cost.sum()) or 1.0


def switching_range(case: Case) -> tuple[Bools, Bools]:
    """The lines that must close, and those that may."""
    normal, switchable = case.lines.status == Status.CLOSED, case.lines.switchable
    return normal & ~switchable, normal | switchable


def add_lines(
    draft: Draft, case: Case, must: Bools, may: Bools, cost: ArrayLike = 0.0, *, integer: bool = True
) -> Ints:
    """The binaries u, which are the first columns of every form."""
    block = Block("u", "(16)", (Axis.every("line", len(case.lines)),))
    return draft.variable(block, must, may, cost, integer=integer)


def add_upper_level(draft: Draft, case: Case, *, counting: bool) -> None:
    """The rules of a plan and, if `counting`, the objective `-count + investment / microgrid_price`."""
    u = add_lines(draft, case, *switching_range(case), counting * case.lines.cost / microgrid_price(case))
    axis, is_der = roots(case)
    worth = np.where(is_der & counting, -1.0, 0.0)
    root = draft.variable(Block("root", "islands", (axis,)), 0.0, 1.0, worth, integer=True)
    _budget(draft, case, u)
    label = _one_root_an_island(draft, case, u, axis, root)
    _every_bus_reached(draft, case, u, 1.0, (axis.members, root, -len(case.buses)))
    if case.model == "standard":
        _opens_only_between_islands(draft, case, u, axis, label)


def add_same_islands(draft: Draft, case: Case, plan: Bools, islands: Ints) -> None:
    """(25), (26): lines of `plan` may go, saving their cost, while its `islands` (by bus) stay whole."""
    must = switching_range(case)[0] if case.model == "paper" else plan & (case.lines.status == Status.CLOSED)
    u = add_lines(draft, case, must, plan, case.lines.cost)
    _, first_bus, size = np.unique(islands, return_index=True, return_counts=True)
    demand = np.ones(len(case.buses))
    demand[first_bus] -= size
    _every_bus_reached(draft, case, u, demand)


def _budget(draft: Draft, case: Case, u: Ints) -> None:
    # A budget above the cost of everything binds nothing, and may be too large a number for a file.
    most = min(case.budget, float(case.lines.cost.sum()))
    draft.constrain(Block("budget", "(8)"), Sense.LE, most, (0, u, case.lines.cost))


def _one_root_an_island(draft: Draft, case: Case, u: Ints, axis: Axis, root: Ints) -> Ints:
    """Return the labels, bus by root."""
    bus, line = Axis.every("bus", len(case.buses)), Axis.every("line", len(case.lines))
    order = np.arange(len(axis))
    allowed = np.ones((len(bus), len(axis)))
    allowed[axis.members] = order <= order[:, None]
    label = draft.variable(Block("label", "islands", (bus, axis)), 0.0, allowed, integer=True)
    draft.constrain(Block("one_label", "islands", (bus,)), Sense.EQ, 1.0, (bus.members[:, None], label, 1.0))
    own = (order, label[axis.members, order], 1.0)
    draft.constrain(Block("own_label", "islands", (axis,)), Sense.EQ, 0.0, own, (order, root, -1.0))
    block = Block("label_of_root", "islands", (bus, axis))
    draft.constrain(block, Sense.LE, 0.0, (positions(block), label, 1.0), (positions(block), root, -1.0))
    start, end = label[case.lines.from_bus], label[case.lines.to_bus]
    for side, sign in (("up", 1.0), ("down", -1.0)):
        block = Block(f"same_label_{side}", "islands", (line, axis))
        row = positions(block)
        draft.constrain(block, Sense.LE, 1.0, (row, start, sign), (row, end, -sign), (row, u[:, None], 1.0))
    return label


def _every_bus_reached(draft: Draft, case: Case, u: Ints, demand: float | Floats, *supply: Entries) -> None:
    """A token for each bus travels over closed lines: inflow covers `demand`, less any `supply`."""
    lines, most = case.lines, len(case.buses) - 1.0
    line = Axis.every("line", len(lines))
    tokens = draft.variable(Block("tokens", "islands", (line,)), -most, most)
    outflow = (lines.from_bus, tokens, 1.0), (lines.to_bus, tokens, -1.0)
    block = Block("reached", "islands", (Axis.every("bus", len(case.buses)),))
    draft.constrain(block, Sense.LE, 0.0 - demand, *outflow, *supply)
    for side, sign in (("up", 1.0), ("down", -1.0)):
        block = Block(f"tokens_{side}", "islands", (line,))
        draft.constrain(block, Sense.LE, 0.0, (line.members, tokens, sign), (line.members, u, -most))


def _opens_only_between_islands(draft: Draft, case: Case, u: Ints, axis: Axis, label: Ints) -> None:
    lines = case.lines
    normal = Axis.where("normally_closed", "line", (lines.status == Status.CLOSED) & lines.switchable)
    block, line = Block("pcc", "islands", (normal, axis)), normal.members
    row = positions(block)
    ends = (row, label[lines.from_bus[line]], 1.0), (row, label[lines.to_bus[line]], 1.0)
    draft.constrain(block, Sense.LE, 1.0, *ends, (row, u[line, None], -1.0))
