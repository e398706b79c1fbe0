"""What a set of closed lines makes of the network: islands, PCCs, investment and the Laplacian."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case, Status


def components(size: int, first: Ints, second: Ints) -> Ints:
    """Label the nodes of an undirected graph 0, 1, ... in the order of each component's first node."""
    graph = csr_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def island_labels(case: Case, closed: Bools) -> Ints:
    return components(len(case.buses), case.lines.from_bus[closed], case.lines.to_bus[closed])


def microgrid_count(case: Case, closed: Bools) -> int:
    return len(np.unique(island_labels(case, closed)[case.units.bus[case.units.is_der]]))


def investment(case: Case, closed: Bools) -> float:
    return float(case.lines.cost[closed].sum())


def spendable(case: Case) -> float:
    """The budget, with room for the rounding of a sum of costs."""
    return case.budget * (1 + 1e-12)


def line_names(case: Case, chosen: Bools) -> list[str]:
    return [case.lines.names[line] for line in np.flatnonzero(chosen)]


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


def broken_rules(case: Case, closed: Bools) -> list[str]:
    """The upper-level rules that a plan breaks, in words."""
    lines, label = case.lines, island_labels(case, closed)
    normal = lines.status == Status.CLOSED
    broken = []
    if investment(case, closed) > spendable(case):
        broken.append(f"it invests {investment(case, closed):,.2f}, over the budget of {case.budget:,.2f}")
    first_bus = np.unique(label, return_index=True)[1]
    for bus in np.delete(first_bus, label[case.units.bus]):
        broken.append(f"the island of bus {case.buses.names[bus]} has no unit")
    for line in np.flatnonzero(~lines.switchable & (closed != normal)):
        broken.append(f"line {lines.names[line]} is not switchable")
    if case.model == "standard":
        inside = label[lines.from_bus] == label[lines.to_bus]
        for line in np.flatnonzero(normal & ~closed & inside & lines.switchable):
            broken.append(f"line {lines.names[line]} is opened inside an island")
    return broken


def laplacian(case: Case, closed: Bools) -> csr_array:
    """(6), (7): degrees on the diagonal, minus the number of closed lines between two buses off it."""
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
    """The weights of (2), one per `der` unit; a network has no more eigenvalues than buses."""
    size = len(case.buses)
    return size - np.arange(min(size, int(case.units.is_der.sum())), dtype=float)


def spectral_objective(case: Case, closed: Bools) -> float:
    weights = spectral_weights(case)
    return float(weights @ smallest_eigenvalues(case, closed, len(weights)))


def least_connectivity(buses: int) -> float:
    """No connected graph of this size has a second eigenvalue below a path's (Fiedler, 1973)."""
    return 2 * (1 - math.cos(math.pi / max(buses, 1)))


def least_spectral(case: Case, islands: int) -> float:
    """A lower bound on (2) for the plans with at most so many islands."""
    return float(spectral_weights(case)[islands:].sum()) * least_connectivity(len(case.buses))
