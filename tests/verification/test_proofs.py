"""The shortcuts that clear states unseen, pushed to their edge and then checked by one plain LP."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mgcompile.runtime.stopping import Stop
from mgcompile.states.model import States
from mgcompile.verification.connectivity import SpanningTree
from mgcompile.verification.distribution import LoadRanges
from mgcompile.verification.island import verify_island
from mgcompile.verification.network_bounds import is_copper_plate
from mgcompile.verification.power_flow import screen_outages
from mgcompile.verification.sample_sizes import SampleSizes
from mgcompile.verification.sampling import Sample
from mgcompile.verification.sensitivity import survives
from support.brute_force import dispatch_cost
from support.plain_networks import network


def random_island(rng, size, loops, *, tight=None, units=None):
    """With mixed impedance angles and a capacitive load. Ratings or voltage are `tight`."""
    ends = [(rng.integers(bus), bus) for bus in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(loops)]
    units = [
        (bus, rng.uniform(100, 400), 0.1) for bus in rng.integers(size, size=units or rng.integers(1, 4))
    ]
    case = network(rng.uniform(20, 100, size), [(*pair, 0.1) for pair in ends], units, limits=1e-9)
    r_ohm, x_ohm = rng.uniform(0.1, 1, (2, len(ends))) * (100 if tight == "voltage" else 0.1)
    rating = rng.uniform(30, 90, len(ends)) * (1 if tight == "rating" else 1e3)
    return replace(
        case,
        model=rng.choice(["standard", "standard", "paper"]),
        buses=replace(case.buses, q_kvar=case.buses.p_kw * rng.uniform(-0.6, 0.9, size)),
        lines=replace(case.lines, r_ohm=r_ohm, x_ohm=x_ohm, rating_kva=rating),
    )


def controlled(rng, case):
    """With regulators on half the lines, and capacitors at half the buses."""
    taps, kvar = (rng.random(len(part)) * (rng.random(len(part)) < 0.5) for part in (case.lines, case.buses))
    return replace(
        case,
        buses=replace(case.buses, capacitor_kvar=60 * kvar),
        lines=replace(case.lines, tap_range=0.1 * taps),
    )


def labels(case, out):
    live, size = ~out[: len(case.lines)], len(case.buses)
    edges = np.ones(live.sum()), (case.lines.from_bus[live], case.lines.to_bus[live])
    return connected_components(csr_array(edges, shape=(size, size)), directed=False)[1]


def capacity_at(case, out):
    label = labels(case, out)
    return (label[:, None] == label[case.units.bus]) @ (case.units.p_max_kw * ~out[len(case.lines) :])


def all_served(case, out, factors):
    rows = np.arange(len(factors))
    states = States(np.ones(len(rows)), np.ones(len(rows)), rows, rows, csr_array(out), factors)
    return dispatch_cost(case, states, np.ones(len(case.lines), dtype=bool)) is not None


def edge(proven):
    low, high = 0.0, 4.0
    for _ in range(9):
        low, high = ((low + high) / 2, high) if proven((low + high) / 2) else (low, (low + high) / 2)
    return low


@pytest.mark.parametrize("seed", range(6))
def test_components_are_those_of_a_graph_search(seed):
    rng = np.random.default_rng(seed)
    case = random_island(rng, 30, seed)
    out, tree = rng.random((40, len(case.unavailability))) < 0.15, SpanningTree(case)
    found, weight = tree.components(csr_array(out)), 10.0 ** -rng.integers(30, size=40)
    for ours, theirs in zip(tree.by_bus(found), (labels(case, row) for row in out), strict=True):
        assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
    dark = np.array([capacity_at(case, row) == 0 for row in out])
    lost = found.runs.take(~found.lit[found.of_run]).cover(weight, 30)[tree.place]
    assert lost == pytest.approx(weight @ dark, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_a_copper_plate_serves_all_that_its_units_have_the_kw_for(seed):
    rng = np.random.default_rng(seed)
    case = random_island(rng, 5, seed // 2 % 3, tight=["voltage", "rating"][seed % 2])
    highest = edge(lambda load: is_copper_plate(SpanningTree(case), np.full(5, load)))
    out = rng.random((30, len(case.unavailability))) < 0.2
    factors = highest * (rng.random((30, 5)) < 0.8)
    for row, loads in zip(out, factors, strict=True):
        label = labels(case, row)
        demand = np.bincount(label, loads * case.buses.p_kw)[label]
        loads *= np.minimum(capacity_at(case, row) / np.maximum(demand, 1e-9), 1)
    assert highest > 0
    assert all_served(case, out, factors)


@pytest.mark.parametrize("seed", range(12))
def test_a_proven_box_is_served_at_every_corner(seed):
    rng = np.random.default_rng(seed)
    case = random_island(rng, 4, seed // 2 % 3, tight=["voltage", "rating"][seed % 2])
    case = controlled(rng, case) if seed >= 6 else case
    out = np.arange(len(case.unavailability)) == rng.integers(len(case.lines) + 1) - 1
    state = Sample(csr_array(out[None]), np.zeros(1, dtype=int), np.ones(1), np.zeros(1, dtype=bool), 0.0)
    low = rng.uniform(0, 0.9, 4)

    def proven(load):
        box = LoadRanges(load * low[None, None], np.full((1, 1, 4), load))
        return not screen_outages(SpanningTree(case), box, state, SampleSizes.of(case, 0), Stop())[0]

    highest = edge(proven)
    corners = highest * np.array(list(product(*zip(low, np.ones(4), strict=True))))
    assert highest > 0
    assert all_served(case, np.tile(out, (16, 1)), corners * (capacity_at(case, out) > 0))


@pytest.mark.parametrize("seed", range(8))
def test_outages_of_units_that_are_cleared_together_are_each_served(seed):
    rng = np.random.default_rng(seed)
    case = random_island(rng, 5, seed // 2 % 3, tight=["voltage", "rating"][seed % 2], units=4)
    case = controlled(rng, case) if seed >= 6 else case
    down = np.array(list(product([False, True], repeat=4)))[:-1]
    highest = [edge(partial(cleared, case, row)) for row in down]
    assert min(highest) > 0
    assert all_served(
        case, np.c_[np.zeros((15, len(case.lines)), dtype=bool), down], np.outer(highest, np.ones(5))
    )


@pytest.mark.parametrize("sigma", [0.0, 0.01])
def test_what_only_a_regulator_serves_is_proven_with_no_draws(sigma):
    case = network([0, 10], [(0, 1, 0)], [(0, 50, 0.01)] * 9, limits=1e-12, sigma=sigma)
    ohms = np.array([0.15 / case.drop_per_kw_ohm / 10])
    case = replace(case, lines=replace(case.lines, r_ohm=ohms))
    regulated = replace(case, lines=replace(case.lines, tap_range=np.array([0.1])))
    assert [cleared(each, np.arange(9) < 2, 1.0) for each in (case, regulated)] == [False, True]
    plain, found = verify_island(case), verify_island(regulated)
    assert (plain.verdict, found.verdict, found.sampled) == ("fails", "holds", 0)


def cleared(case, down, load):
    return survives(case, csr_array(down[None]), np.full(len(case.buses), load), Stop())[0]
