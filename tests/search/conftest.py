import math

import pytest

from mgcompile.search import count as count_search
from mgcompile.search.benders import Benders
from mgcompile.search.heuristics import PrimalHeuristics


@pytest.fixture(params=["with heuristics", "tree alone", "benders alone"])
def heuristics(request, monkeypatch):
    """A good first plan could hide a proof that cuts off too much."""
    if request.param == "tree alone":
        monkeypatch.setattr(Benders, "usable", False)
    if request.param == "benders alone":
        monkeypatch.setattr(count_search, "BENDERS_SHARE", math.inf)
        monkeypatch.setattr(count_search.Packing, "grow", lambda *_: False)
    if request.param != "with heuristics":
        monkeypatch.setattr(PrimalHeuristics, "first_plan", lambda _: None)
        monkeypatch.setattr(PrimalHeuristics, "any_plan", lambda *_: None)
        monkeypatch.setattr(PrimalHeuristics, "better_plans", lambda *_, **__: iter(()))
