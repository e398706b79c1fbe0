"""The upper level: which lines close, the islands that they make, and the count of microgrids.

Each island has one root, its first bus in `roots`. A flow from the roots reaches every bus, so every
island has one; a label shared across closed lines names it, so none has two.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case, Status
from mgcompile.model.draft import Draft, Entries, positions
from mgcompile.model.layout import Axis, Block
from mgformats import Sense


@dataclass(frozen=True, eq=False)
class Network:
    """The buses and lines that the rules are stated on. Every other bus goes with the one in `node_of`."""

    bus: Axis
    line: Axis
    node_of: Ints  # by bus of the case: a position in `bus`

    @classmethod
    def whole(cls, case: Case) -> Network:
        bus, line = Axis.every("bus", len(case.buses)), Axis.every("line", len(case.lines))
        return cls(bus, line, bus.members)

    def ends(self, case: Case) -> Ints:
        """Two rows, by line of this network."""
        return self.node_of[np.array([case.lines.from_bus, case.lines.to_bus])[:, self.line.members]]


class Rules(Protocol):
    """Another statement of the rules of a plan, in place of `add_island_rules` on the whole network."""

    @property
    def must(self) -> Bools:
        """The lines that every plan closes."""

    def add(self, draft: Draft, root: Ints) -> None: ...


def roots(case: Case) -> tuple[Axis, Bools]:
    """The buses that hold a unit, those with a `der` unit first, and which of them those are."""
    units = case.units
    der = np.unique(units.bus[units.is_der])
    buses = np.concatenate([der, np.setdiff1d(units.bus, der)])
    return Axis("unit_bus", "bus", buses), np.arange(len(buses)) < len(der)


def microgrid_price(case: Case) -> float:
    """What one microgrid is worth in investment: more than any plan can spend."""
    return 2 * float(case.lines.cost.sum()) or 1.0


def count_bounds(case: Case, least_value: float, count: int, investment: float) -> tuple[int, float]:
    """From a bound on the objective: the most microgrids, and the least investment for a plan's count."""
    # Investment adds at most a half to the objective.
    most = math.floor(max(count, min(0.5 - least_value + 1e-6, roots(case)[1].sum())))
    return most, min(investment, max(0.0, (least_value + count) * microgrid_price(case)))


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


def add_upper_level(draft: Draft, case: Case, *, counting: bool, rules: Rules | None = None) -> None:
    """The rules of a plan and, if `counting`, the objective `-count + investment / microgrid_price`."""
    must, may = switching_range(case)
    add_lines(
        draft, case, rules.must if rules else must, may, counting * case.lines.cost / microgrid_price(case)
    )
    axis, is_der = roots(case)
    worth = np.where(is_der & counting, -1.0, 0.0)
    root = draft.variable(Block("root", "islands", (axis,)), 0.0, 1.0, worth, integer=True)
    if rules:
        rules.add(draft, root)
    else:
        add_island_rules(draft, case, Network.whole(case), root)


def add_island_rules(
    draft: Draft, case: Case, network: Network, root: Ints, reach: Bools | bool = True
) -> Ints:
    """Return the labels, bus by root. `reach`, in that shape, says what each root's island may hold."""
    axis = roots(case)[0]
    _budget(draft, case, np.arange(len(case.lines)))
    label = _one_root_an_island(draft, case, network, axis, root, reach)
    _every_bus_reached(draft, case, network, 1.0, (network.node_of[axis.members], root, -len(network.bus)))
    if case.model == "standard":
        _opens_only_between_islands(draft, case, network, axis, label)
    return label


def add_same_islands(draft: Draft, case: Case, plan: Bools, islands: Ints) -> None:
    """(25), (26): lines of `plan` may go, saving their cost, while its `islands` (by bus) stay whole."""
    must = switching_range(case)[0] if case.model == "paper" else plan & (case.lines.status == Status.CLOSED)
    add_lines(draft, case, must, plan, case.lines.cost)
    _, first_bus, size = np.unique(islands, return_index=True, return_counts=True)
    demand = np.ones(len(case.buses))
    demand[first_bus] -= size
    _every_bus_reached(draft, case, Network.whole(case), demand)


def _budget(draft: Draft, case: Case, u: Ints) -> None:
    # A budget above the cost of everything binds nothing, and may be too large a number for a file.
    most = min(case.budget, float(case.lines.cost.sum()))
    draft.constrain(Block("budget", "(8)"), Sense.LE, most, (0, u, case.lines.cost))


def _one_root_an_island(
    draft: Draft, case: Case, network: Network, axis: Axis, root: Ints, reach: Bools | bool
) -> Ints:
    """Return the labels, bus by root."""
    bus, line, site = network.bus, network.line, network.node_of[axis.members]
    order = np.arange(len(axis))
    allowed = np.ones((len(bus), len(axis)))
    allowed[site] = order <= order[:, None]
    label = draft.variable(Block("label", "islands", (bus, axis)), 0.0, allowed * reach, integer=True)
    block = Block("one_label", "islands", (bus,))
    draft.constrain(block, Sense.EQ, 1.0, (positions(block)[:, None], label, 1.0))
    own = (order, label[site, order], 1.0)
    draft.constrain(Block("own_label", "islands", (axis,)), Sense.EQ, 0.0, own, (order, root, -1.0))
    block = Block("label_of_root", "islands", (bus, axis))
    draft.constrain(block, Sense.LE, 0.0, (positions(block), label, 1.0), (positions(block), root, -1.0))
    (start, end), u = label[network.ends(case)], line.members[:, None]
    for side, sign in (("up", 1.0), ("down", -1.0)):
        block = Block(f"same_label_{side}", "islands", (line, axis))
        row = positions(block)
        draft.constrain(block, Sense.LE, 1.0, (row, start, sign), (row, end, -sign), (row, u, 1.0))
    return label


def _every_bus_reached(
    draft: Draft, case: Case, network: Network, demand: float | Floats, *supply: Entries
) -> None:
    """A token for each bus travels over closed lines: inflow covers `demand`, less any `supply`."""
    line, most, (start, end) = network.line, len(network.bus) - 1.0, network.ends(case)
    tokens = draft.variable(Block("tokens", "islands", (line,)), -most, most)
    outflow = (start, tokens, 1.0), (end, tokens, -1.0)
    draft.constrain(Block("reached", "islands", (network.bus,)), Sense.LE, 0.0 - demand, *outflow, *supply)
    for side, sign in (("up", 1.0), ("down", -1.0)):
        block = Block(f"tokens_{side}", "islands", (line,))
        row = positions(block)
        draft.constrain(block, Sense.LE, 0.0, (row, tokens, sign), (row, line.members, -most))


def _opens_only_between_islands(draft: Draft, case: Case, network: Network, axis: Axis, label: Ints) -> None:
    lines, among = case.lines, network.line.members
    normal = ((lines.status == Status.CLOSED) & lines.switchable)[among]
    block = Block("pcc", "islands", (Axis("normally_closed", "line", among[normal]), axis))
    row, (start, end) = positions(block), label[network.ends(case)[:, normal]]
    opens = (row, among[normal, None], -1.0)
    draft.constrain(block, Sense.LE, 1.0, (row, start, 1.0), (row, end, 1.0), opens)
