"""The name-based `.aux` file of MibS 1.2 and BOBILib, which marks the follower's part of an MPS file."""

from __future__ import annotations

import os
import re

import numpy as np

from mgformats.errors import FormatError
from mgformats.names import names_of_columns, names_of_rows
from mgformats.portability import check_indices, check_numbers
from mgformats.problem import Floats, Indices
from mgformats.stream import PathLike, chunked, literal, write_chunks
from mgformats.text import Words, lines


def write_aux(
    path: PathLike,
    *,
    mps_name: str,
    follower_columns: Indices,
    follower_rows: Indices,
    follower_cost: Floats,
    rows: int,
    columns: int,
    row_names: Words | None = None,
    column_names: Words | None = None,
) -> None:
    """The follower minimises `follower_cost`, which has one value for each of `follower_columns`.

    `rows`, `columns` and the names are those of the whole MPS file.
    """
    if os.fspath(path).lower().endswith(".gz"):
        raise FormatError("MibS cannot read a compressed .aux file")
    # MibS splits the file into words, and would take a word of the name for a keyword.
    if not re.fullmatch(r"[^\s@]\S*", mps_name) or not mps_name.isprintable():
        raise FormatError(f"an .aux file cannot refer to {mps_name!r}: choose a file name without spaces")
    own_columns, own_rows = np.asarray(follower_columns, np.intp), np.asarray(follower_rows, np.intp)
    cost = np.asarray(follower_cost, float)
    if len(cost) != len(own_columns):
        raise FormatError(f"{len(cost)} costs were given for {len(own_columns)} follower columns")
    for indices, count, kind in ((own_columns, columns, "column"), (own_rows, rows, "row")):
        check_indices(indices, count, f"follower {kind} {{}}")
        if (np.bincount(indices) > 1).any():
            raise FormatError(f"a follower {kind} is listed twice")
    check_numbers(cost, lambda k: f"the follower's cost of column {own_columns[k]}")
    row_words, column_words = names_of_rows(rows, row_names), names_of_columns(columns, column_names)
    chunks = [
        literal(b"@NUMVARS\n%d\n@NUMCONSTRS\n%d\n@VARSBEGIN" % (len(own_columns), len(own_rows))),
        *chunked(
            len(cost), lambda part: lines(column_words.take(own_columns[part]), b" ", numbers=cost[part])
        ),
        literal(b"\n@VARSEND\n@CONSTRSBEGIN"),
        *chunked(len(own_rows), lambda part: lines(row_words.take(own_rows[part]))),
        literal(b"\n@CONSTRSEND\n@MPS\n%s\n" % mps_name.encode()),
    ]
    write_chunks(path, chunks)
