"""The plots against time, on cases whose dispatch can be worked out by hand."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.reporting import operation
from mgcompile.reporting.operation import operate, total_service
from mgcompile.reporting.page import write_report
from mgcompile.reporting.view import view_of
from mgcompile.runtime.stopping import Stop
from support.made_up_results import made_up_result, with_awkward_names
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
    assert run.shed_kw == pytest.approx(100 * ~before, abs=1e-4)
    assert run.level_kwh[:, 0] == pytest.approx(np.maximum(600 - 100 * run.edges, 0), abs=1e-4)
    assert found.service[0].share == pytest.approx(0.8 * before, abs=0.01)
    assert total_service(list(found.service.values())).share == pytest.approx(0.2 * before, abs=0.003)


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
    assert found.service[0].share == pytest.approx([1, 1, 1, 1 - 140 / (100 * sum(load))])


@pytest.mark.parametrize("name", ["store-battery", "store-following", "event-fuel", "event-reserve"])
def test_output_and_shed_load_meet_the_load_in_a_table_s_window(name):
    case = load_case(ROOT / "tests/cases2" / name)
    found = operate(view_of(case, made_up_result(case, plan=list(case.lines.names))), Stop())
    (run,) = found.hardest.values()
    assert run.net_kw.sum(axis=1) + run.shed_kw == pytest.approx(run.load_kw, abs=1e-3)
    assert (bool(found.service), found.notes) == (case.islanding is not None, [])


def test_the_page_draws_the_dispatch_to_scale_and_says_what_it_rests_on(fuel, tmp_path):
    case = with_awkward_names(fuel[0])
    write_report(case, made_up_result(case, plan=[]), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    for words in ("perfect foresight", "these events alone", "50% of 1,200 kWh is shed, first after 6 h"):
        assert words in page
    assert (page.count("<script"), "&lt;script&gt;&#39;, 600 kWh" in page) == (2, True)
    level = re.search(r'class="trace level"[^>]* d="M([^"]*)"', page)[1]
    heights = np.array([float(point.split()[1]) for point in level.split("L")])
    assert (heights[-1] - heights) / (heights[-1] - heights[0]) == pytest.approx(
        np.maximum(1 - np.arange(25) / 12, 0), abs=0.01
    )


def test_neither_a_failure_nor_the_clock_loses_the_page(fuel, tmp_path, monkeypatch):
    def page(case, result, stop=None):
        write_report(case, result, tmp_path / "r.html", stop)
        return html.unescape((tmp_path / "r.html").read_text("utf-8"))

    assert "stopped before it had the dispatch of M1" in page(*fuel, Stop(0))
    assert 'id="operation"' not in page(fuel[0], replace(fuel[1], status="stopped"))
    monkeypatch.setattr(operation, "least_cost", lambda *_: 1 / 0)
    text = page(*fuel)
    assert "The plots are missing: ZeroDivisionError" in text
    assert "The plan holds</h1>" in text
