import pytest

from mgcompile.solvers import pairing
from mgcompile.solvers.highs import Highs
from mgcompile.solvers.interface import Options
from mgcompile.solvers.scip import Scip
from support.solvers import packing


@pytest.mark.parametrize(
    ("name", "expected"), [("scip", ["scip", "highs", "scip"]), ("highs", ["highs"] * 3)]
)
def test_only_scip_hands_over_its_larger_lps(monkeypatch, name, expected):
    used = []
    for solver in (Scip, Highs):

        def run(self, job, real=solver.run):
            used.append(self.name)
            return real(self, job)

        monkeypatch.setattr(solver, "run", run)
    monkeypatch.setattr(pairing, "SCIP_LP_NONZEROS", 10)
    with pairing.open_for_search(name, Options()) as backend:
        for model in (packing(4, 2), packing(12, 2), packing(12, 2, integer=True)):
            assert backend.solve(model).status == "optimal"
    assert used == expected
