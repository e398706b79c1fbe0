"""One run's way from a question to a checked result. `solve` asks it one question, and `front` several."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.case.state_table import unused_outages
from mgcompile.commands.delivery import (
    checked_result,
    overtime,
    stopped_in_set_up,
    verified,
    why_ended,
    without_plan,
)
from mgcompile.commands.diagnosis import diagnose
from mgcompile.commands.validate import validate_plan
from mgcompile.dispatch.recheck import keeps_all_limits
from mgcompile.errors import InputError, SolverError, Stopped
from mgcompile.plan import topology
from mgcompile.plan.question import Question
from mgcompile.plan.reader import read_plan
from mgcompile.plan.results import Outcome, Result
from mgcompile.runtime.progress import Listener, Progress
from mgcompile.runtime.stopping import Stop
from mgcompile.search.ac_margins import AcMargins
from mgcompile.search.certification import Certifier
from mgcompile.search.checkpoint import Checkpoint, Saved
from mgcompile.search.cost import least_cost_plan, polish
from mgcompile.search.decomposition import Decomposition, new_oracle
from mgcompile.search.oracle import IslandOracle
from mgcompile.solvers.interface import Backend, Options
from mgcompile.states.build import build_states
from mgcompile.states.model import States

Method = Literal["decompose", "primal", "dual"]

# The part of a time limit kept back for the recheck and the verification: by size, but at most a share.
SECONDS_PER_STATE_AND_BUS, MOST_KEPT_BACK = 1e-6, 0.25
SHARE_BEFORE_AC = 0.6  # of the time limit
SECONDS_FOR_THE_TABLE = 2.0  # at least, to try a certified plan on the table's own states
FAILS_ON_THE_TABLE = (
    "The plan breaks a limit on the states of states.csv. To plan for those, solve without --certify."
)


@dataclass(frozen=True)
class Settings:
    method: Method
    certify: bool
    ac: bool
    verify: bool
    big_m: float | None

    def __post_init__(self) -> None:
        methods = get_args(Method)
        rules = [
            (self.method not in methods, f"unknown method {self.method!r}; choose from {', '.join(methods)}"),
            (
                self.big_m is not None and self.method != "dual",
                "a big M belongs to the method dual; the others have none",
            ),
            (
                self.certify and self.method != "decompose",
                "certifying takes thousands of states, which only the method decompose can solve",
            ),
            (self.ac and not self.certify, "--ac needs --certify; `verify --ac` checks any plan"),
        ]
        if faults := [message for broken, message in rules if broken]:
            raise InputError(*faults)


class SolveRun:
    def __init__(
        self,
        case: Case,
        backend: Backend,
        options: Options,
        settings: Settings,
        checkpoint: Checkpoint | None,
        stop: Stop,
        progress: Listener,
    ) -> None:
        self._real, self._backend, self._options, self._settings = case, backend, options, settings
        self._checkpoint, self._stop, self._progress = checkpoint, stop, progress
        self._certifier = Certifier(case, options.seed) if settings.certify else None
        self._case = self._certifier.case if self._certifier else case
        self._ac = AcMargins(case, self._certifier, options.seed) if self._certifier and settings.ac else None
        self._own_states: States | None = None
        # One for all questions, so that each finds the cuts and verdicts of those before.
        self._shared_oracle: IslandOracle | None = None
        self._recalled: Mapping[str, Any] | None = None  # the grounds of the last outcome, if it was restored

    @property
    def grounds(self) -> dict[str, int]:
        """What a checkpoint must keep beside the last outcome, for `restored` to say what was proven."""
        certifier = self._certifier
        return {"depth": certifier.depth, "rejected": certifier.rejected} if certifier else {}

    def search(self, question: Question, start: Bools | None = None) -> Outcome:
        self._recalled = None
        if unready := self._set_up(searching=True):
            return unready
        stop = self._search_stop(SHARE_BEFORE_AC if self._settings.ac else 1.0)
        if self._settings.method == "decompose":
            self._oracle.stop = stop
            outcome = self._decompose(self._oracle, question, start, self._checkpoint)
        else:
            outcome = self._monolithic(question, start, stop)
        if outcome.closed is None:
            return outcome
        if question.objective == "spectral":
            outcome = self._validated(outcome)
        elif question.tie_break or (question.objective == "cost" and self._settings.method == "decompose"):
            outcome = self._cheapest(question, outcome, stop)
        elif self._settings.method == "decompose":
            outcome = self._polished(outcome, stop)
        return self._holding_in_ac(question, outcome)

    def restored(self, question: Question, outcome: Outcome, grounds: Mapping[str, Any]) -> Outcome:
        """An outcome from a checkpoint, with the checks that a result draws on. `grounds` may be empty."""
        self._recalled = grounds
        if self._certifier:
            self._certifier.depth = max(self._certifier.depth, grounds.get("depth", 0))
        return self._set_up(searching=False) or self._holding_in_ac(question, outcome)

    def drop_checkpoint(self) -> None:
        """Leave the checkpoint to the unfinished search that it holds."""
        self._checkpoint = None

    def result(self, question: Question, outcome: Outcome, *, diagnosed: bool = True) -> Result:
        """The recheck, and then the verification or the diagnosis."""
        closed, certifier, stop, progress = outcome.closed, self._certifier, self._stop, self._progress
        if closed is None:
            result = without_plan(outcome, question.objective)
        else:
            result = checked_result(self._case, self._states, outcome, question.objective, stop, progress)
            closed = closed if result.has_plan else None
        if closed is not None:
            known = (self._ac or certifier).verification(closed) if certifier else None
            if known:
                result = replace(result, verification=known)
            elif certifier or self._settings.verify:
                result = verified(self._real, result, closed, self._options.seed, stop, progress)
        if self._checkpoint and self._checkpoint.failure:
            result = replace(
                result, notes=[*result.notes, f"The checkpoint is out of date: {self._checkpoint.failure}."]
            )
        if certifier:
            # Before the diagnosis, whose own searches are no part of the proof.
            result = self._beside_the_table(self._certified(certifier, question, result), closed)
        if result.status == "infeasible" and diagnosed:
            progress(Progress("finding the cause"))
            found = diagnose(self._case, self._states, overtime(stop), certifier, question.microgrids)
            result = replace(result, diagnosis=found)
        return result

    def _certified(self, certifier: Certifier, question: Question, result: Result) -> Result:
        if result.verification and result.verification.verdict == "fails":
            # A plan from a checkpoint, under another seed. The search never looked past it.
            result = replace(result, status="feasible")
        rejected = certifier.rejected if self._recalled is None else self._recalled.get("rejected")
        return replace(result, certificate=certifier.certificate(result, question.microgrids, rejected))

    def _beside_the_table(self, result: Result, closed: Bools | None) -> Result:
        """Say once that the table's own outages were set aside, and whether the plan fails on them."""
        if not (unused := unused_outages(self._real)):
            return result
        notes, check = [unused], result.verification
        if closed is not None:
            with suppress(Stopped, SolverError, InputError):
                stop = overtime(self._stop).within(max(self._stop.remaining / 4, SECONDS_FOR_THE_TABLE))
                if not keeps_all_limits(self._real, build_states(self._real, stop=stop), closed, stop):
                    notes.insert(0, FAILS_ON_THE_TABLE)
        if check:
            check = replace(check, notes=[note for note in check.notes if note != unused])
        return replace(result, notes=[*notes, *result.notes], verification=check)

    def _set_up(self, *, searching: bool) -> Outcome | None:
        """Build the states and the search's rules. There is an outcome only if the run ends first."""
        stop, certifier = overtime(self._stop), self._certifier
        try:
            if certifier:
                if self._shared_oracle is None and self._checkpoint and self._checkpoint.resumed:
                    certifier.depth = max(certifier.depth, self._checkpoint.resumed.depth)
                certifier.states_at(certifier.depth, stop)
            elif self._own_states is None:
                self._own_states = build_states(self._case, stop=stop)
            if searching and self._shared_oracle is None and self._settings.method == "decompose":
                self._shared_oracle = new_oracle(self._case, self._states, self._backend, stop, certifier)
        except Stopped as reason:
            return stopped_in_set_up(reason, self._stop)
        return None

    @property
    def _states(self) -> States:
        states = self._certifier.states if self._certifier else self._own_states
        assert states is not None
        return states

    @property
    def _oracle(self) -> IslandOracle:
        assert self._shared_oracle is not None
        return self._shared_oracle

    def _search_stop(self, share: float) -> Stop:
        left = self._stop.remaining
        kept_back = SECONDS_PER_STATE_AND_BUS * len(self._states) * len(self._case.buses)
        return self._stop.within(min(share * left, max(left - kept_back, (1 - MOST_KEPT_BACK) * left)))

    def _decompose(
        self, oracle: IslandOracle, question: Question, start: Bools | None, checkpoint: Checkpoint | None
    ) -> Outcome:
        """For the cost objective, only a first plan."""
        first_only = question.objective == "cost"
        search = Decomposition(
            oracle,
            objective="investment" if first_only else question.objective,
            options=replace(self._options, gap=float("inf")) if first_only else self._options,
            certifier=self._certifier if oracle is self._oracle else None,
            checkpoint=checkpoint,
            progress=self._progress,
            least_count=question.microgrids,
        )
        outcome = search.run(start)
        if not first_only or outcome.status == "infeasible":
            return outcome
        return (
            Outcome("stopped", notes=outcome.notes)
            if outcome.closed is None
            else Outcome("feasible", outcome.closed)
        )

    def _milp(
        self, case: Case, question: Question, start: Bools | None, stop: Stop, with_investment: bool
    ) -> Outcome:
        from mgcompile.milp.monolithic import solve_monolithic

        return solve_monolithic(
            case,
            self._states,
            self._backend,
            method="dual" if self._settings.method == "dual" else "primal",
            question=question,
            with_investment=with_investment,
            big_m=self._settings.big_m,
            start=start,
            stop=stop,
            progress=self._progress,
        )

    def _monolithic(self, question: Question, start: Bools | None, stop: Stop) -> Outcome:
        """A solver's tree cannot be saved, so here a checkpoint keeps the plan as the next run's start."""
        saved = (self._checkpoint and self._checkpoint.resumed) or Saved()
        if saved.closed_lines is not None:
            start = read_plan(
                self._case, {"closed_lines": saved.closed_lines, "built_units": saved.built_units}
            )
        outcome = self._milp(self._case, question, start, stop, True)
        if self._checkpoint and outcome.closed is not None:
            self._checkpoint.save(
                replace(saved, bound=outcome.bound, **topology.plan_names(self._case, outcome.closed))
            )
        return outcome

    def _validated(self, outcome: Outcome) -> Outcome:
        assert outcome.closed is not None
        self._progress(Progress("validating"))
        accepts = partial(self._certifier.holds, stop=self._stop) if self._certifier else None
        trimmed = validate_plan(self._case, self._states, outcome.closed, self._backend, self._stop, accepts)
        closed = outcome.closed if trimmed.closed is None else trimmed.closed
        return replace(outcome, closed=closed, notes=outcome.notes + trimmed.notes)

    def _polished(self, outcome: Outcome, stop: Stop) -> Outcome:
        assert outcome.closed is not None
        effort, seed = self._oracle.effort, self._options.seed
        with suppress(Stopped, SolverError):
            closed = polish(
                self._case,
                self._states,
                outcome.closed,
                self._backend,
                stop,
                effort=effort,
                seed=seed,
                certifier=self._certifier,
            )
            return replace(outcome, closed=closed)
        return outcome

    def _cheapest(self, question: Question, first: Outcome, stop: Stop) -> Outcome:
        """From a first plan to the least cost: over all plans, or among those that tie with it."""
        case, checkpoint, start, whole = (
            self._case,
            self._checkpoint,
            first.closed,
            question.objective == "cost",
        )
        assert start is not None
        if not whole and first.status != "optimal":
            return replace(first, notes=(*first.notes, "Ties were not broken, since the plan is not proven."))
        count = (
            topology.microgrid_count(case, start) if question.objective == "count" else question.microgrids
        )
        most = case.budget if whole else topology.investment(case, start)
        if checkpoint and (saved := checkpoint.carried.get("cheapest")):
            start = read_plan(case, saved)

        def keep(closed: Bools, _: float) -> None:
            if checkpoint:
                checkpoint.carry(cheapest=topology.plan_names(case, closed))

        try:
            stop.check()
            if self._settings.method != "decompose":
                found = self._milp(replace(case, budget=most), Question("cost", count), start, stop, False)
            else:
                found = least_cost_plan(
                    case,
                    self._states,
                    start,
                    self._backend,
                    stop,
                    least_count=count,
                    most_investment=most,
                    with_investment=whole,
                    certifier=self._certifier,
                    gap=self._options.gap,
                    on_plan=keep,
                    progress=self._progress,
                )
        except (InputError, SolverError, Stopped) as error:
            note = f"The least cost is not known: {why_ended(error, stop).rstrip('.')}."
            return replace(first, status="feasible", closed=start, notes=(*first.notes, note))
        if whole:
            return found
        notes = first.notes + found.notes
        if found.status != "optimal":
            least = "" if found.bound is None else f" None of them costs less than {found.bound:,.0f} to run."
            notes += (
                f"No plan has a better {question.objective}, but one as good may run more cheaply.{least}",
            )
        closed = start if found.closed is None else found.closed
        return replace(
            first, status="optimal" if found.status == "optimal" else "feasible", closed=closed, notes=notes
        )

    def _holding_in_ac(self, question: Question, linear: Outcome) -> Outcome:
        if not self._ac or linear.closed is None:
            return linear
        stop = self._search_stop(1.0)

        def search(case: Case) -> Bools | None:
            oracle = new_oracle(case, self._states, self._backend, overtime(self._stop), None)
            oracle.stop = stop.within(stop.remaining / 2)
            return self._decompose(oracle, question, None, None).closed

        self._progress(Progress("AC power flow"))
        return self._ac.repaired(question, linear, search, overtime(self._stop))
