"""Verdicts against one plain LP over every outage set."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array

from mgcompile.states.model import States
from mgcompile.verification.island import verify_plan
from support.brute_force import dispatch_cost
from support.plain_networks import network
from support.random_cases import random_case


def every_state(case):
    chance = case.unavailability
    out = np.array(list(product(*[[False, True][: 1 + (q > 0)] for q in chance.tolist()])))
    probability = np.where(out, chance, 1 - chance).prod(axis=1)
    hours = np.outer([period.hours for period in case.periods], probability)
    profile, outage = np.indices(hours.shape).reshape(2, -1)
    factors = np.outer([period.load for period in case.periods], np.ones(len(case.buses)))
    return States(hours.ravel(), np.ones(hours.size), outage, profile, csr_array(out), factors)


def with_limits(case, limits):
    return replace(case, buses=replace(case.buses, loep_max=np.minimum(limits, 1.0)))


@pytest.mark.parametrize("seed", range(12))
def test_the_verdict_turns_where_the_full_lp_does(seed):
    knobs = {"tight_voltage": seed % 3 == 1, "tight_ratings": seed % 3 == 2}
    case = random_case(seed, buses=4, extra_lines=1, ders=2, p_min=False, horizon=False, **knobs)
    closed, states = np.ones(len(case.lines), dtype=bool), every_state(case)
    worst = max(check.loep / check.limit for check in verify_plan(case, closed).buses.values())
    for scale, verdict in (1.002, "holds"), (0.998, "fails"):
        scaled = with_limits(case, case.buses.loep_max * worst * scale)
        if verdict == "fails" and worst == 0:
            continue
        assert (dispatch_cost(scaled, states, closed) is not None) == (verdict == "holds")
        assert verify_plan(scaled, closed).verdict == verdict


@pytest.mark.parametrize("seed", range(4))
def test_so_does_that_of_a_copper_plate_whose_buses_differ_widely(seed):
    rng = np.random.default_rng(seed)
    lines = [(rng.integers(bus), bus, rng.choice([0, 1e-4, 0.02])) for bus in range(1, 5)]
    units = [(rng.integers(5), rng.uniform(40, 150), rng.uniform(0.01, 0.2)) for _ in range(3)]
    limits, periods = 10 ** rng.uniform(-4, -2, 5), [(2000, 1.0), (6760, 0.6)]
    case = network(rng.uniform(20, 100, 5), lines, units, limits=limits, periods=periods)
    closed, states = np.ones(4, dtype=bool), every_state(case)
    worst = max(check.loep / check.limit for check in verify_plan(case, closed).buses.values())
    for scale, verdict in (1.003, "holds"), (0.997, "fails"):
        scaled = with_limits(case, limits * worst * scale)
        assert (dispatch_cost(scaled, states, closed) is not None) == (verdict == "holds")
        assert verify_plan(scaled, closed).verdict == verdict
