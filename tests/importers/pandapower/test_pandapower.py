import copy

import numpy as np
import pytest

from mgcompile.errors import InputError
from support.feeders import ac_voltages, imported, row

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")


@pytest.fixture(scope="module")
def original():
    net = pp.create_empty_network()
    kvs = {"grid": 110, "town": 20, "works": 10, "bar": 20, "Überland 東": 20, "street": 0.4, "beyond": 10}
    grid, town, works, bar, far, street, beyond = (
        pp.create_bus(net, kv, name, geodata=(len(name), kv)) for name, kv in kvs.items()
    )
    pp.create_ext_grid(net, grid)
    pp.create_transformer3w_from_parameters(
        net, grid, town, works, 110, 20, 10, 40, 25, 15, 10.1, 7.5, 12, 0.3, 0.25, 0.35, 0, 0, name="main"
    )
    pp.create_switch(net, town, bar, "b", z_ohm=0.2, name="coupler")
    pp.create_line_from_parameters(net, bar, far, 4, 0.3, 0.35, 0, 0.2, "double", parallel=2, df=0.9)
    tie = pp.create_line_from_parameters(net, town, far, 6, 0.3, 0.35, 0, 0.2, "tie")
    pp.create_switch(net, far, tie, "l", closed=False)
    pp.create_transformer_from_parameters(
        net, far, street, 0.4, 21, 0.42, 1.2, 4, 0, 0, name="kiosk", parallel=2
    )
    pp.create_impedance(net, works, beyond, 0.01, 0.03, 5, name="link")
    pp.create_load(net, far, 4, 1.5, scaling=0.5)
    pp.create_load(net, beyond, 3, 1)
    pp.create_motor(net, street, 0.09, 0.8, efficiency_percent=90)
    pp.create_asymmetric_load(net, street, 0.1, 0.05, 0.02, 0.03)
    pp.create_ward(net, works, 1, 0.4, 0, 0)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def test_has_the_voltages_of_the_original_network(net, tmp_path):
    summary, case = imported(net, tmp_path)
    pp.runpp(net, numba=False)
    ours = ac_voltages(case)
    assert [ours[name] for name in net.bus.name] == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)
    assert (summary.total_kw, summary.base_kv, summary.not_modelled) == (6270, 20, {})
    assert row(case.lines, "double")["rating_kva"] == pytest.approx(3**0.5 * 20 * 200 * 2 * 0.9)
    assert (row(case.buses, "street")["x"], row(case.buses, "street")["y"]) == (6, 0.4)


def test_a_bundled_network_with_every_voltage_level(tmp_path):
    net = networks.create_cigre_network_lv()
    _, case = imported(net, tmp_path)
    pp.runpp(net, numba=False)
    ours = ac_voltages(case)
    assert [ours[name] for name in net.bus.name] == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-6)


def test_a_json_file_gives_the_same_case_as_the_object(net, tmp_path):
    pp.to_json(net, str(tmp_path / "net.json"))
    assert imported(tmp_path / "net.json", tmp_path)[1].fingerprint == imported(net, tmp_path)[1].fingerprint


def test_switches_of_every_kind(net, tmp_path):
    pp.create_switch(net, 2, 0, "t3", closed=False)
    pp.create_switch(net, 5, 0, "t", closed=False)
    pp.create_switch(net, 1, 3, "b", closed=False, name="spare")
    pp.create_switch(net, 3, 0, "l")
    net.switch.name = ["coupler", "a", "b", "c", "spare", "d"]
    _, case = imported(net, tmp_path, switches_only=True)
    names = np.array(case.lines.names)
    assert set(names[case.lines.status == 1]) == {"tie", "main.lv", "kiosk", "spare"}
    assert set(names[~case.lines.switchable]) == {"main.hv", "main.mv", "link"}


