"""Model files as the solvers themselves read them, turned back into arrays."""

import locale
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import coo_array, csc_array


def open_scip(path):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    # Importing OpenDSS sets a numeric locale that PySCIPOpt's reader may be unable to restore.
    locale.setlocale(locale.LC_NUMERIC, "C")
    model.readProblem(str(path))
    return model


def open_highs(path):
    highspy = pytest.importorskip("highspy")
    model = highspy.Highs()
    model.silent()
    assert model.readModel(str(path)) == highspy.HighsStatus.kOk
    return model


def open_gurobi(path):
    gurobipy = pytest.importorskip("gurobipy")
    try:
        environment = gurobipy.Env(params={"OutputFlag": 0})
    except gurobipy.GurobiError as error:  # the licence in the package expires
        pytest.skip(f"gurobi is not licensed here: {error}")
    return gurobipy.read(str(path), environment)


def open_mosek(path):
    task = pytest.importorskip("mosek").Task()
    task.readdata(str(path))
    return task


def run_program(name, *arguments):
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def _arrays(cost, matrix, row_lower, row_upper, lower, upper, integer):
    def infinite(values):
        values = np.array(values, float)
        return np.where(np.abs(values) >= 1e20, np.copysign(np.inf, values), values)

    return SimpleNamespace(
        cost=np.array(cost),
        matrix=matrix.toarray(),
        row_lower=infinite(row_lower),
        row_upper=infinite(row_upper),
        lower=infinite(lower),
        upper=infinite(upper),
        integer=np.array(integer, bool),
    )


def _sides(sense, rhs):
    return np.where(sense >= 0, rhs, -np.inf), np.where(sense <= 0, rhs, np.inf)


def arrays_of(problem):
    sides = _sides(problem.sense, problem.rhs)
    return _arrays(problem.cost, problem.matrix, *sides, problem.lower, problem.upper, problem.integer)


def assert_same_arrays(found, expected):
    for field, array in vars(expected).items():
        np.testing.assert_array_equal(getattr(found, field), array, err_msg=field)


def scip_arrays(path):
    model = open_scip(path)
    columns = sorted(model.getVars(), key=lambda column: column.getIndex())
    position = {column.name: k for k, column in enumerate(columns)}
    rows = model.getConss()
    matrix = np.zeros((len(rows), len(columns)))
    for k, row in enumerate(rows):
        for name, value in model.getValsLinear(row).items():
            matrix[k, position[name]] = value
    return _arrays(
        [column.getObj() for column in columns],
        csc_array(matrix),
        [model.getLhs(row) for row in rows],
        [model.getRhs(row) for row in rows],
        [column.getLbOriginal() for column in columns],
        [column.getUbOriginal() for column in columns],
        [column.vtype() != "CONTINUOUS" for column in columns],
    )


def highs_arrays(path):
    lp = open_highs(path).getLp()
    a = lp.a_matrix_
    matrix = csc_array((a.value_, np.array(a.index_, int), a.start_), shape=(lp.num_row_, lp.num_col_))
    integer = [int(kind) for kind in lp.integrality_] or [0] * lp.num_col_
    return _arrays(lp.col_cost_, matrix, lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_, integer)


def gurobi_arrays(path):
    model = open_gurobi(path)
    sense = np.array(["<=>".index(sign) - 1 for sign in model.getAttr("Sense")])
    sides = _sides(sense, model.getAttr("RHS"))
    integer = [kind != "C" for kind in model.getAttr("VType")]
    bounds = model.getAttr("LB"), model.getAttr("UB")
    return _arrays(model.getAttr("Obj"), model.getA(), *sides, *bounds, integer)


def mosek_arrays(path):
    task = open_mosek(path)
    shape = task.getnumcon(), task.getnumvar()
    rows, columns, values = task.getatrip()
    matrix = coo_array((values, (np.array(rows, int), np.array(columns, int))), shape=shape)
    sides, bounds = task.getconboundslice(0, shape[0])[1:], task.getvarboundslice(0, shape[1])[1:]
    return _arrays(task.getc(), matrix, *sides, *bounds, mosek_integers(task))


def mosek_integers(task):
    return [int(task.getvartype(k)) == 1 for k in range(task.getnumvar())]


def mosek_cones(task):
    """Each conic constraint of a CBF file as (domain name, F, g), meaning that F x + g is in the domain."""
    rows, columns, values = task.getafeftrip()
    f = np.zeros((task.getnumafe(), task.getnumvar()))
    f[np.array(rows, int), np.array(columns, int)] = values
    g = np.array(task.getafegslice(0, task.getnumafe()))
    cones = []
    for k in range(task.getnumacc()):
        members = np.array(task.getaccafeidxlist(k))
        domain = str(task.getdomaintype(task.getaccdomain(k))).split(".")[-1]
        cones.append((domain, f[members], g[members] - task.getaccb(k)))
    return cones


MPS_READERS = {"scip": scip_arrays, "highs": highs_arrays, "gurobi": gurobi_arrays, "mosek": mosek_arrays}
