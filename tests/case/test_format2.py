import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from mgcompile.case.model import Buses, Costs, Islanding, Rules, StateTable
from mgcompile.case.reader import load_case, read_case
from mgcompile.case.schema import ADDED_COLUMNS
from mgcompile.case.writer import save_case
from mgcompile.commands.check import check
from support.command import run, run_json

TESTS = Path(__file__).parents[1]
FROZEN = TESTS / "format2"
SAMPLES = [FROZEN / "case", FROZEN / "case-table", *sorted(TESTS.glob("cases2/*/"))]


@pytest.fixture
def copy_of(folder):
    def copy(name):
        shutil.rmtree(folder.path)
        shutil.copytree(FROZEN / name, folder.path)
        return folder

    return copy


def test_the_frozen_case_with_profiles():
    reading = read_case(FROZEN / "case")
    case, units = reading.case, reading.case.units
    assert reading.warnings == []
    assert case.fingerprint == "79ef801c1775954a0730f28f3ea35ab31b1212f324a97d9d7c8ed7720ba2567e"
    assert (case.islanding, case.costs, case.rules) == (
        Islanding(12, 2),
        Costs(5000, 10000),
        Rules(True, True, 50),
    )
    assert case.features == {"voltage", "storage", "investment"}
    assert (case.lines.tap_range.tolist(), case.buses.capacitor_kvar.tolist()) == (
        [0.1, 0, 0, 0],
        [0, 0, 50, 0],
    )
    assert case.pcc_costs.tolist() == [0, 5000, 8000, 0]
    assert {name: buses.tolist() for name, buses in case.buses.groups.items()} == {
        "campus": [1, 2],
        "town": [3],
    }
    kinds = (units.is_tank, units.is_battery, ~units.forming, units.makes_microgrid)
    assert [np.flatnonzero(kind).tolist() for kind in kinds] == [[1], [3], [2], [1, 3, 4, 5]]
    assert units.candidates.tolist() == units.sites["yard"].tolist() == [4, 5]
    assert (units.charge_kw[3], units.efficiency[3], units.reserve[3], units.cost[5]) == (
        80,
        0.88,
        0.6,
        130000,
    )
    assert case.event_unavailability[[0, 1, 4, 5, 6]].tolist() == [2 / 8762, 0.01, 1, 0.02, 0]
    assert (case.periods, case.profiles.hours, case.profiles.windows) == ((), 48, 3)
    assert case.profiles.of(case.buses.profile)[1].tolist() == [1, 0.9, 0.9, 1]


def test_the_frozen_case_with_a_table():
    case = load_case(FROZEN / "case-table")
    assert case.fingerprint == "5b0720595c8275ef7837a20abfb9fed8186b8c01651a590cce1edd8c8873a8e6"
    assert (case.table.window_numbers.tolist(), case.table.step_hours.tolist()) == ([0, 0, 1], [14, 10, 2])
    assert case.table.available.tolist() == [[1, 0], [1, 0.6], [1, 0.1]]


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_saving_keeps_the_case(path, tmp_path):
    case = load_case(path)
    save_case(case, tmp_path)
    assert (case.format, load_case(tmp_path).fingerprint) == (2, case.fingerprint)


def test_each_added_field_is_frozen_and_changes_the_fingerprint():
    used = set()
    for case in map(load_case, SAMPLES[:2]):
        used |= case.added_fields.keys()
        for name in case.added_fields:
            part, _, column = name.replace("states.", "table.").rpartition(".")
            if part:
                changed = replace(case, **{part: replace(getattr(case, part), **{column: None})})
            else:
                changed = replace(case, **{column: next(f.default for f in fields(case) if f.name == column)})
            assert changed.fingerprint != case.fingerprint, name
    columns = {f"{table}.{column}" for table, added in ADDED_COLUMNS.items() for column in added}
    assert columns - used == {"units.status"}


def test_format_2_with_nothing_new_is_format_1(folder, clean, tmp_path):
    folder.edit("case.toml", "format = 1", "format = 2")
    case = folder.load("costs.pcc=0", "rules.radial=false")
    save_case(case, tmp_path / "saved")
    assert (case.fingerprint, case.features) == (clean, frozenset())
    assert "format = 1" in (tmp_path / "saved" / "case.toml").read_text()


