import math
import os

import numpy as np
import pytest

from mgcompile.errors import InputError
from support.feeders import FEEDERS, ac_voltages, imported, row

opendssdirect = pytest.importorskip("opendssdirect")

VILLAGE = (FEEDERS / "village.dss").read_text()
IDLE = "".join(
    f"Disable {name}\n" for name in ("generator.engine", "pvsystem.roof", "storage.battery", "capacitor.bank")
)


def extended(tmp_path, more="", **options):
    (tmp_path / "feeder.dss").write_text(VILLAGE + more)
    return imported(tmp_path / "feeder.dss", tmp_path, **options)


def opendss_voltages(script):
    """By node, from OpenDSS's own unbalanced power flow at neutral taps."""
    engine = opendssdirect.dss.NewContext()
    bases = f"set voltagebases=[69 12.47 {0.12 * math.sqrt(3)}]\ncalcv\n"
    engine.Text.Commands(script.replace("\nSolve", "") + bases + "set controlmode=off tolerance=1e-9\nsolve")
    return dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))


def mean(voltages, connection):
    bus, *nodes = connection.split(".")
    return np.mean([voltages[f"{bus}.{node}"] for node in nodes or "123"])


def test_loads_levels_and_ties(tmp_path):
    summary, case = extended(tmp_path)
    assert (summary.total_kw, summary.total_kvar, case.base_kv) == (1220, 615, 12.47)
    assert [case.lines.names[line] for line in np.flatnonzero(case.lines.status)] == ["tie"]
    assert (row(case.lines, "tie")["r_ohm"], row(case.lines, "tie")["x_ohm"]) == pytest.approx((1.2, 1.6))
    assert row(case.lines, "trunk1")["rating_kva"] == pytest.approx(math.sqrt(3) * 12.47 * 300)
    assert (row(case.buses, "mill")["x"], row(case.buses, "mill")["y"]) == (3, 4)
    assert dict(zip(case.units.names, case.units.p_max_kw, strict=True)) == {
        "source": 2800,
        "engine": 600,
        "roof": 80,
        "battery": 25,
    }


def test_a_bank_of_phases_is_one_line_but_parallel_circuits_are_two(tmp_path):
    _, case = extended(tmp_path)
    assert row(case.lines, "transformer.rega+regb+regc")["rating_kva"] == 6000
    assert {"trunk2", "twin"} <= set(case.lines.names)


def test_failure_data_come_from_the_line_then_its_code_then_the_option(tmp_path):
    _, case = extended(tmp_path, line_outages=(0.5, 9))
    found = {name: row(case.lines, name) for name in ("trunk2", "trunk1", "spur", "breaker")}
    outages = [(line["failures_per_year"], line["repair_hours"]) for line in found.values()]
    assert outages == [(0.6, 2), (0.2, 6), (0.4, 9), (0, 0)]


def test_the_balanced_equivalent_drops_the_voltage_as_opendss_does(tmp_path):
    ours, theirs = ac_voltages(extended(tmp_path, IDLE)[1]), opendss_voltages(VILLAGE + IDLE)
    spans = ["grid head", "mill.1.3 lane.1.3", "farm.2 pole.2", "pole.2 low.1.2", "low.1.2 house.1.2"]
    for near, far in map(str.split, spans):
        drop = ours[near.split(".")[0]] - ours[far.split(".")[0]]
        assert drop == pytest.approx(mean(theirs, near) - mean(theirs, far), rel=0.02), far


def test_three_windings_and_a_series_reactor(tmp_path):
    more = """
        New Reactor.choke bus1=mill bus2=works r=0.1 x=2
        New Transformer.t3 windings=3 buses=[works mid small] kvs=[12.47 0.20785 0.20785] kvas=[900 600 300]
        ~ %rs=[0.5 0.7 0.9] xhl=6 xht=8 xlt=4
        New Load.mid bus1=mid kv=0.208 kw=400 kvar=200 vminpu=0.5
        New Load.small bus1=small kv=0.208 kw=150 kvar=90 vminpu=0.5
    """
    ours, theirs = ac_voltages(extended(tmp_path, IDLE + more)[1]), opendss_voltages(VILLAGE + IDLE + more)
    for bus in "works", "mid", "small":
        assert ours[bus] == pytest.approx(mean(theirs, bus), abs=1e-4)


