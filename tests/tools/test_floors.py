import pytest

from floors import floors


def project(*requirements):
    extras = {"a": ["b.py >= 2.0.4; sys_platform != 'darwin'"], "all": ["ours[a]"], "test": ["pytest"]}
    return {"name": "ours", "dependencies": requirements, "optional-dependencies": extras}


def test_each_floor_becomes_a_pin():
    assert floors(project("c-d>=1,<3")) == ["c-d==1", "b.py==2.0.4"]


def test_a_dependency_needs_a_floor():
    with pytest.raises(SystemExit, match="numpy"):
        floors(project("numpy"))
