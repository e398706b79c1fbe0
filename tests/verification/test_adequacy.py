"""Many units against many load levels."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from mgcompile.case.model import Profiles, StateTable
from mgcompile.verification import convolution
from mgcompile.verification.island import verify_island
from support.plain_networks import network

UNITS = [(40 + 7 * (k % 9), 0.02 + 0.01 * (k % 5)) for k in range(30)]
LEVELS = 0.7 + 0.3 * np.sin(np.arange(2000.0)) * np.cos(np.arange(2000.0) / 7)


def expected_deficit(units, loads):
    table = {0: 1.0}
    for size, down in units:
        after = Counter({total: chance * down for total, chance in table.items()})
        after.update({total + size: chance * (1 - down) for total, chance in table.items()})
        table = after
    return np.maximum(loads[:, None] - np.array(list(table)), 0).mean(axis=0) @ list(table.values())


@pytest.mark.parametrize(("scale", "verdict"), [(1.0001, "holds"), (0.9999, "fails")])
@pytest.mark.parametrize("source", ["periods", "table", "profiles"])
def test_a_ring_with_many_units_gets_its_exact_loss(scale, verdict, source):
    shaped = source != "periods"
    factors = np.c_[LEVELS, np.roll(LEVELS, 3 * shaped), LEVELS]
    p_kw = np.array([900, 500, 400])
    loep = expected_deficit(UNITS, factors @ p_kw) / (factors @ p_kw).mean()
    units = [(k % 3, size, down) for k, (size, down) in enumerate(UNITS)]
    limits = np.array([0.9, 1.18, 1.0]) * loep * scale
    case = network(
        p_kw, [(0, 1, 0), (1, 2, 0), (2, 0, 0)], units, limits=limits, periods=np.c_[LEVELS**0, LEVELS]
    )
    if source == "profiles":
        buses = replace(case.buses, profile=np.array(["a", "b", "a"], dtype=object))
        case = replace(case, buses=buses, periods=(), profiles=Profiles(("a", "b"), factors[:, :2]))
    if source == "table":
        table = StateTable(
            tuple(map(str, range(2000))), np.ones(2000), factors, np.zeros((2000, 33), dtype=bool)
        )
        case = replace(case, periods=(), table=table)
    found = verify_island(case)
    assert (found.verdict, found.sampled) == (verdict, 0)
    assert [check.loep for check in found.buses.values()] == pytest.approx(limits / scale, rel=1e-4)
    assert all(bool(check.causes) == (verdict == "fails") for check in found.buses.values())


@pytest.mark.parametrize("line_out", [1e-6, 1e-3])
def test_only_the_states_with_a_line_out_are_left_to_sampling(line_out):
    near, far = UNITS[:-2], UNITS[-2:]
    units = [(0, *unit) for unit in near] + [(1, *unit) for unit in far]
    deficits = [expected_deficit(live, 1800 * LEVELS) for live in (UNITS, near)]
    loep = np.dot([1 - line_out, line_out], deficits) / (1800 * LEVELS.mean())
    case = network([1800, 0], [(0, 1, line_out)], units, limits=1.1 * loep, periods=np.c_[LEVELS**0, LEVELS])
    check = verify_island(case).buses["b0"]
    assert check.verdict == "holds"
    assert check.low <= loep <= check.high
    assert check.loep == pytest.approx(loep, rel=0.01)


def test_coarse_tables_bracket_the_exact_one(monkeypatch):
    monkeypatch.setattr(convolution, "MOST_CAPACITIES", 512)
    upper, lower = (
        convolution.convolve(*np.array(UNITS).T, upper=side).deficit(1800 * LEVELS).mean()
        for side in (True, False)
    )
    assert 0.9 * upper < lower < expected_deficit(UNITS, 1800 * LEVELS) < upper
