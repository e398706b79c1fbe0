import pytest

from mgcompile.case.examples import examples
from mgcompile.case.reader import load_case
from mgcompile.commands.check import check
from support.command import run, run_json
from support.paths import CASES


def test_sizes_and_totals(folder):
    summary = run_json("check", folder.path, "--set", "horizon.years=5")
    sizes = {"buses": 4, "lines": 3, "ties": 0, "candidates": 1, "units": 3, "der_units": 2, "states": 15}
    totals = {"total_kw": 2586.935, "total_kvar": -77.5, "der_kw": 2700, "grid_kw": 5000}
    assert {key: summary[key] for key in sizes | totals} == pytest.approx(sizes | totals)
    assert summary["warnings"] == []
    assert "Invented for the tests." in run("check", folder.path).stdout
    assert check(folder.path).assumptions == ["Invented for the tests."]


def test_faults_give_exit_code_2_and_a_list(folder):
    folder.edit("lines.csv", "1,2,800", "-1,2,-800")
    problems = run_json("check", folder.path, exit_code=2)["problems"]
    assert [(problem["row"], problem["field"]) for problem in problems] == [(3, "r_ohm"), (3, "rating_kva")]
    assert "lines.csv, row 3, field rating_kva: must be above 0" in run("check", folder.path).stderr


def test_too_many_states_are_a_warning_that_names_the_limit(folder):
    found = run_json("check", folder.path, "--set", "limits.states=2")
    assert found["states"] == 0
    assert any("limits.states" in warning and "--certify" in warning for warning in found["warnings"])
    assert "too many to list" in run("check", folder.path, "--set", "limits.states=2").stdout


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("periods.0.hours=10", "periods add up to 6,770 hours"),
        ("periods.0.load=85", "load 85"),
        ("horizon.growth=0.5", "50% a year"),
        ("horizon.years=1", "growth has no effect"),
        ("horizon.years=40", "peak load"),
        ("model=standard", "xi has no effect"),
        ("voltage.max=0.95", "leaves out 1"),
        ("scenarios.method=sample", "loses most outages"),
        ("scenarios.method=enumerate scenarios.min_probability=1e-3", "outage sets left out"),
        ("scenarios.method=enumerate periods.1.load=0.001", "p_min_kw"),
    ],
)
def test_odd_settings_are_warned_of(folder, overrides, words):
    assert words in "\n".join(check(folder.load(*overrides.split())).warnings)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("lines.csv", "22000", "", "row 4, field cost: this candidate is free"),
        ("lines.csv", "220,0", "220,9", "row 2, field cost: is ignored"),
        ("lines.csv", "7.3,12", "7.3,0", "failures have no effect"),
        ("lines.csv", ",7.3,12", "", "row 3: has fewer cells"),
        ("units.csv", "0.08|", "-0.08|", "price is negative"),
        ("states.csv", "5900", "59", "states add up to 2,919 hours"),
    ],
)
def test_odd_cells_are_warned_of(folder, file, old, new, words):
    folder.edit(file, old, new)
    outcome = run("check", folder.path)
    assert outcome.exit_code == 0
    assert words in outcome.stderr


def test_no_failure_data_and_no_der_unit(folder):
    for table in ("lines", "units"):
        rows = "\n".join(",".join(row[:-2]) for row in folder.rows(table))
        folder.write(f"{table}.csv", rows.replace(",der,", ",grid,"))
    no_der, no_failures = check(folder.path).warnings
    assert "no der unit" in no_der and "failure data" in no_failures


@pytest.mark.parametrize("name", examples())
def test_an_example_is_copied_with_its_origin(name, tmp_path):
    assert run_json("example", name, tmp_path / "a b")["folder"] == str(tmp_path / "a b")
    assert check(tmp_path / "a b").fingerprint == load_case(CASES / name).fingerprint
    origin = (tmp_path / "a b" / "ORIGIN.md").read_text(encoding="utf-8")
    assert "Khodayar" in origin and "assumed" in origin.lower()


def test_examples_are_listed_and_suggested(tmp_path):
    listed = run_json("example")["examples"]
    assert {"paper20", "paper20-uniform", "ieee123"} <= listed.keys() and all(listed.values())
    assert "ieee123" in run("example").stdout
    assert "did you mean 'ieee123'" in run_json("example", "ieee12", tmp_path, exit_code=2)["error"]


def test_an_example_never_replaces_a_users_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("example", "paper20").exit_code == run("example", "paper20").exit_code == 0
    (tmp_path / "units.csv").write_text("mine")
    assert "units.csv" in run_json("example", "paper20", ".", exit_code=2)["error"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["paper20", "units.csv"]
    assert (tmp_path / "units.csv").read_text() == "mine"
    assert run("example", "paper20", "units.csv").exit_code == 2
