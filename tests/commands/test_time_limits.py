"""The time limit and its one allowance, on a clock that only the test moves."""

import json
from dataclasses import replace
from types import SimpleNamespace

import pytest

from mgcompile import front, solve, validate
from mgcompile.case.model import Costs
from mgcompile.commands import delivery
from mgcompile.commands.delivery import overtime
from mgcompile.errors import Stopped
from mgcompile.milp import loop
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.supply import Supply
from mgcompile.reporting import page
from mgcompile.runtime import stopping
from mgcompile.runtime.stopping import Stop
from mgcompile.states import build
from mgcompile.verification import relaxation
from support.plain_networks import network

QUICK = {"threads": 1, "backend": "highs"}
APART = network([10] * 5, [], [(bus, 50, 0.01) for bus in range(5)])
PAIR = network([10, 10], [(0, 1, 0.01)], [(0, 50, 0.01)])


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(stopping, "time", clock)
    return clock


def after(monkeypatch, clock, owner, name, seconds):
    """Let so many seconds pass each time that a function is entered."""
    real = getattr(owner, name)

    def late(*arguments, **options):
        clock.now += seconds
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, late)


@pytest.mark.parametrize(("signal", "stages"), [(False, [10, 4, 4, 0, 0]), (True, [2, 2, 0, 0, 0])])
def test_all_stages_share_one_allowance(clock, signal, stages):
    stop = Stop(10)
    if signal:
        stop.event.set()
    for seconds in stages:
        assert overtime(stop).remaining == seconds
        clock.now += seconds


def test_a_signal_ends_the_overtime_of_a_time_limit(clock):
    stop = Stop(0)
    granted = overtime(stop)
    assert not granted.due
    stop.event.set()
    assert granted.due


def test_points_with_one_plan_share_one_report(tmp_path, monkeypatch):
    pages, real = [], page.write_report
    monkeypatch.setattr(page, "write_report", lambda *arguments: pages.append(real(*arguments)))
    found = front(APART, out=tmp_path, **QUICK)
    assert ([point.at_least for point in found.points], len(pages)) == ([1, 2, 3, 4, 5], 1)
    for point in found.points:
        folder = tmp_path / str(point.at_least)
        assert (
            json.loads((folder / "plan.json").read_text())["run"]["options"]["microgrids"] == point.at_least
        )
        assert "The plan holds" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_front_ends_within_its_allowance_though_each_stage_takes_all_that_it_gets(
    tmp_path, monkeypatch, clock
):
    case = network([10] * 4, [(bus, bus + 1, 0) for bus in range(3)], [(bus, 50, 0) for bus in range(4)])
    case = replace(case, budget=99.0, costs=Costs(microgrid=1.0))
    options = {"checkpoint": tmp_path / "c.json", **QUICK}
    front(case, verify=False, **options)

    def greedy(*arguments, stop=None, **_):
        clock.now += (stop or arguments[-1]).remaining

    monkeypatch.setattr(delivery, "verify_plan", greedy)
    monkeypatch.setattr(page, "write_report", greedy)
    found = front(case, time_limit=3, out=tmp_path, **options)
    assert [point.investment for point in found.points] == [1, 2]
    assert clock.now == 3 + 8
    assert (found.status, found.beyond.status, found.beyond.closed_lines) == ("feasible", "stopped", [])
    monkeypatch.undo()
    assert len(front(case, verify=False, time_limit=0, **options).points) == 4


def test_a_plan_whose_recheck_does_not_end_is_not_reported(tmp_path, monkeypatch, clock):
    with monkeypatch.context() as slow:
        for name in ("evaluate_plan", "keeps_all_limits"):
            after(slow, clock, delivery, name, 60)
        result = solve(PAIR, time_limit=50, checkpoint=tmp_path / "c.json", **QUICK)
    assert (result.status, result.closed_lines, result.verification) == ("stopped", [], None)
    assert "its recheck ended early (time ran out)" in result.notes[-1]
    assert solve(PAIR, time_limit=0, checkpoint=tmp_path / "c.json", **QUICK).closed_lines == ["L0"]


@pytest.mark.parametrize(
    "command",
    [
        lambda: solve(PAIR, time_limit=1, **QUICK),
        lambda: solve(PAIR, time_limit=1, method="primal", **QUICK),
        lambda: solve(PAIR, time_limit=1, certify=True, **QUICK),
        lambda: front(PAIR, time_limit=1, **QUICK).beyond,
        lambda: validate(PAIR, ["L0"], time_limit=1),
    ],
)
def test_a_run_that_ends_while_it_builds_its_states_is_stopped(monkeypatch, clock, command):
    for owner in build, relaxation:
        after(monkeypatch, clock, owner, "forecast", 60)
    result = command()
    assert (result.status, result.bound) == ("stopped", None)
    assert result.notes == ["The run ended before its search was set up: time ran out."]


def test_the_rules_of_a_search_hear_the_stop():
    with pytest.raises(Stopped):
        Supply(Graph(PAIR), build.build_states(PAIR), Stop(0))


@pytest.mark.parametrize("method", ["primal", "dual"])
def test_a_model_is_not_finished_after_the_limit(monkeypatch, clock, method):
    after(monkeypatch, clock, loop, "compile_lower", 60)
    monkeypatch.setattr(loop, "finish", lambda _: pytest.fail("the model was built"))
    result = solve(PAIR, time_limit=50, method=method, objective="cost", verify=False, **QUICK)
    assert (result.status, result.notes[-2]) == (
        "feasible",
        "The search ended early: the time limit was reached.",
    )
