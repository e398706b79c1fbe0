import pytest

from mgcompile import solve
from mgcompile.solvers import pairing
from mgcompile.solvers.highs import Highs
from mgcompile.solvers.scip import Scip
from support.paths import CASES


@pytest.mark.parametrize(("backend", "expected"), [("scip", {"scip", "highs"}), ("highs", {"highs"})])
def test_only_scip_hands_over_its_larger_lps(monkeypatch, backend, expected):
    sizes = {}
    for solver in (Scip, Highs):

        def run(self, job, real=solver.run):
            if self.options.seed == 7:  # the recheck opens a HiGHS of its own
                sizes.setdefault(self.name, []).append(job.problem.nonzeros)
            return real(self, job)

        monkeypatch.setattr(solver, "run", run)
    monkeypatch.setattr(pairing, "SCIP_LP_NONZEROS", 500)
    assert solve(CASES / "paper20", backend=backend, seed=7, verify=False).status == "optimal"
    assert set(sizes) == expected
    assert max(sizes.get("scip", [0])) <= 500
