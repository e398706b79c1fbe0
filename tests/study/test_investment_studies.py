"""Studies of what to buy: the keys of format 2, the money objectives, and plans that build units."""

import csv
import json

import pytest

from mgcompile.errors import InputError
from mgcompile.study.commands import COMMANDS
from mgcompile.study.naming import digest
from mgcompile.study.reader import read_study
from mgcompile.study.sweeping import sweep
from mgcompile.study.tasks import list_tasks
from support.paths import ROOT
from support.studies import write_study

CASE = ROOT / "tests/cases2/build-site"
EXPECTED = json.loads((CASE / "expected.json").read_text())


def rows_after_running(path):
    for task in list_tasks(read_study(path)):
        sweep(path, task=task.number)
    with open(sweep(path, status=True).files["table"], encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_study_varies_the_count_and_the_price_of_a_controller(tmp_path):
    grid = "[grid]\ncosts.microgrid = [5000, 6000]\noptions.microgrids = [1, 2]\n"
    options = "[options]\nobjective = 'investment'\ntie_break = 'none'\nverify = false"
    rows = rows_after_running(write_study(tmp_path, grid + options, CASE))
    one, two = EXPECTED["least_investment_for_at_least"].values()
    assert [float(row["investment"]) for row in rows] == [one, two, one + 1000, two + 2000]


def test_the_table_names_the_units_built(tmp_path):
    (row,) = rows_after_running(write_study(tmp_path, "[options]\nobjective = 'cost'\nverify = false", CASE))
    assert float(row["investment"]) + float(row["operating_cost"]) == pytest.approx(
        EXPECTED["least_total_cost"]
    )
    built = json.loads((tmp_path / "study-results" / row["folder"] / "plan.json").read_text())["built_units"]
    assert row["built_units"].split(" | ") == built


def test_compile_takes_its_options(tmp_path):
    body = "command = 'compile'\n[grid]\noptions.tighten = [false, true]\n"
    options = "[options]\nform = 'primal'\nobjective = 'investment'\nmicrogrids = 2\nlean = false"
    plain, tight = rows_after_running(write_study(tmp_path, body + options, CASE))
    assert int(tight["rows"]) > int(plain["rows"])


def test_a_plan_s_units_reach_the_task_and_its_signature(tmp_path):
    path = write_study(tmp_path, "command = 'verify'\n[options]\nplan = 'p.json'", CASE)

    def task_with(units):
        (tmp_path / "p.json").write_text(json.dumps({"closed_lines": ["L1"], "built_units": units}))
        return list_tasks(read_study(path))[0]

    bare = task_with([])
    assert bare.signature == digest(bare.case.fingerprint, {"plan": ["L1"]})
    assert task_with(["BAT"]).arguments["plan"] == {"closed_lines": ["L1"], "built_units": ["BAT"]}
    assert task_with(["BAT"]).signature != bare.signature


def test_options_that_exclude_each_other_are_refused_before_anything_runs(tmp_path):
    path = write_study(
        tmp_path, "[grid]\noptions.objective = ['cost', 'spectral']\n[options]\nmicrogrids = 2"
    )
    with pytest.raises(InputError, match=r"study.toml.*grid.options.objective.*spectral"):
        sweep(path)
    assert not (tmp_path / "study-results").exists()


def test_a_bus_with_no_limit_is_never_the_worst():
    def worst(*buses):
        checks = {
            str(k): {"limit": limit, "loep": loep, "verdict": "holds"}
            for k, (limit, loep) in enumerate(buses)
        }
        return COMMANDS["verify"].figures({"buses": checks})["worst_ratio"]

    assert (worst((1, 0.9), (0.5, 0.125)), worst((1, 0.9))) == (0.25, None)
