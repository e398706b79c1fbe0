from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import truncnorm

from mgcompile.case.model import Horizon, StateTable
from mgcompile.verification.island import verify_island, verify_plan
from support.plain_networks import chain, network


def assert_exact(check, loep):
    assert check.loep == pytest.approx(loep, rel=1e-6)
    assert check.high - check.low <= 1e-9 * loep


@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_lines_in_series(sigma):
    found = verify_island(chain(4, 0.02, 0.01, sigma=sigma))
    assert list(found.buses) == ["b1", "b2", "b3", "b4"]
    for depth, check in enumerate(found.buses.values(), 1):
        assert_exact(check, 1 - 0.99 * 0.98**depth)


def test_lines_in_parallel():
    found = verify_island(network([0, 50], [(0, 1, 0.02), (1, 0, 0.05)], [(0, 100, 0.001)]))
    assert_exact(found.buses["b1"], 1 - 0.999 * (1 - 0.02 * 0.05))


def test_two_units_of_which_one_is_too_small_at_the_peak():
    units = [(0, 100, 0.02), (0, 70, 0.05)]
    found = verify_island(network([100], [], units, periods=[(2760, 1.0), (6000, 0.5)], limits=0.001))
    check, short = found.buses["b0"], 0.02 * 0.95 * 2760 * 30 / (2760 * 100 + 6000 * 50)
    assert_exact(check, 0.02 * 0.05 + short)
    assert [(cause.out, cause.loep) for cause in check.causes] == [(["G0"], pytest.approx(short))]


def test_the_horizon_is_spanned():
    found = verify_island(network([100], [], [(0, 110, 0)], horizon=Horizon(3, 0.1, 0.5), limits=0.01))
    assert_exact(found.buses["b0"], 11 / 331)
    assert [cause.out for cause in found.buses["b0"].causes] == [[]]


@pytest.mark.parametrize("rows", [3, 40])
def test_without_periods_the_table_gives_the_loads_but_not_the_outages(rows):
    factors = np.c_[np.linspace(0.5, 1.5, rows), np.linspace(1.2, 0.6, rows)]
    hours = np.linspace(10, 400, rows)
    table = StateTable(tuple(map(str, range(rows))), hours, factors, np.ones((rows, 2), dtype=bool))
    case = network([100, 10], [(0, 1, 0.0)], [(0, 120, 0.01)], periods=(), table=table, limits=[0.5, 0.01])
    short = hours @ np.maximum(factors @ [100, 10] - 120, 0) / (100 * hours @ factors[:, 0])
    lost = [check.loep for check in verify_island(case).buses.values()]
    energy = hours @ factors * [100, 10]
    assert energy @ lost == pytest.approx(0.01 * energy.sum() + 0.99 * short * energy[0], rel=1e-6)


@pytest.mark.parametrize(("limits", "verdict"), [([0.031, 0.01], "holds"), ([0.029, 0.01], "fails")])
def test_shedding_moves_to_whichever_bus_has_room(limits, verdict):
    # Four hundredths of one bus's energy must go; the cheapest dispatch would take it all from the first.
    found = verify_island(network([100, 100], [(0, 1, 0)], [(0, 160, 0), (0, 40, 0.1)], limits=limits))
    assert {found.verdict, *(check.verdict for check in found.buses.values())} == {verdict}
    assert [check.loep for check in found.buses.values()] == pytest.approx(
        np.multiply(limits, 0.04 / sum(limits))
    )


def test_a_bus_that_is_lost_anyway_does_not_drag_down_the_others():
    lines, units = [(0, 1, 0), (1, 2, 0.2)], [(0, 160, 0), (0, 50, 0.1)]
    found = verify_island(network([100, 100, 1], lines, units, limits=[0.035, 0.01, 0.001]))
    assert [check.verdict for check in found.buses.values()] == ["holds", "holds", "fails"]


@pytest.mark.parametrize(("line_out", "verdict"), [(0.99e-7, "holds"), (1.01e-7, "fails")])
@pytest.mark.parametrize("sigma", [0.0, 0.05])
def test_a_limit_of_six_in_a_million_is_decided(line_out, verdict, sigma):
    assert verify_island(chain(60, line_out, limits=6e-6, sigma=sigma)).verdict == verdict


def test_a_tight_limit_is_decided_beside_common_shortages():
    found = verify_island(network([100, 10], [(0, 1, 1e-6)], [(0, 110, 0)], limits=[0.2, 6e-6], sigma=0.05))
    assert found.verdict == "holds"
    assert found.buses["b1"].high <= 6e-6
    assert found.buses["b0"].loep == pytest.approx(np.hypot(0.05, 0.005) / np.sqrt(2 * np.pi), rel=0.35)


