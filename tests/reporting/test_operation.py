"""The plots against time, on cases whose dispatch can be worked out by hand."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.errors import Stopped
from mgcompile.reporting import operation
from mgcompile.reporting.operation import PROTECTED, UNPROTECTED, operate, total_service
from mgcompile.reporting.page import write_report
from mgcompile.reporting.view import view_of
from mgcompile.runtime.stopping import Stop
from support.made_up_results import made_up_result, with_awkward_names
from support.pages import page_of
from support.paths import ROOT

UNITS = (
    "unit,bus,kind,segments_kw,prices,q_min_kvar,q_max_kvar,energy_kwh,charge_kw,efficiency,event_out,profile"
)


def two_buses(folder, settings, units, profiles=None):
    """100 kW at bus a, where the units are, and 300 kW at bus b, which the plan leaves on the grid."""
    files = {
        "case.toml": f"format = 2\nbase_kv = 4.16\nbudget = 0\n{settings}",
        "buses.csv": f"bus,p_kw,q_kvar,loep_max,profile\na,100,0,0.01,{'load' * bool(profiles)}\nb,300,0,1,",
        "lines.csv": "line,from,to,status,r_ohm,x_ohm,rating_kva\nL,a,b,closed,0.1,0.1,900",
        "units.csv": "\n".join([UNITS, *units, "grid,b,grid,900,0.1,-99,99,,,,,"]),
    }
    if profiles:
        files["profiles.csv"] = "load,sun\n" + "\n".join(
            f"{load},{sun}" for load, sun in zip(*profiles, strict=True)
        )
    for name, text in files.items():
        (folder / name).write_text(text + "\n")
    case = load_case(folder)
    return case, made_up_result(case, plan=[])


@pytest.fixture
def fuel(tmp_path):
    """The tank lasts 6 of 12 hours, and the generator starts 4 times in 5."""
    settings = "[islanding]\nhours = 12\n[[periods]]\nhours = 8760\nload = 1"
    return two_buses(tmp_path, settings, ["G,a,der,150,0.3,-99,99,600,,,0.2,"])


def test_load_is_served_until_the_fuel_runs_out(fuel):
    found = operate(view_of(*fuel), Stop())
    run, before = found.hardest[0], np.arange(24) < 12
    assert run.net_kw[:, 0] == pytest.approx(100 * before, abs=1e-4)
    assert run.shed_kw[PROTECTED] == pytest.approx(100 * ~before, abs=1e-4)
    assert run.level_kwh[:, 0] == pytest.approx(np.maximum(600 - 100 * run.edges, 0), abs=1e-4)
    assert found.service[0].share[PROTECTED] == pytest.approx(0.8 * before, abs=0.01)
    total = total_service(list(found.service.values()))
    assert total.share == pytest.approx(np.array([0.8 * before, 0 * before]), abs=0.01)
    assert total.load_kw[:, 0] == pytest.approx([100, 300])


def test_the_hardest_day_is_the_one_without_enough_sun(tmp_path):
    sun = [0, 1, 1, 0, 0, 0.4, 0.4, 0, 0, 0.9, 0.9, 0]
    units = ["PV,a,der,300,0,-99,99,,,,,sun", "B,a,der,100,0.01,-99,99,2000,200,0.8,,"]
    case, result = two_buses(tmp_path, "[profiles]\nstep_hours = 6", units, ([1] * 12, sun))
    run = operate(view_of(case, result), Stop()).hardest[0]
    # 20 kW to spare for 12 hours, of which 0.8 comes back, against 1,200 kWh at night.
    assert (run.window.label, 6 * run.shed_kw.sum()) == ("day 2", pytest.approx(1200 - 192))
    battery = run.net_kw[:, 1]
    assert run.level_kwh[:, 1].max() == pytest.approx(2000)
    assert np.diff(run.level_kwh[:, 1]) == pytest.approx(
        -6 * np.where(battery < 0, 0.8, 1) * battery, abs=1e-4
    )


def test_the_hardest_event_may_wrap_round_the_end_of_the_profiles(tmp_path):
    load = [1, 1, *[0.2] * 8, 1, 1]
    generator = "G,a,der,150,0.3,-99,99,300,,,0,"
    case, result = two_buses(tmp_path, "[islanding]\nhours = 4", [generator], (load, [0] * 12))
    found = operate(view_of(case, result), Stop())
    assert found.hardest[0].window.label == "day 1, from hour 10"
    # Of the 12 starts, one lacks 100 kWh in its last hour, and the two beside it lack 20 kWh each.
    assert found.service[0].share[PROTECTED] == pytest.approx([1, 1, 1, 1 - 140 / (100 * sum(load))])


@pytest.mark.parametrize("name", ["store-battery", "store-following", "event-fuel", "event-reserve"])
def test_output_and_shed_load_meet_the_load_in_a_table_s_window(name):
    case = load_case(ROOT / "tests/cases2" / name)
    found = operate(view_of(case, made_up_result(case, plan=list(case.lines.names))), Stop())
    (run,) = found.hardest.values()
    assert run.net_kw.sum(axis=1) == pytest.approx((run.load_kw - run.shed_kw).sum(axis=0), abs=1e-3)
    assert (bool(found.service), found.notes) == (case.islanding is not None, [])


def test_the_page_draws_the_dispatch_to_scale_and_says_what_it_rests_on(fuel, tmp_path):
    case = with_awkward_names(fuel[0])
    write_report(case, made_up_result(case, plan=[]), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    for words in (
        "perfect foresight",
        "these events alone",
        "50% of 1,200 kWh of protected load is shed, first after 6 h",
    ):
        assert words in page
    assert (page.count("<script"), "&lt;script&gt;&#39;, 600 kWh" in page) == (2, True)
    level = re.search(r'class="trace level"[^>]* d="M([^"]*)"', page)[1]
    heights = np.array([float(point.split()[1]) for point in level.split("L")])
    assert (heights[-1] - heights) / (heights[-1] - heights[0]) == pytest.approx(
        np.maximum(1 - np.arange(25) / 12, 0), abs=0.01
    )


def test_neither_a_failure_nor_the_clock_loses_the_page(fuel, tmp_path, monkeypatch):
    assert "stopped before it had these plots" in page_of(*fuel, tmp_path, Stop(0))
    assert 'id="operation"' not in page_of(fuel[0], replace(fuel[1], status="stopped"), tmp_path)
    monkeypatch.setattr(operation, "least_cost", lambda *_: 1 / 0)
    text = page_of(*fuel, tmp_path)
    assert "The plots are missing: ZeroDivisionError" in text
    assert "The plan holds</h1>" in text


def one_street(folder, buses, units, profiles=None, ohms=0.01):
    """One microgrid through 12 hours. The buses, as "name,kW,limit,profile", stand in a row from bus a."""
    names = [bus.split(",")[0] for bus in buses]
    lines = [f"{i}{j},{i},{j},closed,{ohms},0,9000" for i, j in pairwise(names)]
    files = {
        "case.toml": "format = 2\nbase_kv = 4.16\nbudget = 0\n[islanding]\nhours = 12\n",
        "buses.csv": "\n".join(["bus,p_kw,loep_max,profile,q_kvar", *(f"{bus},0" for bus in buses)]),
        "lines.csv": "\n".join(["line,from,to,status,r_ohm,x_ohm,rating_kva", *lines]),
        "units.csv": "\n".join([UNITS, *units]),
    }
    if profiles:
        rows = (",".join(map(str, row)) for row in zip(*profiles.values(), strict=True))
        files["profiles.csv"] = "\n".join([",".join(profiles), *rows])
    else:
        files["case.toml"] += "[[periods]]\nhours = 8760\nload = 1"
    for name, text in files.items():
        (folder / name).write_text(text + "\n")
    case = load_case(folder)
    return case, made_up_result(case, plan=list(case.lines.names))


def tank(kwh):
    return f"G,a,der,900,0.3,-99,99,{kwh},,,0,"


def test_homes_do_not_drain_the_tank_that_a_clinic_needs_later(tmp_path):
    """The clinic needs 480 of the 600 kWh, whatever the case says that the homes' load is worth."""
    case, result = one_street(tmp_path, ["a,400,1,", "b,40,0.02,"], [tank(600)])
    case = replace(case, buses=replace(case.buses, voll=np.array([1e6, 0.01])))
    found = operate(view_of(case, result), Stop())
    assert found.hardest[0].shed_kwh == pytest.approx([0, 4800 - 120], abs=1e-4)
    assert found.service[0].share[PROTECTED] == pytest.approx(1)
    assert found.service[0].share[UNPROTECTED].mean() == pytest.approx(120 / 4800)
    page = page_of(case, result, tmp_path)
    assert "all 480 kWh of protected load are served. The unprotected buses get 2.5% of their 4,800" in page
    heights = {
        name: set(
            re.findall(r"V([\d.]+)", re.search(rf'id="{name}".*?class="total" d="(.*?)"', page, re.S)[1])
        )
        for name in ("served", "left-over")
    }
    assert (len(heights["served"]), len(heights["left-over"])) == (1, 2)


