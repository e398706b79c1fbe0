import json
import math
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.case.model import Islanding, Period, Profiles, Scenarios
from mgcompile.case.reader import load_case
from mgcompile.case.writer import save_case
from mgcompile.cli.ac_summary import describe_ac
from mgcompile.commands.solve import solve
from mgcompile.commands.verify import verify
from mgcompile.dispatch.islands import split
from mgcompile.plan.reader import read_plan
from mgcompile.plan.results import Verification
from mgcompile.runtime.stopping import Stop
from mgcompile.states.order import NameOrder
from mgcompile.verification.ac import check_ac, check_island, combine
from mgcompile.verification.ac.sample import thinned
from mgcompile.verification.island import verify_island
from support.command import run, run_json
from support.paths import ROOT
from support.random_cases import random_case
from support.two_buses import changed, two_buses


def checked(case, **options):
    return check_ac(case, np.ones(len(case.lines), dtype=bool), **options)


def added(ac):
    return ac["islands"][0]["added_loep"].get("far", 0)


def test_one_resistor_has_the_closed_form_errors():
    ac = checked(two_buses(5))
    voltage = (1 + math.sqrt(1 - 4 * 0.05)) / 2  # V (1 - V) = r P
    assert ac["ok"] is True
    assert (ac["v_min"], ac["voltage_error"]) == pytest.approx((voltage, 0.95 - voltage))
    assert (ac["loading"], ac["loading_error"]) == pytest.approx((0.2 / voltage, 0.2 / voltage - 0.2))


# With the near bus at 1.05 per unit, a current of I per unit loses 0.05 I^2 MW in 5 ohms.
SHEDDING = {
    "voltage": (two_buses(9.9, v_min=0.95), 1 - 0.95 * 0.1 / 0.099),
    "rating": (two_buses(5, rating=1010), 1 - 1.01 + 0.05 * (1.01 / 1.05) ** 2),
    "kw": (two_buses(5, sizes=(1010,)), 1 - 1.01 + 0.05 * (1.01 / 1.05) ** 2),
    "kvar": (two_buses(5j, kvar=10), 1 - math.sqrt(1.05**2 * 0.2 - 0.01**2)),
    "collapse": (two_buses(40, v_min=0.6), 1 - 0.6 * 0.45 / 0.4),
    "already short": (two_buses(5, sizes=(600,)), 0.05 * (0.6 / 1.05) ** 2),
}


@pytest.mark.parametrize("name", SHEDDING)
def test_load_shed_in_ac_counts_against_the_limit(name):
    case, share = SHEDDING[name]
    total = share + 0.4 * (name == "already short")
    for margin in 0.99, 1.01:
        ac = checked(changed(case, "buses", loep_max=[1, total - share + share * margin]))
        assert added(ac) == pytest.approx(share, rel=5e-3)
        assert ac["ok"] is (margin > 1)
        assert ("bus far has a LOEP of" in describe_ac(ac)) is (margin < 1)
        assert any(state["broken"] for state in ac["islands"][0]["states"]) is (margin < 1)


TIGHT = two_buses(9.9, v_min=0.95, limit=1e-9)
REMEDIES = {
    "reference voltage": two_buses(8, v_min=0.95, limit=1e-9),
    "shared losses": two_buses(5, sizes=(1000, 100), limit=1e-9),
    "switch loop": two_buses(0, lines=3, rating=400, limit=1e-9),
    "tap": changed(two_buses(15, v_min=0.95, limit=1e-9), "lines", tap_range=[0.1]),
    "capacitor": changed(two_buses(9.9 + 9j, v_min=0.95, limit=1e-9), "buses", capacitor_kvar=[0, 400.0]),
    "far kvar": changed(two_buses(9.9 + 9j, sizes=(5000, 0), v_min=0.95, limit=1e-9), "units", bus=[0, 1]),
    "far kw": changed(two_buses(5, sizes=(5000, 600), rating=450, limit=1e-9), "units", bus=[0, 1]),
}


@pytest.mark.parametrize("name", REMEDIES)
def test_finds_the_dispatch_that_sheds_nothing(name):
    case = REMEDIES[name]
    ac = checked(case)
    assert (ac["ok"], ac["islands"][0]["added_loep"]) == (True, {})
    assert ac["v_min"] > case.v_min - 1e-6 and ac["v_max"] < case.v_max + 1e-6 and ac["loading"] < 1 + 1e-6


def test_a_limit_is_broken_where_no_shedding_helps():
    # The unit cannot turn down, and has no kvar for the line.
    case = changed(two_buses(5j, kvar=0, limit=1), "units", p_min_kw=[1000.0])
    ac = checked(case)
    assert ac["ok"] is False and "no dispatch was found" in describe_ac(ac)
    assert {limit["kind"] for limit in ac["islands"][0]["states"][0]["broken"]} == {"kvar"}


def test_states_count_by_their_probability():
    case = two_buses(5, lines=2, rating=1010, failures=10, limit=0.1)
    case = replace(case, periods=(Period(8000.0, 0.5), Period(755.0, 0.6), Period(5.0, 1.0)))
    out, ac = case.unavailability[0], checked(case)
    assert added(ac) == pytest.approx(2 * out * (1 - out) * 5 * SHEDDING["rating"][1] / 4458, rel=1e-3)
    first = ac["islands"][0]["states"][0]
    assert (first["out"], first["demand_kw"], first["reasons"][0]) == ([], 500, "likeliest")