def test_generators_costs_and_failure_data(net, tmp_path):
    pp.create_sgen(net, 4, 0.8, scaling=0.5, name="solar")
    engine = pp.create_gen(net, 2, 1, max_p_mw=3, min_q_mvar=-1, max_q_mvar=2, name="engine")
    pp.create_pwl_cost(net, engine, "gen", [[0, 1, 90], [1, 5, 140]])
    pp.create_poly_cost(net, 0, "ext_grid", 60)
    net.line["failures_per_year"], net.line["repair_hours"] = [0.7, np.nan], 3.0
    _, case = imported(net, tmp_path)
    engine = row(case.units, "engine")
    assert (engine["segments_kw"].tolist(), engine["prices"].tolist()) == ([1000, 2000], [0.09, 0.14])
    assert (engine["q_min_kvar"], engine["q_max_kvar"]) == (-1000, 2000)
    assert row(case.units, "solar")["segments_kw"].sum() == 800
    assert row(case.units, "ext_grid0")["prices"][0] == 0.06
    assert [row(case.lines, name)["failures_per_year"] for name in ("double", "tie")] == [0.7, 0.39]
    assert imported(net, tmp_path, generators=False)[0].der_units == 0


def test_lists_what_it_leaves_out(net, tmp_path):
    pp.create_shunt(net, 4, 0.2, name="reactor")
    pp.create_sgen(net, 4, 1, in_service=False, name="broken")
    pp.create_dcline(net, 1, 4, 1, 0, 0, 1, 1, name="dc")
    pp.create_load(net, pp.create_bus(net, 20, "stranded"), 0.007)
    net.bus.loc[6, "in_service"] = False
    summary, _ = imported(net, tmp_path)
    listed = {name for names in summary.not_modelled.values() for name in names}
    assert listed == {"reactor", "broken", "dc", "stranded", "beyond", "link", "load1"}
    assert any("7 kW" in heading for heading in summary.not_modelled)


def test_repeated_names_give_way_to_indices_and_huge_ratings_to_the_default(net, tmp_path):
    net.bus.name, net.line.max_i_ka = "same", 99999.0
    _, case = imported(net, tmp_path)
    assert case.buses.names[:3] == ("0", "1", "2")
    assert row(case.lines, "tie")["rating_kva"] < 20_000


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("line", "to_bus", 99),
        ("line", "r_ohm_per_km", np.nan),
        ("bus", "vn_kv", 0),
        ("load", "scaling", "half"),
        ("trafo", "vkr_percent", 9),
    ],
)
def test_bad_values_are_named(net, tmp_path, table, column, value):
    net[table][column] = [value, *net[table][column][1:]]
    with pytest.raises(InputError, match=f"field {column}: index 0 of net.{table}"):
        imported(net, tmp_path)


@pytest.mark.parametrize(
    "text", ["", "{", "[1]", '{"format": 1}', '{"_class": "pandapowerNet"}', '{"bus": 3}']
)
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json"):
        imported(tmp_path / "net.json", tmp_path)


def test_units_are_sized_by_their_nameplates(net, tmp_path):
    pp.create_sgen(net, 4, 0, sn_mva=0.5, name="standby")
    pp.create_sgen(net, 4, 0.3, sn_mva=0.3, scaling=0, name="night")
    pp.create_sgen(net, 4, 0.2, max_p_mw=1e9, name="unlimited")
    summary, case = imported(net, tmp_path)
    assert (case.units.p_max_kw[1:].tolist(), case.units.q_max_kvar[1:].tolist()) == (
        [400, 300, 200],
        [300, 180, 150],
    )
    assert ["unlimited"] in summary.not_modelled.values() and not summary.disagreements


def test_motoring_generators_shunts_and_a_winding_out_of_service(net, tmp_path):
    pp.create_asymmetric_sgen(net, 4, -0.01, 0, -0.02, 0, -0.008, 0)
    pp.create_shunt(net, 4, -0.1, vn_kv=40, step=2, max_step=2)
    net.bus.loc[[2, 6], "in_service"] = False
    summary, case = imported(net, tmp_path, capacitors=True)
    assert row(case.buses, "Überland 東")["q_kvar"] == 758
    assert row(case.buses, "capacitor.Überland 東")["q_kvar"] == -50
    assert (summary.total_kw, summary.disagreements) == (2300, [])


def test_a_power_flow_that_fails_is_reported(net, tmp_path):
    net.load.p_mw *= 1000
    assert "pandapower's power flow fails" in imported(net, tmp_path)[0].disagreements[0]
