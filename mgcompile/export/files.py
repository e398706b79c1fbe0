"""Each kind of file that `compile` writes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.errors import Fault, InputError
from mgcompile.export.names import Names
from mgcompile.model.draft import Model
from mgcompile.model.layout import Layout
from mgcompile.model.matrices import Matrices
from mgcompile.output import writing
from mgformats import FormatError, write_aux
from mgformats.atomic import atomic_file

NPZ_FORMAT = 1


@contextmanager
def exporting(path: Path) -> Iterator[None]:
    """`writing`, with what a format cannot hold reported as bad input."""
    try:
        with writing(path):
            yield
    except FormatError as error:
        raise InputError(Fault(str(error), str(path))) from error


def write_npz(path: Path, lp: Matrices) -> None:
    arrays: dict[str, Any] = {"format": NPZ_FORMAT, "d": lp.d, "b1": lp.b1, "b2": lp.b2}
    for name in "ABCD":
        matrix = getattr(lp, name).tocsr()
        arrays |= {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
    with exporting(path), atomic_file(path) as stream:
        np.savez(stream, **arrays)


def write_follower(
    model_file: Path, model: Model, alpha: Layout, cost: Floats, rows: Names | None, columns: Names | None
) -> Path:
    """The `.aux` file, which gives the lower level's rows, columns and costs to the follower."""
    path = model_file.with_name(re.sub(r"(?i)\.mps(\.gz)?$", ".aux", model_file.name))
    problem = model.problem
    first = model.columns.span(alpha.blocks[0].name).start
    own_rows = np.arange(model.rows.span("balance_p").start, problem.rows)
    own_columns = first + np.arange(alpha.size)
    # A carry belongs to whoever owns the row that it serves.
    serves = _served_rows(model)
    theirs = serves >= own_rows[0]
    own_rows = np.delete(own_rows, len(own_rows) - len(serves) + np.flatnonzero(~theirs))
    own_columns = np.append(own_columns, problem.columns - len(serves) + np.flatnonzero(theirs))
    with exporting(path):
        write_aux(
            path,
            mps_name=model_file.name,
            follower_columns=own_columns,
            follower_rows=own_rows,
            follower_cost=np.pad(cost, (0, len(own_columns) - len(cost))),
            rows=problem.rows,
            columns=problem.columns,
            row_names=rows,
            column_names=columns,
        )
    return path


def _served_rows(model: Model) -> Ints:
    last = model.rows.blocks[-1]
    return last.axes[0].members if last.name == "carry" else np.empty(0, dtype=int)
