"""Tightened and lean files, from `compile` through other solvers to `decode`."""

import json
from itertools import pairwise

import pytest

from mgcompile import InputError, compile, decode, load_case, save_case
from mgcompile.states.build import build_states
from support import readers
from support.brute_force import best_plans
from support.command import run
from support.paths import SMALL_CASES
from support.random_cases import random_case
from support.round_trip import by_cbc, by_gurobi, by_highs, by_scip


def solved_to_the_end(case, model, solution, solver):
    """Each next model takes the place of the last."""
    following = model if manifest_of(model)["relaxation"] else None
    while True:
        solver(model, solution)
        if (result := decode(case, model, solution, verify=False, next=following)).has_plan:
            return result


def manifest_of(path):
    return json.loads(path.with_name(f"{path.name}.manifest.json").read_text())


@pytest.fixture(scope="module")
def congested(tmp_path_factory):
    """A case whose first lean plan overloads a line in a state that the file leaves out."""
    folder = tmp_path_factory.mktemp("lean") / "case"
    save_case(random_case(9, tight_ratings=True), folder)
    return folder


@pytest.mark.parametrize("kind", ["tighten", "lean"])
@pytest.mark.parametrize(("solver", "names"), [(by_scip, True), (by_highs, False), (by_cbc, True)])
def test_the_round_trip(tmp_path, folder, known, kind, solver, names):
    model, solution = tmp_path / "m.mps", tmp_path / "m.sol"
    compiled = compile(folder, model, form="primal", names=names, **{kind: True})
    assert (compiled.tightened, compiled.relaxation) == (True, kind == "lean")
    result = solved_to_the_end(folder, model, solution, solver)
    assert (len(result.microgrids), result.investment) == (known["microgrids"], known["investment"])
    assert ("true optimum" in result.notes[0]) == (kind == "lean")


@pytest.mark.parametrize("solver", [by_highs, by_cbc])
def test_the_loop_ends_at_the_optimum_of_brute_force(tmp_path, congested, solver):
    case, files = load_case(congested), [tmp_path / f"m{number}.mps" for number in range(9)]
    compile(case, files[0], lean=True)
    for model, following in pairwise(files):
        solver(model, tmp_path / "m.sol")
        result = decode(case, model, tmp_path / "m.sol", verify=False, next=following, out=tmp_path / "out")
        assert following.exists() == (not result.has_plan) == (not (tmp_path / "out").exists())
        if result.has_plan:
            break
        assert len(manifest_of(following)["lean"]["cuts"]) > len(manifest_of(model)["lean"]["cuts"])
        with pytest.raises(InputError):
            decode(case, following, tmp_path / "m.sol")
    best = best_plans(case, build_states(case))
    assert model != files[0]
    assert (len(result.microgrids), result.investment) == (best.microgrids, best.investment)


def test_a_failing_plan_exits_with_3_and_says_what_to_do(tmp_path, congested):
    model = tmp_path / "m.mps"
    assert "relaxation" in run("compile", congested, "--lean", "-o", model).stdout
    by_highs(model, tmp_path / "m.sol")
    done = run("decode", congested, model, tmp_path / "m.sol")
    assert (done.exit_code, "--next" in done.stdout, "--time-limit" in done.stdout) == (3, True, False)


@pytest.mark.parametrize("name", ["m.mps", "m.cbf"])
def test_a_lean_file_says_that_it_is_a_relaxation(tmp_path, folder, name):
    compiled = compile(folder, tmp_path / name, lean=True)
    manifest = manifest_of(tmp_path / name)
    assert (compiled.form, compiled.states, manifest["relaxation"]) == ("primal", 1, True)
    assert "relaxation" in (tmp_path / name).read_text()[:600]
    assert "capacity" in [block["name"] for block in manifest["layout"]["rows"]]


@pytest.mark.parametrize("kind", ["tighten", "lean"])
@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize(
    ("objective", "name"), [("count", "m.mps"), ("spectral", "m.mps"), ("spectral", "m.cbf")]
)
def test_the_start_file_is_a_solution(tmp_path, folder, plan, kind, form, objective, name):
    compiled = compile(folder, tmp_path / name, form=form, objective=objective, plan=plan, **{kind: True})
    assert decode(folder, tmp_path / name, compiled.files["start"], verify=False).closed_lines == plan
    if objective == "count":
        scip = readers.open_scip(tmp_path / name)
        assert scip.checkSol(scip.readSolFile(compiled.files["start"]), printreason=False)


def test_the_same_input_gives_the_same_bytes(tmp_path, folder):
    for name in "ab":
        compile(folder, tmp_path / name / "m.mps", lean=True)
    assert (tmp_path / "a" / "m.mps").read_bytes() == (tmp_path / "b" / "m.mps").read_bytes()


def test_a_plain_file_points_to_the_flags(tmp_path, folder):
    assert "--lean" in compile(folder, tmp_path / "m.mps", form="primal").notes[-1]


@pytest.mark.parametrize(("name", "form"), [("m.npz", "primal"), ("m.mps", "bilevel"), ("m.mps", "lower")])
def test_other_forms_refuse_the_flags_by_name(tmp_path, folder, plan, name, form):
    with pytest.raises(InputError, match="--lean"):
        compile(folder, tmp_path / name, form=form, plan=plan if form == "lower" else None, lean=True)


def test_only_a_lean_file_has_a_next_model(tmp_path, folder):
    compile(folder, tmp_path / "m.mps", tighten=True)
    with pytest.raises(InputError, match="not a lean file"):
        decode(folder, tmp_path / "m.mps", tmp_path / "m.sol", next=tmp_path / "n.mps")


def test_an_infeasible_case_gives_an_infeasible_file(tmp_path):
    compile(SMALL_CASES[2], tmp_path / "m.mps", form="primal", tighten=True)
    scip = readers.open_scip(tmp_path / "m.mps")
    scip.optimize()
    assert scip.getStatus() == "infeasible"


@pytest.mark.parametrize(("short", "status"), [(0, "optimal"), (0.01, "feasible"), (-0.5, "feasible")])
def test_a_bound_in_the_file_is_repeated_and_only_a_tight_one_proves(tmp_path, folder, known, short, status):
    model, solution = tmp_path / "m.mps", tmp_path / "m.json"
    compile(folder, model, lean=True)
    solved_to_the_end(folder, model, solution, by_gurobi)
    content = json.loads(solution.read_text())
    content["SolutionInfo"]["ObjBound"] = float(content["SolutionInfo"]["ObjVal"]) - short
    solution.write_text(json.dumps(content))
    result = decode(folder, model, solution, verify=False)
    assert result.status == status
    assert (result.investment_bound > 0) == (short >= 0)
    assert "The solver's bound on its objective" in result.notes[-1]
