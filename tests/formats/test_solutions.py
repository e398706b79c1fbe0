import gzip
import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mgformats import FormatError, read_solution, write_cbf, write_mps
from support.problems import make_problem, readable_names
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


def by_glpk(model, folder, *options):
    run_program("glpsol", "--freemps", model, *options, folder / "s.sol")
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
    "glpk-raw": (lambda model, folder: by_glpk(model, folder, "-w"), "optimal"),
    "glpk-printed": (lambda model, folder: by_glpk(model, folder, "-o"), "optimal"),
    "glpk-raw-by-highs": (partial(by_highs, style=2), "optimal"),
    "glpk-printed-by-highs": (partial(by_highs, style=3), "optimal"),
    "mosek-int": (partial(by_mosek, kind="itg"), "unknown"),
    "mosek-sol": (partial(by_mosek, kind="itr"), "unknown"),
    "mosek-json": (partial(by_mosek, kind="json"), "unknown"),
}
BY_POSITION = ("mosek-json", "glpk-raw")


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


@pytest.mark.parametrize("option", ["-w", "-o"])
def test_glpk_interior_points(tmp_path, option):
    write_mps(replace(PROBLEM, integer=np.zeros(4, bool)), tmp_path / "m.mps")
    path = by_glpk(tmp_path / "m.mps", tmp_path, "--interior", option)
    np.testing.assert_allclose(read_solution(path, 4).x, OPTIMUM, atol=1e-6)
    for columns in (3, 5):
        with pytest.raises(FormatError, match="another model"):
            read_solution(path, columns)


@pytest.mark.parametrize(
    ("writer", "said", "instead"),
    [("glpk-raw", "s mip 2 4 o", "s mip 2 4 f"), ("glpk-printed", "INTEGER OPTIMAL", "INTEGER NON-OPTIMAL")],
)
def test_glpk_stopped_early_claims_no_optimum(tmp_path, writer, said, instead):
    path = solved(writer, tmp_path)
    path.write_text(path.read_text().replace(said, instead))
    assert read_solution(path, 4).status == "feasible"


def test_scip_sdp_names_go_by_position_unless_the_model_has_them(tmp_path):
    path = solved("scip", tmp_path, names=np.array([b"x_0", b"x_1", b"x_2", b"x_3"]))
    np.testing.assert_allclose(read_solution(path, 4).x, OPTIMUM)
    backwards = np.array([b"x_3", b"x_2", b"x_1", b"x_0"])
    np.testing.assert_allclose(read_solution(path, 4, backwards).x, OPTIMUM[::-1])
    with pytest.raises(FormatError, match="no column 'x_3'"):
        read_solution(path, 3)


def test_a_mip_start_of_gurobi_is_refused_as_such(tmp_path):
    write_mps(PROBLEM, tmp_path / "m.mps")
    with pytest.raises(
        FormatError, match=r"3 of 4 columns have no value.*only the integer columns"
    ) as caught:
        read_solution(by_gurobi(tmp_path / "m.mps", tmp_path, "mst"), 4)
    assert "cut short" not in str(caught.value)


def test_gurobi_states_its_bound(tmp_path):
    path = solved("gurobi-json", tmp_path)
    assert read_solution(path, 4).bound == pytest.approx(-32 / 15)
    content = json.loads(path.read_text())
    for stated, bound in [("-3", -3), (-2.5, -2.5), ("-1e+100", None), ("-Inf", None)]:
        content["SolutionInfo"]["ObjBound"] = stated
        path.write_text(json.dumps(content))
        assert read_solution(path, 4).bound == bound
    assert read_solution(solved("gurobi-sol", tmp_path), 4).bound is None


@pytest.mark.parametrize("writer", [name for name in WRITERS if not name.startswith(BY_POSITION)])
def test_refuses_a_solution_of_another_model(tmp_path, writer):
    path = solved(writer, tmp_path)
    for columns, names in [(3, None), (11, None), (4, readable_names("other", 4))]:
        with pytest.raises(FormatError, match=f"{path.name}: .*no column 'x.*another model"):
            read_solution(path, columns, names)


@pytest.mark.parametrize(
    "writer", ["scip", "highs-raw", "highs-pretty", "gurobi-json", "cbc-normal", "glpk-raw", "glpk-printed"]
)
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


@pytest.mark.parametrize(
    "writer",
    ["scip", "highs-raw", "gurobi-sol", "gurobi-json", "cbc-all", "mosek-int", "glpk-raw", "glpk-printed"],
)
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
