"""One run of the `decompose` method: from a start or a checkpoint to an outcome."""

from __future__ import annotations

import math
import time
from functools import partial

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.errors import Stopped
from mgcompile.model.upper import microgrid_price
from mgcompile.plan import topology
from mgcompile.plan.results import Objective, Outcome
from mgcompile.presolve.graph import Graph, Partition
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.resources import available_threads
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.search.checkpoint import (
    Checkpoint,
)
from mgcompile.search.count import CountSearch
from mgcompile.search.heuristic_process import HeuristicProcess
from mgcompile.search.oracle import IslandOracle
from mgcompile.search.resumption import resume, snapshot
from mgcompile.search.spectral import Spectral
from mgcompile.solvers.interface import Backend, Options
from mgcompile.states.model import States

SECONDS_BETWEEN_REPORTS = 0.2
# Verifying a first plan can take longer than finding the best one, so the proof is tried briefly before it.
CERTIFYING_HEAD_START = 1000.0
TOO_CLOSE = "some islands are too close to their limits for the verification to decide"
UNDECIDED = (
    "The search is over, but it passed over islands too close to their limits for the verification "
    "to decide, so it has no proof."
)


def new_oracle(
    case: Case, states: States, backend: Backend, stop: Stop, certifier: Certifier | None
) -> IslandOracle:
    oracle = IslandOracle(Graph(case), states, backend, stop)
    if certifier:
        oracle.examine = partial(certifier.examine, oracle)
    return oracle


def _counting(oracle: IslandOracle, objective: Objective, least: int, seed: int) -> CountSearch:
    """The spectral objective is zero at as many islands, of any kind, as it has weights."""
    graph = oracle.graph
    budget = topology.spendable(graph.case)
    if objective == "spectral":
        enough = len(topology.spectral_weights(graph.case))
        return CountSearch(oracle, graph.forming, budget, enough=enough, minimise_investment=False, seed=seed)
    enough = graph.size if objective == "count" else least
    return CountSearch(
        oracle, graph.ders, budget, enough=enough, minimise_investment=True, least=least, seed=seed
    )


def heuristic_search(
    case: Case,
    states: States,
    certifier: Certifier | None,
    objective: Objective,
    seed: int,
    backend: Backend,
    least_count: int = 0,
) -> CountSearch:
    return _counting(new_oracle(case, states, backend, Stop(), certifier), objective, least_count, seed)


class Decomposition:
    """Runs on one oracle share its cuts, conflicts, verdicts and plans."""

    def __init__(
        self,
        oracle: IslandOracle,
        *,
        objective: Objective = "count",
        least_count: int = 0,
        options: Options,
        certifier: Certifier | None = None,
        checkpoint: Checkpoint | None = None,
        progress: Listener = silent,
    ) -> None:
        graph, case = oracle.graph, oracle.graph.case
        self._oracle, self._graph, self._case = oracle, graph, case
        self._certifier, self._checkpoint, self._progress = certifier, checkpoint, progress
        self._counting = _counting(oracle, objective, least_count, options.seed)
        self._by_investment = objective == "investment"
        self._spectral = Spectral(self._counting) if objective == "spectral" else None
        if (options.threads or available_threads()) > 1:
            self._counting.start_process = lambda: HeuristicProcess(
                partial(
                    heuristic_search,
                    case,
                    oracle.states,
                    certifier,
                    objective,
                    options.seed + 1,
                    least_count=least_count,
                )
            )
        self._gap = options.gap
        self._notes: list[str] = []
        self.ended_by: Stopped | None = None
        self._offered: Partition | None = None
        self._last_report, self._reported_at = Progress(""), 0.0

    @property
    def best(self) -> Partition | None:
        return self._spectral.best if self._spectral else self._counting.answer

    @property
    def _bound(self) -> float:
        return (
            self._counting.least_investment
            if self._by_investment
            else (self._spectral or self._counting).bound
        )

    def run(self, start: Bools | None = None) -> Outcome:
        counting, spectral = self._counting, self._spectral
        if self._checkpoint and self._checkpoint.resumed:
            resume(counting, spectral, self._certifier, self._checkpoint.resumed)
            self._notes.append("The search resumed from its checkpoint.")
        counting.on_change = self._changed
        try:
            self._changed()
            if start is not None and not self._adopt(start):
                self._notes.append("The starting plan breaks a rule or a limit, so it was not used.")
            counting.run(CERTIFYING_HEAD_START if self._certifier else 0.0)
            if spectral and counting.best:
                spectral.on_change = self._changed
                spectral.run()
        except Stopped as reason:
            self.ended_by = reason
        self._changed(final=True)
        return self._outcome(f"The search ended early: {self.ended_by}." if self.ended_by else UNDECIDED)

    def _outcome(self, why_unproven: str) -> Outcome:
        counting, search = self._counting, self._spectral or self._counting
        proven = search.proven if self.best else counting.proven
        notes = (*self._notes, *[why_unproven] * (not proven))
        if not self.best:
            return (
                Outcome("infeasible", notes=notes)
                if proven
                else Outcome("stopped", None, self._bound, None, notes)
            )
        closed, least = self._graph.closed(self.best), None
        if not self._spectral:
            # The result sums the same costs in another order.
            least = topology.investment(self._case, closed) if proven else counting.investment_bound
        bound = least if self._by_investment else search.bound
        return Outcome("optimal" if proven else "feasible", closed, bound, least, notes)

    def _adopt(self, closed: Bools) -> bool:
        if topology.broken_rules(self._case, closed):
            return False
        plan = self._graph.layout(closed)
        if not all(map(self._oracle.accepts, plan)):
            return False
        self._counting.offer(plan)
        return True

    def _changed(self, *, final: bool = False) -> None:
        counting, spectral = self._counting, self._spectral
        if spectral and counting.best is not self._offered:
            spectral.offer(counting.best)
        self._offered = counting.best
        best = (spectral.value if spectral else counting.count) if self.best else None
        invested = counting.investment if self.best and not spectral else None
        if self._by_investment:
            best, invested = invested, None
        bound = self._bound
        report = Progress(
            "searching", best=best, bound=bound if bound < math.inf else None, investment=invested
        )
        news = final or report != self._last_report
        if self._checkpoint and (news or self._checkpoint.overdue):
            self._checkpoint.save(snapshot(counting, spectral, self._certifier, report.bound))
        if news or time.monotonic() - self._reported_at > SECONDS_BETWEEN_REPORTS:
            self._last_report, self._reported_at = report, time.monotonic()
            self._progress(report)
        if self._gap and self.best and not final and self._gap_left() <= self._gap:
            raise Stopped("the gap was reached")

    def _gap_left(self) -> float:
        """The relative gap in the objective that an exported file has."""
        if self._spectral:
            return 1 - self._spectral.bound / self._spectral.value if self._spectral.value else 0.0
        counting, worth = self._counting, microgrid_price(self._case)
        if self._by_investment:
            return 1 - counting.investment_bound / counting.investment if counting.investment else 0.0
        value = counting.count - counting.investment / worth
        return (counting.bound - counting.investment_bound / worth - value) / max(abs(value), 1e-9)