@pytest.mark.parametrize(
    ("kwh", "shed", "keeps"), [(2250, 150, True), (2200, 200, False), (600, 1800, False)]
)
def test_a_window_keeps_every_limit_if_it_can(tmp_path, kwh, shed, keeps):
    """Of 1,200 kWh each, a may lose 60 and b 120. So a lack of 150 kWh must be shared."""
    case, result = one_street(tmp_path, ["a,100,0.05,", "b,100,0.1,", "c,50,1,"], [tank(kwh)])
    run = operate(view_of(case, result), Stop()).hardest[0]
    assert (run.shed_kwh, run.keeps_limits) == (pytest.approx([shed, 600]), keeps)
    assert ("keeps its limit even within this window" in page_of(case, result, tmp_path)) == keeps


def test_a_tighter_limit_is_served_first_though_its_load_comes_last(tmp_path):
    profiles = {"early": [1] * 6 + [0] * 6, "late": [0] * 6 + [1] * 6}
    case, result = one_street(tmp_path, ["a,100,0.2,early", "b,100,0.01,late"], [tank(700)], profiles)
    # Every event lacks 500 kWh, which bus a must lose: in the last five of its six hours in the event.
    served = np.zeros(12)
    for start in range(12):
        own = np.flatnonzero((start + np.arange(12)) % 12 < 6)
        served += ~np.isin(np.arange(12), own[1:]) / 12
    assert operate(view_of(case, result), Stop()).service[0].share[PROTECTED] == pytest.approx(served)


