"""Format 1 cases that two releases read differently. `tests/releases` checks many more."""

import json
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import mgcompile
from mgcompile.case.diagnostics import warnings_to
from mgcompile.case.editions import reading_with
from mgcompile.case.model import Edition
from mgcompile.plan.reader import read_plan

UNITS = """unit,bus,kind,segments_kw,prices,q_min_kvar,q_max_kvar
G1,a,der,200,0.1,-90,90
G2,b,der,200,0.1,-90,90
"""
FILES = {
    "case.toml": "format = 1\nbase_kv = 12.47\nbudget = 0\n[[periods]]\nhours = 8760\nload = 1\n",
    "buses.csv": "bus,p_kw,q_kvar,loep_max\na,100,10,0.01\nb,50,10,0.01\n",
    "lines.csv": "line,from,to,status,r_ohm,x_ohm,rating_kva\nL1,a,b,closed,0.1,0.1,500\n",
    "units.csv": UNITS,
}
QUICK = {"verify": False, "threads": 1}


@pytest.fixture
def pair(folder):
    """Two buses with a unit each, so two microgrids, unless G2 must give more than its bus takes."""
    for path in folder.path.iterdir():
        path.unlink()
    for name, text in FILES.items():
        folder.write(name, text)
    return folder


def add_column(folder, table, heading, *cells):
    rows = zip(folder.text(f"{table}.csv").splitlines(), [heading, *cells], strict=True)
    folder.write(f"{table}.csv", "".join(f"{row},{cell}\n" for row, cell in rows))


@pytest.mark.parametrize(
    ("table", "heading", "cells"),
    [
        *(("units", name, ["0", "80"]) for name in ("Pmin", "p_min", "MTTR", "lambda", "min p (pu)")),
        ("units", "Pmin (kW)", ["0", "a lot"]),
        ("units", "Pmin (kW)", ["0", "900"]),
        ("units", "Fault rate (1/yr)", ["1", "2"]),
        ("lines", "cost_per_km", ["900"]),
        ("lines", "length_km", ["-1"]),
    ],
)
def test_a_column_that_cannot_be_read_safely_is_ignored_in_format_1_alone(pair, table, heading, cells):
    clean = pair.load().fingerprint
    add_column(pair, table, heading, *cells)
    assert pair.load().fingerprint == clean
    assert f"field {heading}: this column is ignored" in pair.warnings()
    assert "would be an error in format 2" in pair.warnings()
    assert pair.faults("format=2")


def test_what_no_release_opened_is_still_refused(pair):
    add_column(pair, "units", "failure_per_year", "1", "1")
    assert "did you mean 'failures_per_year'" in pair.fault()[3]
    pair.write("units.csv", UNITS.replace("segments_kw", "Capacity (kW)"))
    add_column(pair, "units", "Pmin", "0", "80")
    assert "names no unit" in pair.fault()[3]


@pytest.mark.parametrize(
    ("table", "old", "new"),
    [("lines", "closed", "N.C."), ("units", "der", "diesel"), ("buses", "100", "0.1 MW")],
)
def test_the_first_rules_know_no_later_spelling(pair, table, old, new):
    """So a case that mixes the two, which no release opened, does not lose a column."""
    pair.write(f"{table}.csv", pair.text(f"{table}.csv").replace(old, new))
    assert pair.load().buses.p_kw.tolist() == [100, 50]
    add_column(pair, "units", "Pmin", "0", "80")
    assert "names no unit" in pair.fault()[3]


def test_the_first_rules_say_that_they_read_a_row_with_a_hash(pair):
    pair.write("units.csv", UNITS.replace("G2", "#G2"))
    add_column(pair, "units", "Pmin", "0", "80")
    assert pair.load().units.names == ("G1", "#G2")
    assert "row 3: starts with #, but has numbers" in pair.warnings()


def test_the_later_release_wins_where_both_opened_a_case_that_todays_rules_do_not(pair):
    pair.write("units.csv", UNITS + "*G3,b,der,200,0.1,-90,90\n")
    add_column(pair, "units", "Pmin (kW)", "0", "80", "900")
    assert pair.load().units.p_min_kw.tolist() == [0, 80]


@pytest.mark.parametrize(
    ("written", "kw"), [("1\u2019200|100", [1200, 100]), ("1e3|5 MW", [1000, 5000]), ("1e2|100", [100, 100])]
)
def test_a_number_that_seems_to_have_a_unit_may_stand_in_a_list(pair, written, kw):
    pair.edit("units.csv", "G1,a,der,200,0.1", f"G1,a,der,{written},0.1|0.2")
    assert pair.load().units.segments_kw[0].tolist() == kw


def test_a_text_that_looks_like_a_section_is_text(pair):
    pair.write("case.toml", 'assumptions = ["""\n[islanding]\n"""]\n' + pair.text("case.toml"))
    assert pair.load().islanding is None


