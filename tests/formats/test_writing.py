"""What the writers share: numbers, names, chunks, refusals."""

import gzip
import re
import subprocess
import sys
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csc_array

from mgformats import (
    FormatError,
    Indicators,
    PsdBlocks,
    QuadraticTerms,
    stream,
    write_aux,
    write_cbf,
    write_mps,
)
from mgformats.names import portable
from mgformats.text import counting, lines, widened
from support.problems import make_problem, random_problem
from support.readers import open_highs

both_writers = pytest.mark.parametrize("write", [write_mps, write_cbf])
TINY = make_problem([1, 1], [[1, 2], [3, 4]], [1, 1], [1, 1], [0, 0], [1, 5], [1, 0])
ZERO, ONE = np.array([0]), np.array([1])


def test_every_double_reads_back_to_the_last_bit():
    bits = np.random.default_rng(0).integers(0, 2**64, 20_000, dtype=np.uint64).view(float)
    edges = [0.0, -0.0, 5e-324, -2.2250738585072014e-308, -1.2345678901234567e-5, -1234567890123456.8, 1e22]
    values = np.concatenate([edges, bits[np.isfinite(bits)], -(10 ** np.linspace(-9, 22, 5000))])
    rows = [
        line.split() for line in bytes(lines(counting(len(values)), b" ", numbers=values)).splitlines()[1:]
    ]
    assert [int(row[0]) for row in rows] == list(range(len(values)))
    assert np.array([float(row[1]) for row in rows]).tobytes() == values.tobytes()


@pytest.mark.parametrize("count", [0, 1, 10, 11, 9_999, 10_000, 10_001, 123_456])
def test_counting(count):
    width = len(str(max(count - 1, 0)))
    assert counting(count).tolist() == [b"%*d" % (width, k) for k in range(count)]
    assert counting(count, prefix=b"x", fill=b"0").tolist() == [b"x%0*d" % (width, k) for k in range(count)]


@both_writers
def test_the_bytes_are_the_same_for_any_thread_count_and_file_name(tmp_path, monkeypatch, write):
    monkeypatch.setattr(stream, "CHUNK_LINES", 64)
    problem = random_problem(0, rows=60, columns=80)
    for threads in (1, 2, 4):
        for path in (tmp_path / f"{threads}", tmp_path / f"{threads}.gz"):
            written = write(problem, path, threads=threads)
            assert written == (path.stat().st_size, zlib.crc32(path.read_bytes()))
    (plain,) = {path.read_bytes() for path in tmp_path.glob("?")}
    (packed,) = {path.read_bytes() for path in tmp_path.glob("?.gz")}
    assert gzip.decompress(packed) == plain
    assert packed[4:8] == bytes(4), "the header must hold no time"


@both_writers
def test_progress_rises_to_its_total(tmp_path, write):
    seen = []
    write(random_problem(0), tmp_path / "m", progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(seen)
    assert seen[0] < seen[-1] == 1


@both_writers
def test_an_interrupted_write_keeps_the_old_file(tmp_path, monkeypatch, write):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(stream, "CHUNK_LINES", 8)
    (tmp_path / "m").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write(random_problem(0), tmp_path / "m", progress=interrupt, threads=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (tmp_path / "m").touch(mode=0o600)
    write_mps(TINY, tmp_path / "m")
    assert (tmp_path / "m").stat().st_mode & 0o777 == 0o600


@both_writers
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrix": csc_array([[1, 1e-9], [1, 1]])}, "row 0, column 1 is 1e-09"),
        ({"matrix": csc_array([[1, 1], [-1e15, 1]])}, r"row 1, column 0 is -1e\+15"),
        ({"matrix": csc_array([[1, 1], [1, np.nan]])}, "row 1, column 1 is nan"),
        ({"matrix": csc_array(([1.0, 1.0], [0, 0], [0, 2, 2]), shape=(2, 2))}, "no repeated entries"),
        ({"matrix": csc_array(np.ones((3, 2)))}, "do not all fit 2 rows"),
        ({"cost": np.array([0, np.inf])}, "cost of column 1 is inf"),
        ({"rhs": np.array([1e30, 0])}, "right-hand side of row 0"),
        ({"lower": np.array([0, np.inf])}, "lower bound of column 1 is inf"),
        ({"upper": np.array([np.nan, 1])}, "upper bound of column 0 is nan"),
        ({"lower": np.array([0, 6.0])}, "column 1 is above its upper bound"),
        ({"sense": np.array([0, 2], np.int8)}, "row 1 has an unknown sense"),
    ],
)
def test_refuses_what_solvers_would_misread(tmp_path, write, change, message):
    with pytest.raises(FormatError, match=message):
        write(replace(TINY, **change), tmp_path / "m")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("write", "change", "message"),
    [
        (write_mps, {"psd": PsdBlocks(ONE, ZERO, ZERO, ZERO, ZERO, ONE * 1.0)}, "write CBF"),
        (write_cbf, {"psd": PsdBlocks(ONE + 1, ZERO, ZERO, ZERO, ONE, ONE * 1.0)}, "lower triangle"),
        (write_cbf, {"psd": PsdBlocks(ONE, ZERO, ONE + 1, ZERO, ZERO, ONE * 1.0)}, "out of range"),
        (write_cbf, {"quadratic": QuadraticTerms(ZERO, ZERO, ONE, ONE * 1.0)}, "write MPS"),
        (write_mps, {"quadratic": QuadraticTerms(ZERO, ZERO, ONE, ONE * np.nan)}, "in row 0 is nan"),
        (write_cbf, {"indicators": Indicators(ZERO, ZERO, ONE == 1)}, "write MPS"),
        (write_mps, {"indicators": Indicators(ZERO, ONE, ONE == 1)}, "not binary"),
    ],
)
def test_refuses_what_a_format_cannot_hold(tmp_path, write, change, message):
    with pytest.raises(FormatError, match=message):
        write(replace(TINY, **change), tmp_path / "m")


