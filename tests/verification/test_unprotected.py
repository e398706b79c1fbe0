"""A bus with a limit of 1 asks for nothing, and gets what the protected buses do not need."""

import threading
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array

from mgcompile import export_plan, verify
from mgcompile.case.model import Islanding, Profiles, Scenarios
from mgcompile.case.writer import save_case
from mgcompile.dispatch import objectives
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States
from mgcompile.verification.island import verify_island, verify_plan
from mgcompile.verification.refutation import must_lose_too_much
from support.command import run
from support.plain_networks import network
from support.two_buses import changed


def clinic(kw=100, *, out=0.0, limits=(0.02, 1, 1), **options):
    """A unit at a clinic of 40 kW, and then homes of 100 and 200 kW."""
    return network([40, 100, 200], [(0, 1, 0), (1, 2, 0)], [(0, kw, out)], limits=np.array(limits), **options)


def through_a_day(case, clinic_factors, **store):
    """Events of 24 hours in steps of 4, from each of which an event may start."""
    factors = np.c_[np.resize(clinic_factors, 240), np.ones(240)]
    case = changed(case, "buses", profile=np.array(["clinic", "homes", "homes"], dtype=object))
    case = changed(case, "units", **{name: [float(value)] for name, value in store.items()})
    profiles = Profiles(("clinic", "homes"), factors, 4.0)
    return replace(case, periods=(), profiles=profiles, islanding=Islanding(24))


def behind_a_rating(case, kva):
    return changed(case, "lines", rating_kva=[kva, 1e6])


def loep(found):
    return [check.loep for check in found.buses.values()]


LATE_PEAK = [0, 0, 0, 0, 2, 2]  # 640 kWh a day
LEFTOVERS = {  # the clinic's LOEP, and the share of the homes' 300 kW that is served
    "a copper plate": (clinic(), 0, 60 / 300),
    "a unit that fails": (clinic(out=0.01), 0.01, 0.99 * 60 / 300),
    "a rating": (behind_a_rating(clinic(), 45.0), 0, 45 / 300),
    "too little for the clinic": (clinic(39.6), 0.01, 0),
    "the same off a plate": (clinic(39.6, p_min=1.0), 0.01, 0),
    "a tank in one step": (
        replace(changed(clinic(), "units", energy_kwh=[1200.0]), islanding=Islanding(24)),
        0,
        240 / 7200,
    ),
    "a tank by rule": (through_a_day(clinic(), LATE_PEAK, energy_kwh=1000), 0, 360 / 7200),
    "a battery by rule": (through_a_day(clinic(), LATE_PEAK, energy_kwh=1000, charge_kw=50), 0, 360 / 7200),
}


@pytest.mark.parametrize("name", LEFTOVERS)
def test_the_homes_get_what_the_clinic_does_not_need(name):
    case, lost, served = LEFTOVERS[name]
    found = verify_island(changed(case, "buses", voll=[1.0, 1e6, 1e6]))
    assert found.verdict == "holds"
    assert loep(found) == pytest.approx([lost, 1 - served, 1 - served], abs=1e-6)


def test_the_rule_offers_the_homes_less_where_the_network_refuses(monkeypatch):
    monkeypatch.setattr("mgcompile.verification.window_estimate.LEFTOVER_CELLS", 0)
    found = verify_island(behind_a_rating(through_a_day(clinic(), [1], energy_kwh=1e6), 45.0))
    assert loep(found) == pytest.approx([0, *[1 - 0.7 * 60 / 300] * 2], abs=1e-6)


