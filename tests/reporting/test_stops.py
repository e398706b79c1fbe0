"""A report that is out of time is plain and cheap, and says only what is true of its cause."""

import html
import math
from dataclasses import replace
from importlib import import_module
from xml.etree import ElementTree

import pytest

from generate_feeder import generate
from mgcompile.case.reader import load_case
from mgcompile.cli.summary import describe_result
from mgcompile.errors import Stopped
from mgcompile.plan import topology
from mgcompile.plan.results import Result
from mgcompile.reporting import diagram, operation, stress, untangle
from mgcompile.reporting.page import write_diagram, write_report
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import view_of
from mgcompile.runtime.stopping import Stop
from support.calls import count_calls
from support.made_up_results import made_up_result, placed_at
from support.paths import CASES

command = import_module("mgcompile.commands.report")
PAPER20, PLAN = load_case(CASES / "paper20"), CASES / "paper20" / "published-plan.json"


def test_a_large_page_with_a_due_stop_keeps_its_verdict_and_draws_nothing_costly(tmp_path, monkeypatch):
    case = generate(300, 4)
    case = replace(case, units=replace(case.units, energy_kwh=10 * case.units.p_max_kw * case.units.is_der))
    result = made_up_result(case)
    costly = (diagram, "lay_out"), (topology, "smallest_eigenvalues"), (operation, "split")
    calls = count_calls(monkeypatch, *costly)
    write_report(case, result, tmp_path / "r.html", Stop(0))
    page = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    assert not calls
    for words in ("The plan holds</h1>", 'id="islands"', 'id="loep"', 'id="costs"'):
        assert words in page
    for part in ("the diagram and the tables", "the eigenvalues", "these plots"):
        assert f"The report stopped before it had {part}" in page
    assert "<script" not in page
    write_report(case, result, tmp_path / "r.html")
    assert len(calls) == len(costly)
    assert "The report stopped" not in (tmp_path / "r.html").read_text("utf-8")


def test_a_small_page_keeps_its_diagram(tmp_path):
    write_report(PAPER20, made_up_result(PAPER20, plan=PLAN), tmp_path / "r.html", Stop(0))
    page = (tmp_path / "r.html").read_text("utf-8")
    assert all(f'id="{part}"' in page for part in ("diagram", "spectrum", "buses"))


@pytest.mark.parametrize("size", [30, 250])
def test_a_diagram_with_a_due_stop_is_complete_but_not_refined(tmp_path, monkeypatch, size):
    case = placed_at(generate(size, 4), math.nan, math.nan)
    result = made_up_result(case)
    calls = count_calls(monkeypatch, (stress, "nearest_neighbours"), (untangle, "_costs"))
    write_diagram(case, result, tmp_path / "d.svg", Stop(0))
    assert not calls
    kinds = [pin.get("class") for pin in ElementTree.parse(tmp_path / "d.svg").find("{*}g[@id='pins']")]
    assert (kinds.count("der"), kinds.count("island")) == (4, len(result.microgrids))
    write_diagram(case, result, tmp_path / "d.svg")
    assert calls


@pytest.mark.parametrize(
    ("cause", "words"),
    [("signal", "The run was interrupted before"), ("size", "is not known: too large an LP.")],
)
def test_a_missing_cost_is_put_down_to_its_own_cause(tmp_path, monkeypatch, cause, words):
    def evaluate(case, states, closed, stop):
        if cause == "signal":
            stop.event.set()
            stop.check()
        raise Stopped("too large an LP")

    monkeypatch.setattr(command, "evaluate_plan", evaluate)
    summary = " ".join(command.report(PAPER20, PLAN, tmp_path / "r.svg", verify=False).summary)
    assert words in summary
    assert "Time ran out" not in summary


def test_too_many_states_cost_the_page_only_its_operating_cost(tmp_path):
    case = load_case(CASES / "paper20", ["limits.states=3"])
    written = command.report(case, PLAN, tmp_path / "r.svg", verify=False)
    assert written.summary[-1].startswith("The operating cost is not known")
    assert "limits.states" in written.summary[-1]


@pytest.mark.parametrize(("limit", "advised"), [(10, True), (3600, False), (None, False), ("inf", False)])
def test_more_time_is_advised_only_to_a_run_that_used_its_time(limit, advised):
    run = {"options": {"time_limit": limit}, "seconds": 10.2}
    result = Result(status="stopped", objective="investment", bound=0.0, run=run)
    for text in describe_result(PAPER20, result), " ".join(banner(view_of(PAPER20, result)).sentences):
        assert ("--time-limit" in text) == advised
        assert "No plan has" not in text
