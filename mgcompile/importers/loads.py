"""Loads, kept apart from what they feed in: generation must not net away the load beside it."""

from __future__ import annotations

from mgcompile.importers.feeder import FLAT, Bus, Feeder, Shape, Source


def add_load(feeder: Feeder, name: str, kva: complex, shape: str = FLAT, scale: float = 1.0) -> None:
    """Add an element that draws `kva` times its shape at the bus `name`.

    A shape in kW takes the place of the element's own kW, which is often a placeholder: the element then
    draws `scale` times the shape. Whatever is negative, in any step, goes to the bus's infeed.
    """
    bus, weight = feeder.buses[name], kva.real
    if shape and feeder.shapes[shape].in_kw:
        weight, kva = scale, complex(scale * feeder.shapes[shape].rated, kva.imag)
        bus.sized_by_shape = True
        feeder.assume("A load whose shape is in kW has that shape's peak, whatever its own kW.")
    bus.load_kva += complex(max(kva.real, 0), kva.imag)
    bus.infeed_kw += max(-kva.real, 0)
    parts = {shape: weight}
    if shape:
        bus.shaped_kw += max(kva.real, 0)
        if (whole := feeder.shapes[shape]).lowest < 0:
            if negative_part(shape) not in feeder.shapes:
                feeder.shapes[negative_part(shape)] = Shape((-whole.factors).clip(min=0), whole.step_hours)
            parts[negative_part(shape)] = -weight
    for part, kw in parts.items():
        if kw < 0:
            bus.infeed_shapes_kw[part] = bus.infeed_shapes_kw.get(part, 0) - kw
        elif kw > 0 and part != FLAT:
            bus.shapes_kw[part] = bus.shapes_kw.get(part, 0) + kw


def add_as_load(feeder: Feeder, bus: str, output_kva: complex, shape: str = FLAT, scale: float = 1.0) -> None:
    """Add a generator whose output is negative."""
    add_load(feeder, bus, -output_kva, shape, -scale)
    feeder.assume("A generator with a negative output is a load, at its present value or by its shape.")


def negative_part(shape: str) -> str:
    """The name of the shape max(-factor, 0). Under its own name, a shape stands for max(factor, 0)."""
    return f"{shape}.negative"


def is_infeed(unit: Source) -> bool:
    """Whether the unit stands for its bus's negative loads."""
    return unit.origin == _infeed_name(unit.bus)


def _infeed_name(bus: str) -> str:
    return f"infeed.{bus}"


def infeed(feeder: Feeder, name: str, bus: Bus) -> Source | None:
    """With a shape, or beside a load, a negative load is most likely solar, which cannot form a grid."""
    kw = max(bus.infeed_kw, feeder.peak_kw(bus.infeed_shapes_kw))
    if not kw > 0:
        return None
    source = Source(_infeed_name(name), name, True, [kw], origin=_infeed_name(name))
    if bus.infeed_shapes_kw.keys() - {FLAT}:
        source.shapes_kw = bus.infeed_shapes_kw
    if source.shapes_kw or bus.load_kva.real > 0:
        source.forming = False
    return source


def size_by_shapes(feeder: Feeder) -> None:
    """A profile multiplies its bus's load, so a bus that draws only in some steps needs one above 0."""
    for bus in feeder.buses.values():
        if not bus.load_kva.real and (kw := feeder.peak_kw(bus.shapes_kw)):
            bus.load_kva += kw
            bus.shaped_kw, bus.sized_by_shape = kw, True
