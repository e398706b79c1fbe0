"""Results with invented figures, so that drawing can be tested at any size without solving."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mgcompile import topology
from mgcompile.case.model import Status
from mgcompile.case.plans import read_plan
from mgcompile.evaluation import describe_plan
from mgcompile.results import BusCheck, Cause, Evaluation, Verification


def one_microgrid_per_unit(case):
    """Each bus joins its nearest der unit; ties inside an island close, and candidates up to the budget."""
    lines, size = case.lines, len(case.buses)
    normal = lines.status == Status.CLOSED
    ends = lines.from_bus[normal].astype(np.int32), lines.to_bus[normal].astype(np.int32)
    graph = csr_array((np.ones(normal.sum()), ends), shape=(size, size))
    sites = case.units.bus[case.units.is_der]
    home = dijkstra(graph, directed=False, indices=sites, min_only=True, return_predecessors=True)[2]
    closed = home[lines.from_bus] == home[lines.to_bus]
    closed &= (lines.cost == 0) | (np.cumsum(lines.cost * closed) <= case.budget)
    assert not topology.broken_rules(case, closed)
    return closed


def made_up_result(case, worst=0.8, spread=1.1, plan=None, **fields):
    """A verified result whose worst bus, the first with load, loses `worst` times its limit."""
    loaded = np.flatnonzero(case.buses.p_kw > 0)
    ratios = worst * np.r_[1, np.random.default_rng(0).uniform(0.1, 0.99, len(loaded) - 1) ** 3]
    checks = {}
    for bus, ratio in zip(loaded, ratios, strict=True):
        limit = float(case.buses.loep_max[bus])
        loep = float(ratio * limit)
        verdict = "fails" if ratio / spread > 1 else "holds" if ratio * spread <= 1 else "undecided"
        causes = [Cause(out=[case.units.names[0], case.lines.names[0]], loep=loep / 2)]
        checks[case.buses.names[bus]] = BusCheck(
            limit=limit, loep=loep, low=loep / spread, high=loep * spread, verdict=verdict, causes=causes
        )
    loep = {name: min(check.loep / 2, check.limit) for name, check in checks.items()}
    evaluation = Evaluation(feasible=True, operating_cost=1234567.0, loep=loep, unserved_kwh=890.0)
    verification = Verification(verdict=checks[case.buses.names[loaded[0]]].verdict, buses=checks)
    fields = {"status": "feasible", "verification": verification, **fields}
    closed = one_microgrid_per_unit(case) if plan is None else read_plan(case, plan)
    return describe_plan(case, closed, evaluation, **fields)
