import gzip
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from mgcompile.case.reader import load_case
from mgcompile.commands.compile import compile
from mgcompile.errors import InputError
from mgcompile.model.big_m import uniform_m
from mgcompile.states.build import build_states
from mgformats import read_solution
from support import readers
from support.brute_force import best_plans
from support.command import run, run_json
from support.models import model_of, small
from support.paths import CASES
from support.random_cases import random_case


def stamp_of(path):
    return json.loads(path.with_name(path.name + ".manifest.json").read_text())["stamp"]


def optimum(case, known):
    return known["investment"] / (2 * case.lines.cost.sum()) - known["microgrids"]


@pytest.mark.parametrize("reader", readers.MPS_READERS)
@pytest.mark.parametrize("form", ["primal", "dual"])
def test_solvers_read_back_the_very_same_arrays(tmp_path, form, reader):
    case = random_case(5, buses=4, method="enumerate")
    case = replace(case, scenarios=replace(case.scenarios, min_probability=0.01))
    compile(case, tmp_path / "m.mps", form=form, names=form == "dual")
    problem = model_of(case, form, big_m=uniform_m(case, None), stamp=stamp_of(tmp_path / "m.mps")).problem
    readers.assert_same_arrays(readers.MPS_READERS[reader](tmp_path / "m.mps"), readers.arrays_of(problem))


def test_highs_keeps_every_entry_of_a_model_with_rare_states(tmp_path):
    overrides = ["scenarios.method=enumerate", "scenarios.min_probability=1e-3"]
    case = load_case(CASES / "paper20", overrides)
    case = replace(case, periods=(replace(case.periods[0], hours=1e-7), case.periods[1]))
    compiled = compile(case, tmp_path / "m.mps")
    manifest = json.loads((tmp_path / "m.mps.manifest.json").read_text())
    assert manifest["layout"]["rows"][-1]["name"] == "carry"
    assert readers.open_highs(tmp_path / "m.mps").getNumNz() == compiled.nonzeros


def test_mosek_reads_the_cbf_back(tmp_path):
    case = random_case(5, buses=4)
    compile(case, tmp_path / "m.cbf.gz", form="primal")
    problem = model_of(case, "primal", stamp=stamp_of(tmp_path / "m.cbf.gz")).problem
    task = readers.open_mosek(tmp_path / "m.cbf.gz")
    _, f, g = zip(*readers.mosek_cones(task), strict=True)
    assert np.array_equal(np.vstack(f)[: problem.rows], problem.matrix.toarray())
    assert np.array_equal(np.concatenate(g)[: problem.rows], -problem.rhs)
    assert np.array_equal(task.getc(), problem.cost)
    assert np.array_equal(readers.mosek_integers(task), problem.integer)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_mosek_finds_the_start_feasible_in_the_misdp(tmp_path, form):
    case = random_case(0, buses=4, ders=3)
    best = best_plans(case, build_states(case))
    closed = np.array(case.lines.names)[best.closed].tolist()
    compiled = compile(case, tmp_path / "m.cbf", form=form, objective="spectral", plan=closed)
    x = read_solution(compiled.files["start"], compiled.columns).x
    task = readers.open_mosek(tmp_path / "m.cbf")
    cones = readers.mosek_cones(task)
    assert sum("psd" in domain for domain, _, _ in cones) == 6
    for domain, f, g in cones:
        value = f @ x + g
        if "psd" in domain:
            matrix = np.zeros((4, 4))
            matrix[np.triu_indices(4)] = value
            value = np.linalg.eigvalsh(matrix / np.where(np.eye(4), 1, np.sqrt(2)), UPLO="U")
        assert {"rzero": -np.abs(value), "rminus": -value}.get(domain, value).min() > -1e-7


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_scip_solves_a_tiny_miqcp(tmp_path, form):
    case = random_case(1, buses=3, ders=2, extra_lines=1)
    case = replace(case, units=replace(case.units, bus=0 * case.units.bus))
    expected = best_plans(case, build_states(case)).spectral_objective
    compile(case, tmp_path / "m.mps", form=form, objective="spectral")
    scip = readers.open_scip(tmp_path / "m.mps")
    scip.setParam("limits/gap", 1e-4)
    scip.optimize()
    assert expected > 1
    assert scip.getObjVal() == pytest.approx(expected, abs=1e-3)


