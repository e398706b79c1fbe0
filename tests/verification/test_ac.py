import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from mgcompile.case.model import Buses, Case, Lines, Period, Units
from mgcompile.case.writer import save_case
from mgcompile.cli.ac_summary import describe_ac
from mgcompile.errors import BackendUnavailable
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.ac import check_ac
from mgcompile.verification.ac_flow import ac_flow
from support.command import run, run_json
from support.feeders import as_pandapower
from support.random_cases import cases, random_case

pytest.importorskip("power_grid_model")


def two_buses(ohms, *, lines=1, rating=5000, sizes=(5000,), kvar=5000, v_min=0.9, failures=0):
    """At 10 kV: units at the first bus, and 1,000 kW at the second."""

    def filled(count, *values):
        return [np.full(count, value) for value in values]

    buses = Buses(
        ("near", "far"),
        np.array([0, 1000.0]),
        *filled(2, 0.0, 1.0),
        np.array([0, 1.0]),
        *filled(2, np.nan, np.nan),
    )
    wires = filled(
        lines, 0, 1, 0, ohms.real * 1.0, ohms.imag * 1.0, rating * 1.0, np.nan, 0.0, True, failures, 10.0
    )
    count = len(sizes)
    segments, prices = np.array(sizes, dtype=float)[:, None], 0.1 + np.arange(count)[:, None] / 100
    names = tuple(f"G{unit}" for unit in range(count))
    units = Units(
        names,
        *filled(count, 0, True),
        segments,
        prices,
        *filled(count, 0.0, -kvar * 1.0, kvar * 1.0, 0.0, 0.0),
    )
    case = Case("two", 10.0, 0.0, buses, Lines(tuple(f"L{line}" for line in range(lines)), *wires), units)
    return replace(case, periods=(Period(8760.0, 1.0),), v_min=v_min)


def checked(case, **options):
    return check_ac(case, np.ones(len(case.lines), dtype=bool), **options)


def broken(ac):
    states = [state for island in ac["islands"] for state in island["states"]]
    return {(limit["kind"], limit["element"], *state["out"]) for state in states for limit in state["broken"]}


def test_one_resistor_has_the_closed_form_errors():
    ac = checked(two_buses(5))
    voltage = (1 + math.sqrt(1 - 4 * 0.05)) / 2  # V (1 - V) = r P
    assert ac["ok"] is True
    assert (ac["v_min"], ac["voltage_error"]) == pytest.approx((voltage, 0.95 - voltage))
    assert (ac["loading"], ac["loading_error"]) == pytest.approx((0.2 / voltage, 0.2 / voltage - 0.2))


@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_pandapower_on_loops_and_switches(seed):
    pandapower = pytest.importorskip("pandapower")
    case = random_case(seed, buses=7, extra_lines=3, p_min=False)
    case = replace(case, v_min=0.5, v_max=1.5, units=replace(case.units, q_max_kvar=case.units.p_max_kw * 9))
    load = case.buses.p_kw + 1j * case.buses.q_kvar
    output = load.sum() * case.units.p_max_kw / case.units.p_max_kw.sum()
    flow = ac_flow(case, load, output)

    net = as_pandapower(case, np.ones(len(case.lines), dtype=bool))
    for unit, (bus, kva) in enumerate(zip(case.units.bus, output, strict=True)):
        if unit == flow.reference:
            pandapower.create_ext_grid(net, bus)
        else:
            pandapower.create_sgen(net, bus, kva.real / 1000, kva.imag / 1000)
    pandapower.runpp(net, numba=False, init="flat")
    lines = net.res_line
    kva = 1000 * np.maximum(
        np.hypot(lines.p_from_mw, lines.q_from_mvar), np.hypot(lines.p_to_mw, lines.q_to_mvar)
    )
    assert flow.voltage == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert (flow.loading * case.lines.rating_kva)[lines.index] == pytest.approx(kva.to_numpy(), abs=0.02)
    assert flow.loss_kw == pytest.approx(1000 * lines.pl_mw.sum(), abs=1e-3)


