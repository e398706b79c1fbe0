"""The benchmark's peers must state the very model that the compiler does."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases import noisy_case, primal_problem
from benchmarks.peers.write import ROUTES, write_with_peer
from mgcompile.case.model import Period
from mgcompile.case.reader import load_case
from mgcompile.case.writer import save_case
from mgformats import write_mps
from support.paths import ROOT, SMALL_CASES
from support.readers import open_highs


def facts(path):
    """The optimum, and numbers that a missing or altered row would change even where it does not bind."""
    highs = open_highs(path)
    lp = highs.getLp()
    sides = np.abs(np.concatenate([lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_]))
    highs.setOptionValue("mip_rel_gap", 0)
    highs.run()
    assert highs.getModelStatus().name == "kOptimal"
    return {
        "optimum": highs.getObjectiveValue(),
        "columns": lp.num_col_,
        "rows": lp.num_row_,
        "coefficients": np.sort(np.abs(lp.a_matrix_.value_)),
        "sides": np.sort(sides[(sides > 0) & np.isfinite(sides)]),
    }


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peers")
    small = load_case(SMALL_CASES[0])
    units = replace(small.units, p_min_kw=1.0 * small.units.is_der)
    case = noisy_case(
        folder / "case", 3, replace(small, units=units, table=None, periods=(Period(8760, 0.8),))
    )
    write_mps(primal_problem(case), folder / "ours.mps")
    return case, facts(folder / "ours.mps")


@pytest.mark.filterwarnings("ignore:Argument ptr.* in putarowslice64")
@pytest.mark.parametrize(("peer", "writer", "suffix"), ROUTES)
def test_a_peer_builds_the_same_model(tmp_path, compiled, peer, writer, suffix):
    pytest.importorskip(peer)
    if writer == "mosek":
        pytest.importorskip("mosek")
    case, expected = compiled
    write_with_peer(peer, writer, case, tmp_path / f"peer.{suffix}")
    assert_same(facts(tmp_path / f"peer.{suffix}"), expected)


@pytest.mark.parametrize("name", ["event-reserve", "store-battery"])
def test_linopy_builds_the_same_stores_and_followers(tmp_path, name):
    pytest.importorskip("linopy")
    case = load_case(ROOT / "tests" / "cases2" / name)
    units = replace(case.units, forming=case.units.forming & ~case.units.is_battery)
    buses = replace(case.buses, loep_max=np.ones(len(case.buses)))
    save_case(replace(case, units=units, buses=buses, budget=0.0), tmp_path / "case")
    write_mps(primal_problem(tmp_path / "case"), tmp_path / "ours.mps")
    write_with_peer("linopy", "highs", tmp_path / "case", tmp_path / "peer.mps")
    assert_same(facts(tmp_path / "peer.mps"), facts(tmp_path / "ours.mps"))


def assert_same(found, expected):
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-8, atol=1e-9, err_msg=name)
