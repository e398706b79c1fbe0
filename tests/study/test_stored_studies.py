"""A stored result is found however its case is spelled, and says how its samples were drawn."""

import json
import ntpath
import os
import shutil
from pathlib import Path

import pytest

from mgcompile.errors import InputError
from mgcompile.study.naming import digest
from mgcompile.study.reader import read_study
from mgcompile.study.slurm import Job
from mgcompile.study.status import read_job
from mgcompile.study.sweeping import sweep
from mgcompile.study.tasks import list_tasks
from support.paths import ROOT
from support.studies import states, write_study

SPELLINGS = [
    "./data/feeder/",
    r"data\feeder",
    r".\data\..\data\feeder",
    "../{name}/data/feeder",
    "{root}/data/feeder",
]


def study_of(folder, *cases):
    shutil.copytree(ROOT / "tests/cases/small1", folder / "data/feeder", dirs_exist_ok=True)
    typed = [case.format(name=folder.name, root=folder) for case in cases]
    (folder / "study.toml").write_text(f"format = 1\ncommand = 'compile'\ncases = {json.dumps(typed)}")
    return folder / "study.toml"


def name_of(path):
    return list_tasks(read_study(path))[0].name


def frozen(tmp_path, number):
    shutil.copytree(ROOT / "tests/cases/small1", tmp_path / "cases/small1")
    return shutil.copytree(Path(__file__).with_name(f"format{number}"), tmp_path / "a/b") / "study.toml"


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_name_does_not_depend_on_the_spelling(tmp_path, spelling):
    assert name_of(study_of(tmp_path, spelling)) == name_of(study_of(tmp_path, "data/feeder"))
    both = study_of(tmp_path, spelling, "data/feeder")
    if os.path.normpath(spelling) == "data/feeder":
        with pytest.raises(InputError, match="twice"):
            read_study(both)
    else:  # the first release took these for two cases, so such a study may be stored
        swept = sweep(both, status=True)
        assert len(swept.tasks) == 1
        assert "'data/feeder' is left out: it is the same case" in swept.notes[0]


def test_a_result_is_found_through_a_link_and_not_for_a_copy(tmp_path):
    sweep(study_of(tmp_path, "data/feeder"), task=1)
    (tmp_path / "link").symlink_to(tmp_path / "data/feeder")
    shutil.copytree(tmp_path / "data/feeder", tmp_path / "feeder")
    tasks = list_tasks(read_study(study_of(tmp_path, "feeder", "link")))
    assert [task.folder.exists() for task in tasks] == [False, True]


def test_an_unfinished_task_of_format_1_from_windows_keeps_its_folder(tmp_path):
    name = "feeder-" + digest("compile", ntpath.normpath("data/feeder"), {})[:8]
    (tmp_path / "study-results/tasks" / name).mkdir(parents=True)
    assert name_of(study_of(tmp_path, "data/feeder")) == name


def test_results_drawn_by_row_are_kept_and_marked(tmp_path):
    path = frozen(tmp_path, 1)
    (stored,) = path.parent.glob("results/tasks/*/result.json")
    before = stored.read_bytes()
    path.write_text(path.read_text().replace("[0]", "[0, 1]").replace("\\", "/"))
    sweep(path, task=2)
    swept = sweep(path)
    assert (swept.started, states(swept), stored.read_bytes()) == ([], ["done", "done"], before)
    assert [task.draws for task in swept.tasks] == ["by row", "by name"]
    assert "verdicts: 1. " in swept.notes[0]
    assert Path(swept.files["table"]).read_text().splitlines()[1].endswith(",by row,")
    assert "drawn by row" in Path(swept.files["plot"]).read_text()


@pytest.mark.parametrize(("method", "draws"), [("sample", "by row"), ("table", "by name")])
def test_an_unverified_result_of_format_1_is_marked_if_its_states_differ(tmp_path, method, draws):
    body = f"command = 'compile'\n[set]\nscenarios = {{method = '{method}', samples = 5, keep = 2}}\n"
    body += "periods = [{hours = 8760, load = 1}]"
    path = write_study(tmp_path, body)
    lines = tmp_path / "feeder/lines.csv"
    heading, *rows = lines.read_text().splitlines()
    lines.write_text("\n".join([heading, *rows[::-1]]))
    sweep(path, task=1)
    (stored,) = tmp_path.glob("*/tasks/*/result.json")
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"format": 1}))
    assert sweep(path, task=1).tasks[0].draws == draws


def test_format_2_opens(tmp_path):
    path = frozen(tmp_path, 2)
    swept = sweep(path, task=1)
    assert (swept.started, states(swept), swept.tasks[0].draws) == ([], ["done"], "by name")
    assert read_job(list_tasks(read_study(path))[0]) == Job("12_1", "north")