def test_the_arguments_of_format_1_give_filled_arrays(folder):
    assert Buses(("a", "b"), *np.ones((6, 2))).group.tolist() == ["", ""]
    case = folder.load()
    table = StateTable(case.table.names, case.table.hours, case.table.factors, case.table.out)
    assert replace(case, table=table).table.available.tolist() == [[1] * 3] * len(table)
    with pytest.raises(ValueError, match="each of the case's units"):
        replace(case, table=replace(table, available=np.zeros((len(table), 2))))


def test_format_1_ignores_or_refuses_what_is_newer(folder, clean):
    rows = folder.text("units.csv").splitlines()
    folder.write("units.csv", "\n".join([f"{rows[0]},forming", *(f"{row},no" for row in rows[1:])]))
    assert folder.load().fingerprint == clean
    assert (
        "field forming: this column is ignored in format 1; to have it read, set format = 2"
        in folder.warnings()
    )
    folder.write("profiles.csv", "sun\n1\n")
    read = read_case(folder.path, ["scenarios.method=enumerate", "rules.radial=true"])
    assert (read.case.profiles, read.case.rules.radial) == (None, True)
    assert "profiles.csv: is not read in format 1; to use profiles, set format = 2" in str(read.warnings[0])
    folder.write("case.toml", folder.text("case.toml") + "\n[costs]\npcc = 5\n")
    assert folder.fault()[2:] == ("costs.pcc", "[costs] is not part of format 1; set format = 2 in case.toml")


def test_overrides_and_a_sheet_of_profiles(copy_of):
    folder = copy_of("case")
    book, fingerprint = openpyxl.Workbook(), folder.load().fingerprint
    book.active.title = "Profiles"
    for row in [["day", "sun"], *folder.load().profiles.factors.tolist()]:
        book.active.append(row)
    book.save(folder.path / "tables.xlsx")
    (folder.path / "profiles.csv").unlink()
    assert folder.load().fingerprint == fingerprint
    case = folder.load(
        "islanding.hours=3 days", "costs.pcc=$2k", "rules.radial=no", "profiles.step_hours=5 min"
    )
    assert (case.profiles.steps_in(case.window_hours), case.costs.pcc, case.rules.radial) == (
        864,
        2000,
        False,
    )


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "row", "field", "words"),
    [
        ("case", "units.csv", "1,4,,", "1,4,no,", 2, "forming", "a grid unit forms"),
        ("case", "units.csv", "no,sun", "no,son", 4, "profile", "did you mean 'sun'"),
        ("case", "units.csv", "400,80", ",80", 5, "charge_kw", "give energy_kwh"),
        ("case", "units.csv", "400,80", "0,80", 5, "energy_kwh", "above 0"),
        ("case", "units.csv", "0.88", "88", 5, "efficiency", "fraction"),
        ("case", "units.csv", "existing", "maybe", 3, "status", "existing or candidate"),
        ("case", "lines.csv", "4,0.1,", "4,10,", 2, "tap_range", "at most 0.5"),
        ("case", "case.toml", "hours = 12", "hours = 10", 12, "islanding.hours", "whole number"),
        ("case", "case.toml", "hours = 12\nper_year = 2", "", 11, "islanding.hours", "is missing"),
        ("case", "case.toml", "radial = true", "radial = 2", 25, "rules.radial", "true or false"),
        ("case", "profiles.csv", "0.9,0.5", ",0.5", 4, "day", "gap"),
        ("case", "profiles.csv", "0.9,0.5", "0.9,-0.5", 4, "sun", "at least 0"),
        ("case", "profiles.csv", "0.55,0", "0.55", 10, "sun", "ends after 7 steps"),
        ("case", "profiles.csv", "0.9,0.5", "0,9,0.5", 4, None, "under no heading"),
        ("case", "profiles.csv", "2025-01-01 18:00,0.6,0\n", "", 6, "time", "gap of 1 step"),
        ("case-table", "states.csv", "3640", "3000", 3, "hours", "it would be 3640"),
        ("case-table", "states.csv", "day,usual", "dawn,,1,1,1,,,\nday,usual", 4, "window", "follow"),
        ("case-table", "states.csv", ":field", ":feld", 1, "available:feld", "did you mean 'field'"),
        ("case-table", "states.csv", "available:", "available ", 1, "available field", "available:UNIT"),
    ],
)
def test_faults(copy_of, name, file, old, new, row, field, words):
    folder = copy_of(name)
    folder.edit(file, old, new)
    *place, message = folder.fault()
    assert (place, words in message) == ([file, row, field], True), message