def test_adding_a_profile_names_the_rows_that_become_comments(pair, tmp_path):
    pair.write("units.csv", UNITS.replace("G2", "*G2"))
    (tmp_path / "meter.csv").write_text("1\n2\n")
    added = mgcompile.add_profile(pair.path, tmp_path / "meter.csv", "homes")
    assert added.left_to_do[0].startswith("units.csv, row 3: put an apostrophe")
    pair.edit("units.csv", "*G2", "'*G2")
    assert pair.load().units.names == ("G1", "*G2")


def test_a_column_that_is_now_read_says_so(pair):
    clean = pair.load().fingerprint
    add_column(pair, "units", "Pmin (kW)", "0", "80")
    case = pair.load()
    assert case.units.p_min_kw.tolist() == [0, 80]
    assert "field Pmin (kW): this column is now read as 'p_min_kw'" in pair.warnings()
    assert reading_with(case, clean, [Edition.FIRST]).units.p_min_kw.tolist() == [0, 0]
    assert reading_with(case, clean, [Edition.SECOND, Edition.CURRENT]) is None
    assert reading_with(replace(case, budget=5), clean, [Edition.FIRST]) is None
    assert reading_with(pair.load("budget=5"), clean, [Edition.FIRST]) is None


def test_a_unit_in_a_heading_says_whether_it_is_converted(pair):
    pair.edit("buses.csv", "loep_max", "loep_max (%)")
    assert pair.load().buses.loep_max.tolist() == [1e-4, 1e-4]
    assert "field loep_max (%): its unit is now converted" in pair.warnings()
    add_column(pair, "units", "Pmin", "0", "0")
    assert pair.load().buses.loep_max.tolist() == [0.01, 0.01]
    assert "field loep_max (%): its unit is not converted" in pair.warnings()


@pytest.mark.parametrize("mark", ["*", "* ", "!", "%", "//", "--", ";"])
def test_a_complete_row_with_a_later_comment_mark_is_data(pair, mark):
    pair.write("units.csv", UNITS.replace("G2", f"{mark}G2") + f"{mark} G3 is planned for 2030\n")
    case, in_format_2 = pair.load(), pair.load("format=2")
    assert (case.units.names, in_format_2.units.names) == (("G1", f"{mark}G2"), ("G1",))
    assert "row 3: starts with a comment mark, but is read as data" in pair.warnings()
    assert reading_with(case, in_format_2.fingerprint, [Edition.SECOND])


def test_a_marked_row_that_cannot_be_data_stays_a_comment(pair):
    pair.write("units.csv", UNITS + "*G3,nowhere,der,200,0.1,-90,90\n")
    assert pair.load().units.names == ("G1", "G2")
    assert "row 4: is commented out" in pair.warnings()


def test_an_apostrophe_that_was_part_of_a_name(pair):
    pair.edit("lines.csv", "L1", "'*L1")
    assert [case.lines.names for case in (pair.load(), *pair.load().earlier_readings)] == [
        ("*L1",),
        ("'*L1",),
    ]
    assert "kept the apostrophe" in pair.warnings()
    assert read_plan(pair.load(), ["'*L1"]).tolist() == [True]


@pytest.mark.parametrize("name", ["L|'#1", "load:'#1"])
def test_the_first_rules_take_a_name_for_no_list_and_no_heading(pair, name):
    pair.edit("lines.csv", "L1", name)
    add_column(pair, "units", "Pmin", "0", "80")
    assert pair.load().lines.names == (name,)


def test_lines_units_and_states_may_be_called_total(pair):
    pair.edit("units.csv", "G2", "Total")
    pair.write("lines.csv", pair.text("lines.csv") + "Total,a,b,open,0.1,0.1,500\n")
    pair.write("states.csv", "state,hours,load,out\nday,10,1,\nSubtotal,10,0.5,\n")
    case = pair.load("scenarios.method=table")
    assert (case.units.names[1], case.lines.names[1], case.table.names[1]) == ("Total", "Total", "Subtotal")
    pair.edit("states.csv", "Subtotal", "Total")
    assert "row of totals" in pair.fault("scenarios.method=table")[3]


def test_a_workbook_named_for_a_table_may_have_a_sheet_named_for_another(pair):
    clean, book = pair.load().fingerprint, openpyxl.Workbook()
    for row in pair.rows("buses"):
        book.active.append(row)
    book.create_sheet("profiles").append(["draft"])
    book.save(pair.path / "buses.xlsx")
    (pair.path / "buses.csv").unlink()
    assert pair.load().fingerprint == clean


@pytest.mark.parametrize("stray", [["G1"], ["solar"], "none", None, 3])
def test_a_plan_of_format_1_may_have_a_stray_built_units(pair, stray):
    heard, plan = [], {"format": 1, "closed_lines": ["L1"], "built_units": stray}
    with warnings_to(heard.append):
        assert read_plan(pair.load(), plan).tolist() == [True]
    assert heard == ["field built_units: is ignored: the case has no candidate units"]
    with pytest.raises(mgcompile.InputError, match="built_units"):
        read_plan(pair.load(), plan | {"format": 2})


