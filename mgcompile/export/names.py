"""Rows and columns in words: as names for a file, and one at a time for a message."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mgcompile.case.model import Case
from mgcompile.model.layout import Axis, Block, Layout
from mgformats.names import portable

Names = NDArray[np.bytes_]


def readable_names(case: Case, layout: Layout) -> Names:
    """`block_state_element`, such as `balance_p_s12_b7`."""
    return _names(layout, {kind: _parts(labels) for kind, labels in _tables(case).items()})


def describe(case: Case, layout: Layout, index: int) -> str:
    place, tables = layout.locate(index), _tables(case)
    where = [f"{kind} {tables[kind][at] if kind in tables else at + 1}" for kind, at in place.at]
    return ", ".join([f"{place.block} {place.equation}", *where])


def _tables(case: Case) -> dict[str, tuple[str, ...]]:
    return {"bus": case.buses.names, "line": case.lines.names, "unit": case.units.names}


def _parts(labels: tuple[str, ...]) -> Names:
    # An underscore inside a part would let two different pairs of parts spell one name.
    return portable([part.decode().replace("_", "") for part in portable(labels)])


def _names(layout: Layout, tables: dict[str, Names]) -> Names:
    origins = {block.origin for block in layout.blocks if block.origin}
    known = {origin: _names(origin, tables) for origin in origins}
    return np.concatenate([_block_names(block, tables, known) for block in layout.blocks])


def _block_names(block: Block, tables: dict[str, Names], origins: dict[Layout, Names]) -> Names:
    names = np.array([block.name], dtype=np.bytes_)
    if block.origin:
        counted = np.strings.add(names, _numbers(np.arange(block.size)))
        return _joined(counted, origins[block.origin][block.axes[0].members])
    for axis in block.axes:
        names = _joined(names[:, None], _axis_parts(axis, tables)).ravel()
    return names


def _axis_parts(axis: Axis, tables: dict[str, Names]) -> Names:
    if axis.kind in tables:
        return tables[axis.kind][axis.members]
    return np.strings.add(b"s" if axis.kind == "state" else b"", _numbers(axis.members))


def _numbers(positions: NDArray[np.integer]) -> Names:
    return (positions + 1).astype(f"S{len(str(positions.max(initial=0) + 1))}")


def _joined(left: Names, right: Names) -> Names:
    return np.strings.add(np.strings.add(left, b"_"), right)
