"""Leaving out, or restating, what a feeder may hold and a case may not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from mgcompile.case.diagnostics import some
from mgcompile.case.model import Status
from mgcompile.errors import InputError
from mgcompile.importers.choices import Choices
from mgcompile.importers.feeder import UNKNOWN, Branch, Bus, Feeder, Source
from mgcompile.importers.loads import infeed, is_infeed, size_by_shapes
from mgcompile.importers.resources import as_firm
from mgcompile.importers.sizing import PLACEHOLDER
from mgcompile.plan.topology import components


def tidy_generators(feeder: Feeder, *, keep: bool, firm: bool) -> None:
    """The feeder's own generators, before the user's units join them."""
    if firm:
        feeder.omit("shapes (--firm)", *feeder.shapes)
        feeder.shapes, feeder.source_flow.steps = {}, []
    for name, bus in feeder.buses.items():
        if firm:
            bus.shapes_kw, bus.shaped_kw, bus.infeed_shapes_kw = {}, 0.0, {}
        if unit := infeed(feeder, name, bus):
            feeder.sources.append(unit)
            feeder.assume("A bus's negative loads are a der unit, and take nothing off its other loads.")
            if not unit.forms:
                feeder.assume("A negative load with a shape, or beside another load, cannot form a grid.")
    sources, feeder.sources = feeder.sources, []
    for source in sources:
        if source.is_der and not keep:
            feeder.omit("generators, as asked", source.name)
        elif source.is_der and not sum(source.segments_kw) > 0:
            feeder.omit("generators with no active power", source.name)
        elif source.energy_kwh <= 0:
            feeder.omit("storage and fuel tanks with no usable energy", source.name)
        elif firm and source.technology == "storage":
            feeder.omit("storage (--firm)", source.name)
        else:
            feeder.sources.append(as_firm(source) if firm and not is_infeed(source) else source)
    plain = [s for s in feeder.sources if s.is_der and not s.technology and not s.shapes_kw]
    unlimited = [s.name for s in plain if s.forms and math.isnan(s.energy_kwh)]
    if unlimited and firm:
        feeder.caution(
            "The feeder's generators, solar and wind included, are der units that can run an island at "
            "full output at any time; --no-generators leaves them out."
        )
    elif unlimited:
        feeder.caution(
            "Generators not marked as solar or wind can run an island at full output at any hour "
            f"(--units replaces them): {some(unlimited, 3)}."
        )
    if tanks := [s.name for s in feeder.sources if s.energy_kwh > 0 and s.charge_kw == 0]:
        feeder.caution(
            f"A tank, or a store that may not charge, is refilled for each window: {some(tanks, 3)}."
        )
    if scheduled := [s.name for s in feeder.sources if s.shapes_kw and s.forms and not s.technology]:
        feeder.caution(f"A generator's shape is the most that it can give: {some(scheduled, 3)}.")


def drop_placeholders(feeder: Feeder) -> None:
    """Files write "no limit" as 99999 and the like, which would spoil the scaling of the model."""
    huge = PLACEHOLDER * feeder.total_kva or math.inf
    limits: list[tuple[Branch | Source, str]] = [(branch, "rating_kva") for branch in feeder.branches]
    limits += [(source, key) for source in feeder.sources for key in ("q_min_kvar", "q_max_kvar")]
    unlimited = [(element, key) for element, key in limits if abs(getattr(element, key)) > huge]
    for element, key in unlimited:
        setattr(element, key, UNKNOWN)
    grids = [source for source in feeder.sources if not source.is_der and sum(source.segments_kw) > huge]
    for source in grids:
        source.segments_kw, source.prices = (), source.prices[:1]
    if unlimited or grids:
        feeder.assume(f"A limit of more than {PLACEHOLDER:,} times the whole load is taken as not given.")


def tidy_network(feeder: Feeder, choices: Choices) -> None:
    if not any(source.forms for source in feeder.sources):
        able = " that can form a grid" * bool(feeder.sources)
        raise InputError(f"the feeder has no source in service{able}; give one with --units")
    size_by_shapes(feeder)
    branches, feeder.branches = feeder.branches, []
    for branch in branches:
        if branch.from_bus == branch.to_bus:
            feeder.omit("lines from a bus to itself", branch.name)
            continue
        if branch.impedance.real < -1e-12:
            feeder.omit("negative resistances (taken as 0)", branch.name)
        branch.impedance = complex(max(branch.impedance.real, 0), branch.impedance.imag)
        branch.switchable |= not choices.switches_only or branch.status != Status.CLOSED
        feeder.branches.append(branch)
    feeder.assume(
        "A closed line can be opened only where the source has a switch."
        if choices.switches_only
        else "Every line can be opened, as if it had a switch; --switches-only keeps to the source's."
    )
    if any(branch.status == Status.OPEN for branch in feeder.branches):
        feeder.assume("Branches that are open or out of service are ties, which a plan may close for free.")
    _drop_unreachable(feeder)
    _place_capacitors(feeder, as_loads=choices.capacitors)
    if any(branch.tap_range for branch in feeder.branches):
        feeder.assume("A regulator or tap changer takes any tap in its range, whatever its settings.")
    _make_distinct(feeder, feeder.branches)
    _make_distinct(feeder, feeder.sources)


def _drop_unreachable(feeder: Feeder) -> None:
    number = {name: bus for bus, name in enumerate(feeder.buses)}
    ends = np.array([(number[line.from_bus], number[line.to_bus]) for line in feeder.branches], dtype=int)
    label = components(len(number), *ends.reshape(-1, 2).T)
    supplied = {label[number[source.bus]] for source in feeder.sources if source.forms}
    lost = {name: feeder.buses.pop(name) for name, bus in number.items() if label[bus] not in supplied}
    kw = sum(bus.load_kva.real for bus in lost.values())
    stranded = [source.name for source in feeder.sources if source.bus in lost]
    feeder.omit("following units with no path to a forming one", *stranded)
    feeder.sources = [source for source in feeder.sources if source.bus not in lost]
    feeder.omit(f"buses with no path to any unit, and their {kw:,.6g} kW of load", *lost)
    cut_off = [line.name for line in feeder.branches if line.from_bus in lost]
    feeder.omit("lines with no path to any unit", *cut_off)
    feeder.branches = [line for line in feeder.branches if line.from_bus not in lost]


def _place_capacitors(feeder: Feeder, *, as_loads: bool) -> None:
    for name, bus in list(feeder.buses.items()):
        if not as_loads:
            bus.capacitor_kvar += bus.idle_capacitor_kvar
            if bus.capacitor_kvar:
                feeder.assume("A capacitor bank, even a fixed one, gives anything from 0 to its full kvar.")
            continue
        if bus.idle_capacitor_kvar:
            feeder.omit("capacitor steps that are switched off, at buses", name)
        if bus.capacitor_kvar:
            # On a bus of its own, a capacitor is switched apart from the load beside it.
            own = f"capacitor.{name}"
            feeder.buses[own] = Bus(bus.kv, -1j * bus.capacitor_kvar, x=bus.x, y=bus.y)
            feeder.branches.append(Branch(own, name, own, 0j, "switch"))
            feeder.assume("A capacitor is a negative reactive load, freely switched, on an added bus.")
            bus.capacitor_kvar = 0.0


def _make_distinct(feeder: Feeder, elements: Sequence[Branch | Source]) -> None:
    names, seen = {element.name for element in elements}, set()
    for element in elements:
        if element.name in seen:
            element.name = next(name for n in count(2) if (name := f"{element.name}.{n}") not in names)
            names.add(element.name)
            feeder.assume("Where two lines or two units share a name, the later has a number added.")
        seen.add(element.name)