def test_the_reference_voltage_rises_when_the_far_bus_needs_it():
    ac = checked(two_buses(8, v_min=0.95))
    assert (ac["ok"], ac["v_max"]) == (True, pytest.approx(1.05))


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (two_buses(9.9, v_min=0.95), {("voltage", "far")}),
        (two_buses(5, rating=1010), {("rating", "L0")}),
        (two_buses(5, sizes=(1010,)), {("kw", "G0")}),
        (two_buses(5j, kvar=10), {("kvar", "G0")}),
        (two_buses(30, v_min=0.5), {("convergence", "near")}),
        (two_buses(5, lines=2, rating=1010, failures=0.01), {("rating", "L0", "L1"), ("rating", "L1", "L0")}),
        (two_buses(5, sizes=(1000, 100)), set()),
        (two_buses(5, sizes=(600,)), set()),
        (two_buses(0, lines=3, rating=400), set()),
    ],
    ids=["voltage", "rating", "kw", "kvar", "collapse", "outage", "shared losses", "shedding", "switch loop"],
)
def test_finds_the_limits_that_only_the_linear_model_keeps(case, expected):
    ac = checked(case)
    assert (broken(ac), ac["ok"]) == (expected, not expected)
    assert all(limit[1] in describe_ac(ac) for limit in expected)


def test_a_rare_peak_is_among_the_states():
    loads = (Period(8000.0, 0.5), Period(755.0, 0.6), Period(5.0, 1.0))
    ac = checked(replace(two_buses(5, lines=8, failures=5), periods=loads))
    states = ac["islands"][0]["states"]
    assert (states[0]["out"], states[0]["demand_kw"], states[0]["reasons"][0]) == ([], 500, "likeliest")
    assert {state["demand_kw"] for state in states if "voltage" in state["reasons"]} == {1000}


@given(cases())
def test_the_linear_model_is_close_on_short_lines(case):
    short = replace(case.lines, r_ohm=case.lines.r_ohm / 1000, x_ohm=case.lines.x_ohm / 1000)
    ac = checked(replace(case, lines=short))
    assert ac["voltage_error"] < 1e-6 and ac["loading_error"] < 1e-3
    assert not any(limit[0] in ("voltage", "convergence") for limit in broken(ac))
    assert json.loads(json.dumps(ac, allow_nan=False)) == ac


def test_a_stopped_check_does_not_pass():
    ac = checked(two_buses(5), stop=Stop(0))
    assert ac["ok"] is None and "unfinished" in describe_ac(ac)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "power_grid_model", None)
    with pytest.raises(BackendUnavailable, match=r"\.\[ac\]"):
        checked(two_buses(5))


def test_the_command_exits_with_1_on_a_broken_limit(tmp_path):
    save_case(two_buses(5, rating=1010), tmp_path)
    (tmp_path / "plan.json").write_text('{"format": 1, "closed_lines": ["L0"]}')
    arguments = "verify", tmp_path, "--plan", tmp_path / "plan.json", "--ac"
    result = run_json(*arguments, exit_code=1)
    assert (result["verdict"], result["ac"]["ok"]) == ("holds", False)
    assert "line L0 carries 1,055.7 kVA" in run(*arguments).stdout


def test_a_power_flow_that_diverges_is_a_broken_limit_in_a_fresh_process(tmp_path):
    # Only a fresh process shows it: other libraries import the engine's errors as a side effect.
    save_case(two_buses(5 + 90j, v_min=0.5), tmp_path / "case")
    (tmp_path / "plan.json").write_text(json.dumps({"format": 1, "closed_lines": ["L0"]}))
    command = [sys.executable, "-m", "mgcompile", "verify", "case", "--plan", "plan.json", "--ac", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    states = json.loads(done.stdout)["ac"]["islands"][0]["states"]
    assert (done.returncode, states[0]["broken"][0]["kind"]) == (1, "convergence")