def test_load_errors_alone_can_break_a_limit():
    case = network([100], [], [(0, 105, 0)], limits=0.002)
    assert verify_island(case).verdict == "holds"
    check = verify_island(replace(case, scenarios=replace(case.scenarios, load_sigma=0.05))).buses["b0"]
    assert check.verdict == "fails"
    assert check.low < truncnorm(-3, 3, 1, 0.05).expect(lambda load: load - 1.05, lb=1.05) < check.high


def test_loads_that_are_hardest_when_mixed_are_noticed():
    # The unit gives no kvar, so the two buses' kvar must cancel: they do at the extremes, and never between.
    case = network([100, 100], [(0, 1, 0)], [(0, 300, 0)], limits=0.005, sigma=0.05)
    case = replace(
        case,
        buses=replace(case.buses, q_kvar=np.array([40.0, -40.0])),
        units=replace(case.units, q_min_kvar=np.zeros(1), q_max_kvar=np.zeros(1)),
    )
    found = verify_island(case)
    assert found.verdict == "fails"
    expected = np.sqrt(2) * truncnorm(-3, 3, 1, 0.05).std() / np.sqrt(2 * np.pi)
    assert all(check.low < expected < check.high for check in found.buses.values())


def test_a_state_with_no_dispatch_counts_as_a_blackout():
    found = verify_island(network([10, 100], [(0, 1, 0.03)], [(0, 200, 0)], p_min=50, limits=0.02))
    assert_exact(found.buses["b0"], 0.03)
    assert_exact(found.buses["b1"], 0.03)
    assert found.verdict == "fails"
    assert "blackouts" in found.notes[0]


def test_too_little_load_is_found_as_well_as_too_much():
    case = network([100], [], [(0, 200, 0)], p_min=50, periods=[(8000, 1.0), (760, 0.4)])
    assert_exact(verify_island(case).buses["b0"], 304 / 8304)


def test_an_illegal_plan_is_verified_and_its_broken_rules_are_listed():
    found = verify_plan(chain(2, 0.01), np.array([True, False]))
    assert found.broken_rules == ["the island of bus b2 has no unit"]
    assert (found.verdict, found.buses["b2"].loep) == ("fails", 1.0)
    assert_exact(found.buses["b1"], 0.01)


def test_a_network_with_no_load_holds():
    found = verify_island(network([0, 0], [(0, 1, 0.1)], [(0, 10, 0.1)]))
    assert (found.verdict, found.buses) == ("holds", {})


@pytest.mark.parametrize("rows", [5, 40, 900])
@pytest.mark.parametrize("hazard", ["capacitor", "export", "least output"])
def test_a_rare_level_between_the_extremes_is_found(rows, hazard):
    # Both buses rise and fall together, but for six minutes in which one of them is off.
    factors = np.r_[np.linspace([0.8, 0.8], [1, 1], rows - 1), [[0.9, 0]]]
    hours = np.r_[np.full(rows - 1, 8000 / rows), 0.1]
    table = StateTable(tuple(map(str, range(rows))), hours, factors, np.zeros((rows, 3), dtype=bool))
    case = network([100, 100], [(0, 1, 0)], [(0, 300, 0), (1, 100, 0)], periods=(), table=table, limits=1e-6)
    units, shed = case.units, 1.0
    if hazard == "capacitor":
        units, shed = replace(units, q_min_kvar=-np.full(2, 9.0), q_max_kvar=np.full(2, 9.0)), 0.8
        case = replace(case, buses=replace(case.buses, q_kvar=np.array([100.0, -100.0])))
    elif hazard == "export":
        units = replace(units, p_min_kw=np.array([0.0, 80.0]))
        case = replace(case, lines=replace(case.lines, rating_kva=np.array([30.0])))
    else:
        units = replace(units, p_min_kw=np.array([120.0, 0.0]))
    check = verify_island(replace(case, units=units)).buses["b0"]
    assert check.verdict == "fails"
    assert_exact(check, shed * 0.9 * 0.1 / (hours @ factors[:, 0]))


def test_load_errors_that_are_harmless_at_both_extremes_are_not_taken_for_harmless():
    # The two buses' kvar cancel, and the unit covers all but the rarest differences between their errors.
    case = network([100, 100], [(0, 1, 0)], [(0, 300, 0)], limits=1e-9, sigma=0.05)
    case = replace(case, buses=replace(case.buses, q_kvar=np.array([100.0, -100.0])))
    for kvar, holds in (27.0, False), (30.1, True):
        units = replace(case.units, q_min_kvar=np.array([-kvar]), q_max_kvar=np.array([kvar]))
        assert (verify_island(replace(case, units=units), rounds=2).verdict == "holds") == holds
