"""Results with invented figures, so that drawing can be tested at any size without solving."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mgcompile.case.model import Status
from mgcompile.plan import topology
from mgcompile.plan.description import describe_plan
from mgcompile.plan.reader import read_plan
from mgcompile.plan.results import BusCheck, Cause, Evaluation, Verification

AWKWARD_NAMES = (
    "<script>",
    "</script><script>window.ran=1</script>",
    "=1+1",
    '"><img src=x onerror="window.ran=1">',
    "]]>&amp;<!--",
    "{{ 7 * 7 }}",
    "変電所 Ω محطة",
    "__proto__",
    "a\x00\x1b\t\u202eb",
)


def one_microgrid_per_unit(case):
    """Each bus joins its nearest der unit; ties inside an island close, and affordable candidates."""
    lines, size = case.lines, len(case.buses)
    normal = lines.status == Status.CLOSED
    ends = lines.from_bus[normal].astype(np.int32), lines.to_bus[normal].astype(np.int32)
    graph = csr_array((np.ones(normal.sum()), ends), shape=(size, size))
    sites = case.units.bus[case.units.makes_microgrid]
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
        causes = [Cause(out=[case.units.names[0], *case.lines.names[:1]], loep=loep / 2)]
        checks[case.buses.names[bus]] = BusCheck(
            limit=limit, loep=loep, low=loep / spread, high=loep * spread, verdict=verdict, causes=causes
        )
    loep = {name: min(check.loep / 2, check.limit) for name, check in checks.items()}
    evaluation = Evaluation(feasible=True, operating_cost=1234567.0, loep=loep, unserved_kwh=890.0)
    verification = Verification(verdict=checks[case.buses.names[loaded[0]]].verdict, buses=checks)
    fields = {"status": "feasible", "verification": verification, **fields}
    closed = one_microgrid_per_unit(case) if plan is None else read_plan(case, plan)
    return describe_plan(case, closed, evaluation, **fields)


def protecting(case, buses):
    """The case with a limit of 1 at every bus but these."""
    limits = np.where(np.isin(np.arange(len(case.buses)), buses), case.buses.loep_max, 1.0)
    return replace(case, buses=replace(case.buses, loep_max=limits))


def placed_at(case, x, y):
    size = len(case.buses)
    return replace(case, buses=replace(case.buses, x=np.full(size, x, float), y=np.full(size, y, float)))


def with_awkward_names(case):
    """Every table starts with the awkward names. Units get a mark, since they may not be named like lines."""

    def renamed(table, mark=""):
        names = [*(name + mark for name in AWKWARD_NAMES), *table.names[len(AWKWARD_NAMES) :]]
        return replace(table, names=tuple(names[: len(table)]))

    tables = {"buses": renamed(case.buses), "lines": renamed(case.lines), "units": renamed(case.units, "'")}
    return replace(case, name="</title><script>window.ran=1</script>", **tables)