@pytest.mark.parametrize("cells", [0, objectives.QUICK_CELLS])
def test_the_margin_is_levelled_among_the_protected_buses_alone(cells, monkeypatch):
    """In half the hours the loads double: the first two then lack 30 kW, and otherwise 110 are to spare."""
    monkeypatch.setattr(objectives, "QUICK_CELLS", cells)
    first, factors = np.zeros(2, dtype=int), np.array([[1.0] * 3, [2.0] * 3])
    states = States(np.ones(2), np.ones(2), first, np.arange(2), csr_array((1, 3), dtype=bool), factors)
    with open_backend("highs") as backend:
        found = objectives.most_margin(clinic(250, limits=(0.1, 0.2, 1)), states, backend)
    ratio = 30 / (0.1 * 120 + 0.2 * 300)
    assert found.loep == pytest.approx([0.1 * ratio, 0.2 * ratio, 1 - 110 / 600], abs=1e-6)


def test_they_change_no_number_of_a_protected_bus_and_no_sample():
    rng = np.random.default_rng(0)
    lines = [(rng.integers(bus), bus, 0.003) for bus in range(1, 30)]
    limits = np.where(np.arange(30) < 3, 0.05, 1)
    case = network([20] * 30, lines, [(0, 50, 0.05), (1, 50, 0.05)], limits=limits)
    case = replace(case, scenarios=Scenarios(load_sigma=0.1))
    found, bare = verify_island(case), verify_island(changed(case, "buses", p_kw=20.0 * (limits < 1)))
    assert {name: found.buses[name] for name in bare.buses} == bare.buses
    assert (found.verdict, found.sampled) == (bare.verdict, bare.sampled) and bare.sampled


def test_they_take_the_output_that_a_unit_cannot_turn_down():
    """At far more load levels than an LP can take, which would leave so tight a limit undecided."""
    periods = [(8.76, load) for load in np.linspace(0.5, 1, 1000)]
    found = verify_island(clinic(limits=(1e-6, 1, 1), p_min=60.0, periods=periods), rounds=1)
    assert (found.verdict, found.buses["b0"].high, found.notes) == ("holds", 0, [])


@pytest.mark.parametrize(("homes_kw", "verdict"), [(200, "holds"), (0, "fails")])
def test_a_load_that_relieves_a_loop_is_not_left_out(homes_kw, verdict):
    """Line 1-2 of a triangle carries a third of the difference between the loads at its ends."""
    lines = [(0, 1, 0), (0, 2, 0), (1, 2, 0)]
    case = network([0, 90, homes_kw], lines, [(0, 500, 0)], limits=np.array([1, 0.01, 1]))
    found = verify_island(changed(case, "lines", rating_kva=[1e6, 1e6, 10.0]))
    assert found.verdict == verdict
    assert loep(found) == pytest.approx([0, 1 - 120 / 200] if homes_kw else [2 / 3], abs=1e-6)


def test_naming_them_does_not_weaken_a_refutation():
    for kw, refuted in (78, True), (79, False):  # the limit asks for 80 * 0.98 = 78.4
        case = through_a_day(clinic(kw), LATE_PEAK, energy_kwh=1e4)
        assert must_lose_too_much(case, ["b0", "b1", "b2"], Stop()) == refuted


def test_a_stop_after_the_protected_buses_leaves_the_verdict():
    event = threading.Event()

    def stop_at_the_leftovers(report):
        if "no limit" in report.stage:
            event.set()

    found = verify_plan(
        clinic(), np.ones(2, dtype=bool), stop=Stop(event=event), progress=stop_at_the_leftovers
    )
    assert (found.verdict, loep(found)) == ("holds", [0, 1, 1])
    assert "not worked out" in found.notes[0]


@pytest.mark.parametrize(
    ("limits", "headline", "listed"),
    [((0.02, 1, 1), "every protected bus keeps", ["b0"]), ((1, 1, 1), "nothing is asked", [])],
)
def test_the_terminal_lists_only_protected_buses(limits, headline, listed, tmp_path):
    save_case(clinic(limits=limits), tmp_path)
    (tmp_path / "plan.json").write_text('{"format": 1, "closed_lines": ["L0", "L1"]}')
    outcome = run("verify", tmp_path, "--plan", tmp_path / "plan.json")
    lines = outcome.stdout.splitlines()
    assert outcome.exit_code == 0 and headline in lines[0]
    assert [line.split()[0] for line in lines if line[:2] in ("b0", "b1", "b2")] == listed
    assert f"{3 - len(listed)} buses have a limit of 1" in outcome.stdout


