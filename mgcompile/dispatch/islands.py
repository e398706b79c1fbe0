"""An island as a case of its own, with the states as that island sees them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Ints, distinct_rows, sums
from mgcompile.case.model import Buses, Case, Lines, Units
from mgcompile.dispatch.extensions import extensions_of
from mgcompile.dispatch.windows import distinct_windows
from mgcompile.plan.topology import closed_lines, island_labels, present_units
from mgcompile.states.model import States

Table = TypeVar("Table", Buses, Lines, Units)


@dataclass(frozen=True, eq=False)
class Subnetwork:
    """`case` holds the island's closed lines only. The indices point into the whole case."""

    case: Case
    buses: Ints
    lines: Ints
    units: Ints
    elements: Ints  # lines, then units, as columns of `States.out`


def split(case: Case, closed: Bools) -> list[Subnetwork]:
    label = island_labels(case, closed)
    return [extract(case, label == island, closed) for island in range(label.max() + 1)]


def extract(case: Case, inside: Bools, closed: Bools) -> Subnetwork:
    """The buses marked `inside`, with the closed lines between them and the units that exist or are built."""
    buses = np.flatnonzero(inside)
    lines = np.flatnonzero(
        closed_lines(case, closed) & inside[case.lines.from_bus] & inside[case.lines.to_bus]
    )
    units = np.flatnonzero(inside[case.units.bus] & present_units(case, closed))
    elements = np.r_[lines, len(case.lines) + units]
    renumber = np.cumsum(inside) - 1
    own_lines, own_units, table = _rows(case.lines, lines), _rows(case.units, units), case.table
    if own_units.is_candidate.any():
        none = np.zeros(len(units))
        own_units = replace(own_units, is_candidate=none > 0, cost=none, site=np.full(len(units), "", object))
    if table is not None:
        table = replace(
            table,
            factors=table.factors[:, buses],
            out=table.out[:, elements],
            available=table.available[:, units],
        )
    island = replace(
        case,
        buses=_rows(case.buses, buses),
        lines=replace(own_lines, from_bus=renumber[own_lines.from_bus], to_bus=renumber[own_lines.to_bus]),
        units=replace(own_units, bus=renumber[own_units.bus]),
        table=table,
    )
    return Subnetwork(island, buses, lines, units, elements)


def restrict(states: States, part: Subnetwork) -> States:
    """The island's states. Those that differ only outside it merge: as whole windows, if it has a store."""
    out = states.out[:, part.elements]
    kept_sets, outage = distinct_rows(_padded(out))
    factors = states.factors[:, part.buses]
    available = None if states.available is None else states.available[:, part.units]
    kept_profiles, profile = distinct_rows(factors if available is None else np.hstack([factors, available]))
    outage, own_profile = outage[states.outage], profile[states.profile]
    year = np.unique(states.discount, return_inverse=True)[1]
    key = (outage.astype(np.int64) * len(kept_profiles) + own_profile) * (year.max() + 1) + year
    stored, linked = part.case.units.has_store.any(), extensions_of(part.case).link_states
    if linked:
        key = np.arange(len(states))
    if stored or linked:
        kept, merged = distinct_windows(states.window_starts, key, states.step_hours)
    else:
        _, kept, merged = np.unique(key, return_index=True, return_inverse=True)
    served = states.served_hours
    return States(
        hours=sums(merged, states.hours),
        discount=states.discount[kept],
        outage=outage[kept],
        profile=own_profile[kept],
        out=out[kept_sets],
        factors=factors[kept_profiles],
        served_hours=None if served is None else sums(profile, served),
        unlisted_probability=states.unlisted_probability,
        window=states.window[kept] if (stored or linked) and states.window is not None else None,
        step_hours=states.step_hours[kept] if (stored or linked) and states.step_hours is not None else None,
        available=None if available is None else available[kept_profiles],
    )


def _rows(table: Table, index: Ints) -> Table:
    arrays = {item.name: getattr(table, item.name)[index] for item in fields(table) if item.name != "names"}
    return replace(table, names=tuple(table.names[i] for i in index.tolist()), **arrays)


def _padded(sets: csr_array) -> Ints:
    sets.sort_indices()
    sizes = np.diff(sets.indptr)
    padded = np.full((len(sizes), sizes.max(initial=1)), -1, dtype=np.int32)
    padded[np.arange(padded.shape[1]) < sizes[:, None]] = sets.indices
    return padded
