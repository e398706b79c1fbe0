"""Files that CPLEX 22.2 and Xpress 9.9 wrote for the problem of test_solutions.py, as a MIP and as an LP."""

from pathlib import Path

import numpy as np
import pytest

from mgformats import FormatError, read_solution
from support.problems import readable_names

SAMPLES = Path(__file__).with_name("samples")
OPTIMUM = np.array([1, 0.8, 0, 1 / 6])
WHOLE = sorted(path.name for path in SAMPLES.iterdir() if path.suffix != ".mst")


def read(path):
    names = readable_names("a_long_name_for_a_column_" * 2, 4) if path.stem.endswith("-lp") else None
    return read_solution(path, 4, names)


def edited(folder, name, old, new):
    text = (SAMPLES / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return folder / name


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_reads_the_optimum(tmp_path, name, encoding):
    (tmp_path / name).write_text((SAMPLES / name).read_text(), encoding, newline="\r\n")
    solution = read(tmp_path / name)
    np.testing.assert_allclose(solution.x, OPTIMUM, atol=1e-6 if name.endswith(".prt") else 1e-14)
    solver = name.split("-")[0]
    assert (solution.solver, solution.status) == (solver, "optimal" if solver == "cplex" else "unknown")
    assert solution.objective == (pytest.approx(-32 / 15) if name.endswith((".xml", ".prt")) else None)


@pytest.mark.parametrize("name", [name for name in WHOLE if "-mip." in name])
def test_a_file_cut_short_or_of_another_model_is_refused(tmp_path, name):
    content, whole = (SAMPLES / name).read_bytes(), read(SAMPLES / name).x
    for length in range(len(content)):
        (tmp_path / name).write_bytes(content[:length])
        try:
            assert (read(tmp_path / name).x == whole).all()
        except FormatError:
            continue
    for columns in (3, 5):
        with pytest.raises(FormatError, match="another model"):
            read_solution(SAMPLES / name, columns)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (102, "integer optimal, tolerance"),
        (107, "time limit exceeded"),
        (115, "integer optimal with unscaled infeasibilities"),
    ],
)
def test_cplex_claims_no_optimum_that_it_did_not_prove(tmp_path, code, words):
    old = '"101"\n   solutionStatusString="integer optimal solution"'
    path = edited(tmp_path, "cplex-mip.xml", old, f'"{code}" solutionStatusString="{words}"')
    assert read(path).status == "feasible"


def test_xpress_repeats_its_headings_on_each_page(tmp_path):
    heading = "\n   Number   Column   At      Value      Input Cost   Reduced Cost\n"
    path = edited(tmp_path, "xpress-mip.prt", " C      6", f"{heading} C      6")
    np.testing.assert_allclose(read(path).x, OPTIMUM, atol=1e-6)


def test_the_best_of_a_pool_counts_wherever_it_stands(tmp_path):
    path = edited(tmp_path, "cplex-pool.xml", '"-0.30000000000000004"', '"-9"')
    np.testing.assert_allclose(read(path).x, [0, 0.3, 0, 0])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cplex-mip.mst", "", "", "only the integer columns"),
        ("cplex-lp.xml", '"optimal"', '"infeasible"', "no feasible solution"),
        ("cplex-mip.xml", "CPLEXSolution", "html", "not a solution file of CPLEX"),
        ("cplex-mip.xml", "?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', "not a solution file of CPLEX"),
        ("cplex-mip.xml", 'value="1"', 'value="one"', "variable 1: 'one' is not a finite number"),
        ("xpress-lp.prt", "Optimal solution found", "Problem is infeasible", "no feasible solution"),
        ("xpress-mip.slx", "ENDATA", "ENDATA\nNAME\nENDATA", "line 6: a second solution"),
        ("xpress-hexadecimal.slx", "0x3ff0", "0x7ff0", "line 2: 'inf' is not a finite number"),
    ],
)
def test_what_is_no_solution_is_refused_with_its_cause(tmp_path, name, old, new, message):
    with pytest.raises(FormatError, match=message):
        read(edited(tmp_path, name, old, new))
