"""On networks too large for brute force, the optimum must not depend on how the search meets them."""

from dataclasses import fields, replace

import numpy as np
import pytest

from mgcompile import load_case, solve
from mgcompile.case.model import StateTable
from mgcompile.search import count as count_search
from mgcompile.states.build import build_states
from support.calls import count_calls
from support.paths import CASES


def reordered(table, order, **changes):
    arrays = {
        field.name: getattr(table, field.name)[order] for field in fields(table) if field.name != "names"
    }
    return replace(table, names=tuple(np.array(table.names)[order].tolist()), **arrays | changes)


def with_states_fixed(case):
    """Sampled states as a table, so that reordering the case leaves them as they are."""
    states = build_states(case)
    out = states.out.toarray()[states.outage]
    table = StateTable(tuple(map(str, range(len(states)))), states.hours, states.factors[states.profile], out)
    return replace(case, table=table, scenarios=replace(case.scenarios, method="table"))


def shuffled(case, seed):
    rng = np.random.default_rng(seed)
    buses, lines = rng.permutation(len(case.buses)), rng.permutation(len(case.lines))
    number, table = np.argsort(buses), case.table
    ends = {name: number[getattr(case.lines, name)[lines]] for name in ("from_bus", "to_bus")}
    elements = np.r_[lines, len(lines) + np.arange(len(case.units))]
    return replace(
        case,
        buses=reordered(case.buses, buses),
        lines=reordered(case.lines, lines, **ends),
        units=replace(case.units, bus=number[case.units.bus]),
        table=table and replace(table, factors=table.factors[:, buses], out=table.out[:, elements]),
    )


@pytest.mark.parametrize("seed", range(3, 5))
def test_the_order_of_the_tables_and_the_packing_bound_change_no_optimum(seed, monkeypatch):
    sampled = {"scenarios.method": "sample", "scenarios.load_sigma": 0.05, "scenarios.seed": seed}
    case = with_states_fixed(load_case(CASES / "ieee123", sampled))
    calls = count_calls(monkeypatch, (count_search.Packing, "most"))
    first = solve(case, verify=False, threads=1)
    assert calls
    monkeypatch.setattr(count_search.Packing, "grow", lambda *_: False)
    second = solve(shuffled(case, seed), verify=False, threads=1, seed=seed)
    assert first.status == second.status == "optimal"
    assert (len(first.microgrids), first.investment) == (len(second.microgrids), second.investment)
