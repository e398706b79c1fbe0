"""Solar, wind, storage and shapes, from a source and from the user's tables."""

import numpy as np
import pytest

from mgcompile.errors import InputError
from mgcompile.importers.resources import technology_in
from support.feeders import FEEDERS, imported, row

VALLEY = FEEDERS / "valley.m"
SHAPED = f"""
    New Circuit.shaped basekv=11 bus1=s
    New Line.a s m r1=0.1 x1=0.1 c1=0 c0=0
    New Line.b m n r1=0.1 x1=0.1 c1=0 c0=0
    New Line.c n o r1=0.1 x1=0.1 c1=0 c0=0
    New Loadshape.homes npts=48 interval=1 mult={np.linspace(0.3, 1.24, 48).round(2).tolist()}
    New Loadshape.meter npts=3 interval=1 mult=[20 80 50] qmult=[0 0 0] useactual=yes
    New Loadshape.ramp npts=3 interval=0 hour=[1 9 24] mult=[0.2 1 0.4]
    New Loadshape.sun npts=24 interval=1 mult={[0] * 8 + [0.5, 0.75, 1, 1, 1, 0.75, 0.5] + [0] * 9}
    New Load.homes bus1=m kv=11 kw=300 kvar=0 yearly=homes daily=ramp
    New Load.shop bus1=n kv=11 kw=100 kvar=0 daily=ramp
    New Load.pump bus1=n kv=11 kw=60 kvar=0 daily=ramp status=fixed
    New Load.mill bus1=n kv=11 daily=meter
    New Load.sign bus1=o kv=11 kw=5 kvar=0
    New PVSystem.field bus1=m kv=11 pmpp=125 kva=100 daily=sun %cutin=0 %cutout=0
    New PVSystem.roof bus1=o kv=11 pmpp=10 kva=10 controlmode=gfm
    New Generator.wind1 bus1=o kv=11 kw=40 pf=1
    New Storage.big bus1=n kv=11 kwrated=50 kwhrated=500 %reserve=10 %stored=55 %effcharge=95 %effdischarge=80
    New Storage.small bus1=n kv=11 kwrated=5 controlmode=gfl
"""


@pytest.fixture(scope="module")
def shaped(tmp_path_factory):
    pytest.importorskip("opendssdirect")
    folder = tmp_path_factory.mktemp("shaped")
    (folder / "feeder.dss").write_text(SHAPED)
    return folder, *imported(folder / "feeder.dss", folder)


