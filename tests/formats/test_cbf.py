from dataclasses import replace

import numpy as np
import pytest

from mgformats import PsdBlocks, stream, write_cbf
from support.problems import make_problem, random_problem
from support.readers import mosek_cones, mosek_integers, open_mosek

SENSE_OF_DOMAIN = {"rminus": -1, "rzero": 0, "rplus": 1}


@pytest.mark.parametrize("seed", range(8))
def test_mosek_reads_back_the_same_arrays(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(stream, "CHUNK_LINES", 3 + 9 * seed)
    problem = random_problem(seed, decades=8.5)
    path = tmp_path / ("m.cbf.gz" if seed % 2 else "m.cbf")
    write_cbf(problem, path, comments=["two\nVER\n9", "母线" * 500])
    task = open_mosek(path)
    domains, f, g = zip(*mosek_cones(task), strict=True)
    sense = np.repeat([SENSE_OF_DOMAIN[domain] for domain in domains], [len(part) for part in g])
    matrix, rhs, rows = np.vstack(f), -np.concatenate(g), problem.rows

    np.testing.assert_array_equal(task.getc(), problem.cost)
    np.testing.assert_array_equal(mosek_integers(task), problem.integer)
    np.testing.assert_array_equal(matrix[:rows], problem.matrix.toarray())
    np.testing.assert_array_equal(sense[:rows], problem.sense)
    np.testing.assert_array_equal(rhs[:rows], problem.rhs)
    lower, upper = np.full((2, problem.columns), [[-np.inf], [np.inf]])
    for row, side, value in zip(matrix[rows:], sense[rows:], rhs[rows:], strict=True):
        assert row[row != 0].tolist() == [1]
        if side >= 0:
            lower[row.argmax()] = value
        if side <= 0:
            upper[row.argmax()] = value
    np.testing.assert_array_equal(lower, problem.lower)
    np.testing.assert_array_equal(upper, problem.upper)


def random_blocks(rng, columns, sizes, entries):
    block = rng.integers(len(sizes), size=entries)
    j, i = np.sort(rng.integers(sizes[block], size=(2, entries)), axis=0)
    return PsdBlocks(sizes, block, rng.integers(-1, columns, entries), i, j, rng.normal(size=entries))


def test_mosek_reads_back_semidefinite_blocks_given_with_repeats(tmp_path):
    rng = np.random.default_rng(0)
    psd = random_blocks(rng, columns=18, sizes=np.array([3, 11, 1]), entries=400)
    problem = replace(random_problem(0), psd=psd)
    path = tmp_path / "m.cbf"
    write_cbf(problem, path)
    # Checked first, because a repeated position would make MOSEK abort this process.
    for section in path.read_text().split("\n\n")[-2:]:
        positions = [tuple(line.split()[:-1]) for line in section.splitlines()[2:]]
        assert len(set(positions)) == len(positions) > 0

    x = rng.normal(size=problem.columns)
    found = [f @ x + g for domain, f, g in mosek_cones(open_mosek(path)) if domain == "svec_psd_cone"]
    assert len(found) == 3
    for block, size in enumerate(psd.sizes):
        matrix = np.zeros((size, size))
        for t in np.flatnonzero(psd.block == block):
            matrix[psd.i[t], psd.j[t]] += psd.value[t] * (x[psd.column[t]] if psd.column[t] >= 0 else 1)
        j, i = np.triu_indices(size)
        np.testing.assert_allclose(found[block], matrix[i, j] * np.where(i == j, 1, np.sqrt(2)), atol=1e-12)


def test_the_text_follows_the_manual_where_mosek_is_lenient(tmp_path):
    zero = np.zeros(2, int)
    psd = PsdBlocks(np.array([2]), zero, np.array([-1, 1]), zero + 1, np.array([0, 1]), np.array([3.0, 0.5]))
    problem = make_problem([1, 0], [1, 2], [1], [4], [0, -np.inf], [np.inf, np.inf], [1, 0], psd=psd)
    write_cbf(problem, tmp_path / "m.cbf", comments=["note"])
    assert [section.splitlines() for section in (tmp_path / "m.cbf").read_text().split("\n\n")] == [
        ["# note"],
        ["VER", "3"],
        ["OBJSENSE", "MIN"],
        ["VAR", "2 1", "F 2"],
        ["INT", "1", "0"],
        ["PSDCON", "1", "2"],
        ["CON", "2 1", "L+ 2"],
        ["OBJACOORD", "1", "0 1"],
        ["ACOORD", "3", "0 0 1", "0 1 2", "1 0 1"],
        ["BCOORD", "1", "0 -4"],
        ["HCOORD", "1", "0 1 1 1 0.5"],
        ["DCOORD", "1", "0 1 0 3"],
    ]


def test_empty_sections_are_left_out(tmp_path):
    write_cbf(make_problem([0], [], [], [], [-np.inf], [np.inf], [0]), tmp_path / "m.cbf")
    assert (tmp_path / "m.cbf").read_text() == "VER\n3\n\nOBJSENSE\nMIN\n\nVAR\n1 1\nF 1\n"
    assert open_mosek(tmp_path / "m.cbf").getnumvar() == 1
