"""Time series, negative loads, storage and taps against pandapower's power flow, and what is not applied."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.errors import InputError
from mgcompile.importers import importing
from support.feeders import imported, row

pp = pytest.importorskip("pandapower")
pd = pytest.importorskip("pandas")
timeseries = pytest.importorskip("pandapower.timeseries")

HOMES, SUN = np.linspace(0.2, 0.9, 96), np.sin(np.pi * (np.arange(96) - 24) / 48).clip(min=0) * 0.4
METER = np.linspace(0.06, -0.03, 48)


@pytest.fixture(scope="module")
def original():
    net = pp.create_empty_network()
    grid, town, farm = (
        pp.create_bus(net, kv, name) for name, kv in (("grid", 110), ("town", 20), ("farm", 20))
    )
    pp.create_ext_grid(net, grid)
    pp.create_transformer_from_parameters(net, grid, town, 10, 110, 20, 0.3, 10, 0, 0, name="main")
    pp.create_line_from_parameters(net, town, farm, 1, 0.2, 0.1, 0, 0.3)
    pp.create_load(net, town, 0.4, 0.1, scaling=0.5, name="homes")
    return net


@pytest.fixture
def net(original):
    return deepcopy(original)


def control(net, table, variable, index, values, times=None, **options):
    data = timeseries.DFData(pd.DataFrame({"meter": values}, index=times))
    pp.control.ConstControl(net, table, variable, [index], ["meter"], data, **options)


@pytest.fixture(scope="module")
def timed(original, tmp_path_factory):
    net = deepcopy(original)
    pp.create_load(net, 2, 0, name="barn")
    pp.create_load(net, 2, 0.01, name="lamp")
    pp.create_sgen(net, 2, 0.3, name="roof")
    pp.create_sgen(net, 2, 0.1, name="mill")
    net.load["profile"], net.sgen["profile"] = ["H0", None, "absent"], ["PV1", None]
    quarters = pd.date_range("2016-01-01", periods=96, freq="15min")
    time = quarters.strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": HOMES, "H0_qload": HOMES, "G1_pload": 1.0}),
        "renewables": pd.DataFrame({"time": time, "PV1": SUN}),
    }
    control(net, "load", "p_mw", 1, METER, quarters[::2], scale_factor=2)
    control(net, "sgen", "scaling", 1, np.linspace(0, 1.5, 48), quarters[::2])
    pp.to_json(net, str(path := tmp_path_factory.mktemp("timed") / "net.json"))
    return importing._read(path, None)


def converted(timed, folder, monkeypatch, **shapes):
    feeder, *names = deepcopy(timed)
    feeder.shapes |= {name: replace(feeder.shapes[name], **changes) for name, changes in shapes.items()}
    monkeypatch.setattr(importing, "_read", lambda *_: (feeder, *names))
    return imported("", folder)


def test_profiles_and_controllers_give_the_series(timed, tmp_path, monkeypatch):
    summary, case = converted(timed, tmp_path, monkeypatch)
    loads = case.profiles.of(case.buses.profile) * case.buses.p_kw
    outputs = dict(
        zip(case.units.names, (case.profiles.of(case.units.profile) * case.units.p_max_kw).T, strict=True)
    )
    barn = 2000 * METER.repeat(2)
    assert loads[:, 1:] == pytest.approx(np.c_[200 * HOMES, 10 + barn.clip(min=0)], abs=1e-3)
    assert outputs["infeed.farm"] == pytest.approx(-barn.clip(max=0), abs=1e-3)
    assert outputs["roof"] == pytest.approx(300 * SUN, abs=1e-3)
    assert outputs["mill"] == pytest.approx(np.linspace(0, 150, 48).repeat(2), abs=1e-3)
    assert (case.profiles.step_hours, row(case.units, "roof")["forming"]) == (0.25, False)
    assert (summary.disagreements, summary.not_modelled) == (
        [],
        {"other series of net.profiles": ["load.G1_pload"], "columns of net.load (profile)": ["lamp"]},
    )


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        ({"H0_pload": {"step_hours": 1.0}}, "load of buses town differs"),
        ({"PV1": {"factors": np.roll(SUN, 32)}}, "output of units roof differs"),
        ({"meter": {"factors": 500 * METER}}, "load of buses farm differs"),
    ],
)
def test_the_time_steps_show_a_wrong_conversion(timed, tmp_path, monkeypatch, shapes, words):
    assert words in " ".join(converted(timed, tmp_path, monkeypatch, **shapes)[0].disagreements)


def test_a_series_without_times_takes_the_users_step_and_a_gap_in_it_is_named(net, tmp_path):
    control(net, "load", "p_mw", 0, HOMES)
    summary, case = imported(net, tmp_path, step_hours=0.25)
    assert (case.profiles.hours, summary.total_kw, summary.disagreements) == (24, 450, [])
    assert any("have no times" in sentence for sentence in summary.assumptions)
    net.controller.object[0].data_source.df.loc[7, "meter"] = np.nan
    with pytest.raises(InputError, match="field meter: index 7 of a controller's data source"):
        imported(net, tmp_path)


def test_limits_of_zero_hold_and_a_negative_load_nets_nothing_away(net, tmp_path):
    pp.create_load(net, 1, -0.3, name="panels")
    pp.create_storage(net, 2, 0.15, 1, min_p_mw=0, max_p_mw=0.2, name="depot")
    pp.create_storage(net, 2, 0, 1, min_p_mw=-0.07, max_p_mw=0, name="cell")
    pp.create_storage(net, 2, -0.04, 1, min_p_mw=-0.04, max_p_mw=0, name="home", profile="cycle")
    net["profiles"] = {"storage": pd.DataFrame({"cycle": [1, -1]})}
    pp.create_sgen(net, 2, 0, sn_mva=1, max_p_mw=0, name="statcom")
    summary, case = imported(net, tmp_path)
    assert (case.buses.p_kw.tolist(), summary.disagreements) == ([0, 200, 150], [])
    assert dict(zip(case.units.names[1:], case.units.p_max_kw[1:], strict=True)) == {
        "cell": 70,
        "home": 40,
        "infeed.town": 300,
    }
    assert [row(case.units, name)["charge_kw"] for name in ("cell", "home")] == [0, 40]
    assert ["depot"] in summary.not_modelled.values() and ["statcom"] in summary.not_modelled.values()


def second_changer(net):
    for key, value in {"side": "lv", "neutral": 0, "min": -8, "max": 8, "pos": 0, "step_degree": 0.0}.items():
        net.trafo[f"tap2_{key}"] = value
    net.trafo["tap2_step_percent"], net.trafo["tap2_changer_type"] = 1.25, "Ratio"
    net.trafo["tap_step_percent"], net.trafo["tap_changer_type"] = 2.5, "Ratio"
    return "tap2_pos", 8, "the narrower of two tap changers"


def tabular_changer(net):
    steps = np.arange(-2, 3)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 4, "step": steps, "voltage_ratio": 1 + 0.05 * steps, "angle_deg": 0.0}
    ).assign(vk_percent=10.0, vkr_percent=0.3)
    net.trafo["tap_changer_type"], net.trafo["tap_dependency_table"] = "Tabular", True
    net.trafo["id_characteristic_table"] = pd.array([4], dtype="Int64")
    return "tap_pos", 2, "the impedances and angles of tabular tap changers"


@pytest.mark.parametrize("changer", [second_changer, tabular_changer])
def test_the_tap_range_is_how_far_pandapower_moves_the_voltage(net, tmp_path, changer):
    for key, value in {"side": "lv", "neutral": 0, "min": -2, "max": 2, "pos": 0}.items():
        net.trafo[f"tap_{key}"] = value
    column, last, heading = changer(net)
    summary, case = imported(net, tmp_path)
    net.trafo[column], net.load["in_service"] = last, False
    pp.runpp(net, numba=False)
    assert row(case.lines, "main")["tap_range"] == pytest.approx(net.res_bus.vm_pu[1] - 1) == 0.1
    assert (summary.not_modelled, summary.disagreements) == ({heading: ["main"]}, [])


def test_exactly_what_is_not_applied_is_listed(net, tmp_path):
    net.load["const_z_p_percent"], net.load["owner"] = 40.0, "town hall"
    net.line["max_loading_percent"], net.trafo["pfe_kw"] = 60.0, 14.0
    engine = pp.create_gen(net, 2, 0.1, vm_pu=1.01, max_p_mw=0.2, min_p_mw=-0.1, name="engine")
    pp.create_poly_cost(net, engine, "gen", 90, cp0_eur=5)
    pp.create_poly_cost(net, 0, "load", -200)
    control(net, "line", "in_service", 0, [True, False])
    net["loadcases"], net["study"] = pd.DataFrame({"pload": [1.0]}, index=["hL"]), {"year": 2030}
    assert imported(net, tmp_path)[0].not_modelled == {
        "the table controller": ["controller0"],
        "the table poly_cost": ["poly_cost1"],
        "the table loadcases": ["loadcaseshL"],
        "other entries of the net": ["net.study"],
        "columns of net.load (const_z_p_percent, owner)": ["homes"],
        "columns of net.gen (p_mw, vm_pu, min_p_mw)": ["engine"],
        "columns of net.line (max_loading_percent)": ["line0"],
        "columns of net.trafo (pfe_kw)": ["main"],
        "columns of net.poly_cost (cp0_eur)": ["poly_cost0"],
    }