def table(tmp_path, text, name="table.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_each_step_has_the_powers_of_opendss_in_yearly_mode(shaped):
    import opendssdirect

    case, engine = shaped[2], opendssdirect.dss.NewContext()
    engine.Text.Commands(
        SHAPED + "disable pvsystem.roof\nset mode=yearly stepsize=1h number=1 tolerance=1e-8"
    )
    loads = case.profiles.of(case.buses.profile) * case.buses.p_kw
    outputs = case.profiles.of(case.units.profile) * case.units.p_max_kw
    assert loads.shape == (48, 4)

    def drawn(*labels):
        kw = 0
        for label in labels:
            engine.Circuit.SetActiveElement(label)
            kw += sum(engine.CktElement.Powers()[::2])
        return kw

    # At hour 48, OpenDSS takes the end of the ramp's second day for its hour 0, where it has no value.
    for load, output in zip(loads[:47], outputs[:47, case.units.names.index("field")], strict=True):
        engine.Solution.Solve()
        theirs = drawn("load.homes"), drawn("load.shop", "load.pump", "load.mill"), drawn("load.sign")
        assert [*load[1:], output] == pytest.approx([*theirs, -drawn("pvsystem.field")], abs=0.01)


def test_what_follows_and_what_is_assumed_without_a_shape(shaped):
    _, summary, case = shaped
    assert set(np.array(case.units.names)[~case.units.forming]) == {"field", "wind1", "small"}
    assert [row(case.units, name)["profile"] for name in ("roof", "wind1")] == ["solar", "wind"]
    solar = case.profiles.factors[:, case.profiles.names.index("solar")].reshape(2, 24)
    assert (
        not solar[:, :6].any() and not solar[:, 18:].any() and solar.mean() == pytest.approx(0.19, abs=0.005)
    )
    assert any("'solar' is assumed" in sentence for sentence in summary.assumptions)


def test_a_store_holds_what_it_can_give(shaped):
    big = row(shaped[2].units, "big")
    figures = [big[field] for field in ("energy_kwh", "charge_kw", "efficiency", "reserve")]
    assert figures == [450 * 0.8, 50, 0.76, 0.5]


def test_firm_gives_format_1_even_over_a_case_with_profiles(shaped):
    summary, case = imported(shaped[0] / "feeder.dss", shaped[0], firm=True)
    assert (case.format, case.units.names) == (1, ("source", "field", "roof", "wind1"))
    assert summary.not_modelled["storage (--firm)"] == ["big", "small"]
    assert (shaped[0] / "case" / "profiles.csv.old").exists()


def test_pandapower_types_and_storage(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    grid, bus, alone = pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, grid)
    pp.create_line_from_parameters(net, grid, bus, 1, 0.3, 0.3, 0, 0.2)
    for name, kind, at in ("a", "PV", bus), ("b", "WP", bus), ("c", "CHP", bus), ("d", "PV", alone):
        pp.create_sgen(net, at, 0.1, name=name, type=kind)
    pp.create_storage(net, bus, 0, 1, min_e_mwh=0.2, soc_percent=40, max_p_mw=0.1, min_p_mw=-0.3, name="e")
    pp.create_storage(net, bus, -0.05, np.nan, name="f")
    summary, case = imported(net, tmp_path)
    units = case.units
    assert units.profile.tolist() == ["", "solar", "wind", "", "", ""]
    assert units.forming.tolist() == [True, False, False, True, True, True]
    stores = np.c_[units.p_max_kw, units.charge_kw, units.energy_kwh, units.reserve][4:]
    assert stores.tolist() == [[300, 100, 800, 0.25], [50, 50, 100, 1]]
    assert ["d"] in summary.not_modelled.values() and not summary.disagreements


def test_matpower_fuels(tmp_path):
    source = table(tmp_path, VALLEY.read_text() + "mpc.genfuel = {'ng'; 'ng'; 'solar'; 'ng'};", "fuels.m")
    assert row(imported(source, tmp_path)[1].units, "G3")["profile"] == "solar"


def test_names_that_do_and_do_not_tell_a_technology():
    told = {"PV_3": "solar", "roofPV2": "solar", "WKA 7": "wind", "WindFarm": "wind", "Windsor diesel": ""}
    assert {name: technology_in(name) for name in told} == told


def test_the_tables_take_every_column(tmp_path):
    units = table(
        tmp_path,
        "unit,bus,kind,segments_kw,forming,profile,energy_kwh,charge_kw,efficiency,reserve,"
        "event_out,status,cost,site\n"
        "cell,2,,100,no,,400,80,0.85,0.5,0.02,candidate,9000,yard\n"
        "tank,2,diesel,200,,,5000,,,,,candidate,4000,yard\n"
        "river,3,,50,,flow,,,,,,,,\n"
        "panels,3,solar,70,,,,,,,,,,\n",
    )
    lines = "line,from,to,r_ohm,x_ohm,cost,tap_range,event_out,pcc_cost\nN,2,7,1,1,500,10%,0.3,20\n"
    profiles = table(tmp_path, "flow,solar\n" + "0.5,0\n1,0.8\n" * 24, "profiles.csv")
    options = {"candidates": table(tmp_path, lines, "new.csv"), "profiles": profiles, "step_hours": 0.5}
    summary, case = imported(VALLEY, tmp_path, units=units, **options)
    fields = [
        "forming",
        "energy_kwh",
        "charge_kw",
        "efficiency",
        "reserve",
        "event_out",
        "is_candidate",
        "cost",
        "site",
    ]
    assert [row(case.units, "cell")[field] for field in fields] == [
        False,
        400,
        80,
        0.85,
        0.5,
        0.02,
        True,
        9000,
        "yard",
    ]
    assert case.units.is_tank[-3] and case.units.forming[-2:].tolist() == [True, False]
    assert case.profiles.of(case.units.profile[-2:])[:2].tolist() == [[0.5, 0], [1, 0.8]]
    assert (case.profiles.step_hours, case.budget) == (0.5, 13500)
    assert (case.lines.tap_range[-1], case.lines.event_out[-1]) == (0.1, 0.3)
    assert any("pcc_cost" in sentence for sentence in summary.assumptions)


@pytest.mark.parametrize(
    ("column", "value"), [("profile", "tide"), ("charge_kw", 5), ("status", "maybe"), ("reserve", 80)]
)
def test_a_bad_new_column_is_named(tmp_path, column, value):
    with pytest.raises(InputError) as caught:
        imported(VALLEY, tmp_path, units=table(tmp_path, f"unit,bus,segments_kw,{column}\na,2,9,{value}\n"))
    assert [(fault.row, fault.field) for fault in caught.value.faults] == [(2, column)]


def test_a_candidate_unit_does_not_relieve_the_feeder(tmp_path):
    source = table(tmp_path, VALLEY.read_text() + "mpc.branch(6, BR_R) = 9;", "weak.m")

    def floor(status):
        units = table(tmp_path, f"unit,bus,segments_kw,status\na,7,900,{status}\n")
        return imported(source, tmp_path, generators=False, units=units)[1].v_min

    assert floor("candidate") == imported(source, tmp_path, generators=False)[1].v_min < floor("existing")


def test_blanks_are_filled_beside_cells_that_are_given(tmp_path):
    units = table(
        tmp_path,
        "unit,bus,kind,segments_kw,prices,energy_kwh,charge_kw,efficiency,reserve\n"
        "priced,2,der,100,0.3,,,,\n"
        "plain,2,der,60|40,,,,,\n"
        "panels,2,solar,50,,,,,\n"
        "unsized,2,battery,30,,,20,0.8,0.5\n"
        "sized,2,battery,30,,90,,0.7,\n",
    )
    found = imported(VALLEY, tmp_path, units=units)[1].units
    assert found.prices[-5:, 0].tolist() == [0.3, 0.15, 0, 0, 0]
    stores = np.c_[found.energy_kwh, found.charge_kw, found.efficiency, found.reserve][-2:]
    assert stores.tolist() == [[60, 20, 0.8, 0.5], [90, 30, 0.7, 1]]