def test_cbc_and_glpk_reach_the_same_optimum(tmp_path, folder, known):
    path = tmp_path / "m.mps"
    compile(folder, path, form="primal")
    expected = pytest.approx(optimum(load_case(folder), known), abs=1e-6)
    assert (
        float(readers.run_program("cbc", path, "solve").split("Objective value:")[1].split()[0]) == expected
    )
    readers.run_program("glpsol", "--freemps", path, "-o", tmp_path / "glpk.txt")
    report = (tmp_path / "glpk.txt").read_text()
    assert "INTEGER OPTIMAL" in report
    assert float(report.split("obj =")[1].split()[0]) == expected


def test_the_npz_holds_the_lower_level_in_money(tmp_path, folder, known, plan):
    printed = run_json("compile", folder, "-o", tmp_path / "m.npz")
    saved = np.load(tmp_path / "m.npz")
    a, b, c, d = (
        csr_array(
            tuple(saved[f"{name}_{part}"] for part in ("data", "indices", "indptr")), saved[f"{name}_shape"]
        )
        for name in "ABCD"
    )
    u = np.isin(load_case(folder).lines.names, plan)
    cost = linprog(saved["d"], d, saved["b2"] - c @ u, b, saved["b1"] - a @ u, bounds=(None, None)).fun
    assert cost == pytest.approx(known["one_plan"]["operating_cost"])
    assert printed["nonzeros"] == a.nnz + b.nnz + c.nnz + d.nnz


