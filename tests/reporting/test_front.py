from dataclasses import replace
from html.parser import HTMLParser

import pytest

from generate_feeder import generate
from mgcompile.cli.screen import height
from mgcompile.cli.summary import describe_front
from mgcompile.plan.results import Result
from mgcompile.reporting.front import write_front
from support.made_up_results import made_up_result, with_awkward_names

CASE = with_awkward_names(generate(30, 4))
HOLDS = made_up_result(CASE, status="optimal", objective="investment")
POINTS = [
    (1, replace(HOLDS, investment=0.0), "1/report.html"),
    (2, replace(HOLDS, investment=0.0), None),
    (3, replace(HOLDS, investment=20_000.0, built_units=["<script>"]), "javascript:alert(1)"),
    (4, replace(HOLDS, status="feasible", investment=80_000.0, bound=40_000.0), "a #b/report.html"),
    (5, Result(status="stopped", objective="investment", bound=60_000.0), None),
    (6, Result(status="infeasible", objective="investment"), None),
]


def elements(path):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append({"tag": tag, **dict(attributes)})
    parser.feed(path.read_text("utf-8"))
    return found


def test_the_page_plots_each_point_by_what_is_known_of_it(tmp_path):
    write_front(CASE, POINTS, tmp_path / "f.html")
    page = elements(tmp_path / "f.html")
    standings = [item["data-standing"] for item in page if "data-standing" in item]
    assert standings == [*["proven"] * 3, "not proven", "no plan found", "infeasible"]
    curve = next(item for item in page if item["tag"] == "polyline")["points"].split()
    y = [float(point.split(",")[1]) for point in curve]
    assert (y[0] - y[3]) / (y[1] - y[2]) == pytest.approx(4, rel=0.01)
    links = {item["href"] for item in page if item["tag"] == "a" and "href" in item}
    assert links == {"1/report.html", "javascript%3Aalert%281%29", "a%20%23b/report.html"}
    assert not any(item["tag"] in ("script", "img") for item in page)


@pytest.mark.parametrize(
    ("points", "tone", "words"),
    [
        (POINTS[:3], "good", "Each investment is proven the least"),
        (POINTS, "open", "not proven for 4 to 5 microgrids"),
        (
            [(1, made_up_result(CASE, worst=3, status="optimal"), None)],
            "bad",
            "fails its verification for 1 ",
        ),
        ([(1, replace(HOLDS, verification=None), None)], "open", "not known whether the plan holds"),
        ([(1, Result(status="infeasible"), None)], "bad", "plan has 1 microgrid or more"),
        ([], "open", "stopped before it found a plan"),
    ],
)
def test_only_a_proven_front_of_plans_that_hold_is_called_good(tmp_path, points, tone, words):
    write_front(CASE, points, tmp_path / "f.html")
    assert f'<header id="verdict" class="{tone}">' in (tmp_path / "f.html").read_text("utf-8")
    assert words in describe_front(CASE, points)


def test_equal_points_share_a_row_and_a_long_front_fits_one_screen():
    assert describe_front(CASE, POINTS).splitlines()[1].split()[:4] == ["1-2", "4", "0", "proven"]
    text = describe_front(CASE, [(k, replace(HOLDS, investment=1000.0 * k), None) for k in range(1, 61)])
    assert height([text]) < 24
    assert f"{60 - text.count('proven  ')} more rows" in text
    assert "60,000" in text.partition("\n\n")[0]
