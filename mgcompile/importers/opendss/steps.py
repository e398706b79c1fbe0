"""OpenDSS's own daily and yearly solutions at a few steps, to compare the case's profiles with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from mgcompile.importers.feeder import Shape, SourceFlow, TimeStep
from mgcompile.importers.opendss.elements import Element, disable, drawn_kva
from mgcompile.importers.time_steps import points_in, telling_steps

# Changing the mode would reset these, and with them their switches. Storage has no profile to compare.
HELD = (
    "regcontrol", "capcontrol", "swtcontrol", "fuse", "recloser", "relay", "invcontrol", "expcontrol",
    "gendispatcher", "storagecontroller", "storage",
)  # fmt: skip
ANY_VOLTAGE = "model=1 vminpu=0.65 vmaxpu=1.35"
MOST_WORK = 1_000_000  # solutions times elements, for one step
EARLY = 1e-6  # hours; at its very end, a shape with its own hours has already begun again


def read_steps(engine: Any, elements: list[Element], shapes: Mapping[str, Shape], flow: SourceFlow) -> None:
    """Leaves the engine in snapshot mode, with its controls and storage disabled."""
    present = [element for element in elements if element.in_service]
    shaped = [element for element in present if element.shape in shapes]
    steps = telling_steps(shapes, [(e.shape, _drawn_kw(e, shapes[e.shape])) for e in shaped])
    if not steps:
        return
    # Between the points of a shape OpenDSS takes the nearest, so each is solved at its own points.
    groups: dict[tuple[str, float], list[Element]] = defaultdict(list)
    for element in shaped:
        groups[element.shape_kind, shapes[element.shape].step_hours].append(element)
    flat = [element for element in present if element.shape not in shapes and _is_load(element)]
    groups[max(groups, key=lambda group: group[1])] += flat
    if sum(len(points_in(steps[0], hours)) for _, hours in groups) * len(elements) > MOST_WORK:
        flow.failures.append("The shapes are too fine to solve point by point, so no step was compared.")
        return
    _free_the_units(engine, shapes)
    for step in steps:
        if all(_read_group(engine, step, *group, members) for group, members in groups.items()):
            for motor in (element for element in present if element.kind == "indmach012"):
                step.draw(motor.buses[0], max(motor.drawn_kva.real, 0))
            flow.steps.append(step)
        else:
            flow.failures.append(f"OpenDSS's power flow does not converge in {step}, so it was not compared.")
    engine.Text.Command("set mode=snapshot")


def _is_load(element: Element) -> bool:
    return element.kind == "load" or (element.kind == "generator" and element.number("kw") < 0)


def _drawn_kw(element: Element, shape: Shape) -> float:
    if element.kind == "pvsystem":
        return -element.number("pmpp")
    kw = 1.0 if shape.in_kw else element.number("kw")
    return kw if element.kind == "load" else -kw


def _free_the_units(engine: Any, shapes: Mapping[str, Shape]) -> None:
    """Let each unit give all that its shape allows, as a plan may."""
    disable(engine, *HELD)
    for name in engine.LoadShape.AllNames():
        if name.lower() not in shapes:  # OpenDSS crashes on one that holds no values
            engine.Text.Command(f'edit "loadshape.{name}" npts=1 interval=1 mult=[1] qmult=[1] useactual=no')
    engine.Text.Command(f"batchedit generator..* {ANY_VOLTAGE} forceon=yes")
    engine.Text.Command(f"batchedit pvsystem..* {ANY_VOLTAGE} pf=1 %cutin=0 %cutout=0 controlmode=gfl")
    engine.Text.Command("set loadmult=1 genmult=1 year=0")


def _read_group(engine: Any, step: TimeStep, mode: str, hours: float, members: list[Element]) -> bool:
    """Add the members' mean powers to `step`. Whether every solution converged."""
    from opendssdirect import DSSException

    engine.Text.Command(f"set mode={mode} controlmode=off")
    loads = [_is_load(element) for element in members]
    for point, share in points_in(step, hours).items():
        engine.Solution.DblHour((point + 1) * hours - EARLY)
        try:
            engine.Solution.SolveSnap()
        except DSSException:
            return False
        if not engine.Solution.Converged():
            return False
        for element, is_load in zip(members, loads, strict=True):
            kw = share * drawn_kva(engine, element).real
            if is_load:
                step.draw(element.buses[0], kw)
            else:
                step.give(element.label, -kw)
    return True
