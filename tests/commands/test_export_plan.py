import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.case.model import Horizon, Islanding, Period, Profiles
from mgcompile.case.reader import load_case
from mgcompile.case.writer import save_case
from mgcompile.commands.export_plan import export_plan
from mgcompile.errors import BackendUnavailable, InputError
from support.command import run, run_json
from support.paths import ROOT
from support.random_cases import random_case
from support.two_buses import changed, two_buses

pandapower, opendssdirect = pytest.importorskip("pandapower"), pytest.importorskip("opendssdirect")


def in_pandapower(written):
    """Voltages by bus, and kW by unit."""
    net = pandapower.from_json(written.file)
    pandapower.runpp(net, numba=False)
    kw = {
        name: 1000 * mw
        for table in ("ext_grid", "sgen")
        for name, mw in zip(net[table].name, net[f"res_{table}"].p_mw, strict=True)
    }
    return dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True)), kw


def in_opendss(written):
    engine, renamed = opendssdirect.dss.NewContext(), written.renamed
    engine.Text.Command(f'redirect "{written.file}"')
    assert engine.Solution.Converged()
    nodes, kw = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True)), {}
    for unit in written.unit_kw:
        kind = "Vsource" if unit in written.references else "Generator"
        engine.Circuit.SetActiveElement(f"{kind}.{renamed['units'].get(unit, unit)}")
        kw[unit] = -sum(engine.CktElement.Powers()[:6:2])
    return {bus: nodes[f"{renamed['buses'].get(bus, bus).lower()}.2"] for bus in written.voltages}, kw


def agreed(case, plan, folder):
    """The export, once both tools have solved it as it is and found its voltages and outputs."""
    for name, solve in ("net.json", in_pandapower), ("circuit.dss", in_opendss):
        written = export_plan(case, plan, folder / name)
        voltages, kw = solve(written)
        assert {bus: voltages[bus] for bus in written.voltages} == pytest.approx(written.voltages, abs=2e-5)
        assert kw == pytest.approx(written.unit_kw, abs=1e-4 * written.demand_kw)
    return written


def test_every_island_of_a_plan_has_a_source(tmp_path):
    case = load_case(ROOT / "cases" / "paper20")
    plan = json.loads((ROOT / "cases" / "paper20" / "published-plan.json").read_text())
    written, net = agreed(case, plan, tmp_path), pandapower.from_json(tmp_path / "net.json")
    assert len(written.voltages) == len(case.buses) and len(written.references) > 1 and not written.broken
    assert {*net.line.name[net.line.in_service], *net.switch.name[net.switch.closed]} == set(
        plan["closed_lines"]
    )


@pytest.mark.parametrize("seed", range(2))
def test_loops_switches_and_stores(seed, tmp_path):
    case = random_case(seed, buses=7, extra_lines=2, voltage=True, storage=seed % 2 == 1, p_min=False)
    written = agreed(case, case.lines.names, tmp_path)
    assert not written.broken and case.units.forming[case.units.names.index(written.references[0])]


def test_taps_and_capacitors_are_set(tmp_path):
    case = changed(two_buses(17 + 9j, v_min=0.95), "lines", tap_range=[0.05])
    written = agreed(changed(case, "buses", capacitor_kvar=[0, 500.0]), ["L0"], tmp_path)
    assert written.taps["L0"] == pytest.approx(0.05) and 400 < written.capacitor_kvar["far"] <= 500
    assert written.voltages == pytest.approx({"near": 1.05, "far": 0.95}, abs=1e-6)


def test_only_built_units_are_written(tmp_path):
    case = changed(two_buses(5, sizes=(600, 700, 800)), "units", is_candidate=[False, True, True])
    written = agreed(case, {"closed_lines": ["L0"], "built_units": ["G1"]}, tmp_path)
    assert (list(written.unit_kw), written.references, written.shed_kw) == (["G0", "G1"], ["G1"], {})


def test_the_peak_is_that_of_the_last_year(tmp_path):
    case = replace(two_buses(5), periods=(Period(8000, 0.5), Period(760, 0.9)), horizon=Horizon(3, 0.1))
    assert export_plan(case, ["L0"], tmp_path / "a.dss").served_kw == pytest.approx(900 * 1.21)


def test_a_store_serves_the_peak_with_what_it_holds(tmp_path):
    case = changed(changed(two_buses(5), "units", energy_kwh=[900.0]), "buses", profile=["", "town"])
    town = Profiles(("town",), np.array([[0.5], [1.0], [0.5]]))
    written = export_plan(
        replace(case, periods=(), profiles=town, islanding=Islanding(2)), ["L0"], tmp_path / "a.dss"
    )
    assert (written.demand_kw, written.unit_kw["G0"]) == pytest.approx((1000, 900), rel=1e-5)


def test_an_island_that_nothing_lights_is_dead(tmp_path):
    written = agreed(two_buses(5), [], tmp_path)
    assert (written.voltages, written.served_kw, len(written.broken_rules)) == ({"near": 1}, 0, 1)


@pytest.mark.parametrize("buses", [("1.10", "007"), ('x\nClear /* "@é', "X_clear_______")])
def test_names_stay_text(buses, tmp_path):
    case = changed(two_buses(5, lines=2, sizes=(900, 800)), "units", bus=[0, 1])
    case = replace(
        case,
        name="a\r\nClear",
        buses=replace(case.buses, names=buses),
        lines=replace(case.lines, names=("L enabled=no", "L\u2028quit")),
        units=replace(case.units, names=("G.1", "Source")),
    )
    written = agreed(case, case.lines.names, tmp_path)
    text = (tmp_path / "circuit.dss").read_text("ascii").splitlines()
    kept = {json.loads(line.split(" = ", 1)[1]) for line in text if line.startswith("! renamed")}
    assert kept == {name for names in written.renamed.values() for name in names} >= {"G.1", "L enabled=no"}
    assert text.count("Clear") == 1


def test_the_command(tmp_path):
    save_case(two_buses(5, rating=1010), tmp_path)
    (plan := tmp_path / "plan.json").write_text('{"format": 1, "closed_lines": ["L0"]}')
    arguments = "export-plan", tmp_path, "--plan", plan, "-o"
    assert "963.7 of 1,000.0 kW are served" in run(*arguments, tmp_path / "a.dss").stdout
    assert run_json(*arguments, tmp_path / "a.DSS")["shed_kw"] == pytest.approx({"far": 36.263}, rel=1e-3)
    for output, words in (plan, "is the plan itself"), (tmp_path / "a.raw", "must end in .json"):
        outcome = run(*arguments, output)
        assert outcome.exit_code == 2 and words in outcome.stderr
    assert "closed_lines" in plan.read_text()


def test_a_plan_with_no_source_is_refused(tmp_path):
    with pytest.raises(InputError, match="no forming unit"):
        export_plan(changed(two_buses(5), "units", is_candidate=[True]), ["L0"], tmp_path / "a.dss")


def test_only_the_net_needs_pandapower(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    export_plan(two_buses(5), ["L0"], tmp_path / "a.dss")
    with pytest.raises(BackendUnavailable, match=r"\.\[import\]"):
        export_plan(two_buses(5), ["L0"], tmp_path / "a.json")
