import shutil

import numpy as np
from numpy.testing import assert_array_equal

from mgcompile.case.model import Horizon, Limits, Period, Scenarios, Status
from mgcompile.case.reader import load_case
from mgcompile.plan.reader import read_plan


def test_settings(format_1):
    case = load_case(format_1 / "case")
    assert (case.name, case.base_kv, case.budget) == ("Süd net", 12.47, 25000)
    assert (case.model, case.xi, case.v_min, case.v_max) == ("paper", 0.3, 0.9, 1.1)
    assert case.scenarios == Scenarios("table", 1e-7, 500, 5, 0.05, 3)
    assert case.horizon == Horizon(2, 0.035, 0.06)
    assert case.limits == Limits(5000, 1000000, 600)
    assert case.periods == (Period(2000, 1), Period(6760, 0.6))


def test_tables(format_1):
    case = load_case(format_1 / "case")
    expected = {
        case.buses: {
            "names": ["1", "Süd Tor", "3", "4"],
            "p_kw": [1200, 0, 136.685, 1250.25],
            "q_kvar": [90.5, 0, -180, 12],
            "loep_max": [0.03, 1, 0.005, 6e-6],
            "voll": [1500, 0, 200, 1 / 6e-6],
            "x": [1200.5, 2, 3, 3],
            "y": [-3, 4, 5, 6],
        },
        case.lines: {
            "names": ["L1", "L2", "7"],
            "from_bus": [0, 0, 2],
            "to_bus": [1, 2, 3],
            "status": [Status.CLOSED, Status.CLOSED, Status.CANDIDATE],
            "r_ohm": [0.02024, 1, 0.5],
            "x_ohm": [1.125, 2, 0.25],
            "rating_kva": [1200, 800, 2500],
            "length_m": [220, 1400, np.nan],
            "cost": [0, 0, 22000],
            "switchable": [True, False, True],
            "failures_per_year": [3.65, 7.3, 3],
            "repair_hours": [12, 12, 12],
        },
        case.units: {
            "names": ["G1", "Café", "feeder"],
            "bus": [2, 1, 0],
            "is_der": [True, True, False],
            "segments_kw": [[1200, 600], [900, 0], [5000, 0]],
            "prices": [[0.08, 0.15], [0.1, 0.1], [0.08, 0.08]],
            "p_min_kw": [0, 10, 0],
            "q_min_kvar": [-900, -625, -2500],
            "q_max_kvar": [900, 625, 2500],
            "failures_per_year": [3.65, 14.6, 10.9],
            "repair_hours": [12, 12, 12],
        },
        case.table: {
            "names": ["s1", "s2", "s3"],
            "hours": [2000, 5900, 860],
            "factors": [[1, 1, 1.1, 1], [0.6] * 4, [0.9, 0.9, 0.45, 0.9]],
            "out": [[0] * 6, [1, 0, 0, 0, 1, 0], [0, 0, 1, 0, 0, 0]],
        },
    }
    for part, fields in expected.items():
        for field, values in fields.items():
            assert_array_equal(getattr(part, field), values, err_msg=field)


def test_workbook(format_1, tmp_path, clean):
    shutil.copy(format_1 / "case" / "case.toml", tmp_path)
    shutil.copy(format_1 / "tables.xlsx", tmp_path)
    assert load_case(tmp_path).fingerprint == clean


def test_plan(format_1):
    assert read_plan(load_case(format_1 / "case"), format_1 / "plan.json").tolist() == [True, False, True]
