"""The rows that tie the closed lines to islands, and so make the count of microgrids exact.

Each island has one root, its first bus in `roots`. A flow from the roots reaches every bus, so every
island has one; a label shared across closed lines names it, so none has two.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case, Status
from mgcompile.model.draft import Draft, Entries, positions
from mgcompile.model.layout import Axis, Block
from mgcompile.model.planning_rules import PLANNING_RULES, Islands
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


class Leader(NamedTuple):
    """The columns that the rules are stated on, besides u."""

    root: Ints
    investment: tuple[Ints, Floats]  # columns, and what each costs


def roots(case: Case) -> tuple[Axis, Bools]:
    """The buses that may hold a forming unit, those with a `der` unit first, and which of them those are.

    A bus with a `grid` unit is listed again if its `der` units are all candidates.
    """
    units = case.units
    der, certain = units.makes_microgrid, units.makes_microgrid & ~units.is_candidate
    first, grid = np.unique(units.bus[der]), np.setdiff1d(units.bus[units.forming & ~der], units.bus[certain])
    return Axis("unit_bus", "bus", np.concatenate([first, grid])), np.arange(len(first) + len(grid)) < len(
        first
    )


def root_units(case: Case) -> Bools:
    """Root by unit: the units that let it be a root."""
    (axis, is_der), units = roots(case), case.units
    return (axis.members[:, None] == units.bus) & (is_der[:, None] == units.is_der) & units.forming


def firm_roots(case: Case) -> Bools:
    """Those that need no candidate."""
    return np.asarray((root_units(case) & ~case.units.is_candidate).any(axis=1))


def add_island_rules(
    draft: Draft, case: Case, network: Network, leader: Leader, reach: Bools | bool = True
) -> Ints:
    """Return the labels, bus by root. `reach`, in that shape, says what each root's island may hold."""
    axis, root = roots(case)[0], leader.root
    # A budget above the cost of everything binds nothing, and may be too large a number for a file.
    most = min(case.budget, float(leader.investment[1].sum()))
    draft.constrain(Block("budget", "(8)"), Sense.LE, most, (0, *leader.investment))
    label = _one_root_an_island(draft, case, network, axis, root, reach)
    every_bus_reached(draft, case, network, 1.0, (network.node_of[axis.members], root, -len(network.bus)))
    if case.model == "standard":
        _opens_only_between_islands(draft, case, network, axis, label)
    if "investment" in case.features:
        _roots_need_units(draft, case, network, root, label)
        islands = Islands(root, roots(case)[1], label, network.node_of, network.line.members)
        for family in PLANNING_RULES:
            family(draft, case, islands)
    return label


def _roots_need_units(draft: Draft, case: Case, network: Network, root: Ints, label: Ints) -> None:
    """A root that has only candidates needs one built; and one that is built lets no later root lead."""
    axis, optional = roots(case)[0], np.flatnonzero(~firm_roots(case))
    which, candidate = np.nonzero(root_units(case)[optional][:, case.units.candidates])
    built = len(case.lines) + candidate
    block = Block("root_built", "islands", (Axis("optional_root", "number", optional),))
    draft.constrain(block, Sense.LE, 0.0, (positions(block), root[optional], 1.0), (which, built, -1.0))
    block = Block(
        "first_root", "islands", (Axis("forming_candidate", "unit", case.units.candidates[candidate]),)
    )
    own, later = (
        label[network.node_of[axis.members[optional[which]]]],
        np.arange(len(axis)) > optional[which, None],
    )
    draft.constrain(
        block, Sense.LE, 1.0, (positions(block)[:, None], own, later), (positions(block), built, 1.0)
    )


def _one_root_an_island(
    draft: Draft, case: Case, network: Network, axis: Axis, root: Ints, reach: Bools | bool
) -> Ints:
    """Return the labels, bus by root."""
    bus, line, site = network.bus, network.line, network.node_of[axis.members]
    order = np.arange(len(axis))
    allowed = np.ones((len(bus), len(axis)))
    firm = firm_roots(case)
    allowed[site[firm]] = order <= order[firm, None]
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


def every_bus_reached(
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
