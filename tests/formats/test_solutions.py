import gzip
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mgformats import FormatError, Indicators, read_solution, write_cbf, write_mps, write_start
from support.problems import make_problem, random_problem, readable_names
from support.readers import open_gurobi, open_highs, open_mosek, open_scip, run_program

# The only optimum is OPTIMUM; its zero is left out of sparse files.
PROBLEM = make_problem(
    [-1, -1, 1, -2],
    [[1, 2.5, 0, 0], [0, 1 / 3, 0, -1]],
    [-1, 1],
    [3, 0.1],
    [0, -np.inf, 0, -np.inf],
    [1, np.inf, 1, 4],
    [1, 0, 0, 0],
)
OPTIMUM = np.array([1, 0.8, 0, 1 / 6])


def by_scip(model, folder):
    scip = open_scip(model)
    scip.optimize()
    scip.writeBestSol(str(folder / "s.sol"))
    return folder / "s.sol"


def by_highs(model, folder, style):
    highs = open_highs(model)
    highs.run()
    highs.writeSolution(str(folder / "s.sol"), style)
    return folder / "s.sol"


def by_gurobi(model, folder, suffix):
    gurobi = open_gurobi(model)
    gurobi.optimize()
    gurobi.write(str(folder / f"s.{suffix}"))
    return folder / f"s.{suffix}"


def by_cbc(model, folder, printing):
    run_program("cbc", model, "solve", "printingOptions", printing, "solution", folder / "s.sol")
    return folder / "s.sol"


def by_mosek(model, folder, kind):
    """MOSEK writes without a licence, so it is handed the optimum instead of solving."""
    task = open_mosek(model)
    which = getattr(pytest.importorskip("mosek").soltype, "itg" if kind == "json" else kind)
    task.putxx(which, OPTIMUM)
    if kind == "json":
        task.writejsonsol(str(folder / "s.jsol"))
    else:
        task.writesolution(which, str(folder / "s.sol"))
    return folder / ("s.jsol" if kind == "json" else "s.sol")


# The writer, and the status that its format can state.
WRITERS = {
    "scip": (by_scip, "unknown"),
    "highs-raw": (partial(by_highs, style=0), "optimal"),
    "highs-pretty": (partial(by_highs, style=1), "optimal"),
    "highs-sparse": (partial(by_highs, style=4), "optimal"),
    "gurobi-sol": (partial(by_gurobi, suffix="sol"), "unknown"),
    "gurobi-gz": (partial(by_gurobi, suffix="sol.gz"), "unknown"),
    "gurobi-json": (partial(by_gurobi, suffix="json"), "optimal"),
    "cbc-normal": (partial(by_cbc, printing="normal"), "optimal"),
    "cbc-all": (partial(by_cbc, printing="all"), "optimal"),
    "mosek-int": (partial(by_mosek, kind="itg"), "unknown"),
    "mosek-sol": (partial(by_mosek, kind="itr"), "unknown"),
    "mosek-json": (partial(by_mosek, kind="json"), "unknown"),
}


def solved(writer, folder, problem=PROBLEM, names=None):
    write_mps(problem, folder / "m.mps", column_names=names)
    return WRITERS[writer][0](folder / "m.mps", folder)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("names", [None, readable_names("a_long_name_for_a_column_" * 2, 4)])
@pytest.mark.parametrize("integer", [True, False])
def test_reads_what_the_solvers_write(tmp_path, writer, names, integer):
    problem = replace(PROBLEM, integer=PROBLEM.integer & integer)
    solution = read_solution(solved(writer, tmp_path, problem, names), 4, names)
    np.testing.assert_allclose(solution.x, OPTIMUM, atol=1e-6)
    assert (solution.solver, solution.status) == (writer.split("-")[0], WRITERS[writer][1])
    assert solution.objective == (None if writer == "mosek-json" else pytest.approx(-32 / 15))


@pytest.mark.parametrize("kind", ["itg", "itr", "json"])
def test_mosek_solutions_of_a_cbf_model_go_by_position(tmp_path, kind):
    write_cbf(PROBLEM, tmp_path / "m.cbf")
    path = by_mosek(tmp_path / "m.cbf", tmp_path, kind)
    np.testing.assert_allclose(read_solution(path, 4).x, OPTIMUM)
    for columns in (3, 5):
        with pytest.raises(FormatError, match="another model"):
            read_solution(path, columns)


