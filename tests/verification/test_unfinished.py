"""A check that shows nothing must not pass, and what it leaves out it must say."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mgcompile import solve, verify
from mgcompile.case.model import Islanding, Profiles, Scenarios, StateTable
from mgcompile.case.writer import save_case
from mgcompile.errors import Stopped
from mgcompile.runtime.stopping import Stop
from mgcompile.verification import rounds, stores
from mgcompile.verification.ac import check_ac, flow
from mgcompile.verification.ac.controls import Controls
from mgcompile.verification.ac.sample import weighted_states
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.distribution import Loads
from mgcompile.verification.island import verify_plan
from mgcompile.verification.relaxation import relaxed_states
from mgcompile.verification.windows import Windows
from support.command import run, run_json
from support.plain_networks import chain, network
from support.two_buses import changed, two_buses


def saved(case, folder):
    save_case(case, folder / "case")
    (folder / "plan.json").write_text(json.dumps({"format": 1, "closed_lines": case.lines.names}))
    return "verify", folder / "case", "--plan", folder / "plan.json"


def with_room_for(case, nonzeros):
    return replace(case, limits=replace(case.limits, nonzeros=nonzeros))


NO_LIMIT = two_buses(5, limit=1)
GRID_IS_OUT = replace(changed(NO_LIMIT, "units", is_der=[False]), islanding=Islanding(24))
UNCHECKED = {
    "the only unit is the grid, in an event": (GRID_IS_OUT, (), "no state to check"),
    "no state has a dispatch": (changed(NO_LIMIT, "units", p_min_kw=[2000.0]), (), "could be checked"),
    "no time": (NO_LIMIT, ("--time-limit", 0), "time limit"),
    "no memory": (with_room_for(two_buses(5), 10), (), "limits.nonzeros"),
}


@pytest.mark.parametrize("name", UNCHECKED)
def test_an_ac_check_of_no_state_is_no_pass(name, tmp_path):
    case, flags, why = UNCHECKED[name]
    arguments = *saved(case, tmp_path), *flags
    assert run_json(*arguments)["verdict"] == "holds"
    found = run_json(*arguments, "--ac", exit_code=3)["ac"]
    assert found["ok"] is None and why in " ".join(found["notes"])
    assert "NO STATE WAS CHECKED" in run(*arguments, "--ac").stdout


def test_an_island_that_is_too_large_does_not_keep_the_next_from_its_check():
    case = network([10] * 6, [(0, 1, 0), (1, 2, 0), (2, 3, 0), (4, 5, 0)], [(0, 50, 0), (4, 50, 0)])
    found = check_ac(with_room_for(case, 70), np.ones(4, dtype=bool))
    assert found["ok"] is None
    assert [(island["ok"], island["ranked"]) for island in found["islands"]] == [(None, 0), (True, 1)]


def test_a_state_in_which_every_bus_is_dark_does_not_count_as_checked():
    found = verify(chain(1, 0.0, unit_out=0.1), ["L0"], ac=True).ac
    assert (found["ok"], found["islands"][0]["ranked"]) == (True, 1)


def test_an_ac_check_says_that_it_does_not_mend_a_failure_of_the_linear_model():
    found = verify(chain(1, 0.1, limits=0.01), ["L0"], ac=True)
    assert found.verdict == "fails" and "linear model" in found.ac["notes"][0]


def test_certifying_in_ac_takes_no_empty_check_for_a_pass():
    options = {"certify": True, "objective": "investment", "backend": "highs", "threads": 1}
    assert solve(GRID_IS_OUT, **options).status == "optimal"
    result = solve(GRID_IS_OUT, ac=True, **options)
    assert result.status == "stopped" and "no state to check" in " ".join(result.notes)


def test_an_undecided_verification_keeps_its_released_exit_code_of_0(tmp_path):
    assert run_json(*saved(two_buses(5), tmp_path), "--time-limit", 0)["verdict"] == "undecided"


@pytest.mark.parametrize("storm_hours", [0.0, 60.0])
def test_the_outages_of_a_table_are_named_as_left_out(storm_hours, tmp_path):
    hours, out = np.array([8760 - storm_hours, storm_hours]), np.array([[False, False], [True, False]])
    table = StateTable(("calm", "storm"), hours, np.ones((2, 2)), out)
    arguments = saved(replace(two_buses(5), periods=(), table=table, scenarios=Scenarios("table")), tmp_path)
    for said in " ".join(run_json(*arguments)["notes"]), run(*arguments).stdout:
        assert ("states.csv (L0; 60 hours a year)" in said) == bool(storm_hours)


def with_a_tank():
    case = changed(two_buses(5), "units", energy_kwh=[1e4])
    case = changed(case, "buses", profile=np.array(["", "load"], dtype=object))
    profiles = Profiles(("load",), np.linspace(0.5, 1, 48)[:, None], 1.0)
    return replace(case, periods=(), profiles=profiles, islanding=Islanding(24))


def test_nothing_is_set_up_once_the_stop_is_due(monkeypatch):
    monkeypatch.setattr(rounds, "Loads", None)
    monkeypatch.setattr(rounds, "ever_loaded", None)
    assert verify_plan(with_a_tank(), np.ones(1, dtype=bool), stop=Stop(0)).verdict == "undecided"


def _power_flow(case, stop):
    controls = Controls(case, weighted_states(case, 0))
    controls.stop = stop
    flow.AcFlow(controls, controls.sharing(np.zeros(controls.lit.shape)))


def _store_rule(_, stop):
    one = np.ones((1, 1))
    battery = stores.Battery(one, one[0], one[0], one[0], None)
    stores.dispatch(stores.Supply(one, one, one[None], one, battery), [one], stop)


STAGES = {
    "load levels": Loads.of,
    "windows": lambda case, stop: Windows.if_timed(SpanningTree(case), Loads.of(case), stop),
    "relaxed states": lambda case, stop: relaxed_states(case, 0, stop),
    "the AC sample": lambda case, stop: weighted_states(case, 0, stop),
    "a power flow": _power_flow,
    "the rule for stores": _store_rule,
}


@pytest.mark.parametrize("name", STAGES)
def test_each_stage_heeds_its_stop(name):
    STAGES[name](with_a_tank(), Stop())
    with pytest.raises(Stopped):
        STAGES[name](with_a_tank(), Stop(0))


def test_a_power_flow_in_several_factorisations_has_each_state_s_closed_form(monkeypatch):
    monkeypatch.setattr(flow, "CELLS", 10)
    case = with_a_tank()
    controls = Controls(case, weighted_states(case, 0))
    found = flow.AcFlow(controls, controls.sharing(np.zeros(controls.lit.shape)))
    voltage = (1 + np.sqrt(1 - 4 * 0.05 * controls.factor[:, 1])) / 2  # V (1 - V) = r P
    assert len(controls) > 5 and found.magnitude[:, 1] == pytest.approx(voltage)


def test_the_buses_with_no_limit_leave_time_for_the_ac_check(monkeypatch):
    begin, left = rounds.IslandRun.begin, {}

    def noting(run, stop):
        left[run.leftovers] = stop.remaining
        begin(run, stop)

    monkeypatch.setattr(rounds.IslandRun, "begin", noting)
    verify(chain(2, 0.0, limits=np.array([1, 0.1, 1])), ["L0", "L1"], ac=True, time_limit=4e6)
    assert left == pytest.approx({False: 4e6, True: 1e6}, rel=0.01)


def test_derivatives_taken_one_at_a_time_have_the_closed_form(monkeypatch):
    monkeypatch.setattr(flow, "SIDE_CELLS", 1)
    case = with_a_tank()
    controls = Controls(case, weighted_states(case, 0))
    found = flow.AcFlow(controls, controls.sharing(np.zeros(controls.lit.shape)))
    near_and_far = np.array([2, 3])  # the voltages come after the unit's kW and kvar
    by_shed = found.gradients(np.zeros(2, dtype=int), near_and_far)[:, controls.columns["shed"]]
    drop = 0.05 * controls.factor[0, 1]
    assert by_shed.ravel() == pytest.approx([0, drop / np.sqrt(1 - 4 * drop)], abs=1e-5)
