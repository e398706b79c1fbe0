import time
from functools import partial

import numpy as np

from mgcompile.case.reader import load_case
from mgcompile.dispatch.evaluation import evaluate_plan
from mgcompile.plan.topology import microgrid_count
from mgcompile.search.decomposition import heuristic_search
from mgcompile.search.heuristic_process import HeuristicProcess
from mgcompile.states.build import build_states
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