def test_homes_get_no_voltage_that_a_far_clinic_needs(tmp_path):
    """The band allows a drop of 0.1, which is 1,730.56 kW through one ohm. The clinic's pass through two."""
    units = ["G,a,der,5000,0.3,-99,99,99999,,,0,"]
    case, result = one_street(tmp_path, ["a,0,1,", "b,2000,1,", "c,600,0.01,"], units, ohms=1)
    run = operate(view_of(case, result), Stop()).hardest[0]
    assert run.shed_kwh / 12 == pytest.approx([0, 2000 - (100 * 4.16**2 - 2 * 600)], abs=0.01)


def test_the_hardest_window_is_that_of_the_protected_load(tmp_path):
    profiles = {"homes": [1] * 12 + [0.1] * 36, "clinic": [0.1] * 24 + [1] * 12 + [0.1] * 12}
    case, result = one_street(tmp_path, ["a,800,1,homes", "b,50,0.01,clinic"], [tank(500)], profiles)
    run = operate(view_of(case, result), Stop()).hardest[0]
    assert (run.window.label, run.shed_kwh[PROTECTED]) == ("day 2, from hour 0", pytest.approx(100))


def test_an_island_with_no_protected_bus_is_plotted_as_such(tmp_path):
    page = page_of(*one_street(tmp_path, ["a,100,1,", "b,100,1,"], [tank(600)]), tmp_path)
    assert "75% of 2,400 kWh is shed, first after 3 h. No load here is protected." in page
    assert ('id="served"' in page, 'id="left-over"' in page) == (True, False)


def test_a_stop_during_a_dispatch_ends_the_plots_and_a_refusal_only_skips_one(fuel, monkeypatch):
    stop, calls = Stop(), []

    def refuse(*_):
        calls.append(1)
        raise Stopped("it is too large")

    monkeypatch.setattr(operation, "least_cost", refuse)
    found = operate(view_of(*fuel), stop)
    assert found.notes[0] == "The report lacks the dispatch of M1: it is too large."
    assert (len(calls), list(found.service)) == (2, [1])
    monkeypatch.setattr(operation, "least_cost", lambda *_: (stop.event.set(), refuse()))
    found = operate(view_of(*fuel), stop)
    assert found.notes[0].startswith("The report stopped before it had the dispatch of M1 and of later")
    assert (len(calls), found.service) == (3, {})


def test_a_window_too_large_to_dispatch_is_never_built(fuel, monkeypatch):
    monkeypatch.setattr(operation, "MOST_CELLS", 23)
    found = operate(view_of(*fuel), Stop())
    assert (found.hardest, found.service) == ({}, {})
    assert found.notes[0] == "M1 is left out: a window of 24 steps at 1 bus is too large to plot."
