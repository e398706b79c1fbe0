import json
import threading
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.case.writer import save_case
from mgcompile.commands.verify import verify, verify_plan
from mgcompile.dispatch.islands import split
from mgcompile.errors import InputError
from mgcompile.plan.reader import read_plan
from mgcompile.runtime.stopping import Stop
from mgcompile.states.order import NameOrder
from mgcompile.verification.island import verify_island
from support.command import run, run_json
from support.paths import CASES
from support.plain_networks import chain

PAPER20 = CASES / "paper20"
PUBLISHED = PAPER20 / "published-plan.json"


@pytest.mark.parametrize(("name", "at_least"), [("paper20", 4), ("paper20-uniform", 6), ("ieee123", 29)])
def test_the_published_plans_fail(name, at_least):
    found = run_json("verify", CASES / name, "--plan", CASES / name / "published-plan.json", exit_code=1)
    failing = [bus for bus in found["buses"].values() if bus["verdict"] == "fails"]
    assert found["verdict"] == "fails"
    assert len(failing) >= at_least
    assert all(bus["limit"] < bus["low"] and bus["causes"] for bus in failing)
    assert all(0 <= bus["low"] <= bus["loep"] <= bus["high"] <= 1 for bus in found["buses"].values())


def test_bus_7_of_the_published_plan_hangs_on_one_unit_and_one_line():
    check = verify(PAPER20, PUBLISHED).buses["7"]
    unit, line = 14.6 * 12 / (8760 + 14.6 * 12), 3.65 * 12 / (8760 + 3.65 * 12)
    assert check.loep == pytest.approx(1 - (1 - unit) * (1 - line))
    assert [cause.out for cause in check.causes] == [["G2"], ["L11"]]


def test_the_printout_names_failing_buses_their_causes_and_the_next_step():
    outcome = run("verify", PAPER20, "--plan", PUBLISHED)
    assert outcome.exit_code == 1
    lines = outcome.stdout.splitlines()
    assert "FAILS" in lines[0]
    assert lines[3].startswith("7 ") and "G2 (0.02), L11 (0.0049)" in lines[3]
    assert "--certify" in lines[-1]


def saved(case, folder):
    save_case(case, folder / "case")
    (folder / "plan.json").write_text(json.dumps({"format": 1, "closed_lines": case.lines.names}))
    return folder / "case", "--plan", folder / "plan.json"


def test_a_plan_that_holds_exits_with_0(tmp_path):
    outcome = run("verify", *saved(chain(3, 0.001, limits=0.01), tmp_path), "--ac")
    assert outcome.exit_code == 0
    assert "holds" in outcome.stdout.splitlines()[0]


def test_a_limit_that_only_ac_power_flow_breaks_exits_with_1(tmp_path):
    # The linear drop is 0.099 of the 0.1 allowed; the true one is 0.105.
    case = chain(1, 0.0, limits=0.01)
    case = replace(case, lines=replace(case.lines, r_ohm=np.array([0.099 / case.drop_per_kw_ohm / 10])))
    found = run_json("verify", *saved(case, tmp_path), "--ac", exit_code=1)
    assert (found["verdict"], found["ac"]["ok"]) == ("holds", False)


def test_an_island_has_the_same_numbers_alone_and_in_a_plan():
    case = load_case(PAPER20)
    closed = read_plan(case, PUBLISHED)
    alone = {}
    for part in split(case, closed):
        alone |= verify_island(part.case, seed=5).buses
    together = verify_plan(case, closed, seed=5).buses
    assert together == alone
    assert list(together) == list(case.buses.names)
    assert together != verify_plan(case, closed, seed=6).buses


@pytest.mark.parametrize("reports", range(6))
def test_a_stop_at_any_moment_leaves_valid_intervals(reports):
    truth = 1 - 0.98 ** np.arange(1, 26)
    case, event, seen = chain(25, 0.02, limits=[1, *truth]), threading.Event(), []

    def stop_in_time(report):
        seen.append(report)
        if len(seen) > reports:
            event.set()

    found = verify_plan(case, np.ones(25, dtype=bool), stop=Stop(event=event), progress=stop_in_time)
    low, high = np.array([(check.low, check.high) for check in found.buses.values()]).T
    assert found.verdict == "undecided"
    assert "ended early" in found.notes[-1]
    assert np.mean((low <= truth) & (truth <= high)) > 0.9


def test_a_failure_proven_before_the_stop_is_reported():
    event = threading.Event()
    found = verify_plan(
        chain(25, 0.02, limits=0.01),
        np.ones(25, dtype=bool),
        stop=Stop(event=event),
        progress=lambda report: report.done and event.set(),
    )
    assert found.verdict == "fails"
    assert "ended early" in found.notes[-1]


def test_no_time_at_all_gives_undecided():
    found = run_json("verify", PAPER20, "--plan", PUBLISHED, "--time-limit", 0, "--ac", exit_code=3)
    assert found["verdict"] == "undecided"
    assert {(bus["low"], bus["high"]) for bus in found["buses"].values()} == {(0, 1)}


@pytest.mark.parametrize(
    "options",
    [
        {"seed": -1},
        {"seed": 0.5},
        {"workers": 0},
        {"time_limit": float("nan")},
        {"executor": 4},
        {"scheduler": ""},
        {"workers": 2, "scheduler": "tcp://127.0.0.1:1"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", " ")):
        verify(PAPER20, PUBLISHED, **options)


def test_no_order_of_the_rows_changes_a_verification():
    case, rng = load_case(PAPER20), np.random.default_rng(0)
    tables = case.buses, case.lines, case.units, case.periods
    shuffled = NameOrder(*(rng.permutation(len(table)) for table in tables)).sort(case)
    found = verify(shuffled, PUBLISHED)
    assert found.sampled
    assert found.buses == verify(case, PUBLISHED).buses
    assert tuple(found.buses) == shuffled.buses.names
