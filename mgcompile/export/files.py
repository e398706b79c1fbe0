"""Each kind of file that `compile` writes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.model import Case
from mgcompile.errors import Fault, InputError
from mgcompile.export.manifest import checksum
from mgcompile.export.names import readable_names
from mgcompile.export.request import Request
from mgcompile.model.carry import served_rows, with_carries
from mgcompile.model.draft import Model
from mgcompile.model.matrices import Labels, Matrices
from mgcompile.runtime.files import writing
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.resources import available_threads
from mgformats import FormatError, Written, write_aux, write_cbf, write_mps, write_start
from mgformats.atomic import atomic_file

NPZ_FORMAT = 1


@contextmanager
def _exporting(path: Path) -> Iterator[None]:
    """`writing`, with what a format cannot hold reported as bad input."""
    try:
        with writing(path):
            yield
    except FormatError as error:
        raise InputError(Fault(str(error), str(path))) from error


def write_npz(path: Path, lp: Matrices) -> Written | None:
    arrays: dict[str, Any] = {"format": NPZ_FORMAT, "d": lp.d, "b1": lp.b1, "b2": lp.b2}
    for name in "ABCD":
        matrix = getattr(lp, name).tocsr()
        arrays |= {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
    with _exporting(path):
        with atomic_file(path) as stream:
            np.savez(stream, **arrays)
        return checksum(path)


class Export:
    """A model file, and the files beside it that must spell its rows and columns alike."""

    def __init__(self, path: Path, model: Model, case: Case, request: Request) -> None:
        self._path, self._model, self._title = path, model, case.name
        self._conic = request.file_type == "cbf"
        self._names: dict[str, Any] = {}
        if request.names:
            self._names["row_names"] = readable_names(case, model.rows)
            self._names["column_names"] = readable_names(case, model.columns)

    def write_model(self, comments: list[str], progress: Listener) -> Written:
        write: Callable[..., Written] = write_cbf
        if not self._conic:
            write = partial(write_mps, name=self._title, **self._names)
        with _exporting(self._path):
            return write(
                self._model.problem,
                self._path,
                comments=comments,
                progress=lambda done, total: progress(Progress("writing", done, total)),
                threads=available_threads(),
            )

    def write_start(self, point: Floats) -> Path:
        path = self._path.with_name(f"{self._path.name}.start.sol")
        with _exporting(path):
            write_start(path, with_carries(self._model, point), problem=self._model.problem, **self._names)
        return path

    def write_follower(self, lower: Labels, cost: Floats) -> Path:
        """The `.aux` file, which gives the lower level's rows, columns and costs to the follower."""
        path = self._path.with_name(re.sub(r"(?i)\.mps(\.gz)?$", ".aux", self._path.name))
        model, problem = self._model, self._model.problem
        first_row = model.rows.span(lower.equalities.blocks[0].name).start
        first_column = model.columns.span(lower.columns.blocks[0].name).start
        rows = first_row + np.arange(lower.equalities.size + lower.inequalities.size)
        columns = first_column + np.arange(lower.columns.size)
        # A carry belongs to whoever owns the row that it serves.
        serves = served_rows(model)
        from_end = np.flatnonzero(serves >= first_row) - len(serves)
        with _exporting(path):
            write_aux(
                path,
                mps_name=self._path.name,
                follower_columns=np.append(columns, problem.columns + from_end),
                follower_rows=np.append(rows, problem.rows + from_end),
                follower_cost=np.pad(cost, (0, len(from_end))),
                rows=problem.rows,
                columns=problem.columns,
                **self._names,
            )
        return path
