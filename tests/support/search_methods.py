"""Ways to make the search rely on one of its methods. Each returns a count of that method's steps."""

from collections import Counter

from mgcompile.search.benders import Benders
from mgcompile.search.count import CountSearch
from mgcompile.search.heuristics import PrimalHeuristics
from mgcompile.search.packing import Packing
from support.calls import count_calls


def heuristics_first(monkeypatch):
    """Neither proof starts until the heuristics have had a turn at improving the first plan."""
    improve, improved = CountSearch._improve, set()

    def held_back(prove):
        return lambda search, effort: prove(search, effort) if search in improved else None

    def first_turn(search, effort):
        improved.add(search)
        improve(search, effort)

    monkeypatch.setattr(CountSearch, "_improve", first_turn)
    for name in "_prove", "_decompose":
        monkeypatch.setattr(CountSearch, name, held_back(getattr(CountSearch, name)))
    return count_calls(monkeypatch, (PrimalHeuristics, "better_plans"), (PrimalHeuristics, "any_plan"))


def tree_alone(monkeypatch):
    _without_shortcuts(monkeypatch)
    monkeypatch.setattr(Benders, "usable", False)
    prove, calls = CountSearch._prove, Counter()

    # Other methods use trees of their own, so only the steps of the proof's tree count.
    def counted(search, effort):
        if not search.finished:
            calls["tree"] += 1
        prove(search, effort)

    monkeypatch.setattr(CountSearch, "_prove", counted)
    return calls


def benders_alone(monkeypatch):
    """The tree is left only the question that Benders is never asked: one island, with no unit to buy."""
    _without_shortcuts(monkeypatch)
    monkeypatch.setattr(Packing, "grow", lambda *_: False)

    def last_island(search, _):
        assert search.benders.usable
        while not search.finished and search.tree.target < 2 and not search.oracle.graph.candidate_units:
            search.offer(search.tree.run())

    monkeypatch.setattr(CountSearch, "_prove", last_island)
    return count_calls(monkeypatch, (Benders, "step"))


def _without_shortcuts(monkeypatch):
    monkeypatch.setattr(CountSearch, "_relaxation_holds", lambda _: True)
    monkeypatch.setattr(PrimalHeuristics, "first_plan", lambda _: None)
    monkeypatch.setattr(PrimalHeuristics, "any_plan", lambda *_: None)
    monkeypatch.setattr(PrimalHeuristics, "better_plans", lambda *_, **__: iter(()))


METHODS = {"heuristics first": heuristics_first, "tree alone": tree_alone, "benders alone": benders_alone}