def test_the_lower_form_costs_the_plan(tmp_path, folder, known, plan):
    compile(folder, tmp_path / "m.mps", form="lower", plan=plan)
    highs = readers.open_highs(tmp_path / "m.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(known["one_plan"]["operating_cost"])


@pytest.mark.parametrize(
    "options",
    [{}, {"names": True, "big_m": 1e-3}, {"indicators": True}, {"form": "primal"}, {"objective": "spectral"}],
    ids=str,
)
def test_scip_accepts_the_start_file(tmp_path, folder, plan, options):
    compiled = compile(folder, tmp_path / "m.mps", plan=plan, **options)
    scip = readers.open_scip(tmp_path / "m.mps")
    assert scip.checkSol(scip.readSolFile(compiled.files["start"]), original=True)
    assert "unproven" not in (tmp_path / "m.mps").read_text()


def test_highs_starts_from_the_start_file(tmp_path, folder, known, plan):
    compiled = compile(folder, tmp_path / "m.mps", plan=plan)
    highs = readers.open_highs(tmp_path / "m.mps")
    highs.readSolution(compiled.files["start"], 0)
    highs.setOptionValue("mip_max_nodes", 0)
    highs.run()
    assert compiled.big_m == "plan"
    assert highs.getObjectiveValue() == pytest.approx(optimum(load_case(folder), known))


def test_indicators_reach_the_optimum_with_no_m(tmp_path, folder, known):
    assert compile(folder, tmp_path / "m.mps", indicators=True).big_m is None
    scip = readers.open_scip(tmp_path / "m.mps")
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(optimum(load_case(folder), known))


@pytest.mark.parametrize("name", ["m.mps", "m.cbf"])
def test_an_estimated_m_is_called_unproven(tmp_path, folder, name):
    assert "unproven" in run("compile", folder, "-o", tmp_path / name).stdout
    assert "unproven" in (tmp_path / name).read_text()[:500]


def test_the_follower_of_the_bilevel_form_is_the_lower_level(tmp_path, folder, known, plan):
    case = load_case(folder)
    # A line so cheap and so short that both the leader's rows and the follower's need carries.
    cost, r_ohm = case.lines.cost.copy(), case.lines.r_ohm.copy()
    cost[np.flatnonzero(cost)[-1]] = r_ohm[-1] = 1e-10
    case = replace(case, lines=replace(case.lines, cost=cost, r_ohm=r_ohm))
    compile(case, tmp_path / "m.mps", form="bilevel", names=True)
    words = (tmp_path / "m.aux").read_text().split()
    listed = words[words.index("@VARSBEGIN") + 1 : words.index("@VARSEND")]
    costs = dict(zip(listed[::2], map(float, listed[1::2]), strict=True))
    own_rows = set(words[words.index("@CONSTRSBEGIN") + 1 : words.index("@CONSTRSEND")])
    assert (int(words[1]), int(words[3]), words[-1]) == (len(costs), len(own_rows), "m.mps")

    whole, lp = readers.highs_arrays(tmp_path / "m.mps"), readers.open_highs(tmp_path / "m.mps").getLp()
    rows, columns = np.isin(lp.row_names_, list(own_rows)), np.isin(lp.col_names_, list(costs))
    assert not whole.matrix[~rows][:, columns].any()
    assert not whole.matrix[rows][:, ~columns][:, len(case.lines) :].any()
    given = whole.matrix[rows, : len(case.lines)] @ np.isin(case.lines.names, plan)
    matrix, rhs, equal = (
        whole.matrix[rows][:, columns],
        whole.row_upper[rows] - given,
        whole.row_lower[rows] > -np.inf,
    )
    bounds = np.c_[whole.lower, whole.upper][columns]
    follower = linprog(list(costs.values()), matrix[~equal], rhs[~equal], matrix[equal], rhs[equal], bounds)
    assert follower.fun == pytest.approx(known["one_plan"]["operating_cost"])


def test_any_names_give_distinct_readable_ones(tmp_path):
    case = small(1)
    buses = replace(case.buses, names=("a_b", "a", "b_c", "c", "Шина 1", "* $\nENDATA"))
    compiled = compile(replace(case, buses=buses, name="x\nROWS"), tmp_path / "m.mps", names=True)
    lp = readers.open_highs(tmp_path / "m.mps").getLp()
    assert (len(set(lp.row_names_)), len(set(lp.col_names_))) == (compiled.rows, compiled.columns)
    assert {"u_L3", "flow_p_s2_L8", "tau_rating1_s5_L1"} <= set(lp.col_names_)
    assert {"balance_q_s3_c", "loep_ab", "strong_duality"} <= set(lp.row_names_)


@pytest.mark.parametrize("name", ["m.mps", "m.cbf.gz", "m.npz"])
def test_files_are_the_same_from_run_to_run(tmp_path, folder, name):
    first, second = (compile(folder, tmp_path / run / name).files for run in "ab")
    for role in ("model", "manifest"):
        with open(first[role], "rb") as one, open(second[role], "rb") as other:
            assert one.read() == other.read()


def test_the_manifest_lays_out_the_whole_file(tmp_path, folder):
    printed = run_json("compile", folder, "-o", tmp_path / "m.mps.gz")
    manifest = json.loads((tmp_path / "m.mps.gz.manifest.json").read_text())
    assert gzip.decompress((tmp_path / "m.mps.gz").read_bytes()).endswith(b"ENDATA\n")
    assert (manifest["format"], manifest["case_hash"]) == (1, load_case(folder).fingerprint)
    for side, blocks in manifest["layout"].items():
        assert np.cumsum([0] + [b["size"] for b in blocks]).tolist() == [b["start"] for b in blocks] + [
            printed[side]
        ]
        for block in (block for block in blocks if block["axes"]):
            assert block["size"] == np.prod([manifest["axes"][axis]["size"] for axis in block["axes"]])


def test_compiling_imports_no_solver(tmp_path, folder):
    heavy = {"highspy", "pyscipopt", "gurobipy", "mosek", "scipy.optimize", "scipy.linalg"}
    script = (
        "import sys; from mgcompile.commands.compile import compile; "
        f"compile(sys.argv[1], sys.argv[2]); print(sorted({heavy} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, folder, tmp_path / "m.mps"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("m.lp", ".mps, .mps.gz"),
        ("m.mps --form lower", "--plan"),
        ("m.cbf --form bilevel", ".aux"),
        ("m.cbf --indicators", "no indicator"),
        ("m.cbf --names", "no names"),
        ("m.mps --form bilevel --objective spectral", "spectral"),
        ("m.mps --form primal --big-m 5", "--big-m"),
        ("m.mps --big-m 0", "big M"),
        ("m.mps --big-m nan", "big M"),
        ("m.mps --set limits.nonzeros=100", "--set limits.nonzeros="),
        ("m.npz --set limits.nonzeros=100", "--set limits.nonzeros="),
    ],
)
def test_a_senseless_request_writes_nothing(tmp_path, folder, arguments, words):
    name, *options = arguments.split()
    assert words in run_json("compile", folder, "-o", tmp_path / name, *options, exit_code=2)["error"]
    assert not list(tmp_path.iterdir())


def test_a_plan_that_does_not_hold_gives_no_duals(tmp_path, folder):
    with pytest.raises(InputError, match="has no unit"):
        compile(folder, tmp_path / "m.mps", plan=[])
    lines = small(3).lines
    with pytest.raises(InputError, match="breaks a limit"):
        compile(small(3), tmp_path / "m.mps", plan=np.array(lines.names)[lines.cost == 0].tolist())


def test_progress_reaches_the_end(tmp_path, folder):
    reports = []
    compile(folder, tmp_path / "m.mps", progress=reports.append)
    assert reports[-1].done == reports[-1].total > 0
