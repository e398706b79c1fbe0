"""The Conic Benchmark Format, version 3, with only the parts that MOSEK, SCIP-SDP and Pajarito share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from mgformats.entries import columns_of, merged, run_edges
from mgformats.errors import FormatError
from mgformats.portability import SMALLEST, check_numbers, check_portable
from mgformats.problem import Floats, Indices, Problem, PsdBlocks, Sense
from mgformats.stream import Chunk, PathLike, Progress, Written, chunked, literal, write_chunks
from mgformats.text import Bytes, Words, comment_lines, counting, lines, widened

_CONES = np.array([b"L- ", b"L= ", b"L+ "])


def write_cbf(
    problem: Problem,
    path: PathLike,
    *,
    comments: Iterable[str] = (),
    progress: Progress | None = None,
    threads: int | None = None,
) -> Written:
    """Write `problem` exactly, gzipped if `path` ends in `.gz`.

    CBF has no bounds, so they follow the problem's rows as rows: fixed columns, lower bounds, upper bounds.
    Raises `FormatError`, before anything is written, for a problem that solvers would not read alike.
    """
    if problem.quadratic is not None and len(problem.quadratic.row):
        raise FormatError("CBF cannot hold quadratic rows; write MPS instead")
    if problem.indicators is not None and len(problem.indicators.row):
        raise FormatError("CBF cannot hold indicator constraints; write MPS instead")
    check_portable(problem)
    bounded, bound_sense, bound = _bounds_as_rows(problem)
    rows, columns = widened(counting(problem.rows + len(bounded))), widened(counting(problem.columns))
    header = comment_lines(comments, "#")[1:] + b"\n\nVER\n3\n\nOBJSENSE\nMIN"
    sections = chain(
        [literal(header.lstrip())],
        _variables(problem, columns),
        _block_sizes(problem.psd),
        _cones(np.append(problem.sense, bound_sense)),
        _objective(problem.cost, columns),
        _coefficients(problem, bounded, rows, columns),
        _constants(problem.rhs, bound, rows),
        _block_entries(problem.psd, columns),
        [literal(b"\n")],
    )
    return write_chunks(path, sections, progress=progress, threads=threads)


def _bounds_as_rows(problem: Problem) -> tuple[Indices, Indices, Floats]:
    """The column, sense and right-hand side of each row that stands for a bound."""
    equal = problem.lower == problem.upper
    fixed = np.flatnonzero(equal)
    lower = np.flatnonzero(np.isfinite(problem.lower) & ~equal)
    upper = np.flatnonzero(np.isfinite(problem.upper) & ~equal)
    return (
        np.concatenate([fixed, lower, upper]),
        np.array([Sense.EQ, Sense.GE, Sense.LE], np.int8).repeat([len(fixed), len(lower), len(upper)]),
        np.concatenate([problem.lower[fixed], problem.lower[lower], problem.upper[upper]]),
    )


def _heading(keyword: bytes, count: int) -> Iterator[Chunk]:
    """A keyword and how many lines follow. An empty section is left out."""
    if count:
        yield literal(b"\n\n%s\n%d" % (keyword, count))


def _section(keyword: bytes, count: int, render: Callable[[slice], Bytes]) -> Iterator[Chunk]:
    yield from _heading(keyword, count)
    yield from chunked(count, render)


def _variables(problem: Problem, columns: Words) -> Iterator[Chunk]:
    """VAR: one free cone. INT: one index a line."""
    yield literal(b"\n\nVAR\n%d 1\nF %d" % (problem.columns, problem.columns))
    integer = np.flatnonzero(problem.integer)
    yield from _section(b"INT", len(integer), lambda part: lines(columns.take(integer[part])))


def _block_sizes(psd: PsdBlocks | None) -> Iterator[Chunk]:
    """PSDCON: the side of each matrix."""
    if psd is not None:
        yield from _section(b"PSDCON", len(psd.sizes), lambda part: lines(psd.sizes[part].astype(np.bytes_)))


def _cones(sense: Indices) -> Iterator[Chunk]:
    """CON: one cone for each run of rows with the same sense."""
    if len(sense):
        edges = run_edges(sense)
        kinds, sizes = sense[edges[:-1]] + 1, np.diff(edges)
        yield literal(b"\n\nCON\n%d %d" % (len(sense), len(sizes)))
        yield from chunked(
            len(sizes), lambda part: lines(_CONES.take(kinds[part]), sizes[part].astype(np.bytes_))
        )


def _objective(cost: Floats, columns: Words) -> Iterator[Chunk]:
    """OBJACOORD: column, value."""
    yield from _heading(b"OBJACOORD", int(np.count_nonzero(cost)))
    yield from _vector(cost, columns, sign=1)


def _coefficients(problem: Problem, bounded: Indices, rows: Words, columns: Words) -> Iterator[Chunk]:
    """ACOORD: row, column, value, in any order."""
    matrix, bound_rows = problem.matrix, rows[problem.rows :]

    def render(part: slice) -> Bytes:
        span, counts = columns_of(matrix.indptr, part)
        row, column = rows.take(matrix.indices[part]), columns[span].repeat(counts)
        return lines(row, b" ", column, b" ", numbers=matrix.data[part])

    yield from _heading(b"ACOORD", problem.nonzeros + len(bounded))
    yield from chunked(problem.nonzeros, render)
    yield from chunked(
        len(bounded), lambda part: lines(bound_rows[part], b" ", columns.take(bounded[part]), b" 1")
    )


def _constants(rhs: Floats, bound: Floats, rows: Words) -> Iterator[Chunk]:
    """BCOORD: row, value. A row means Ax + b in its cone, so b is minus the right-hand side."""
    yield from _heading(b"BCOORD", int(np.count_nonzero(rhs) + np.count_nonzero(bound)))
    yield from _vector(rhs, rows, sign=-1)
    yield from _vector(bound, rows[len(rhs) :], sign=-1)


def _vector(values: Floats, labels: Words, *, sign: int) -> Iterator[Chunk]:
    def render(part: slice) -> Bytes:
        nonzero = np.flatnonzero(values[part] != 0)
        return lines(labels[part].take(nonzero), b" ", numbers=sign * values[part].take(nonzero))

    return chunked(len(values), render)


def _block_entries(psd: PsdBlocks | None, columns: Words) -> Iterator[Chunk]:
    """HCOORD: block, column, i, j, value. DCOORD: the same without a column.

    Each position may appear once only: a repeat aborts the whole process in MOSEK.
    """
    if psd is None or len(psd.sizes) == 0:
        return
    (block, column, i, j), value = merged([psd.block, psd.column, psd.i, psd.j], psd.value)
    check_numbers(value, lambda k: f"an entry of semidefinite block {block[k]}", smallest=SMALLEST)
    blocks, positions = counting(len(psd.sizes)), counting(int(psd.sizes.max()))
    variable, constant = np.flatnonzero(column >= 0), np.flatnonzero(column < 0)

    def render(entries: Indices, *owner: bytes | Words) -> Bytes:
        position = positions.take(i[entries]), b" ", positions.take(j[entries])
        return lines(blocks.take(block[entries]), *owner, b" ", *position, b" ", numbers=value[entries])

    yield from _section(
        b"HCOORD",
        len(variable),
        lambda part: render(variable[part], b" ", columns.take(column[variable[part]])),
    )
    yield from _section(b"DCOORD", len(constant), lambda part: render(constant[part]))