def test_every_way_to_open_a_line_and_a_second_source(tmp_path):
    more = """
        New Vsource.other bus1=far basekv=12.47
        New Line.disabled far farm linecode=trunk enabled=no
        New Line.controlled far mill linecode=trunk
        New SwtControl.s switchedobj=Line.controlled normal=open
        Open Line.twin 1 2
    """
    summary, case = extended(tmp_path, more, switches_only=True)
    names = np.array(case.lines.names)
    assert set(names[case.lines.status == 1]) == {"tie", "disabled", "controlled"}
    assert set(names[case.lines.switchable]) == {"tie", "disabled", "controlled", "breaker"}
    assert row(case.lines, "disabled")["r_ohm"] == pytest.approx(0.3)
    assert (~case.units.is_der).sum() == 2
    assert ["line.twin"] in summary.not_modelled.values()


def test_lists_what_it_leaves_out(tmp_path):
    summary, _ = extended(tmp_path, "New Isource.odd bus1=mill amps=1\nNew Reactor.shunt bus1=mill kvar=9\n")
    listed = {
        name for what, names in summary.not_modelled.items() if "properties" not in what for name in names
    }
    assert listed == {"load.ruin", "odd", "shunt"}


def test_a_run_script_leaves_no_trace(tmp_path, monkeypatch):
    home = tmp_path / "My (x86) feeder"
    (home / "Model").mkdir(parents=True)
    (home / "Model" / "Master.DSS").write_text(VILLAGE, encoding="utf-16")
    (home / "Model" / "XY.csv").write_text("farm, 7, 8\n")
    (home / "Model" / "day shape.csv").write_text("0.5\n1\n")
    (home / "run.dss").write_text(f"""
        /* Redirect nothing.dss
        */
        var @model=model\\master.dss
        Compile @model  ! the rest is relative to its folder
        BusC xy.csv
        New Loadshape.day npts=2 mult=(file="day shape.csv") action=dblsave
        Generator.engine.debugtrace=yes
        Set DataPath="{home}" recorder=yes
        Sho voltages
        Export currents "{home}/currents.csv"
        Save circuit
        Plot profile
        FileEdit run.dss
    """)
    monkeypatch.chdir(home)
    before = set(home.rglob("*"))
    summary, case = imported("run.dss", tmp_path)
    assert (set(home.rglob("*")), os.getcwd()) == (before, str(home))
    assert ["export", "fileedit", "plot", "save", "show"] in summary.not_modelled.values()
    assert row(case.buses, "farm")["x"] == 7


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New Line.x mill z linecode=missing", "missing"),
        ("New Load.x bus1=mill kww=3", "kww"),
        ("Frobnicate", "Frobnicate"),
        ("Redirect absent.dss", "cannot find absent.dss"),
        ("Redirect feeder.dss", "includes itself"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=message) as caught:
        extended(tmp_path, line)
    assert caught.value.faults[0].row == VILLAGE.count("\n") + 1


def test_a_script_that_may_crash_the_engine_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match=r"feeder\.dss, row"):
        extended(tmp_path, "New RegControl.bad transformer=regb winding=0\nCalcVoltageBases\n")


def test_a_load_that_is_not_a_number(tmp_path):
    with pytest.raises(InputError, match=r"load\.odd: kvar must be a number"):
        extended(tmp_path, "New Load.odd bus1=mill kw=1 kvar=NaN")


def test_a_file_with_no_circuit(tmp_path):
    (tmp_path / "empty.dss").write_text("! nothing\n")
    with pytest.raises(InputError, match="defines no circuit"):
        imported(tmp_path / "empty.dss", tmp_path)
