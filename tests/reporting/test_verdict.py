from dataclasses import replace

import pytest

from generate_feeder import generate
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import view_of
from support.made_up_results import made_up_result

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
