import numpy as np
import pytest
from click.testing import CliRunner
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from generate_feeder import generate, main
from mgcompile.case.model import Status
from mgcompile.case.reader import load_case
from mgcompile.errors import InputError
from mgcompile.plan import topology
from mgcompile.verification.island import verify_plan

SIZES = [(2, 1), (9, 8), (60, 4), (1000, 20), (5000, 40)]


@pytest.fixture(scope="module", params=SIZES, ids=str)
def feeder(request):
    return request.param, generate(*request.param)


def test_the_seed_fixes_the_feeder():
    assert generate(80, 5, 1).fingerprint == generate(80, 5, 1).fingerprint != generate(80, 5, 2).fingerprint


def test_it_is_one_radial_feeder_of_the_size_asked_for(feeder):
    (buses, units), case = feeder
    normal = case.lines.status == Status.CLOSED
    assert (len(case.buses), case.units.is_der.sum(), len(case.units)) == (buses, units, units + 1)
    assert normal.sum() == buses - 1
    assert topology.island_labels(case, normal).max() == 0
    assert case.units.p_max_kw[case.units.is_der].sum() >= 1.25 * case.buses.p_kw.sum()


def test_the_grid_alone_serves_the_peak_within_every_limit(feeder):
    _, case = feeder
    lines, size = case.lines, len(case.buses)
    normal = np.flatnonzero(lines.status == Status.CLOSED)
    ends = np.r_[lines.from_bus[normal], lines.to_bus[normal]]
    incidence = csr_array((np.repeat([-1.0, 1.0], size - 1), (ends, np.tile(np.arange(size - 1), 2))))[1:]
    p, q = (spsolve(incidence, load[1:]) for load in (case.buses.p_kw, case.buses.q_kvar))
    assert (1.09 * np.hypot(p, q) <= lines.rating_kva[normal]).all()

    def from_substation(weights):
        graph = csr_array((weights, (lines.from_bus[normal], lines.to_bus[normal])), shape=(size, size))
        return dijkstra(graph, directed=False, indices=case.units.bus[-1])

    drop = from_substation(1e-30 + (lines.r_ohm[normal] * p + lines.x_ohm[normal] * q) * case.drop_per_kw_ohm)
    assert drop.max() < (case.v_max - case.v_min) / 2
    assert (
        from_substation(case.unavailability[normal]) + case.unavailability[-1] < case.buses.loep_max
    ).all()


def test_a_large_feeder_poses_a_real_problem():
    case = generate(1000, 20)
    lines, der = case.lines, case.units.is_der
    own_outage = case.unavailability[len(lines) :][der]
    assert 8 <= (case.buses.loep_max[case.units.bus[der]] < own_outage).sum() < 20
    assert 0.2 < (case.buses.p_kw == 0).mean() < 0.4
    assert np.bincount(lines.status).tolist() == [999, 6, 16]
    assert case.budget == pytest.approx(lines.cost.sum() / 3, abs=1)
    assert lines.length_m.max() < 150


def test_more_units_than_buses_are_refused():
    with pytest.raises(InputError, match="more buses than units"):
        generate(5, 5)


def test_the_command_writes_the_same_case_and_never_over_another(tmp_path):
    arguments = ["90", "5", "--seed", "3", "-o", str(tmp_path / "feeder")]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert CliRunner().invoke(main, ["50", *arguments[1:]]).exit_code == 2
    assert load_case(tmp_path / "feeder").fingerprint == generate(90, 5, 3).fingerprint


def test_the_feeder_as_built_holds():
    case = generate(150, 6)
    assert verify_plan(case, case.lines.status == Status.CLOSED).verdict == "holds"
