import os
import shlex
import sys

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.commands.evaluate import evaluate
from support.command import run, run_json
from support.feeders import FEEDERS, imported, row

VALLEY = FEEDERS / "valley.m"


def table(tmp_path, text, name="table.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_import_and_one_solve_give_a_plan(tmp_path):
    run_json("import", VALLEY, "-o", tmp_path, "--units", FEEDERS / "valley-units.csv")
    plan = run_json("solve", tmp_path)
    assert (plan["status"], len(plan["microgrids"])) == ("optimal", 2)


def test_assumptions_and_omissions_are_recorded_and_the_first_printed_on_one_screen(tmp_path):
    source = table(tmp_path, VALLEY.read_text() + "mpc.branch(6, BR_R) = 9; mpc.bus(2, GS) = 1;", "weak.m")
    options = source, "-o", tmp_path / "my case", "--loep", 0.002, "--force"
    printed, summary = run("import", *options).stdout, run_json("import", *options)
    recorded = run_json("check", summary["case"])["assumptions"]
    assert any("0.002" in sentence for sentence in summary["assumptions"])
    assert set(summary["assumptions"]) <= set(recorded)
    assert len(printed.splitlines()) <= 24 and "minimum is lowered" in " ".join(printed.split())
    assert shlex.split(printed.splitlines()[-1], posix=os.name != "nt")[-1].strip('"') == summary["case"]
    for text in printed, " ".join(recorded), (tmp_path / "my case" / "not-modelled.csv").read_text():
        assert "shunt conductances" in text
    assert (summary["buses"], summary["lines"], summary["total_kw"]) == (8, 7, 1100)


def test_never_overwrites_without_force(tmp_path):
    mine = table(tmp_path, "my work", "lines.csv")
    assert "--force" in run_json("import", VALLEY, "-o", tmp_path, exit_code=2)["error"]
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "my work"


def test_options_fill_only_the_gaps(tmp_path):
    options = "--rating-kva 900 --voltage 0.9 1.1 --budget 5 --base-kv 22 --line-outages 0.2 7 --capacitors"
    options += " --transformer-outages 0.1 50 --der-outages 3 30 --grid-outages 2 1"
    run_json("import", VALLEY, "-o", tmp_path, *options.split())
    case = load_case(tmp_path)
    assert (case.v_min, case.v_max, case.budget, case.lines.r_ohm[0]) == (0.9, 1.1, 5, 3.2)
    assert case.lines.rating_kva[:2].tolist() == [2000, 900]
    assert case.lines.repair_hours.tolist() == [7, 7, 7, 7, 50, 7, 7, 0]
    assert case.units.failures_per_year.tolist() == [2, 2, 3]
    assert row(case.buses, "capacitor.4")["q_kvar"] == -100


def test_tables_add_units_candidates_and_coordinates(tmp_path):
    units = table(
        tmp_path, "Unit;Bus;segments_kw;prices;failures_per_year\nG3;4.0;100|50;0,1|0,2;\nnew;7;80;0,3;9\n"
    )
    lines = table(tmp_path, "line,from,to,r_ohm,x_ohm,cost,length_m\nN,2,7,0.5,0.4,7000,2000\n", "new.csv")
    places = table(tmp_path, "// in metres\n2, 10.5 20\n99 0 0\n", "xy.dat")
    summary, case = imported(VALLEY, tmp_path, units=units, candidates=lines, coordinates=places)
    replaced, built = row(case.units, "G3"), row(case.lines, "N")
    assert (replaced["bus"], replaced["prices"].tolist(), replaced["q_max_kvar"]) == (3, [0.1, 0.2], 112.5)
    assert case.units.failures_per_year[2:].tolist() == [4, 9]
    assert (built["status"], built["r_ohm"], built["failures_per_year"], case.budget) == (2, 0.5, 0.13, 7000)
    assert case.buses.x[1] == 10.5 and ["99"] in summary.not_modelled.values()


def test_tables_may_be_sheets(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    sheets = {
        "Units": [["unit", "bus", "segments_kw"], ["DG", 2, 600]],
        "Candidates": [["line", "from", "to", "r_ohm", "x_ohm", "cost"], ["N", 2, 7, 1, 1, 50]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for cells in rows:
            sheet.append(cells)
    book.save(path := tmp_path / "additions.xlsx")
    summary, _ = imported(VALLEY, tmp_path, units=path, candidates=path)
    assert (summary.der_units, summary.candidates) == (2, 1)


@pytest.mark.parametrize(
    ("option", "text", "places"),
    [
        (
            "--units",
            "unit,bus,segments_kw\na,77,5\nb,2,-5\nb,2,5",
            [(2, "bus"), (3, "segments_kw"), (4, "unit")],
        ),
        ("--units", "unit,bus,segments_kw,prices\na,2,5|5,0.2|0.1", [(2, "prices")]),
        (
            "--candidates",
            "line,from,to,r_ohm,x_ohm,cost\nL1,2,7,1,1,1\nN,2,6,1,1,1",
            [(2, "line"), (3, "to")],
        ),
        ("--candidates", "line,from,to,r_ohm,x_ohm\nN,2,7,1,1", [(1, "cost")]),
        ("--units", "unit,bus,segments_kw\n", [(None, None)]),
        ("--coordinates", "2,1,1\n3,1", [(2, "y")]),
        ("--units", "unit,bus,segments_kw\na,2,300\nb,3,200\nSum,,500", [(4, "unit")]),
        ("--units", 'unit,bus,segments_kw\na,2,"9,000"', [(2, "segments_kw")]),
    ],
)
def test_bad_tables_give_every_fault(tmp_path, option, text, places):
    error = run_json("import", VALLEY, "-o", tmp_path / "case", option, table(tmp_path, text), exit_code=2)
    assert [(problem["row"], problem["field"]) for problem in error["problems"]] == places
    assert not (tmp_path / "case").exists() and "case.toml" not in error["error"]


@pytest.mark.parametrize(
    "options",
    [
        "--loep 0",
        "--loep 2",
        "--loep nan",
        "--voltage 1.1 0.9",
        "--budget -1",
        "--der-outages -1 2",
        "--step-hours 2",
    ],
)
def test_bad_options_are_named(tmp_path, options):
    assert (
        options.split()[0]
        in run_json("import", VALLEY, "-o", tmp_path, *options.split(), exit_code=2)["error"]
    )


def test_unknown_sources(tmp_path):
    renamed = table(tmp_path, VALLEY.read_text(), "feeder.txt")
    for source, message in (
        (tmp_path / "absent.m", "no such file"),
        (tmp_path, "folder"),
        (renamed, "--format"),
    ):
        assert message in run_json("import", source, "-o", tmp_path / "case", exit_code=2)["error"]
    assert run_json("import", renamed, "-o", tmp_path / "case", "--format", "matpower")["buses"] == 8


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    assert ".[import]" in run_json("import", FEEDERS / "village.dss", "-o", tmp_path, exit_code=4)["error"]


@pytest.mark.parametrize(
    ("edit", "insisting", "notice"),
    [
        ("mpc.branch(1, RATE_A) = 0.3;", {"keep_ratings": True}, "L1 (3"),
        ("mpc.gen(2, PMAX) = 0.1;", {"keep_ratings": True}, "grid8"),
        ("mpc.branch(6, BR_R) = 9;", {"voltage": (0.94, 1.06)}, "lowered to 0.8"),
    ],
)
def test_limits_that_the_feeder_already_breaks_are_widened_unless_the_user_insists(
    tmp_path, edit, insisting, notice
):
    source = table(tmp_path, VALLEY.read_text() + edit, "strained.m")

    def runs_as_it_is(case):
        return evaluate(case, list(np.array(case.lines.names)[case.lines.status == 0])).feasible

    summary, case = imported(source, tmp_path, generators=False)
    assert runs_as_it_is(case) and any(notice in sentence for sentence in summary.assumptions)
    assert not runs_as_it_is(imported(source, tmp_path, generators=False, **insisting)[1])