def test_states_that_are_not_checked_are_weighed_too():
    hourly = np.linspace(0.3, 1, 2000)
    case = changed(replace(TIGHT, periods=(), v_min=0.975), "buses", loep_max=[1, 0.5], profile=["", "town"])
    case = replace(changed(case, "lines", r_ohm=[7.5]), profiles=Profiles(("town",), hourly[:, None]))
    ac = checked(case)
    assert ac["islands"][0]["ranked"] < 20
    assert added(ac) == pytest.approx((hourly - 0.975).clip(0).sum() / hourly.sum(), rel=0.1)


def test_load_errors_can_make_the_losses_count():
    case = two_buses(5, sizes=(1060,), limit=0.5)
    assert added(checked(case)) == 0
    assert added(checked(replace(case, scenarios=Scenarios(load_sigma=0.05)))) > 0.005


def test_thinning_keeps_the_large_and_the_total():
    size = np.r_[50, 20, np.random.default_rng(0).random(500) / 10]
    factor = thinned(size, 30)
    assert (np.count_nonzero(factor), *factor[:2]) == (30, 1, 1)
    assert factor @ size == pytest.approx(size.sum())


@pytest.mark.parametrize(("charge_kw", "islanding"), [(0, None), (0, Islanding(24)), (500, Islanding(24))])
def test_losses_draw_on_a_store(charge_kw, islanding):
    case = changed(two_buses(5), "units", energy_kwh=[24 * 1010.0], charge_kw=[charge_kw * 1.0])
    ac = checked(replace(case, islanding=islanding))
    assert (ac["ok"], added(ac)) == (False, pytest.approx(SHEDDING["kw"][1], rel=1e-3))


def test_a_battery_ends_its_day_where_it_began():
    # The day's 2,040 kW of sun just serve the day's and the night's 1,000 kW, but for the losses.
    case = changed(
        two_buses(5, sizes=(2040, 2000), limit=0.5),
        "units",
        forming=[False, True],
        profile=["sun", ""],
        energy_kwh=[0, 20000.0],
        charge_kw=[0, 2000.0],
    )
    ac = checked(replace(case, periods=(), profiles=Profiles(("sun",), np.array([[1.0], [0.0]]), 12.0)))
    assert added(ac) == pytest.approx(1 - 1.02 + 0.05 * (1.02 / 1.05) ** 2, rel=0.02)


def test_followers_are_dark_without_a_forming_unit():
    case = two_buses(5, sizes=(100, 5000), failures=10, limit=0.5)
    island = checked(changed(case, "units", forming=[True, False], bus=[0, 1]))["islands"][0]
    assert {tuple(state["out"]): state["served_kw"] for state in island["states"]} == {(): 1000, ("L0",): 0}


@pytest.mark.parametrize("seed", range(2))
def test_lines_with_no_impedance_add_nothing(seed):
    case = replace(random_case(seed, buses=4, extra_lines=0), model="standard")
    ac = checked(changed(case, "lines", r_ohm=0 * case.lines.r_ohm, x_ohm=0 * case.lines.x_ohm))
    assert ac["ok"] and ac["voltage_error"] < 1e-6
    assert all(state["added_shed_kw"] < 1e-3 for state in ac["islands"][0]["states"])
    assert json.loads(json.dumps(ac, allow_nan=False)) == ac


def test_row_order_changes_nothing():
    case = random_case(3, buses=4, extra_lines=1, voltage=True, storage=True)
    rows = (np.arange(len(part))[::-1] for part in (case.buses, case.lines, case.units, case.periods))
    found = check_island(case, verification := Verification(verdict="holds", buses={}))
    assert found["added_loep"]
    assert check_island(NameOrder(*rows).sort(case), verification) == found


def test_a_plan_has_what_its_islands_have_alone():
    case = load_case(ROOT / "tests" / "cases" / "small1")
    closed = read_plan(case, solve(case, verify=False))
    alone = [check_island(part.case, verify_island(part.case)) for part in split(case, closed)]
    assert len(alone) > 1 and combine(alone[::-1]) == check_ac(case, closed)


def test_a_stopped_check_does_not_pass():
    ac = checked(two_buses(5), stop=Stop(0))
    assert ac["ok"] is None and "unfinished" in describe_ac(ac)


def test_the_command_exits_with_1_on_a_broken_limit(tmp_path):
    save_case(two_buses(5, rating=1010), tmp_path)
    (tmp_path / "plan.json").write_text('{"format": 1, "closed_lines": ["L0"]}')
    arguments = "verify", tmp_path, "--plan", tmp_path / "plan.json", "--ac"
    result = run_json(*arguments, exit_code=1)
    assert (result["verdict"], result["ac"]["ok"]) == ("holds", False)
    assert "bus far has a LOEP of 0.0363 (limit 0.001)" in run(*arguments).stdout
    figures = {"v_min", "v_max", "loading", "voltage_error", "loading_error"}
    assert set(result["ac"]) >= figures | {"ok", "islands", "notes"}
    assert set(island := result["ac"]["islands"][0]) >= figures | {"bus", "units", "ranked", "states"}
    power = {"demand_kw", "served_kw", "loss_kw", "uncovered_kw"}
    assert set(island["states"][0]) >= figures | power | {"reasons", "out", "probability", "broken"}


def test_a_load_beyond_voltage_collapse_breaks_convergence():
    found = verify(two_buses(10 + 100j, v_min=0.5), ["L0"], ac=True).ac
    assert found["ok"] is False
    assert [each["kind"] for each in found["islands"][0]["states"][0]["broken"]] == ["convergence", "loep"]
