import json

import pytest

from support.paths import SMALL_CASES


@pytest.fixture
def folder():
    """small2, whose best plan builds a line."""
    return SMALL_CASES[1]


@pytest.fixture
def known(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.fixture
def plan(known):
    return known["one_plan"]["closed_lines"]
