"""What a planner may require of the islands: sites, groups, radial operation and a least size."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools, Ints, sums
from mgcompile.case.model import Case
from mgcompile.model.draft import Draft, positions
from mgcompile.model.layout import Axis, Block
from mgformats import Sense


class Islands(NamedTuple):
    root: Ints  # columns
    is_der: Bools  # by root
    label: Ints  # columns, node by root
    node_of: Ints  # by bus
    edges: Ints  # the lines between nodes


def one_size_a_site(draft: Draft, case: Case, islands: Islands) -> None:
    sites = list(case.units.sites.values())
    built = [
        (row, len(case.lines) + case.units.candidates.searchsorted(units), 1.0)
        for row, units in enumerate(sites)
    ]
    draft.constrain(
        Block("site", "rules", (Axis.every("number", len(sites), "site"),)), Sense.LE, 1.0, *built
    )


def groups_together(draft: Draft, case: Case, islands: Islands) -> None:
    pairs = [(bus, buses[0]) for buses in case.buses.groups.values() for bus in buses[1:]]
    bus, first = np.array(pairs, dtype=int).reshape(-1, 2).T
    block = Block("group", "rules", (Axis("grouped_bus", "bus", bus), _roots(islands)))
    own, its = islands.label[islands.node_of[bus]], islands.label[islands.node_of[first]]
    draft.constrain(block, Sense.EQ, 0.0, (positions(block), own, 1.0), (positions(block), its, -1.0))


def groups_apart(draft: Draft, case: Case, islands: Islands) -> None:
    if case.rules.groups_apart:
        first = np.array([buses[0] for buses in case.buses.groups.values()], dtype=int)
        block = Block("groups_apart", "rules", (_roots(islands),))
        held = (positions(block), islands.label[islands.node_of[first]], 1.0)
        draft.constrain(block, Sense.LE, 0.0, held, (positions(block), islands.root, -1.0))


def radial(draft: Draft, case: Case, islands: Islands) -> None:
    """A forest has as many edges as nodes, less one for each tree."""
    if case.rules.radial:
        counted = (0, islands.edges, 1.0), (0, islands.root, 1.0)
        draft.constrain(Block("radial", "rules"), Sense.EQ, len(islands.label), *counted)


def least_size(draft: Draft, case: Case, islands: Islands) -> None:
    if least := case.rules.min_microgrid_kw:
        # A share is rounded up where a solver would drop it; the recheck of every plan is exact.
        load = sums(islands.node_of, case.buses.p_kw)
        share = np.where(load > 0, np.clip(load / least, 1e-7, 1.0), 0.0)
        block = Block("least_size", "rules", (Axis.where("microgrid_root", "number", islands.is_der),))
        held = (positions(block), islands.label[:, islands.is_der], share[:, None])
        draft.constrain(block, Sense.GE, 0.0, held, (positions(block), islands.root[islands.is_der], -1.0))


PLANNING_RULES = (one_size_a_site, groups_together, groups_apart, radial, least_size)


def _roots(islands: Islands) -> Axis:
    return Axis.every("number", len(islands.root), "root")
