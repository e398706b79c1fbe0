import re
from dataclasses import replace

import numpy as np
import pytest

from mgformats import Indicators, QuadraticTerms, stream, write_mps
from support.problems import make_problem, random_problem, readable_names
from support.readers import (
    MPS_READERS,
    arrays_of,
    assert_same_arrays,
    open_gurobi,
    open_highs,
    open_mosek,
    open_scip,
    run_program,
)

every_reader = pytest.mark.parametrize("read", MPS_READERS.values(), ids=MPS_READERS)
AWKWARD_TEXT = ["two\nENDATA\r\nROWS", "母线\t\x00", "x" * 3000]


def write_variant(problem, folder, seed):
    """Plain or gzipped, with generated or given names, by turns."""
    path = folder / ("m.mps.gz" if seed % 2 else "m.mps")
    names = {
        "row_names": readable_names("row", problem.rows),
        "column_names": readable_names("col", problem.columns),
    }
    write_mps(problem, path, name="a b\nROWS", comments=AWKWARD_TEXT, **(names if seed % 4 > 1 else {}))
    return path


@every_reader
@pytest.mark.parametrize("seed", range(8))
def test_solvers_read_back_the_same_arrays(tmp_path, read, seed):
    problem = random_problem(seed, decades=8.5)
    assert_same_arrays(read(write_variant(problem, tmp_path, seed)), arrays_of(problem))


@pytest.mark.parametrize("chunk_lines", [1, 2, 3, 7, 50])
def test_chunks_may_end_anywhere(tmp_path, monkeypatch, chunk_lines):
    problem = random_problem(chunk_lines)
    write_mps(problem, tmp_path / "whole.mps")
    monkeypatch.setattr(stream, "CHUNK_LINES", chunk_lines)
    write_mps(problem, tmp_path / "pieces.mps", threads=2)
    assert (tmp_path / "pieces.mps").read_bytes() == (tmp_path / "whole.mps").read_bytes()


@every_reader
def test_a_model_without_entries_or_right_hand_sides(tmp_path, read):
    problem = make_problem([0, 1], [[0, 0]], [-1], [0], [-np.inf, 0], [-3, 0], [True, False])
    write_mps(problem, tmp_path / "m.mps")
    assert_same_arrays(read(tmp_path / "m.mps"), arrays_of(problem))


def test_a_model_without_rows(tmp_path):
    write_mps(make_problem([2], [], [], [], [1.5], [4], [True]), tmp_path / "m.mps")
    model = open_scip(tmp_path / "m.mps")
    model.optimize()
    assert model.getObjVal() == 4


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("program", ["cbc", "glpsol"])
def test_cbc_and_glpk_reach_the_same_optimum(tmp_path, program, seed):
    path = write_variant(random_problem(seed, rows=8, columns=12), tmp_path, seed)
    highs = open_highs(path)
    highs.setOptionValue("mip_rel_gap", 0)
    highs.run()
    if program == "cbc":
        run_program("cbc", path, "solve", "solution", tmp_path / "out")
        pattern = r"^Optimal - objective value (\S+)"
    else:
        run_program("glpsol", "--freemps", path, "-o", tmp_path / "out")
        pattern = r"INTEGER OPTIMAL\nObjective: +obj = (\S+)"
    found = float(re.search(pattern, (tmp_path / "out").read_text())[1])
    assert found == pytest.approx(highs.getObjectiveValue(), abs=1e-5)


@pytest.fixture
def quadratic():
    """Most x + y with 3xy + 2x^2 <= 14 and y^2 <= 1: the cross term comes in two parts, in either order."""
    terms = QuadraticTerms(
        row=np.array([0, 1, 0, 0]),
        first=np.array([0, 1, 0, 1]),
        second=np.array([1, 1, 0, 0]),
        value=np.array([1.0, 1.0, 2.0, 2.0]),
    )
    return make_problem([-1, -1], np.zeros(4), [-1, -1], [14, 1], [0, 0], [9, 9], [0, 0], quadratic=terms)


def test_scip_and_gurobi_solve_quadratic_rows(tmp_path, quadratic):
    write_mps(quadratic, tmp_path / "m.mps")
    scip = open_scip(tmp_path / "m.mps")
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(-3, abs=1e-4)
    gurobi = open_gurobi(tmp_path / "m.mps")
    gurobi.optimize()
    assert gurobi.ObjVal == pytest.approx(-3, abs=1e-4)


def test_mosek_reads_quadratic_rows(tmp_path, quadratic):
    write_mps(quadratic, tmp_path / "m.mps")
    task = open_mosek(tmp_path / "m.mps")
    # MOSEK keeps the lower triangle of Q in x'Qx / 2.
    assert sorted(zip(*task.getqconk(0)[1:], strict=True)) == [
        (0, 0, 4.0),
        (1, 0, 3.0),
    ]


@pytest.mark.parametrize(("lower", "upper", "optimum"), [(0, 1, -6), (0, 0, -2), (1, 1, -6)])
@pytest.mark.parametrize("open_model", [open_scip, open_gurobi])
def test_indicators_beside_quadratic_rows(tmp_path, open_model, lower, upper, optimum):
    # Off: x <= 2. On: x = 7, at a price of 1. Always: x^2 <= 64.
    problem = make_problem(
        [1, -1], [0, 1, 0, 1, 0, 0], [-1, 0, -1], [2, 7, 64], [lower, 0], [upper, 9], [1, 0]
    )
    problem = replace(
        problem,
        indicators=Indicators(np.array([0, 1]), np.array([0, 0]), np.array([False, True])),
        quadratic=QuadraticTerms(np.array([2]), np.array([1]), np.array([1]), np.array([1.0])),
    )
    write_mps(problem, tmp_path / "m.mps")
    model = open_model(tmp_path / "m.mps")
    model.optimize()
    assert (model.getObjVal() if open_model is open_scip else model.ObjVal) == pytest.approx(optimum)
