import csv
import html
import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from generate_feeder import generate
from mgcompile.case.reader import load_case
from mgcompile.commands.report import report
from mgcompile.reporting.page import write_diagram, write_report, write_tables
from support.command import run, run_json
from support.made_up_results import made_up_result, with_awkward_names
from support.paths import CASES, SMALL_CASES

CASE = CASES / "paper20"
PLAN = CASE / "published-plan.json"
SVG = "{http://www.w3.org/2000/svg}"


def read_table(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_published_plan_is_reported_as_failing(tmp_path):
    written = run_json("report", CASE, "--plan", PLAN, "-o", tmp_path / "r.html", "--tables", tmp_path / "t")
    assert (written["verdict"], written["summary"][0]) == ("fails", "The plan fails.")
    assert "The plan fails</h1>" in (tmp_path / "r.html").read_text(encoding="utf-8")
    islands, buses, lines, units = map(read_table, written["files"][1:])
    assert (len(islands), len(buses), len(lines), len(units)) == (5, 20, 32, 6)
    seven = next(row for row in buses if row["bus"] == "7")
    assert (seven["verdict"], float(seven["loep"])) == ("fails", pytest.approx(0.025, rel=0.1))
    assert [row["line"] for row in lines if row["state"] == "built"] == ["L29", "L32"]
    assert sum(float(row["investment"]) for row in islands) == 85000


def test_a_stored_verdict_is_not_trusted(tmp_path):
    stale = made_up_result(load_case(CASE), plan=PLAN, status="optimal")
    (tmp_path / "plan.json").write_text(json.dumps(stale.to_dict()))
    arguments = ("report", CASE, "--plan", tmp_path / "plan.json", "-o", tmp_path / "r.html", "--no-verify")
    written = run_json(*arguments, "--set", "budget=10")
    assert written["verdict"] is None
    assert "over the budget" in written["broken_rules"][0]
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "The plan breaks the rules of the case</h1>" in page
    assert "not proven optimal" in page


def test_the_diagram_alone_marks_what_the_plan_does(tmp_path):
    report(CASE, PLAN, tmp_path / "plan.SVG", verify=False)
    pins = ElementTree.parse(tmp_path / "plan.SVG").find(f"{SVG}g[@id='pins']")
    kinds = [pin.get("class") for pin in pins]
    counts = [kinds.count(kind) for kind in ("island", "der", "grid", "pcc", "built", "bus-name")]
    assert counts == [5, 5, 1, 9, 2, 20]


def test_tables_written_into_the_case_folder_leave_the_case_alone(tmp_path):
    folder = shutil.copytree(CASE, tmp_path / "case")
    report(folder, PLAN, folder / "r.html", tables=folder, verify=False)
    assert load_case(folder).fingerprint == load_case(CASE).fingerprint


def test_a_plan_with_nothing_closed_is_drawn(tmp_path):
    written = report(CASE, [], tmp_path / "r.html", verify=False)
    assert "has no unit" in written.summary[1]
    assert ">Dead 1<" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("plan", "output", "words"),
    [
        ({"closed_lines": []}, "r.pdf", "must end in .html"),
        ({"closed_lines": ["L99"]}, "r.html", "no line 'L99'"),
        ({"status": "infeasible", "closed_lines": []}, "r.html", "holds no plan"),
        ({"closed_lines": []}, "plan.json/r.html", "cannot write"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, plan, output, words):
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    outcome = run("report", CASE, "--plan", tmp_path / "plan.json", "-o", tmp_path / output, "--no-verify")
    assert outcome.exit_code == 2
    assert words in outcome.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["plan.json"]


def test_names_stay_text_in_the_diagram_and_the_tables(tmp_path):
    case = with_awkward_names(generate(14, 10))
    result = made_up_result(case)
    write_diagram(case, result, tmp_path / "d.svg")
    drawing = ElementTree.parse(tmp_path / "d.svg")
    assert {"<script>", "=1+1", "変電所 Ω محطة"} <= {text.text for text in drawing.iter(f"{SVG}text")}
    tags = {element.tag.removeprefix(SVG) for element in drawing.iter()}
    assert tags == {"svg", "style", "g", "path", "rect", "circle", "text"}
    cells = [
        cell
        for file in write_tables(case, result, tmp_path)
        for row in read_table(file)
        for cell in row.values()
    ]
    assert any("=1+1" in cell for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)


def test_the_same_result_gives_the_same_bytes(tmp_path):
    case = generate(60, 9)
    case.buses.x[::2] = np.nan
    for name in "ab":
        write_report(case, made_up_result(case), tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_out_of_time_it_still_draws_and_says_what_is_missing(tmp_path):
    written = report(CASE, PLAN, tmp_path / "r.html", verify=False, time_limit=0)
    assert written.summary[0] == "The plan is not verified."
    assert "Time ran out before the operating cost was known" in (tmp_path / "r.html").read_text("utf-8")


def test_solve_writes_the_page_with_its_diagnosis(tmp_path):
    result = run_json("solve", SMALL_CASES[2], "--out", tmp_path, exit_code=1)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "No plan meets the limits</h1>" in page
    assert result["diagnosis"]["summary"][0] in page
