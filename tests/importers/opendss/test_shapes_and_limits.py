"""Shapes, negative loads and the limits of units against OpenDSS's own solution, and what is not applied."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.importers import importing
from support.feeders import imported, row

opendssdirect = pytest.importorskip("opendssdirect")

DAY = np.linspace(0.2, 1.12, 24).round(2)
SUN = np.sin(np.pi * (np.arange(24) - 6) / 12).clip(min=0).round(2)
BUSES = "mapped", "meter", "net", "roofs", "pump", "copy", "held", "fine", "idle", "plant"
WIRES = "\n".join(f"New Line.{bus} s {bus} r1=0.01 x1=0.01 c1=0 c0=0" for bus in BUSES)
CIRCUIT = f"""
New Circuit.shapes basekv=11 bus1=s mvasc3=1e6 mvasc1=1e6
{WIRES}
New Loadshape.single npts=24 interval=1 MemoryMapping=Yes mult=(sngfile={{folder}}day.sng)
New Loadshape.double npts=24 interval=1
~ MEM = true dbl={{folder}}day.dbl
New Loadshape.sun npts=24 interval=1 mult={SUN.tolist()} mean=0.3
New Loadshape.kw npts=24 interval=1 mult={(DAY * 50).round(1).tolist()} useactual=yes
New Loadshape.swing npts=24 interval=1 mult={(30 - 100 * SUN).round().tolist()} usea=y
New Loadshape.minus npts=24 interval=1 mult={(-SUN).tolist()}
New Loadshape.steps npts=3 interval=0 hour=[2.5 9 24] mult=[0.5 1 0.2] interpolation=edge
New Loadshape.slope npts=2 interval=0 hour=[8 24] mult=[1 0.4]
New Loadshape.fine npts=144 minterval=10 mult={(1 + np.sin(np.arange(144.0)) / 2).round(2).tolist()}
New Loadshape.blank npts=3
New Load.single bus1=mapped kv=11 kw=100 daily=single
New Load.double bus1=mapped kv=11 kw=10 yearly=double daily=sun duty=sun vminpu=0.9
New Load.zero bus1=meter kv=11 yearly=kw kw=0 pf=0.8
New Load.one bus1=meter kv=11 daily=kw
Edit Load.one kW=1
New Load.swing bus1=net kv=11 daily=swing kw=0
New Load.beside bus1=net kv=11 kw=40 model=1
New Load.school bus1=roofs kv=11 kw=80 pf=1
New Load.panels bus1=roofs kv=11 kw=-100 pf=1 daily=sun
New Load.minus bus1=roofs kv=11 kw=20 pf=1 daily=minus
New Load.turbine bus1=idle kv=11 kw=-30 pf=1
New Load.blank bus1=idle kv=11 kw=25 pf=1 daily=blank
New Generator.pump bus1=pump kv=11 kw=-60 pf=1 daily=single
New Load.twice bus1=s kv=11 kw=-7 pf=1 daily=minus
New Load.copy like=single bus1=copy daily=slope
New Load.held bus1=held kv=11 kw=10 daily=steps
New Load.fine bus1=fine kv=11 kw=100 daily=fine
New PVSystem.clipped bus1=plant kv=11 pmpp=900 daily=sun
New PVSystem.capped bus1=plant kv=11 kva=200 pmpp=100 irrad=0.8 daily=sun
BatchEdit PVSystem.cap.* %pm=60 %cuti=30
New PVSystem.inverter bus1=plant kv=11 kva=700 daily=sun
New PVSystem.cloudy bus1=plant kv=11 kva=50 pmpp=60 daily=fine
New PVSystem.dull bus1=plant kv=11 kva=9 pmpp=9 irradiance=0.4
New PVSystem.off bus1=plant kv=11 pmpp=50 %pmpp=0
New Generator.over bus1=plant kv=11 kw=100 daily=single
New Generator.metered bus1=plant kv=11 daily=kw kw=0
New Generator.diesel bus1=plant kv=11 kw=50
~ usef=y fuelk=1000 %fuel=55 %res=10
New Generator.piped bus1=plant kv=11 kw=50 fuelkwh=300
New Storage.limited bus1=plant kv=11 kwrated=100 kwhrated=400 state=discharging
Storage.limited.%kWR=35
New Storage.unrated bus1=plant kv=11 kva=250 kwhrated=400 state=discharging
Set genm=1 voltagebases=[11]
"""
LOADS = {
    "s": ["load.twice"],
    "mapped": ["load.single", "load.double"],
    "meter": ["load.zero", "load.one"],
    "net": ["load.swing", "load.beside"],
    "roofs": ["load.school", "load.panels", "load.minus"],
    "pump": ["generator.pump"],
    "copy": ["load.copy"],
    "held": ["load.held"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shapes")
    DAY.astype("<f4").tofile(folder / "day.sng")
    DAY[::-1].astype("<f8").tofile(folder / "day.dbl")
    (folder / "feeder.dss").write_text(CIRCUIT.format(folder=""))
    return folder


@pytest.fixture(scope="module")
def read(folder):
    return importing._read(folder / "feeder.dss", None)


def converted(read, folder, spoil=lambda feeder: None, **options):
    """An import that does not start OpenDSS again."""
    feeder, *names = deepcopy(read)
    spoil(feeder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(importing, "_read", lambda *_: (feeder, *names))
        return imported("", folder, **options)


@pytest.fixture(scope="module")
def result(read, folder):
    return converted(read, folder)


def solved(folder, more):
    engine = opendssdirect.dss.NewContext()
    script = CIRCUIT.replace("={folder}day.sng", '="{folder}day.sng"').replace("~ MEM = true", "~")
    script = script.replace("={folder}day.dbl", '="{folder}day.dbl"').replace("MemoryMapping=Yes", "")
    script = script.replace("daily=blank", "")  # on which OpenDSS crashes
    engine.Text.Commands(script.format(folder=f"{folder.as_posix()}/") + more)
    return engine


def drawn(engine, label):
    engine.Circuit.SetActiveElement(label)
    return sum(engine.CktElement.Powers()[::2])


def test_every_hour_has_the_loads_and_outputs_of_opendss(result, folder):
    summary, case = result
    more = "batchedit pvsystem..* %cutin=0 %cutout=0\nload.double.daily=double\nload.zero.daily=kw\n"
    engine = solved(folder, more + "set mode=daily stepsize=1h number=1 tolerance=1e-8")
    last_quarters = slice(3, 92, 4)
    loads = case.profiles.of(case.buses.profile, last_quarters) * case.buses.p_kw
    outputs = case.profiles.of(case.units.profile, last_quarters) * case.units.p_max_kw
    # The quarter hours of `steps` and the hours of `slope` have the value that OpenDSS has at their end.
    for load, output in zip(loads, outputs, strict=True):
        engine.Solution.Solve()
        ours = dict(zip(case.buses.names + case.units.names, [*load, *output], strict=True))
        theirs = {name: -drawn(engine, f"pvsystem.{name}") for name in ("clipped", "capped", "inverter")}
        theirs |= {name: -drawn(engine, f"generator.{name}") for name in ("over", "metered")}
        for bus, labels in LOADS.items():
            kw = np.array([drawn(engine, label) for label in labels])
            theirs |= {bus: kw.clip(min=0).sum(), f"infeed.{bus}": -kw.clip(max=0).sum()}
        assert {name: ours.get(name, 0) for name in theirs} == pytest.approx(theirs, abs=0.01)
    assert (summary.disagreements, summary.steps_checked) == ([], 4)


def test_a_load_in_kw_has_its_peak_and_only_the_kvar_of_a_stated_power_factor(result):
    meter = row(result[1].buses, "meter")
    assert (meter["p_kw"], meter["q_kvar"]) == pytest.approx((2 * 56, 0.75 * 56))


def test_an_inverter_cuts_off_each_point_of_a_fine_shape_and_not_their_mean(result):
    case, points = result[1], 60 * (1 + np.sin(np.arange(144.0)) / 2).round(2)
    output = 50 * case.profiles.of(case.units.profile)[:, case.units.names.index("cloudy")]
    assert output.mean() == pytest.approx(points.clip(max=50).mean(), abs=1e-3)


def test_a_flat_negative_load_leaves_the_load_beside_it(result):
    case = result[1]
    assert (row(case.buses, "idle")["p_kw"], row(case.units, "infeed.idle")["segments_kw"].sum()) == (25, 30)


@pytest.mark.parametrize("firm", [False, True])
def test_a_negative_load_beside_a_load_forms_no_grid(read, tmp_path, firm):
    summary, case = converted(read, tmp_path, firm=firm)
    assert not any(row(case.units, name)["forming"] for name in ("infeed.idle", "infeed.roofs"))
    assert not any("infeed.idle" in text for text in summary.assumptions if "can run an island" in text)


def test_a_battery_gives_what_it_does_in_opendss_and_default_sizes_are_named(result, folder):
    summary, case = result
    engine = solved(folder, "solve")
    for name, kw in ("limited", 35), ("unrated", 25):
        unit = row(case.units, name)
        assert unit["segments_kw"].sum() == unit["charge_kw"] == kw
        assert drawn(engine, f"storage.{name}") == pytest.approx(-kw, abs=0.01)
    assert [sentence for sentence in summary.assumptions if "OpenDSS's default of" in sentence] == [
        "A pvsystem with no kVA has OpenDSS's default of 500 kVA: clipped.",
        "A pvsystem with no Pmpp has OpenDSS's default of 500 kW: inverter.",
        "A storage with no kWRated has OpenDSS's default of 25 kW: unrated.",
    ]
    assert summary.not_modelled["generators with no active power"] == ["off"]


def test_a_tank_runs_dry_when_it_does_in_opendss(result, folder):
    engine = solved(folder, "new energymeter.m line.plant\nset mode=daily stepsize=0.1h number=1")
    kwh = 0
    for _ in range(120):
        engine.Solution.Solve()
        kwh -= 0.1 * drawn(engine, "generator.diesel")
    diesel = row(result[1].units, "diesel")
    assert (diesel["energy_kwh"], diesel["reserve"], diesel["charge_kw"]) == (900, 0.5, 0)
    assert kwh == pytest.approx(900 * 0.5, abs=6)
    assert row(result[1].units, "piped")["energy_kwh"] == 0


def test_exactly_the_properties_that_are_not_applied_are_listed(result):
    listed = {what: names for what, names in result[0].not_modelled.items() if "properties" in what}
    assert listed == {
        "pvsystem properties (%CutIn)": ["capped"],
        "pvsystem properties (Irradiance)": ["dull"],
        "storage properties (State)": ["limited", "unrated"],
        "generator properties (FuelkWh)": ["piped"],
        "load properties (Daily, Duty, VMinpu)": ["double"],
        "loadshape properties (Mean)": ["sun"],
        "vsource properties (MVASC1, MVASC3)": ["source"],
    }
    assert result[0].not_modelled["script options"] == ["genmult"]


def late(feeder):
    feeder.shapes["single"] = replace(feeder.shapes["single"], factors=np.roll(DAY, 1))


def slow(feeder):
    feeder.shapes["fine"] = replace(feeder.shapes["fine"], step_hours=1.0)


def flat(feeder):
    feeder.buses["held"].shapes_kw, feeder.buses["held"].shaped_kw = {}, 0


def brighter(feeder):
    next(unit for unit in feeder.sources if unit.name == "capped").segments_kw = [100]


def dark(feeder):
    feeder.buses["net"].infeed_shapes_kw = {"sun": 1}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (late, "mapped has"),
        (slow, "load of buses fine differs"),
        (flat, "load of buses held differs"),
        (brighter, "capped has 80.0 kW in the case, and 60.0 kW in OpenDSS"),
        (dark, "output of units infeed.net differs"),
    ],
)
def test_the_time_steps_show_a_wrong_conversion(read, tmp_path, spoil, words):
    assert words in " ".join(converted(read, tmp_path, spoil)[0].disagreements)


def test_what_the_user_replaces_or_leaves_out_is_no_disagreement(read, tmp_path):
    (tmp_path / "own.csv").write_text("sun,swing\n" + "0.5,12\n" * 24)
    summary, case = converted(read, tmp_path, profiles=tmp_path / "own.csv")
    assert not case.profiles.of(case.units.profile)[:, case.units.names.index("infeed.net")].any()
    assert summary.disagreements == converted(read, tmp_path, generators=False)[0].disagreements == []


def test_what_codes_and_controls_set_is_listed_and_a_curve_shows_in_the_steps(tmp_path):
    (tmp_path / "feeder.dss").write_text(f"""
        New Circuit.codes basekv=11 bus1=s
        New Wiredata.wire rac=0.1 gmrac=0.01 diam=0.02 emergamps=500
        New Linegeometry.pole nconds=1 nphases=1 cond=1 wire=wire x=0 h=10
        New Linecode.cable r1=0.1 x1=0.1 b1=40 pctperm=30
        New Linecode.unused r1=0.1 x1=0.1 c1=9
        New Xfmrcode.reg kvs=[11 11] kvas=[900 900] %imag=1 maxtap=1.1
        New Line.cable s a linecode=cable
        New Line.pole s.1 b.1 geometry=pole
        New Transformer.reg xfmrcode=reg buses=[a c]
        New Regcontrol.reg transformer=reg winding=2 vreg=121 ptratio=53
        New Transformer.plain buses=[a d] kvs=[11 0.4] maxtap=1.2
        New XYcurve.half npts=2 xarray=[0 1] yarray=[0.5 0.5]
        New Loadshape.sun npts=24 interval=1 mult={SUN.tolist()}
        New PVSystem.roof bus1=a kv=11 pmpp=100 kva=100 daily=sun effcurve=half
        New Load.gone bus1=a kv=11 kw=5 vminpu=0.9 enabled=no
    """)
    summary, _ = imported(tmp_path / "feeder.dss", tmp_path)
    assert {what: names for what, names in summary.not_modelled.items() if "properties" in what} == {
        "pvsystem properties (EffCurve)": ["roof"],
        "transformer properties (MaxTap)": ["plain"],
        "xfmrcode properties (%IMag)": ["reg"],
        "regcontrol properties (PTRatio, VReg)": ["reg"],
        "linecode properties (C1, PctPerm)": ["cable"],
        "wiredata properties (EmergAmps)": ["wire"],
    }
    (found,) = summary.disagreements
    assert "roof has 100.0 kW in the case, and 50.0 kW in OpenDSS" in found
