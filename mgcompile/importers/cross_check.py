"""An imported case, compared with a power flow of its source that shares none of the conversion."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mgcompile.arrays import Bools, Complexes, Floats
from mgcompile.case.diagnostics import some
from mgcompile.case.model import Case
from mgcompile.importers.feeder import Source, SourceFlow
from mgcompile.importers.linear_flow import linear_flow

LOAD_TOLERANCE, GENERATION_TOLERANCE = 0.005, 0.02  # shares of the total
DROP_TOLERANCE, LEAST_DROP = 0.15, 0.002  # a share of the drop, and per unit


def disagreements(
    case: Case, flow: SourceFlow, own_units: Sequence[Source], *, generators: bool
) -> list[str]:
    """`own_units` are the source's, without the user's. Buses that the import added are not compared."""
    number = {name: bus for bus, name in enumerate(case.buses.names)}
    units = [unit for unit in own_units if unit.bus in number]
    grid_buses = np.array([number[unit.bus] for unit in units if not unit.is_der], dtype=int)
    # The source's loads, so that a wrong load is not reported again as a wrong impedance.
    ours = linear_flow(case, grid_buses, _by_bus(case, flow.drop_load_kva))
    found = list(flow.failures)
    if flow.energised is not None:
        found += _energised(case, flow, ours.energised)
    if flow.load_kva is not None:
        found += _load(case, flow, flow.load_kva, ours.energised)
        found += _generation(flow, flow.load_kva, units) if generators else ()
    if flow.drop:
        found += _drop(case, flow, np.where(ours.energised, ours.drop, np.nan))
    return found


def _by_bus(case: Case, values: Mapping[str, complex], missing: float = 0.0) -> Complexes:
    return np.array([values.get(name, missing) for name in case.buses.names], dtype=complex)


def _energised(case: Case, flow: SourceFlow, energised: Bools) -> Iterator[str]:
    ours = {name for name, live in zip(case.buses.names, energised, strict=True) if live}
    theirs = flow.energised or {}
    if dead := [name for name, live in theirs.items() if live and name not in ours]:
        yield f"Energised in {flow.engine} but not in the case: buses {some(dead)}."
    if live := [name for name, live in theirs.items() if not live and name in ours]:
        yield f"Energised in the case but not in {flow.engine}: buses {some(live)}."


def _load(case: Case, flow: SourceFlow, load_kva: Mapping[str, complex], energised: Bools) -> Iterator[str]:
    ours = {
        name: complex(case.buses.p_kw[bus], case.buses.q_kvar[bus])
        for bus, name in enumerate(case.buses.names)
        if energised[bus] and name in (flow.energised or load_kva)
    }
    theirs = {name: complex(max(kva.real, 0), kva.imag) for name, kva in load_kva.items()}
    gaps = {name: abs(ours.get(name, 0) - theirs.get(name, 0)) for name in ours | theirs}
    if sum(gaps.values()) > LOAD_TOLERANCE * sum(map(abs, theirs.values())) + 1e-3:
        mine, other = sum(ours.values(), 0j), sum(theirs.values(), 0j)
        yield (
            f"The case supplies {mine.real:,.1f} kW and {mine.imag:,.1f} kvar of load, and {flow.engine} "
            f"{other.real:,.1f} kW and {other.imag:,.1f} kvar{flow.load_note}; they differ most at buses "
            f"{_largest(gaps)}."
        )


def _generation(flow: SourceFlow, load_kva: Mapping[str, complex], units: Sequence[Source]) -> Iterator[str]:
    """A unit may be larger than its output, but not smaller."""
    lacking = dict(flow.generation_kw)
    for name, kva in load_kva.items():
        lacking[name] = lacking.get(name, 0) + max(-kva.real, 0)
    total = sum(lacking.values())
    for unit in units:
        lacking[unit.bus] = lacking.get(unit.bus, 0) - unit.is_der * sum(unit.segments_kw)
    if (short := sum(max(kw, 0) for kw in lacking.values())) > GENERATION_TOLERANCE * total + 1e-3:
        yield (
            f"Of the {total:,.1f} kW generated in {flow.engine}, the case's units cannot give "
            f"{short:,.1f} kW, most of it at buses {_largest(lacking)}."
        )


def _drop(case: Case, flow: SourceFlow, ours: Floats) -> Iterator[str]:
    theirs = _by_bus(case, flow.drop, np.nan).real
    excess = np.nan_to_num(np.abs(ours - theirs) - DROP_TOLERANCE * np.abs(theirs) - LEAST_DROP)
    if count := int((excess > 0).sum()):
        worst = int(excess.argmax())
        yield (
            f"The voltage drop from the supply differs at {count:,} of {len(case.buses):,} buses, most at "
            f"{case.buses.names[worst]}: {ours[worst]:.4f} per unit in the case, and {theirs[worst]:.4f} in "
            f"{flow.engine}."
        )


def _largest(gaps: Mapping[str, float]) -> str:
    least = max(gaps.values()) / 100
    return some(sorted((name for name in gaps if gaps[name] > least), key=lambda name: -gaps[name]))
