import json

import pytest

from mgcompile.errors import InputError
from mgcompile.plan.reader import read_plan
from mgcompile.plan.results import Result


def test_every_way_to_give_a_plan(folder, tmp_path):
    result = Result(status="feasible", closed_lines=["7", "L1"])
    (tmp_path / "plan.json").write_text(json.dumps(result.to_dict()), encoding="utf-16")
    names = [{"L1", "7"}, iter([" L1", 7]), ["L1", 7.0], ["L1", "7.0"]]
    for plan in [result, result.to_dict(), tmp_path / "plan.json", str(tmp_path), *names]:
        assert read_plan(folder.load(), plan).tolist() == [True, False, True]
    assert not read_plan(folder.load(), []).any()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"format": 1, "closed_lines": ["l1", "L99"]}, "no line 'l1'; did you mean 'L1'.*\n.*no line 'L99'"),
        ({"format": 2, "lines": []}, "newer"),
        ({"format": "one", "closed_lines": []}, "must be 1"),
        ({"format": 1, "closed lines": []}, "is it 'closed lines'"),
        ({"format": 1, "closed_lines": "L1"}, "must be a list"),
        ({"format": 1, "closed_lines": {"L1": False}}, "must be a list"),
        ({"format": 1, "closed_lines": None}, "must be a list"),
        ({"format": 1, "closed_lines": [True, ["L1"]]}, "not a line name"),
        ({"format": 1, "closed_lines": [1.10]}, "in quotes"),
        ({"format": 1, "closed_lines": ["Юг"]}, "code page"),
        (Result(status="infeasible").to_dict(), "holds no plan"),
        (["L1"], "is not a plan"),
    ],
)
def test_bad_plan_files(folder, tmp_path, content, words):
    (tmp_path / "p.json").write_text(json.dumps(content, ensure_ascii=False), encoding="cp1251")
    with pytest.raises(InputError, match=f"p.json.*{words}"):
        read_plan(folder.load(), tmp_path / "p.json")


def test_a_result_without_a_plan_and_a_missing_file(folder):
    with pytest.raises(InputError, match="status is stopped"):
        read_plan(folder.load(), Result(status="stopped"))
    with pytest.raises(InputError, match="cannot be read"):
        read_plan(folder.load(), folder.path / "nothing.json")
