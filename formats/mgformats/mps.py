"""Free-format MPS, in the subset that SCIP, HiGHS, Gurobi, MOSEK, CBC and GLPK read alike."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from mgformats.entries import columns_of, merged, run_edges
from mgformats.errors import FormatError
from mgformats.names import OBJECTIVE, names_of_columns, names_of_rows, portable
from mgformats.portability import SMALLEST, check_numbers, check_portable
from mgformats.problem import Indicators, Problem, QuadraticTerms
from mgformats.stream import Chunk, PathLike, Progress, Written, chunked, literal, write_chunks
from mgformats.text import Bytes, Words, comment_lines, lines, widened

_SENSES = widened(np.array([b" L ", b" E ", b" G "]))
_BOUND_KINDS = np.array([b" %s BND " % kind for kind in (b"LO", b"MI", b"FX", b"FR", b"BV", b"UP", b"PL")])
_LO, _MI, _FX, _FR, _BV, _UP, _PL = np.arange(7, dtype=np.int8)


def write_mps(
    problem: Problem,
    path: PathLike,
    *,
    name: str = "model",
    comments: Iterable[str] = (),
    row_names: Words | None = None,
    column_names: Words | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Written:
    """Write `problem` exactly, gzipped if `path` ends in `.gz`.

    Raises `FormatError`, before anything is written, for a problem that solvers would not read alike.
    """
    if problem.psd is not None and len(problem.psd.sizes):
        raise FormatError("MPS cannot hold semidefinite constraints; write CBF instead")
    check_portable(problem)
    rows = names_of_rows(problem.rows, row_names)
    objective = OBJECTIVE.ljust(rows.itemsize)  # as long as the others, since such lines are written faster
    rows = widened(rows.astype(f"S{len(objective)}", copy=False))
    columns = widened(names_of_columns(problem.columns, column_names))
    sections = chain(
        # Without the word FREE, CBC guesses the format line by line.
        [literal(b"NAME %s FREE" % portable([name])[0] + comment_lines(comments, "*"))],
        _rows(problem, rows),
        _columns(problem, rows, columns, objective),
        _rhs(problem, rows),
        _bounds(problem, columns),
        _quadratic_rows(problem.quadratic, rows, columns),
        _indicators(problem.indicators, rows, columns),
        [literal(b"\nENDATA\n")],
    )
    return write_chunks(path, sections, progress=progress, threads=threads)


def _rows(problem: Problem, rows: Words) -> Iterator[Chunk]:
    """One N row, which every reader minimises; OBJSENSE and RANGES are not portable."""
    yield literal(b"\nROWS\n N " + OBJECTIVE)
    yield from chunked(problem.rows, lambda part: lines(_SENSES.take(problem.sense[part] + 1), rows[part]))


def _columns(problem: Problem, rows: Words, columns: Words, objective: bytes) -> Iterator[Chunk]:
    """A column's entries stand together, its cost first. An empty column exists through a cost of zero."""
    matrix = problem.matrix
    priced = (problem.cost != 0) | (matrix.indptr[1:] == matrix.indptr[:-1])
    first_line = np.zeros(problem.columns + 1, np.int64)
    np.cumsum(priced, out=first_line[1:])
    first_line += matrix.indptr

    def render(part: slice) -> Bytes:
        span, counts = columns_of(first_line, part)
        with_cost = span.start + np.flatnonzero(priced[span] & (first_line[span] >= part.start))
        first = matrix.indptr[span.start] + max(part.start - first_line[span.start] - priced[span.start], 0)
        entries = slice(first, first + part.stop - part.start - len(with_cost))
        names, values = rows.take(matrix.indices[entries]), matrix.data[entries]
        if len(with_cost):
            before = matrix.indptr[with_cost] - first
            names = np.insert(names, before, objective)
            values = np.insert(values.astype(float, copy=False), before, problem.cost[with_cost])
        return lines(b" ", columns[span].repeat(counts), b" ", names, b" ", numbers=values)

    yield literal(b"\nCOLUMNS")
    for start, stop in pairwise(run_edges(problem.integer)):
        if problem.integer[start]:
            yield literal(b"\n MARKER 'MARKER' 'INTORG'")
        yield from chunked(int(first_line[stop]), render, start=int(first_line[start]))
        if problem.integer[start]:
            yield literal(b"\n MARKER 'MARKER' 'INTEND'")


def _rhs(problem: Problem, rows: Words) -> Iterator[Chunk]:
    """SCIP and CBC need the header even when every right-hand side is zero."""

    def render(part: slice) -> Bytes:
        values = problem.rhs[part]
        nonzero = np.flatnonzero(values != 0)
        return lines(b" RHS ", rows[part].take(nonzero), b" ", numbers=values.take(nonzero))

    yield literal(b"\nRHS")
    yield from chunked(problem.rows, render)


def _bounds(problem: Problem, columns: Words) -> Iterator[Chunk]:
    """Both bounds of every column, once each and the lower first: readers disagree on the defaults."""

    def render(part: slice) -> Bytes:
        lower, upper = problem.lower[part], problem.upper[part]
        no_lower, no_upper = np.isinf(lower), np.isinf(upper)
        fixed, free = lower == upper, no_lower & no_upper
        # SCIP takes an indicator's column for binary only if it is declared with BV.
        binary = problem.integer[part] & (lower == 0) & (upper == 1)
        first = np.select([fixed, free, binary, no_lower], [_FX, _FR, _BV, _MI], _LO)
        second = np.where(no_upper, _PL, _UP)
        written = np.flatnonzero(np.column_stack([np.ones_like(free), ~(fixed | free | binary)]))
        kinds = np.column_stack([first, second]).take(written)
        values = np.column_stack([lower, upper]).take(written)
        names = columns[part].take(written >> 1)
        return lines(
            _BOUND_KINDS.take(kinds), names, b" ", numbers=values, blank=np.isinf(values) | (kinds == _BV)
        )

    yield literal(b"\nBOUNDS")
    yield from chunked(problem.columns, render)


def _quadratic_rows(terms: QuadraticTerms | None, rows: Words, columns: Words) -> Iterator[Chunk]:
    """One QCMATRIX section a row. It means x'Qx with no half, and lists both triangles."""
    if terms is None:
        return
    low, high = np.minimum(terms.first, terms.second), np.maximum(terms.first, terms.second)
    (row, low, high), value = merged([terms.row, low, high], terms.value)
    (row, first, second), value = merged(
        [np.tile(row, 2), np.append(low, high), np.append(high, low)], np.tile(value / 2, 2)
    )
    check_numbers(value, lambda k: f"a quadratic coefficient in row {row[k]}", smallest=SMALLEST)
    opens_section = np.diff(row, prepend=-1) != 0

    def render(part: slice) -> Bytes:
        header = np.strings.add(np.strings.add(b"QCMATRIX ", rows.take(row[part])), b"\n")
        header[~opens_section[part]] = b""
        pair = columns.take(first[part]), b" ", columns.take(second[part])
        return lines(header, b" ", *pair, b" ", numbers=value[part])

    yield from chunked(len(value), render)


def _indicators(indicators: Indicators | None, rows: Words, columns: Words) -> Iterator[Chunk]:
    """After the QCMATRIX sections, as SCIP and Gurobi require."""
    if indicators is None or len(indicators.row) == 0:
        return

    def render(part: slice) -> Bytes:
        active = np.where(indicators.active[part], b" 1", b" 0")
        return lines(
            b" IF ", rows.take(indicators.row[part]), b" ", columns.take(indicators.column[part]), active
        )

    yield literal(b"\nINDICATORS")
    yield from chunked(len(indicators.row), render)
