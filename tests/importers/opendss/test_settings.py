"""What a script sets besides its wiring: ratings, switch states, load scaling and modes."""

import pytest

from support.feeders import imported, row

pytest.importorskip("opendssdirect")

WIRES = "r1=0.2 x1=0.3 r0=0.5 x0=1 length=2 units=km"
CIRCUIT = f"""
New Circuit.settings bus1=s
Disable Vsource.source
New Vsource.a phases=1 bus1=s.1 basekv=6.351
New Vsource.b phases=1 bus1=s.2 basekv=6.351 angle=240
New Vsource.c phases=1 bus1=s.3 basekv=6.351 angle=120\0
New Line.main s m {WIRES}  ! a stray \0 byte
New Fuse.unrated Line.main 1
New Line.blown s m {WIRES}
New Fuse.blown Line.blown 1
~ action=open
New Line.reclosed s m {WIRES}
New SwtControl.reclosed Line.reclosed 1 normal=closed state=open
Close Line.reclosed 1
New Line.tripped s m {WIRES}
New Recloser.tripped monitoredobj=Line.tripped state=open
New Line.short m end length=300 units=ft
~ r1=0.0001 x1=0.0001
New Line.vague m vague r1=0.1 x1=0.1 length=2
New Load.town bus1=m kv=11 kw=900 kvar=300
New Generator.motor bus1=end kv=11 kw=-100 kvar=-30
New Generator.idle bus1=m kv=11 kw=0 pf=0.9 mva=0.2
New Generator.unity bus1=m kv=11 kva=100 kw=90 pf=1
New Generator.unrated bus1=m kv=11 kw=40 pf=1
New Generator.limited bus1=m kv=11 kw=10 kva=50 maxkvar=7 minkvar=-3
New PVSystem.night bus1=m kv=11 pmpp=800 kva=700 irradiance=0 kvarmax=60 kvarmaxabs=20
New Capacitor.farads bus1=end kv=11 cuf=1
New Capacitor.overrated bus1=m kv=22 numsteps=2 kvar=[200 200] states=[1 0]
New Fault.study bus1=m phases=3
Solve
Solve mode=harmonics
Set frequency=300
"""


def imported_script(folder, script, **options):
    (folder / "feeder.dss").write_text(script)
    return imported(folder / "feeder.dss", folder, **options)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return imported_script(tmp_path_factory.mktemp("settings"), CIRCUIT, capacitors=True)


@pytest.mark.parametrize(
    ("unit", "kw_and_kvar"),
    [
        ("idle", (180, -120, 120)),
        ("unity", (90, -60, 60)),
        ("unrated", (40, -30, 30)),
        ("limited", (44, -3, 7)),
        ("night", (700, -20, 60)),
    ],
)
def test_a_unit_is_sized_by_its_nameplate(result, unit, kw_and_kvar):
    found = row(result[1].units, unit)
    assert (found["segments_kw"].sum(), found["q_min_kvar"], found["q_max_kvar"]) == kw_and_kvar


def test_three_single_phase_sources_are_one_supply_at_their_own_voltage(result):
    summary, case = result
    assert [name for name, der in zip(case.units.names, case.units.is_der, strict=True) if not der] == [
        "a+b+c"
    ]
    assert (case.base_kv, row(case.lines, "main")["x_ohm"]) == pytest.approx((11, 0.6), rel=1e-3)
    assert (summary.total_kw, summary.checked_against, summary.disagreements) == (1000, "OpenDSS", [])


def test_switches_are_as_the_script_leaves_them_and_nothing_trips(result):
    lines = result[1].lines
    assert {name for name, status in zip(lines.names, lines.status, strict=True) if status} == {
        "blown",
        "tripped",
    }


def test_capacitors_give_their_kvar_at_the_voltage_of_their_bus(result):
    kvar = [row(result[1].buses, f"capacitor.{bus}")["q_kvar"] for bus in ("end", "m")]
    assert kvar == pytest.approx([-377e-6 * 11**2 * 1000, -400 / 4], rel=1e-3)


def test_a_length_keeps_its_unit_or_its_line_is_named(result):
    summary, case = result
    assert row(case.lines, "short")["length_m"] == 91.44
    assert "A line of unknown length fails as often as one of 1 km: vague." in summary.assumptions


def test_a_positive_sequence_model_with_estimated_loads(tmp_path):
    script = f"""
        New Circuit.one phases=1 basekv=6.351 bus1=s
        Set CktModel=pos
        New Line.main phases=1 bus1=s bus2=m {WIRES}
        New Load.town phases=1 bus1=m kv=6.351 xfkva=100 pf=1
        New EnergyMeter.head Line.main 1 peakcurrent=[20]
        Solve
        Estim
    """
    summary, case = imported_script(tmp_path, script)
    assert summary.total_kw == pytest.approx(3 * 6.351 * 20, rel=0.01)
    assert (case.lines.r_ohm[0], summary.disagreements) == (pytest.approx(0.4, rel=1e-3), [])


def test_what_opendss_solves_differently_is_reported(tmp_path):
    script = f"""
        New Circuit.odd basekv=11 bus1=s
        New Line.main s m {WIRES}
        New Line.red phases=1 bus1=m.1 bus2=pole.1 {WIRES}
        New Line.blue phases=1 bus1=pole.3 bus2=barn.3 {WIRES}
        New Load.town bus1=m kv=11 kw=1000 kvar=0
        New Storage.battery bus1=m kv=11 kwrated=70 kva=70 kwhrated=200 state=discharging
        Set %growth=10 year=2
        Solve loadmult=2
    """
    summary, _ = imported_script(tmp_path, script, firm=True)
    energised, load, generation = summary.disagreements
    assert energised == "Energised in the case but not in OpenDSS: buses barn."
    assert all(text in load for text in ("1,000.0 kW", "2,200.0 kW", "multiplier of 2", "year 2"))
    assert "cannot give 70.0 kW" in generation
