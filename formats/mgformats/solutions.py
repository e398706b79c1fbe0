"""Read the solution files that solvers write, and write a start file that they read."""

from __future__ import annotations

import codecs
import gzip
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mgformats.errors import FormatError
from mgformats.names import names_of_columns, names_of_rows
from mgformats.portability import check_numbers
from mgformats.problem import Floats, Problem, Sense
from mgformats.stream import Chunk, PathLike, chunked, literal, write_chunks
from mgformats.text import Words, lines

if TYPE_CHECKING:
    from mgformats.dialects.listing import Listing

_OTHER_MODEL = "is it a solution of another model?"


@dataclass(frozen=True, eq=False)
class SolutionFile:
    """What a file claims; check `x` with `Problem.violation` before trusting it.

    `status` is `optimal`, `feasible` or, where the file does not say, `unknown`.
    `solver` is `scip`, `highs`, `gurobi`, `mosek`, `cbc`, `glpk`, `cplex`, `xpress`, or `miplib` for the
    format of start files. `bound` is the solver's lower bound on the objective, if the file states one.
    """

    x: Floats
    objective: float | None
    status: str
    solver: str
    bound: float | None = None


def read_solution(path: PathLike, columns: int, column_names: Words | None = None) -> SolutionFile:
    """Read a solution of a model that was written with this many columns and these names.

    Raises `FormatError` for a file that holds no solution, is damaged or belongs to another model.
    """
    from mgformats.dialects import parse  # here, so that writing a model does not wait for it

    names = names_of_columns(columns, column_names)
    try:
        listing = parse(_read_text(path))
        x = _values(listing, names)
        return SolutionFile(x, listing.objective, listing.status, listing.solver, listing.bound)
    except FormatError as error:
        raise FormatError(f"{os.fspath(path)}: {error}") from error


def write_start(
    path: PathLike,
    x: Floats,
    column_names: Words | None = None,
    *,
    problem: Problem | None = None,
    row_names: Words | None = None,
) -> None:
    """Write `x` in MIPLIB's format, which SCIP, HiGHS and Gurobi all read; name the file `*.sol`.

    With `problem`, the file also holds the slack columns that SCIP adds for indicator constraints and
    needs to accept such a start, and the objective value, which solvers ignore, is the true one and not 0.
    """
    values = np.asarray(x, float)
    check_numbers(values, lambda k: f"the start value of column {k}")
    if problem is not None and problem.columns != len(values):
        raise FormatError(f"{len(values)} start values were given for {problem.columns} columns")
    names = names_of_columns(len(values), column_names)
    # A plain sum: a threaded dot product could round differently from one machine to the next.
    objective = 0.0 if problem is None else float((problem.cost * values).sum())
    chunks = [
        literal(b"=obj= %r" % objective),
        *_pairs(names, values),
        *(() if problem is None else _scip_slacks(problem, values, row_names)),
        literal(b"\n"),
    ]
    write_chunks(path, chunks)


def _pairs(names: Words, values: Floats, prefix: bytes = b"") -> Iterator[Chunk]:
    return chunked(len(values), lambda part: lines(prefix, names[part], b" ", numbers=values[part]))


def _scip_slacks(problem: Problem, x: Floats, row_names: Words | None) -> Iterator[Chunk]:
    """SCIP relaxes a switched-off row by a slack column, and splits an equality in two."""
    if (indicators := problem.indicators) is None:
        return
    off = indicators.row[(x[indicators.column] > 0.5) != indicators.active]
    names, sense = names_of_rows(problem.rows, row_names)[off], problem.sense[off]
    excess = (problem.matrix @ x - problem.rhs)[off]
    for prefix, needed in (
        (b"indslack_ind_", sense * excess < 0),
        (b"indslack_indlhs_", (sense == Sense.EQ) & (excess < 0)),
        (b"indslack_indrhs_", (sense == Sense.EQ) & (excess > 0)),
    ):
        yield from _pairs(names[needed], np.abs(excess[needed]), prefix)


def _read_text(path: PathLike) -> str:
    try:
        content = Path(path).read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise FormatError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from error
    # Windows shells save redirected output as UTF-16. Everything that matters in these files is ASCII.
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    return content.decode("utf-8-sig", "replace")


def _values(listing: Listing, names: Words) -> Floats:
    position = {name.decode(): column for column, name in enumerate(names.tolist())}
    if listing.unnamed and not any(entry.name in position for entry in listing.entries):
        made_up = (listing.unnamed.fullmatch(entry.name or "") for entry in listing.entries)
        position = {match[0]: int(match[1]) for match in made_up if match}
    x = np.full(len(names), np.nan)
    for entry in listing.entries:
        column = entry.column if entry.name is None else position.get(entry.name)
        label = entry.column if entry.name is None else repr(entry.name[:110])
        if column is None or not 0 <= column < len(x):
            raise FormatError(f"{entry.where}: the model has no column {label}; {_OTHER_MODEL}")
        if entry.column not in (None, column):
            raise FormatError(f"{entry.where}: {label} is not column {entry.column}; {_OTHER_MODEL}")
        if not np.isnan(x[column]):
            raise FormatError(f"{entry.where}: column {label} is listed twice")
        x[column] = entry.value
    missing = np.isnan(x)
    if listing.dense and missing.any():
        first = names[missing.argmax()].decode()
        cause = listing.partial or f"is the file cut short, or {_OTHER_MODEL}"
        raise FormatError(f"{missing.sum()} of {len(x)} columns have no value, first {first!r}; {cause}")
    x[missing] = 0.0
    if listing.objective and not listing.entries:
        raise FormatError("it gives an objective value but no column; is it cut short?")
    return x