def test_a_plan_may_close_a_line_that_is_now_a_comment(pair):
    pair.write("lines.csv", pair.text("lines.csv") + "#L2,a,b,open,0.1,0.1,500\n")
    heard = []
    with warnings_to(heard.append):
        assert read_plan(pair.load(), ["L1", "#L2"]).tolist() == [True]
    assert "'#L2' is left out" in heard[-1]


@pytest.fixture
def stored_today(pair, tmp_path):
    result = mgcompile.solve(pair.path, checkpoint=tmp_path / "search.json", **QUICK)
    assert len(result.microgrids) == 2
    mgcompile.compile(pair.path, tmp_path / "m.mps", plan=result)
    (tmp_path / "study.toml").write_text('format = 1\ncases = ["case"]\n[options]\nverify = false\n')
    mgcompile.sweep(tmp_path / "study.toml", task=1)
    return tmp_path


@pytest.fixture
def stored(stored_today):
    """Files as the first release wrote them: with the plain case's fingerprint, whatever else it ignored."""
    for pattern in ("search.json", "*.manifest.json", "**/result.json", "**/checkpoint-*"):
        (path,) = stored_today.glob(pattern)
        content = json.loads(path.read_text()) | {"format": 1}
        assert content.pop("edition") == 3
        path.write_text(json.dumps(content))
    return stored_today


def opened(pair, stored):
    heard = []
    decoded = mgcompile.decode(pair.path, stored / "m.mps", stored / "m.mps.start.sol", verify=False)
    with warnings_to(heard.append):
        resumed = mgcompile.solve(pair.path, checkpoint=stored / "search.json", **QUICK)
    swept = mgcompile.sweep(stored / "study.toml", status=True)
    told = [
        "read the case's tables differently" in " ".join(said) for said in (decoded.notes, heard, swept.notes)
    ]
    (task,) = swept.tasks
    return len(decoded.microgrids), len(resumed.microgrids), task.state, task.earlier_reading, told


def test_stored_files_open_whole_where_only_a_length_is_now_read(pair, stored):
    add_column(pair, "lines", "length_km", "1.5")
    assert opened(pair, stored) == (2, 2, "done", False, [False] * 3)


def test_stored_files_of_another_meaning_say_so_and_prove_nothing_of_todays(pair, stored):
    add_column(pair, "units", "Pmin (kW)", "0", "80")
    assert opened(pair, stored) == (2, 1, "done", True, [True] * 3)


def test_an_earlier_reading_is_marked_in_the_summary_and_not_verified_as_todays(pair, stored):
    add_column(pair, "units", "Pmin (kW)", "0", "80")
    decoded = mgcompile.decode(pair.path, stored / "m.mps", stored / "m.mps.start.sol")
    assert decoded.verification.verdict == "fails"
    files = mgcompile.sweep(stored / "study.toml").files
    assert Path(files["table"]).read_text().splitlines()[1].endswith(",yes")
    assert "earlier reading" in Path(files["plot"]).read_text()


def test_a_plan_for_other_units_than_todays_is_not_verified(pair, stored):
    pair.write("units.csv", UNITS + "*G3,b,der,200,0.1,-90,90\n")
    decoded = mgcompile.decode(pair.path, stored / "m.mps", stored / "m.mps.start.sol")
    assert decoded.verification is None
    assert "not verified" in decoded.notes[-1]


def assert_refused(pair, stored):
    with pytest.raises(mgcompile.InputError, match="another case"):
        mgcompile.decode(pair.path, stored / "m.mps", stored / "m.mps.start.sol")
    with pytest.raises(mgcompile.InputError, match="another case"):
        mgcompile.solve(pair.path, checkpoint=stored / "search.json")
    assert mgcompile.sweep(stored / "study.toml", status=True).tasks[0].state == "changed"


def test_stored_files_of_another_case_are_still_refused(pair, stored):
    add_column(pair, "units", "Pmin (kW)", "0", "80")
    pair.edit("buses.csv", "100", "101")
    assert_refused(pair, stored)


def test_a_column_added_after_todays_files_were_stored_is_a_change(pair, stored_today):
    add_column(pair, "units", "Pmin (kW)", "0", "80")
    assert_refused(pair, stored_today)
    (task,) = mgcompile.sweep(stored_today / "study.toml", task=1).tasks
    assert (task.state, task.figures["microgrids"]) == ("done", 1)


def test_an_unfinished_task_finds_the_checkpoint_that_an_earlier_release_named(pair, stored):
    (checkpoint,) = stored.glob("study-results/tasks/*/checkpoint-*")
    (checkpoint.parent / "result.json").unlink()
    add_column(pair, "units", "Pmin (kW)", "0", "80")
    heard = []
    with warnings_to(heard.append):
        mgcompile.sweep(stored / "study.toml", task=1)
    assert any("only its plan is kept" in warning for warning in heard)
    (renamed,) = checkpoint.parent.glob("checkpoint-*")
    assert json.loads(renamed.read_text())["case_hash"] == pair.load().fingerprint