@pytest.mark.parametrize("bad", ["a b", "1a", "$a", "", "a\0b", "a" * 101, "Name", "RHS", "obj", "good", "é"])
@pytest.mark.parametrize("kind", ["row", "column"])
def test_refuses_names_that_break_a_reader(tmp_path, kind, bad):
    with pytest.raises(FormatError, match=f"{kind} name"):
        write_mps(TINY, tmp_path / "m", **{f"{kind}_names": np.array(["good", bad])})


@given(st.lists(st.text() | st.sampled_from(["", "a b", "a_b", "a_bn0", "n0", "n1", "é", "e", "a" * 40])))
def test_any_labels_become_distinct_portable_parts(labels):
    parts = [part.decode() for part in portable(labels)]
    assert len(set(parts)) == len(labels)
    assert all(re.fullmatch(r"\w{1,16}", part, re.ASCII) for part in parts)
    assert all(label in parts for label in labels if re.fullmatch(r"\w{1,16}", label, re.ASCII))


def test_labels_stay_recognisable():
    assert portable(["Süd 1", "a-b", "a_b", "母线"]).tolist() == [b"Sud_1", b"a_bn1", b"a_b", b"n3"]


AUX = {"mps_name": "m.mps", "follower_columns": [1, 11], "follower_rows": [2], "follower_cost": [0, -0.1]}


def test_the_aux_file_uses_the_names_that_a_solver_finds_in_the_mps(tmp_path):
    write_mps(random_problem(0, rows=3, columns=12), tmp_path / "m.mps")
    write_aux(tmp_path / "m.aux", rows=3, columns=12, **AUX)
    lp = open_highs(tmp_path / "m.mps").getLp()
    assert (tmp_path / "m.aux").read_text().splitlines() == [
        *("@NUMVARS", "2", "@NUMCONSTRS", "1"),
        *("@VARSBEGIN", f"{lp.col_names_[1]} 0", f"{lp.col_names_[11]} -0.1", "@VARSEND"),
        *("@CONSTRSBEGIN", lp.row_names_[2], "@CONSTRSEND", "@MPS", "m.mps"),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mps_name": "my N.mps"}, "without spaces"),
        ({"follower_rows": [3]}, "out of range"),
        ({"follower_columns": [1, 1]}, "listed twice"),
        ({"follower_cost": [1]}, "1 costs were given for 2"),
    ],
)
def test_a_wrong_aux_file_is_refused(tmp_path, change, message):
    with pytest.raises(FormatError, match=message):
        write_aux(tmp_path / "m.aux", rows=3, columns=12, **(AUX | change))


def test_the_package_imports_no_solver_and_knows_no_grid():
    script = "import sys, mgformats; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"mgcompile", "pyscipopt", "highspy", "gurobipy", "mosek"} & set(loaded.split())


@pytest.mark.parametrize("width", [1, 2, 3, 5, 7, 8, 9, 15, 17])
@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("numbered", [False, True])
def test_the_padding_of_words_never_shows(width, ragged, numbered):
    words = [b"a" * width, b"b" * (width - ragged), b"c" * width]
    for order in (words, words[1:] + words[:1]):
        cells = widened(np.array(order))
        numbers = np.array([1.5, -2.0, 3.0]) if numbered else None
        text = lines(b"<", cells, b", ", cells, cells, b">", numbers=numbers)
        tails = [b"1.5", b"-2", b"3"] if numbered else [b""] * 3
        expected = [b"\n<%s, %s%s>%s" % (w, w, w, tail) for w, tail in zip(order, tails, strict=True)]
        assert text.tobytes() == b"".join(expected)
