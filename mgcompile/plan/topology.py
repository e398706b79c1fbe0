"""What a plan makes of the network: islands, PCCs, investment, broken rules and the Laplacian.

A plan is `u`: whether each line is closed, and then whether each candidate unit is built.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case, Status


def components(size: int, first: Ints, second: Ints) -> Ints:
    """Label the nodes of an undirected graph 0, 1, ... in the order of each component's first node."""
    graph = csr_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def closed_lines(case: Case, u: Bools) -> Bools:
    return u[: len(case.lines)]


def present_units(case: Case, u: Bools) -> Bools:
    """The units that exist or are built. Lines alone, as in an island's own case, leave every unit in."""
    present = np.ones(len(case.units), dtype=bool)
    if len(u) > len(case.lines):
        present[case.units.candidates] = u[len(case.lines) :]
    return present


def plan_of(case: Case, closed: Bools, present: Bools) -> Bools:
    """`u` from flags by line and by unit."""
    return np.concatenate([closed, present[case.units.candidates]])


def plan_size(case: Case) -> int:
    return len(case.lines) + len(case.units.candidates)


def island_labels(case: Case, u: Bools) -> Ints:
    closed = closed_lines(case, u)
    return components(len(case.buses), case.lines.from_bus[closed], case.lines.to_bus[closed])


def microgrid_buses(case: Case, u: Bools) -> Ints:
    """For each microgrid, the first bus at which it has a forming `der` unit."""
    buses = np.unique(case.units.bus[case.units.makes_microgrid & present_units(case, u)])
    return np.sort(buses[np.unique(island_labels(case, u)[buses], return_index=True)[1]])


def microgrid_count(case: Case, u: Bools) -> int:
    return len(microgrid_buses(case, u))


def investment(case: Case, u: Bools) -> float:
    """Lines, units, breakers and controllers."""
    closed = closed_lines(case, u)
    total = case.lines.cost[closed].sum()
    if "investment" in case.features:
        total += case.units.cost[present_units(case, u)].sum() + case.pcc_costs[~closed].sum()
        total += case.costs.microgrid * microgrid_count(case, u)
    return float(total)


def bill(case: Case, u: Bools) -> list[tuple[str, str, float]]:
    """The kind, name and cost of each item of the investment. A controller is named after its bus."""
    lines, units, closed = case.lines, case.units, closed_lines(case, u)
    controllers = np.isin(np.arange(len(case.buses)), microgrid_buses(case, u))
    kinds = (
        ("line", lines.names, lines.cost, closed & (lines.status == Status.CANDIDATE)),
        ("unit", units.names, units.cost, present_units(case, u) & units.is_candidate),
        ("breaker", lines.names, case.pcc_costs, ~closed & (lines.status == Status.CLOSED)),
        ("controller", case.buses.names, np.full(len(case.buses), case.costs.microgrid), controllers),
    )
    return [
        (kind, names[item], float(cost[item]))
        for kind, names, cost, chosen in kinds
        for item in np.flatnonzero(chosen).tolist()
    ]


def spendable(case: Case) -> float:
    """The budget, with room for the rounding of a sum of costs."""
    return case.budget * (1 + 1e-12)


def line_names(case: Case, chosen: Bools) -> list[str]:
    return [case.lines.names[line] for line in np.flatnonzero(closed_lines(case, chosen))]


def built_unit_names(case: Case, u: Bools) -> list[str]:
    return [
        case.units.names[unit] for unit in np.flatnonzero(present_units(case, u) & case.units.is_candidate)
    ]


def plan_names(case: Case, u: Bools) -> dict[str, Any]:
    """A plan as a plan file gives it."""
    return {"closed_lines": line_names(case, u), "built_units": built_unit_names(case, u)}


def usable_lines(case: Case) -> Bools:
    """The lines that some plan may close."""
    return case.lines.switchable | (case.lines.status == Status.CLOSED)


def optional_lines(case: Case) -> Bools:
    """The lines that may stay open inside an island."""
    return case.lines.switchable & ((case.lines.status != Status.CLOSED) | (case.model == "paper"))


def pccs(case: Case, closed: Bools) -> Bools:
    """The normally closed lines that join two islands."""
    label, lines = island_labels(case, closed), case.lines
    return (lines.status == Status.CLOSED) & (label[lines.from_bus] != label[lines.to_bus])


