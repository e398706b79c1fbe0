"""An imported case, compared with a power flow of its source that shares none of the conversion."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mgcompile.arrays import Bools, Complexes, Floats
from mgcompile.case.diagnostics import some
from mgcompile.case.elements import Labels
from mgcompile.case.model import Case
from mgcompile.importers.feeder import Feeder, Source, SourceFlow, TimeStep
from mgcompile.importers.linear_flow import linear_flow
from mgcompile.importers.loads import is_infeed, negative_part
from mgcompile.importers.time_steps import points_in

LOAD_TOLERANCE, GENERATION_TOLERANCE = 0.005, 0.02  # shares of the total
DROP_TOLERANCE, LEAST_DROP = 0.15, 0.002  # a share of the drop, and per unit
STEP_TOLERANCE, LEAST_KW = 0.01, 0.01  # a share of an element's most in the steps compared, and kW


def disagreements(case: Case, feeder: Feeder, own_units: Sequence[Source], *, generators: bool) -> list[str]:
    """`own_units` are the source's, without the user's. Buses that the import added are not compared."""
    flow = feeder.source_flow
    number = {name: bus for bus, name in enumerate(case.buses.names)}
    units = [unit for unit in own_units if unit.bus in number]
    grid_buses = np.array([number[unit.bus] for unit in units if not unit.is_der], dtype=int)
    # The source's loads, so that a wrong load is not reported again as a wrong impedance.
    ours = linear_flow(case, grid_buses, _by_bus(case, flow.drop_load_kva))
    found = list(flow.failures)
    if flow.energised is not None:
        found += _energised(case, flow, ours.energised)
    if flow.load_kva is not None:
        # The snapshot has a placeholder for a load in kW by its shape, so only time steps can check that.
        unseen = {name for name, bus in feeder.buses.items() if bus.sized_by_shape}
        found += _load(case, flow, flow.load_kva, ours.energised, unseen)
        found += _generation(flow, units, unseen) if generators else ()
    if flow.drop:
        found += _drop(case, flow, np.where(ours.energised, ours.drop, np.nan))
    return found + _time_steps(case, feeder)


def _by_bus(case: Case, values: Mapping[str, complex], missing: float = 0.0) -> Complexes:
    return np.array([values.get(name, missing) for name in case.buses.names], dtype=complex)


def _energised(case: Case, flow: SourceFlow, energised: Bools) -> Iterator[str]:
    ours = {name for name, live in zip(case.buses.names, energised, strict=True) if live}
    theirs = flow.energised or {}
    if dead := [name for name, live in theirs.items() if live and name not in ours]:
        yield f"Energised in {flow.engine} but not in the case: buses {some(dead)}."
    if live := [name for name, live in theirs.items() if not live and name in ours]:
        yield f"Energised in the case but not in {flow.engine}: buses {some(live)}."


def _load(
    case: Case, flow: SourceFlow, load_kva: Mapping[str, complex], energised: Bools, unseen: set[str]
) -> Iterator[str]:
    ours = {
        name: complex(case.buses.p_kw[bus], case.buses.q_kvar[bus])
        for bus, name in enumerate(case.buses.names)
        if energised[bus] and name in (flow.energised or load_kva) and name not in unseen
    }
    theirs = {name: kva for name, kva in load_kva.items() if name not in unseen}
    gaps = {name: abs(ours.get(name, 0) - theirs.get(name, 0)) for name in ours | theirs}
    if sum(gaps.values()) > LOAD_TOLERANCE * sum(map(abs, theirs.values())) + 1e-3:
        mine, other = sum(ours.values(), 0j), sum(theirs.values(), 0j)
        yield (
            f"The case supplies {mine.real:,.1f} kW and {mine.imag:,.1f} kvar of load, and {flow.engine} "
            f"{other.real:,.1f} kW and {other.imag:,.1f} kvar{flow.load_note}; they differ most at buses "
            f"{_largest(gaps)}."
        )


def _generation(flow: SourceFlow, units: Sequence[Source], unseen: set[str]) -> Iterator[str]:
    """A unit may be larger than its output, but not smaller."""
    lacking = {name: kw for name, kw in flow.generation_kw.items() if name not in unseen}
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


def _time_steps(case: Case, feeder: Feeder) -> list[str]:
    """Each bus's load and each unit's available output, except where the user's series replace a shape."""
    flow = feeder.source_flow
    if not flow.steps:
        return []

    replaced = {name for name, shape in feeder.shapes.items() if shape.supplied}
    replaced |= set(map(negative_part, replaced))

    def compared(bus: str, shapes_kw: Mapping[str, float]) -> bool:
        return replaced.isdisjoint(shapes_kw) and (flow.energised is None or flow.energised.get(bus, False))

    def output(step: TimeStep, unit: Source) -> float:
        if is_infeed(unit):
            return step.infeed_kw.get(unit.bus, 0)
        return step.output_kw.get(unit.origin, np.nan)

    buses = [compared(name, bus.shapes_kw) for name, bus in feeder.buses.items()]
    units = [compared(unit.bus, unit.shapes_kw) for unit in feeder.sources]
    loads = np.array([[step.load_kw.get(name, 0) for name in feeder.buses] for step in flow.steps])
    outputs = np.array([[output(step, unit) for unit in feeder.sources] for step in flow.steps])
    our_loads = _factors(case, flow.steps, case.buses.profile) * case.buses.p_kw
    our_outputs = _factors(case, flow.steps, case.units.profile) * case.units.p_max_kw
    loads, outputs = np.where(buses, loads, np.nan), np.where(units, outputs, np.nan)
    return [
        *_in_steps(flow, "load of buses", case.buses.names, our_loads, loads),
        *_in_steps(flow, "available output of units", case.units.names, our_outputs, outputs),
    ]


def _factors(case: Case, steps: Sequence[TimeStep], labels: Labels) -> Floats:
    """Step by label: the mean of the profile that it names."""
    if case.profiles is None:
        return np.ones((len(steps), len(labels)))
    means = []
    for step in steps:
        shares = points_in(step, case.profiles.step_hours)
        rows = np.array(list(shares)) % case.profiles.steps
        means.append(np.array(list(shares.values())) @ case.profiles.of(labels, rows))
    return np.array(means)


def _in_steps(
    flow: SourceFlow, what: str, names: Sequence[str], ours: Floats, theirs: Floats
) -> Iterator[str]:
    """The powers are step by element, and `theirs` is NaN for what is not compared."""
    gaps = np.nan_to_num(np.abs(ours - theirs))
    gaps[gaps <= STEP_TOLERANCE * np.fmax(ours, theirs).max(axis=0) + LEAST_KW] = 0
    if gaps.any():
        step, worst = divmod(int(gaps.argmax()), len(names))
        order = np.argsort(-gaps.max(axis=0), kind="stable")[: gaps.any(axis=0).sum()]
        yield (
            f"The {what} {some(names[index] for index in order)} differs in {gaps.any(axis=1).sum()} of the "
            f"{len(gaps)} time steps compared, most in {flow.steps[step]}: {names[worst]} has "
            f"{ours[step, worst]:,.1f} kW in the case, and {theirs[step, worst]:,.1f} kW in {flow.engine}."
        )


def _largest(gaps: Mapping[str, float]) -> str:
    least = max(gaps.values()) / 100
    return some(sorted((name for name in gaps if gaps[name] > least), key=lambda name: -gaps[name]))
