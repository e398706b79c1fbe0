from dataclasses import replace

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.states.build import build_states
from mgcompile.states.order import NameOrder, positional_draws_differ
from support.paths import CASES, ROOT


def shuffled(case, seed):
    rng = np.random.default_rng(seed)
    tables = case.buses, case.lines, case.units, case.periods
    return NameOrder(*(rng.permutation(len(table)) for table in tables)).sort(case)


def by_name(case, **options):
    states, names = build_states(case, **options), np.array(case.lines.names + case.units.names)
    rows = zip(states.hours, states.out[states.outage].toarray(), states.factors[states.profile], strict=True)
    return [
        (hours, set(names[out]), dict(zip(case.buses.names, loads, strict=True)))
        for hours, out, loads in rows
    ]


@pytest.mark.parametrize("method", ["sample", "enumerate"])
def test_no_order_of_the_rows_changes_the_states(method):
    settings = {"method": method, "samples": 200, "min_probability": 1e-4}
    case = load_case(CASES / "paper20", {f"scenarios.{key}": value for key, value in settings.items()})
    assert by_name(shuffled(case, 0)) == by_name(shuffled(case, 1)) == by_name(case)
    assert by_name(shuffled(case, 0), positional=True) != by_name(case)


def test_rows_that_are_in_order_have_the_same_draws_either_way():
    case = load_case(CASES / "paper20", {"scenarios.samples": 200})
    assert by_name(case, positional=True) == by_name(case)
    assert not positional_draws_differ(case)
    assert positional_draws_differ(shuffled(case, 0))
    assert not positional_draws_differ(shuffled(replace(case, scenarios=type(case.scenarios)()), 0))


def test_positional_draws_are_those_of_format_1():
    case = load_case(ROOT / "tests" / "search" / "stored" / "case")
    states = build_states(case, positional=True)
    assert [rows.tolist() for rows in states.out[states.outage].nonzero()] == [
        [3, 8, 17, 39, 55, 72, 76, 84, 85],
        [4, 4, 4, 2, 4, 4, 4, 4, 2],
    ]
