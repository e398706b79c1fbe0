"""Options, licences and environments."""

import subprocess
import sys

import numpy as np
import pytest

from mgcompile.errors import BackendUnavailable, InputError
from mgcompile.solvers.catalogue import CATALOGUE
from mgcompile.solvers.interface import Options
from mgcompile.solvers.registry import open_backend
from support.command import run, run_json
from support.solvers import BACKENDS, LE, backend_info, problem, require

TINY = problem([-1], [[2]], LE, [5], integer=True)
SEED_OPTION = {
    "scip": "randomization/randomseedshift",
    "highs": "random_seed",
    "gurobi": "Seed",
    "mosek": "mio_seed",
}


def refusal(name, options=None, error=InputError, **arguments):
    with pytest.raises(error) as caught, open_backend(name, options, **arguments):
        pass
    return caught.value


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("gap", -0.1),
        ("gap", np.nan),
        ("gap", "1"),
        ("threads", 0),
        ("threads", 1.5),
        ("seed", -1),
        ("seed", 2**31),
    ],
)
def test_bad_common_option(name, option, value):
    assert str(refusal(name, Options(**{option: value}))).startswith(f"{option} must be")


@pytest.mark.parametrize("name", BACKENDS)
def test_bad_native_options(name, capfd):
    pytest.importorskip(CATALOGUE[name].package)
    option = SEED_OPTION[name]
    assert f"did you mean {option}?" in str(refusal(name, Options(native={option + "d": 1})))
    for value in ("many", 1.5, -3, 10**12, None):
        assert f"{option} cannot be {value!r}" in str(refusal(name, Options(native={option: value})))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(("name", "option"), [("highs", "output_flag"), ("gurobi", "logtoconsole")])
def test_options_that_would_print_among_the_results(name, option):
    pytest.importorskip(CATALOGUE[name].package)
    assert "--solver-log" in str(refusal(name, Options(native={option: 1})))


def test_unknown_backend():
    assert "choose from scip, highs" in str(refusal("cplex"))


@pytest.mark.parametrize("name", BACKENDS)
def test_a_foreign_environment(name):
    pytest.importorskip(CATALOGUE[name].package)
    assert "environment" in str(refusal(name, environment=object()))


@pytest.mark.parametrize("name", ["gurobi", "mosek"])
def test_missing_package(name, monkeypatch):
    monkeypatch.setitem(sys.modules, CATALOGUE[name].package, None)
    error = refusal(name, error=BackendUnavailable)
    assert error.exit_code == 4
    assert f'pip install ".[{name}]"' in str(error)
    listed = {info["name"]: info for info in run_json("backends")["backends"]}[name]
    assert (listed["installed"], listed["licensed"], listed["advice"]) == (False, False, str(error))


def test_gurobi_without_a_licence(tmp_path, monkeypatch, capfd):
    pytest.importorskip("gurobipy")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    (tmp_path / "gurobi.lic").write_text("")
    assert "GRB_LICENSE_FILE" in str(refusal("gurobi", error=BackendUnavailable))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("code", [10009, 10022, 10023, 10028, 10030, 10032])
def test_gurobis_licence_and_server_errors(monkeypatch, code):
    gurobipy = pytest.importorskip("gurobipy")

    class Refusing(gurobipy.Env):
        def start(self):
            raise gurobipy.GurobiError(code, "too many sessions")

    monkeypatch.setattr(gurobipy, "Env", Refusing)
    assert "licence (too many sessions)" in str(refusal("gurobi", error=BackendUnavailable))


def test_mosek_without_a_licence(tmp_path):
    mosek = pytest.importorskip("mosek")
    with mosek.Env() as environment:
        environment.putlicensepath(str(tmp_path / "absent.lic"))
        assert "MOSEKLM_LICENSE_FILE" in str(
            refusal("mosek", error=BackendUnavailable, environment=environment)
        )


def test_gurobi_over_its_size_limit():
    require("gurobi")
    if not backend_info()["gurobi"].size_limit:
        pytest.skip("this Gurobi licence has no size limit")
    with open_backend("gurobi") as backend:
        with pytest.raises(BackendUnavailable, match=r"1 rows and 2,001 columns is too large.*scip or highs"):
            backend.solve(problem(np.ones(2001), np.ones((1, 2001)), LE, [1]))
        assert backend.solve(TINY).status == "optimal"


def test_the_callers_gurobi_environment_is_used_and_left_as_it_was(capfd):
    require("gurobi")
    import gurobipy

    with gurobipy.Env() as environment:
        environment.setParam("Cutoff", -10)
        capfd.readouterr()
        with open_backend(
            "gurobi", Options(seed=5, native={"MIPFocus": 1}), environment=environment
        ) as backend:
            assert backend.solve(TINY).x is None
        assert capfd.readouterr().out == ""
        assert [environment.getParam(name) for name in ("Seed", "MIPFocus", "OutputFlag")] == [0, 0, 1]
        gurobipy.Model(env=environment).dispose()


def test_our_gurobi_environment_is_released_after_an_error():
    require("gurobi")
    with pytest.raises(ZeroDivisionError), open_backend("gurobi") as backend:
        backend.solve(TINY, on_bounds=lambda *_: 1 / 0)
    with pytest.raises(Exception, match=r"(?i)environment"):
        backend.solve(TINY)


def test_backends_command():
    listed = run_json("backends")["backends"]
    assert [info["name"] for info in listed] == BACKENDS
    assert all(info["licensed"] and info["version"] for info in listed[:2])
    assert all(info["licensed"] != bool(info["advice"]) for info in listed)
    assert "lp, milp, indicators, miqcp" in run("backends").stdout


def test_only_the_opened_solver_is_imported():
    script = (
        "import sys; from mgcompile.solvers.registry import open_backend\n"
        "with open_backend('highs'): print({'highspy', 'pyscipopt', 'gurobipy', 'mosek'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "{'highspy'}\n"
