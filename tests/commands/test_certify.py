from dataclasses import replace

import numpy as np
import pytest

from mgcompile.case.model import Islanding, Profiles
from mgcompile.commands.solve import solve
from mgcompile.commands.verify import verify
from mgcompile.search import certification
from mgcompile.states.build import build_states
from mgcompile.verification import relaxation
from mgcompile.verification.sample_sizes import ROUNDS
from support import brute_force
from support.plain_networks import network
from support.random_cases import random_case
from support.tiny_cases import tiny_case

TWO_BUSES = {"lines": "L,a,b,closed,0,0,900,0,0,0"}


def compare_with_all_outages(seed):
    case = random_case(seed, method="enumerate", p_min=False, buses=5, extra_lines=1, ders=2, horizon=False)
    case = replace(case, buses=replace(case.buses, loep_max=(case.buses.loep_max / 4).clip(0.002)))
    every_state = build_states(replace(case, scenarios=replace(case.scenarios, min_probability=1e-30)))
    best, result = brute_force.best_plans(case, every_state), solve(case, certify=True)
    assert result.status == best.status
    if result.has_plan:
        assert (len(result.microgrids), result.investment) == (best.microgrids, best.investment)
        assert result.certificate["count_proven"]
        assert result.verification == verify(case, result)
    return result.has_plan


def test_the_certified_optimum_is_that_of_brute_force_on_every_outage_set():
    assert sum(map(compare_with_all_outages, range(6))) >= 2


def make_slow(monkeypatch, is_slow):
    """Such islands are decided only in the last round. Returns the rounds that they were given."""
    real, given = certification.verify_island, []

    def slow(island, *, rounds, **options):
        found = real(island, **options)
        if not is_slow(island):
            return found
        given.append(rounds)
        return found if rounds == ROUNDS else replace(found, verdict="undecided")

    monkeypatch.setattr(certification, "verify_island", slow)
    return given


def test_putting_off_slow_islands_loses_no_optimum(monkeypatch):
    given = make_slow(monkeypatch, lambda island: True)
    assert sum(map(compare_with_all_outages, range(6))) >= 2
    assert {1, ROUNDS} <= set(given)


@pytest.mark.parametrize("slow", [("a", "m"), ("m", "b")])
def test_a_slow_island_that_an_equal_plan_avoids_gets_no_long_verification(tmp_path, monkeypatch, slow):
    given = make_slow(monkeypatch, lambda island: island.buses.names == slow)
    case = tiny_case(
        tmp_path,
        buses="a,100,0,0.01 m,100,0,0.01 b,100,0,0.01",
        lines="La,a,m,closed,0,0,900,0,0,0 Lb,m,b,closed,0,0,900,0,0,0",
        units="Ga,a,der,500,0.1,-300,300,0,0 Gb,b,der,500,0.1,-300,300,0,0",
    )
    result = solve(case, certify=True)
    assert (result.status, len(result.microgrids)) == ("optimal", 2)
    assert ROUNDS not in given


def test_outages_that_the_first_states_miss_are_added(tmp_path, monkeypatch):
    """Each pair of units is out together 1e-4 of the time, which only double outages show."""
    monkeypatch.setattr(relaxation, "FIRST_SETS", 0)
    units = " ".join(f"G{bus}{k},{bus},der,500,0.1,-300,300,7.3,12" for bus in "ab" for k in (1, 2))
    case = tiny_case(tmp_path, buses="a,100,0,5e-5 b,100,0,5e-5", units=units, **TWO_BUSES)
    first = len(certification.Certifier(case, 0).states)
    result = solve(case, certify=True)
    assert (result.status, len(result.microgrids), result.bound) == ("optimal", 1, 1)
    assert result.certificate["states"] > first
    assert result.certificate["proof"] == "exact"


def test_an_island_that_fails_only_through_load_errors_makes_the_proof_statistical(tmp_path):
    units = "Ga,a,der,101,0.1,-300,300,0,0 Gb,b,der,500,0.1,-300,300,0,0"
    case = tiny_case(tmp_path, buses="a,100,0,0.005 b,100,0,0.005", units=units, **TWO_BUSES)
    case = replace(case, scenarios=replace(case.scenarios, load_sigma=0.1))
    plain, certified = solve(case), solve(case, certify=True)
    assert (len(plain.microgrids), plain.verification.verdict) == (2, "fails")
    assert (len(certified.microgrids), certified.verification.verdict) == (1, "holds")
    assert (certified.status, certified.certificate["proof"]) == ("optimal", "statistical")


def test_an_undecided_island_is_neither_used_nor_counted_as_refuted(tmp_path, monkeypatch):
    real = certification.verify_island

    def unsure_of_single_buses(island, **options):
        found = real(island, **options)
        return replace(found, verdict="undecided") if len(island.buses) == 1 else found

    monkeypatch.setattr(certification, "verify_island", unsure_of_single_buses)
    units = "Ga,a,der,500,0.1,-300,300,0,0 Gb,b,der,500,0.1,-300,300,0,0"
    result = solve(
        tiny_case(tmp_path, buses="a,100,0,0.01 b,100,0,0.01", units=units, **TWO_BUSES), certify=True
    )
    assert (result.status, len(result.microgrids), result.bound) == ("feasible", 1, 2)
    assert not result.certificate["count_proven"]


@pytest.mark.parametrize("objective", ["count", "spectral"])
def test_a_rare_state_that_a_unit_cannot_turn_down_for_does_not_veto_the_plan(tmp_path, objective):
    lines, units = "L,a,b,closed,0,0,900,0,1,5", "G,a,der,500,0.1,-300,300,0,0"
    case = tiny_case(tmp_path, buses="a,0,0, b,100,0,0.01", lines=lines, units=units)
    case = replace(case, units=replace(case.units, p_min_kw=case.units.p_min_kw + 50))
    assert solve(case, objective=objective).status == "infeasible"
    assert solve(case, objective=objective, certify=True).verification.verdict == "holds"


def tank_beside_an_engine(share, hours=6):
    """Bus 0 alone runs out of fuel in some events, and its limit is `share` of what that loses."""
    load = np.random.default_rng(0).uniform(0.2, 1, 240)
    demand = 100 * sum(np.roll(load, -later) for later in range(hours))
    fuel = np.quantile(demand, 0.6)
    loep = np.maximum(demand - fuel, 0).sum() / demand.sum()
    case = network([100, 10], [(0, 1, 0)], [(0, 100, 0), (1, 500, 0)], limits=share * loep)
    return replace(
        case,
        buses=replace(case.buses, profile=np.full(2, "load", dtype=object)),
        units=replace(case.units, energy_kwh=np.array([fuel, 0])),
        periods=(),
        profiles=Profiles(("load",), load[:, None]),
        islanding=Islanding(hours),
    )


def test_clusters_that_hide_a_shortage_are_split(tmp_path):
    lax, tight = (tank_beside_an_engine(share) for share in (1.00001, 0.99999))
    assert len(solve(lax, certify=True).microgrids) == 2
    first = len(certification.Certifier(tight, 0).states)
    for _ in "new", "resumed":
        result = solve(tight, certify=True, checkpoint=tmp_path / "checkpoint.json")
        assert (result.status, len(result.microgrids), result.verification.verdict) == ("optimal", 1, "holds")
        assert (result.certificate["proof"], result.certificate["states"] > first) == ("exact", True)
