from dataclasses import replace

import pytest

from generate_feeder import generate
from mgcompile.case.reader import load_case
from mgcompile.case.state_table import unused_outages
from mgcompile.cli.summary import describe_result
from mgcompile.commands.solve import solve
from mgcompile.commands.verify import verify
from mgcompile.plan.results import Result
from mgcompile.reporting.front import front_banner, points_of
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import view_of
from support.made_up_results import made_up_result
from support.paths import SMALL_CASES
from support.random_cases import random_case

CASE = generate(40, 3)
HOLDS = made_up_result(CASE)
FIRST_LOADED = next(iter(HOLDS.verification.buses))


@pytest.mark.parametrize(
    ("result", "tone", "words"),
    [
        (HOLDS, "good", f"The worst is bus {FIRST_LOADED},"),
        (made_up_result(CASE, worst=3), "bad", "solve --certify"),
        (made_up_result(CASE, worst=1), "open", "spans the limit"),
        (replace(HOLDS, verification=None), "open", "not verified"),
        (replace(HOLDS, verification=replace(HOLDS.verification, ac={"ok": False})), "bad", "AC"),
        (replace(HOLDS, verification=replace(HOLDS.verification, ac={"ok": None})), "open", "not finished"),
        (replace(HOLDS, closed_lines=[]), "bad", "has no unit; and 31 more."),
        (
            replace(HOLDS, verification=None, operating_cost=None, loep={FIRST_LOADED: 0.9}),
            "bad",
            "own states, the LOEP limit is broken at 1 bus,",
        ),
    ],
)
def test_only_a_legal_plan_that_holds_is_called_good(result, tone, words):
    top = banner(view_of(CASE, result))
    assert top.tone == tone
    assert words in " ".join([top.headline, *top.sentences])


def test_a_certified_page_gives_its_verdict_once_and_names_its_states(tmp_path):
    result = solve(SMALL_CASES[1], certify=True, out=tmp_path)
    assert result.certificate["summary"][0].startswith("The plan holds")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.partition("<header")[2].count("The plan holds") == 1
    assert result.certificate["summary"][-1] in page
    assert "states: the likeliest outage sets</footer>" in page


def test_the_ac_verdict_is_on_the_page_and_the_terminal():
    case = load_case(SMALL_CASES[1])
    result = solve(case, certify=True)
    result = replace(result, verification=verify(case, result, ac=True))
    ac, text = result.verification.ac, describe_result(case, result)
    assert ac["ok"]
    assert f"voltages from {ac['v_min']:.3f}" in " ".join(banner(view_of(case, result)).sentences)
    assert "AC" in text.splitlines()[-1]


def test_a_proof_that_no_plan_holds_is_the_headline():
    summary = ["No plan holds under the full distribution of outages and load errors.", "The proof is exact."]
    top = banner(view_of(CASE, Result(status="infeasible", certificate={"summary": summary})))
    assert (top.headline, top.sentences) == ("No plan holds under the full distribution", summary[1:])


def test_a_table_s_unused_outages_are_told_once_however_many_notes_there_are():
    case = random_case(0)
    note, others = unused_outages(case), [f"Note {k} {'and so on ' * 15}" for k in range(30)]
    result = made_up_result(case, plan=[])
    checked = replace(result.verification, notes=[note, "The last note."])
    for own in others, [*others, note]:
        told = replace(result, notes=own, verification=checked)
        for one in told, replace(told, certificate={"summary": [note]}):
            top = banner(view_of(case, one))
            assert [*top.sentences, *top.notes].count(note) == 1
            assert describe_result(case, one).count(note) == 1
        assert front_banner(points_of([(1, told, None), (2, told, None)])).notes.count(note) == 1


def test_a_front_says_when_its_proof_is_statistical():
    for proof in ("exact", "statistical"):
        point = replace(HOLDS, status="optimal", certificate={"proof": proof})
        sentences = " ".join(front_banner(points_of([(1, point, None)])).sentences)
        assert ("statistical" in sentences) == (proof == "statistical")


def test_a_failed_validation_rules_out_only_that_plan_s_lines():
    top = banner(view_of(CASE, Result(status="infeasible", objective="validation")))
    assert top.headline == "No choice among this plan's lines meets the limits"