def lossy(case):
    """The unit stands at the far end, so that every kW to the clinic has losses."""
    return changed(changed(case, "units", bus=[2]), "lines", r_ohm=[20.0, 20.0])


@pytest.mark.parametrize("store", [{}, {"energy_kwh": 1000}])
def test_the_losses_in_ac_fall_on_the_homes(store):
    case = lossy(through_a_day(clinic(limits=(1e-6, 1, 1)), LATE_PEAK, **store))
    found = verify(changed(case, "buses", voll=[1.0, 1e6, 1e6]), ["L0", "L1"], ac=True).ac
    added = found["islands"][0]["added_loep"]
    assert found["ok"] is True and abs(added.get("b0", 0)) < 1e-12 and max(added.values()) > 1e-4


def test_the_homes_do_not_hide_a_rare_state_from_the_ac_check():
    """The clinic needs all of the small unit's kW if the large one is out, so the losses fall on it."""
    units = [(2, 40, 0), (2, 60, 1e-4), *[(2, 0, 0.3)] * 6]
    case = network([40, 100, 200], [(0, 1, 0), (1, 2, 0)], units, limits=np.array([1e-8, 1, 1]))
    case = changed(changed(case, "lines", r_ohm=[20.0, 20.0]), "units", forming=[True] * 2 + [False] * 6)
    found = verify(case, ["L0", "L1"], ac=True)
    assert (found.verdict, found.ac["ok"]) == ("holds", False)
    losses_kw = 40 * (40 / (1.05 * 12.47)) ** 2 / 1000
    assert found.ac["islands"][0]["added_loep"]["b0"] == pytest.approx(1e-4 * losses_kw / 40, rel=0.3)


@pytest.mark.parametrize(("kw", "voll"), list(product([100, 200], [1.0, 1e6])))
def test_an_export_sheds_the_loosest_limits_first(kw, voll, tmp_path):
    case = changed(clinic(kw, limits=(0.02, 0.9, 1)), "buses", voll=[10.0, voll, voll])
    shed = export_plan(case, ["L0", "L1"], tmp_path / "plan.dss").shed_kw
    assert shed == pytest.approx({"b1": 40, "b2": 200} if kw == 100 else {"b2": 140}, abs=0.01)


def test_an_export_keeps_the_fuel_that_the_clinic_needs_after_the_peak(tmp_path):
    """The first step is the peak. The clinic takes 4 * (60 + 5 * 40) of the 1,100 kWh, which leaves 60."""
    case = through_a_day(clinic(400), [1.5, 1, 1, 1, 1, 1], energy_kwh=1100)
    written = export_plan(case, ["L0", "L1"], tmp_path / "plan.dss")
    assert "b0" not in written.shed_kw and written.served_kw == pytest.approx(60 + 60 / 4, abs=0.01)


def test_an_export_sheds_the_homes_even_where_that_helps_the_clinic_little(tmp_path):
    """The homes' 10 MW cost the clinic 0.0001 per unit, and its own line leaves it only half of that."""
    case = network([0, 10_000, 40], [(0, 1, 0), (1, 2, 0)], [(0, 20_000, 0)], limits=np.array([1, 1, 0.02]))
    ohms = np.array([1e-4 * 1.05 / 10_000, 0.09995 * 0.95 / 40]) / case.drop_per_kw_ohm
    case = replace(changed(case, "lines", r_ohm=ohms, x_ohm=[0.0, 0.0]), v_min=0.95, v_max=1.05)
    shed = export_plan(case, ["L0", "L1"], tmp_path / "plan.dss").shed_kw
    assert shed.get("b2", 0) < 1e-3 and shed["b1"] == pytest.approx(5040, rel=0.05)
