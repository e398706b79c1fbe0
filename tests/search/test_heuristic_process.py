import time
from functools import partial

import numpy as np

from mgcompile.case.reader import load_case
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.plan.topology import microgrid_count
from mgcompile.search.decomposition import heuristic_search
from mgcompile.search.heuristic_process import HeuristicProcess
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support import brute_force
from support.models import small
from support.paths import CASES


def test_the_process_sends_back_a_better_plan_that_holds():
    case = load_case(CASES / "paper20")
    states = build_states(case)
    process = HeuristicProcess(partial(heuristic_search, case, states, None, "count", 0))
    try:
        process.tell((case.lines.cost == 0) | (np.array(case.lines.names) == "L29"), 5)
        deadline = time.monotonic() + 120
        while (closed := process.latest()) is None and process.alive and time.monotonic() < deadline:
            time.sleep(0.05)
    finally:
        process.close()
    assert microgrid_count(case, closed) > 1
    assert evaluate_plan(case, states, closed).feasible


class Scripted:
    """Stands in for the process, whose plans a short search is too quick to wait for."""

    alive = True

    def __init__(self, plans):
        self.plans = plans

    def latest(self):
        return self.plans.pop(0) if self.plans else None


def test_the_search_adopts_a_plan_from_the_process_only_if_it_holds():
    case = small(8)
    states = build_states(case)
    best = brute_force.best_plans(case, states)
    false = max(brute_force.legal_plans(case), key=partial(brute_force.microgrids, case))
    assert brute_force.dispatch_cost(case, states, false) is None
    with open_backend("highs") as backend:
        search = heuristic_search(case, states, None, "count", 0, backend)
        search._process = Scripted([false, best.closed])
        search._collect_plans()
        assert search.best is None
        search._collect_plans()
    assert (search.count, search.investment) == (best.microgrids, best.investment)