@pytest.mark.parametrize("writer", sorted(set(WRITERS) - {"mosek-json"}))
def test_refuses_a_solution_of_another_model(tmp_path, writer):
    path = solved(writer, tmp_path)
    for columns, names in [(3, None), (11, None), (4, readable_names("other", 4))]:
        with pytest.raises(FormatError, match=f"{path.name}: .*no column 'x.*another model"):
            read_solution(path, columns, names)


@pytest.mark.parametrize("writer", ["scip", "highs-raw", "highs-pretty", "gurobi-json", "cbc-normal"])
def test_refuses_a_report_of_infeasibility(tmp_path, writer):
    path = solved(writer, tmp_path, replace(PROBLEM, lower=np.array([0, 5.0, 0, 0])))
    with pytest.raises(FormatError, match="no feasible solution"):
        read_solution(path, 4)


@pytest.mark.parametrize(
    ("status", "expected"),
    [("integer_optimal", "optimal"), ("prim_feas", "feasible"), ("prim_infeas_cer", None)],
)
def test_mosek_statuses(tmp_path, status, expected):
    path = solved("mosek-int", tmp_path)
    spelt = status.upper().replace("PRIM_", "PRIMAL_").replace("FEAS", "FEASIBLE")
    path.write_text(
        path.read_text().replace("SOLUTION STATUS     : UNKNOWN", f"SOLUTION STATUS     : {spelt}")
    )
    if expected is None:
        with pytest.raises(FormatError, match="no feasible solution"):
            read_solution(path, 4)
    else:
        assert read_solution(path, 4).status == expected


@pytest.mark.parametrize("writer", sorted(set(WRITERS) - {"mosek-json"}))
def test_a_file_cut_short_never_gives_a_wrong_number(tmp_path, writer):
    path = solved(writer, tmp_path)
    content, whole = path.read_bytes(), read_solution(path, 4).x
    for length in range(len(content)):
        path.write_bytes(content[:length])
        try:
            x = read_solution(path, 4).x
        except FormatError:
            continue
        # SCIP and CBC leave zeros out and mark no end: whole lost lines show only in the objective value.
        lost = (x == 0) if writer.startswith(("scip", "cbc")) else False
        assert ((x == whole) | lost).all(), content[:length]


@pytest.mark.parametrize("writer", ["scip", "highs-raw", "gurobi-sol", "gurobi-json", "cbc-all", "mosek-int"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_that_went_through_windows(tmp_path, writer, encoding):
    path = solved(writer, tmp_path)
    path.write_bytes(("\n" + path.read_text()).replace("\n", " \r\n").encode(encoding))
    np.testing.assert_allclose(read_solution(path, 4).x, OPTIMUM, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"NAME model FREE\nROWS\n", "line 1: .* does not start a solution file"),
        (bytes(range(256)), "does not start a solution file"),
        (gzip.compress(b"x0 1\n", mtime=0)[:-9], "cannot read it"),
        (b"x0 1\nx1 0,5\n", "line 2: '0,5' is not a finite number"),
        (b"x0 1\nx1 nan\n", "line 2: 'nan'"),
        (b"x0 1\nx1 1_0\n", "line 2: '1_0'"),
        (b"x0 1\nx1 1e+100\n", "line 2: '1e\\+100'"),
        (b"x0 1\nx0 1\n", "line 2: column 'x0' is listed twice"),
        (b"# MIP start\nx0 1\n", "1 of 2 columns have no value, first 'x1'"),
        (b"Optimal - objective value 1\n 0 x1 1 0\n", "line 2: 'x1' is not column 0"),
        (b"Stopped on time (no integer solution - continuous used) - objective value 1\n", "no feasible"),
        (b"solution status: unbounded\nobjective value: -5\nx0 5 (obj:-1)\n", "no feasible"),
        (b'{"format": 1, "closed_lines": []}', "not a solution file of Gurobi or MOSEK"),
        (b'{"SolutionInfo": {"ObjVal": 1, "Status": 2}, "Vars": [3]}', "not laid out as a solution"),
        (b'{"Task/solutions": {}}', "no feasible solution"),
    ],
)
def test_junk_is_refused_with_its_cause(tmp_path, content, message):
    (tmp_path / "s.sol").write_bytes(content)
    with pytest.raises(FormatError, match=f"s.sol: .*{message}"):
        read_solution(tmp_path / "s.sol", 2)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FormatError, match=r"absent\.sol: cannot read it"):
        read_solution(tmp_path / "absent.sol", 2)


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
