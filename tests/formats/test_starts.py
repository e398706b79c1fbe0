import numpy as np
import pytest

from mgformats import Indicators, read_solution, write_mps, write_start
from support.problems import make_problem, random_problem, readable_names
from support.readers import open_gurobi, open_highs, open_scip


def by_scip(model, folder):
    scip = open_scip(model)
    scip.optimize()
    scip.writeBestSol(str(folder / "s.sol"))
    return folder / "s.sol"


def scip_accepts(model, start):
    scip = open_scip(model)
    return scip.checkSol(scip.readSolFile(str(start)), printreason=False, original=True)


@pytest.mark.parametrize("with_problem", [True, False])
def test_one_start_file_serves_scip_highs_and_gurobi(tmp_path, with_problem):
    problem, model, start = random_problem(1), tmp_path / "m.mps", tmp_path / "start.sol"
    names = readable_names("col", problem.columns)
    write_mps(problem, model, column_names=names)
    x = read_solution(by_scip(model, tmp_path), problem.columns, names).x
    write_start(start, x, names, problem=problem if with_problem else None)

    assert read_solution(start, problem.columns, names).x.tolist() == x.tolist()
    assert scip_accepts(model, start)
    highs = open_highs(model)
    assert highs.readSolution(str(start), 0).name == "kOk"
    assert highs.getSolution().col_value == x.tolist()
    gurobi = open_gurobi(model)
    gurobi.read(str(start))
    gurobi.update()
    assert gurobi.getAttr("Start") == x.tolist()

    write_start(start, x + 0.5, names)
    assert not scip_accepts(model, start)


@pytest.mark.parametrize("sense", [-1, 0, 1])
@pytest.mark.parametrize("value", [1.0, 8.0])
def test_scip_takes_a_start_with_indicators_and_gives_a_solution_back(tmp_path, sense, value):
    switch = Indicators(np.array([0]), np.array([0]), np.array([True]))
    problem = make_problem([1, value - 4], [0, 1], [sense], [4], [0, 0], [1, 9], [1, 0], indicators=switch)
    write_mps(problem, tmp_path / "m.mps")
    write_start(tmp_path / "start.sol", np.array([0, value]), problem=problem)
    assert scip_accepts(tmp_path / "m.mps", tmp_path / "start.sol")
    assert read_solution(tmp_path / "start.sol", 2).x.tolist() == [0, value]
    assert read_solution(by_scip(tmp_path / "m.mps", tmp_path), 2).x.tolist() == [0, 9 * (value < 4)]