def broken_rules(case: Case, u: Bools) -> list[str]:
    """The upper-level rules that a plan breaks, in words."""
    lines, units, label = case.lines, case.units, island_labels(case, u)
    closed, present, normal = closed_lines(case, u), present_units(case, u), lines.status == Status.CLOSED
    broken = []
    if investment(case, u) > spendable(case):
        broken.append(f"it invests {investment(case, u):,.2f}, over the budget of {case.budget:,.2f}")
    first_bus = np.unique(label, return_index=True)[1]
    for bus in np.delete(first_bus, label[units.bus[present & units.forming]]):
        follows = label[bus] in label[units.bus[present]]
        broken.append(f"the island of bus {case.buses.names[bus]} has no {'forming ' * follows}unit")
    for line in np.flatnonzero(~lines.switchable & (closed != normal)):
        broken.append(f"line {lines.names[line]} is not switchable")
    if case.model == "standard":
        inside = label[lines.from_bus] == label[lines.to_bus]
        for line in np.flatnonzero(normal & ~closed & inside & lines.switchable):
            broken.append(f"line {lines.names[line]} is opened inside an island")
    return [*broken, *_broken_planning_rules(case, u, label)] if "investment" in case.features else broken


def _broken_planning_rules(case: Case, u: Bools, label: Ints) -> Iterator[str]:
    names, rules, present = case.buses.names, case.rules, present_units(case, u)
    for site, offered in case.units.sites.items():
        if present[offered].sum() > 1:
            yield f"site {site} has more than one unit built"
    owners: dict[int, str] = {}
    for group, buses in case.buses.groups.items():
        islands = np.unique(label[buses]).tolist()
        if len(islands) > 1:
            yield f"group {group} is split over {len(islands)} islands"
        for island in islands if rules.groups_apart else ():
            if owners.setdefault(island, group) != group:
                yield f"groups {owners[island]} and {group} share an island"
    if rules.radial:
        closed = np.bincount(label[case.lines.from_bus[closed_lines(case, u)]], minlength=label.max() + 1)
        for island in np.flatnonzero(closed >= np.bincount(label)):
            yield f"the island of bus {names[np.argmax(label == island)]} is not radial"
    load = np.bincount(label, case.buses.p_kw)
    for bus in microgrid_buses(case, u):
        if load[label[bus]] < least_load(case):
            yield (
                f"the microgrid of bus {names[bus]} has {load[label[bus]]:,.6g} kW of load, "
                f"under min_microgrid_kw = {rules.min_microgrid_kw:,.6g}"
            )


def least_load(case: Case) -> float:
    """`min_microgrid_kw`, with room for the rounding of a sum of loads."""
    return case.rules.min_microgrid_kw * (1 - 1e-12)


def laplacian(case: Case, closed: Bools) -> csr_array:
    """(6), (7): degrees on the diagonal, minus the number of closed lines between two buses off it."""
    closed = closed_lines(case, closed)
    i, j = case.lines.from_bus[closed], case.lines.to_bus[closed]
    values = np.repeat([1.0, 1.0, -1.0, -1.0], len(i))
    return csr_array((values, (np.r_[i, j, i, j], np.r_[i, j, j, i])), shape=(len(case.buses),) * 2)


def smallest_eigenvalues(case: Case, closed: Bools, count: int) -> Floats:
    """The Laplacian's `count` smallest eigenvalues, rising, with an exact 0 for each island."""
    label = island_labels(case, closed)
    islands = int(label.max()) + 1
    if islands >= count:
        return np.zeros(count)
    matrix = laplacian(case, closed)
    spectra = [np.zeros(islands)]
    for island in range(islands):
        buses = np.flatnonzero(label == island)
        spectra.append(_nonzero_eigenvalues(matrix[buses][:, buses], count - islands))
    return np.sort(np.concatenate(spectra))[:count]


def _nonzero_eigenvalues(connected: csr_array, count: int) -> Floats:
    size = connected.shape[0]
    if size <= max(400, 3 * count):
        return np.linalg.eigvalsh(connected.toarray())[1 : count + 1]
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).random(size)
    return np.sort(eigsh(connected.tocsc(), count + 1, sigma=-1e-6, v0=start, return_eigenvectors=False))[1:]


def spectral_weights(case: Case) -> Floats:
    """The weights of (2), one per forming `der` unit; a network has no more eigenvalues than buses."""
    size = len(case.buses)
    return size - np.arange(min(size, int(case.units.makes_microgrid.sum())), dtype=float)


def spectral_objective(case: Case, closed: Bools) -> float:
    weights = spectral_weights(case)
    return float(weights @ smallest_eigenvalues(case, closed, len(weights)))


def least_connectivity(buses: int) -> float:
    """No connected graph of this size has a second eigenvalue below a path's (Fiedler, 1973)."""
    return 2 * (1 - math.cos(math.pi / max(buses, 1)))


def least_spectral(case: Case, islands: int) -> float:
    """A lower bound on (2) for the plans with at most so many islands."""
    return float(spectral_weights(case)[islands:].sum()) * least_connectivity(len(case.buses))