def test_minimum_output_and_reach(copy_of):
    folder = copy_of("case-table")
    units = "unit,bus,kind,segments_kw,prices,q_min_kvar,q_max_kvar,p_min_kw,forming,energy_kwh\n"
    folder.write(
        "units.csv", units + "a,farm,der,9,0,0,0,1,no,\nb,farm,der,9,0,0,0,1,,5\nfield,farm,der,9,0,0,0,1,,\n"
    )
    places = [
        ("units.csv", 2, "p_min_kw"),
        ("units.csv", 3, "p_min_kw"),
        ("states.csv", 1, "available:field"),
    ]
    assert [fault[:3] for fault in folder.faults()] == places
    folder.write("units.csv", units + "field,farm,der,9,0,0,0,,no,\n")
    assert "no forming unit can ever reach bus 'farm'" in folder.faults()[0][3]


def test_profiles_as_people_save_them(copy_of):
    folder = copy_of("case")
    case = folder.load()
    steps = "".join(f"{sun};{day};ok\n" for day, sun in case.profiles.factors.tolist()).replace(".", ",")
    folder.write("profiles.csv", f"Typical days, measured\n\nsun;day;Notes\n{steps}", "utf-16")
    assert folder.load().fingerprint == case.fingerprint
    folder.write("profiles.csv", f"sun;day;Notes\nNA;NA;\n{steps}")
    assert [fault[1:3] for fault in folder.faults()] == [(2, "sun"), (2, "day")]


def test_steps_must_fit_the_times_and_the_day(copy_of):
    folder = copy_of("case")
    assert "the steps are 6 hours" in folder.fault("profiles.step_hours=3")[3]
    assert "take the place" in folder.fault("periods=[{hours=8760, load=1}]")[3]
    folder.edit("case.toml", "[islanding]\nhours = 12\nper_year = 2", "")
    folder.write("profiles.csv", "day;sun\n0,5;1,000\n")
    assert folder.load().profiles.factors.tolist() == [[0.5, 1]]
    assert "must divide a day" in folder.fault("profiles.step_hours=5")[3]


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("units.csv", "existing,,", "existing,9,", "row 3, field cost: is ignored"),
        ("units.csv", "existing,,", "existing,,yard", "row 3, field site: is ignored"),
        ("units.csv", "3000,,,", "3000,,0.5,", "row 3, field efficiency: is ignored"),
        ("units.csv", "no,sun", "no,", "field sun: no bus or unit names"),
        ("lines.csv", "20000,0.5,4,,,", "20000,0.5,4,,,9", "row 5, field pcc_cost: is ignored"),
        ("buses.csv", ",,,town", ",,,", "groups_apart: has no effect"),
        ("buses.csv", "50,day,campus", "50,day,Campus", "'Campus' and 'campus' are two names"),
        ("profiles.csv", "1,0.7", "1,1.7", "row 4, field profile: rises above 1"),
        ("case.toml", "[islanding]\nhours = 12\nper_year = 2", "", "row 3, field event_out: has no effect"),
        ("case.toml", "[costs]", "[[periods]]\nhours = 1\nload = 1\n[costs]", "field periods: are ignored"),
    ],
)
def test_fields_without_effect_are_warned_of(copy_of, file, old, new, words):
    folder = copy_of("case")
    folder.edit(file, old, new)
    assert words in folder.warnings()


def test_check_reports_the_features():
    case = TESTS / "cases2" / "build-radial"
    expected = {"batteries": 1, "battery_kwh": 1200, "following_units": 1, "candidate_units": 3, "sites": 1}
    expected |= {
        "windows": 4,
        "candidate_cost": 121000,
        "priced_pccs": 4,
        "features": ["investment", "storage"],
    }
    assert run_json("check", case).items() >= expected.items()
    assert "1 battery (1,200 kWh)" in run("check", case).stdout


@pytest.mark.parametrize(
    ("override", "advised"),
    [
        ("budget=0", True),
        ("rules.min_microgrid_kw=61", False),
        ("costs.pcc=1", False),
        ("costs.microgrid=1", False),
    ],
)
def test_advice_on_single_bus_microgrids(override, advised):
    advice = check(load_case(FROZEN / "case-table", [override])).advice
    assert sum("a microgrid (farm)" in text for text in advice) == advised
