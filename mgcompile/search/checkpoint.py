"""A search's plan, bound, cuts and open branches, kept in one JSON file."""

from __future__ import annotations

import hashlib
import json
import os
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from mgcompile.case.diagnostics import warn
from mgcompile.case.editions import READ_DIFFERENTLY, editions_of, reading_with, same_problem
from mgcompile.case.model import Case, Edition
from mgcompile.case.settings import refuse_newer
from mgcompile.case.text import read_json
from mgcompile.dispatch.recheck import keeps_all_limits
from mgcompile.errors import Fault, InputError, OutputError, Stopped
from mgcompile.plan import topology
from mgcompile.plan.reader import read_plan
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.propagation import Box
from mgcompile.runtime.files import PathLike, make_folder_for, write_json
from mgcompile.runtime.stopping import Stop
from mgcompile.search.branch_and_bound import Branch
from mgcompile.states.build import build_states
from mgcompile.states.clusters import shortcuts_may_matter
from mgcompile.states.order import positional_draws_differ
from mgcompile.verification.island import verify_plan

CHECKPOINT_FORMAT = 2
SECONDS_BETWEEN_SAVES = 2.0

Masks = list[str]  # sets of nodes or edges, as hexadecimal bit masks


@dataclass(frozen=True, kw_only=True)
class Saved:
    """Masks mean something only under the same `numbering`; the plan and the bound always do."""

    closed_lines: list[str] | None = None
    most_islands_lines: list[str] | None = None
    bound: float | None = None
    numbering: str | None = None
    target: int = 0
    doubted: list[float] = field(default_factory=lambda: [-1, 0.0])
    branches: list[Masks] = field(default_factory=list)
    spectral_branches: list[Masks] = field(default_factory=list)
    spectral_doubted: bool = False
    cuts: list[Masks] = field(default_factory=list)
    failed: list[Masks] = field(default_factory=list)
    depth: int = 0
    rejected: int = 0
    built_units: list[str] = field(default_factory=list)  # with `closed_lines`
    most_islands_units: list[str] = field(default_factory=list)
    carried: dict[str, Any] = field(default_factory=dict)  # see `Checkpoint.carry`


class Checkpoint:
    def __init__(
        self,
        path: PathLike,
        case: Case,
        objective: str,
        certify: bool,
        stop: Stop | None = None,
        **more: object,
    ) -> None:
        """`more` are further options that a resumed run must share. `stop` bounds any recheck."""
        self._path = os.fspath(path)
        self._problem = {"case_hash": case.fingerprint, "objective": objective, "certify": certify, **more}
        self._saved_at = time.monotonic()
        self.resumed = self._load(case, stop or Stop()) if os.path.exists(path) else None
        self._last = self.resumed or Saved()
        self.failure: OutputError | None = None  # of the last save
        make_folder_for(path)

    @property
    def overdue(self) -> bool:
        return time.monotonic() - self._saved_at >= SECONDS_BETWEEN_SAVES

    @property
    def carried(self) -> dict[str, Any]:
        return self._last.carried

    def carry(self, *, search_over: bool = False, **items: object) -> None:
        """Keep what lies outside one search: a front's finished points, or the cheapest plan so far."""
        if search_over:
            self.resumed = None
        self._last = replace(Saved() if search_over else self._last, carried={**self.carried, **items})
        self.save(self._last)

    def save(self, saved: Saved) -> None:
        """A full disk or a locked file must not end the search, so a failure is only kept in `failure`."""
        self._last = replace(saved, carried=self.carried)
        search = asdict(self._last)
        header = {
            "format": CHECKPOINT_FORMAT,
            "kind": "checkpoint",
            "edition": int(Edition.CURRENT),
            **self._problem,
        }
        try:
            write_json(self._path, {**header, "checksum": _checksum(search), "search": search})
            self.failure = None
        except OutputError as error:
            self.failure = error
        self._saved_at = time.monotonic()

    def _load(self, case: Case, stop: Stop) -> Saved:
        def refuse(message: str) -> InputError:
            return InputError(Fault(f"{message}; name another file, or delete this one", self._path))

        content = read_json(self._path)
        if not isinstance(content, dict) or content.get("kind") != "checkpoint":
            raise refuse("is not a checkpoint")
        refuse_newer(content.get("format"), CHECKPOINT_FORMAT, self._path)
        editions = editions_of(content)
        searched = reading_with(case, content.get("case_hash"), editions)
        if searched is None:
            raise refuse("is a checkpoint of another case, or of this one with other data or --set overrides")
        for option in [name for name in self._problem if name != "case_hash"]:
            if content.get(option) != self._problem[option]:
                raise refuse(f"is a checkpoint of a run with {option} = {content.get(option)}")
        # A changed cut or bound would silently change what is called optimal.
        if content.get("checksum") != _checksum(content.get("search")):
            raise refuse("has been damaged or edited")
        saved, certify = Saved(**content["search"]), bool(self._problem["certify"])
        read_differently = not same_problem(case, searched)
        if read_differently:
            message = f"was saved {READ_DIFFERENTLY}, so only its plan is kept, if that still holds"
            warn(Fault(message, self._path))
        # Format 1 drew its states by row, and its verification took the extreme loads for the hardest.
        outdated = content.get("format") != CHECKPOINT_FORMAT and (certify or positional_draws_differ(case))
        # A certified search's cuts hold for any clusters, but another's hold only for its own states.
        reclustered = not (certify or Edition.CURRENT in editions) and shortcuts_may_matter(case)
        if not (read_differently or outdated or reclustered):
            return saved
        try:
            best = _rechecked(case, saved.closed_lines, saved.built_units, certify, stop)
            most = _rechecked(case, saved.most_islands_lines, saved.most_islands_units, certify, stop)
        except Stopped as reason:  # going on would overwrite the plan
            raise Stopped(f"{self._path} is kept, but its plan could not be rechecked: {reason}") from reason
        return Saved(
            closed_lines=best.get("closed_lines"),
            built_units=best.get("built_units", []),
            most_islands_lines=most.get("closed_lines"),
            most_islands_units=most.get("built_units", []),
        )


def _rechecked(
    case: Case, lines: list[str] | None, units: list[str], certify: bool, stop: Stop
) -> dict[str, Any]:
    """The plan's names if it passes the test that the search would put it to, or else nothing."""
    if lines is None:
        return {}
    closed = read_plan(case, {"closed_lines": lines, "built_units": units})
    if topology.broken_rules(case, closed):
        return {}
    if certify:
        verdict = verify_plan(case, closed, stop=stop).verdict
        if verdict == "undecided":
            stop.check()
        kept = verdict == "holds"
    else:
        kept = keeps_all_limits(case, build_states(case, stop=stop), closed, stop)
    return topology.plan_names(case, closed) if kept else {}


def numbering(graph: Graph) -> str:
    return _checksum([graph.node_of.tolist(), graph.line.tolist()])


def to_masks(numbers: tuple[int, ...]) -> Masks:
    return [f"{number:x}" for number in numbers]


def from_masks(masks: Masks) -> list[int]:
    return [int(mask, 16) for mask in masks]


def pack_branch(branch: Branch) -> Masks:
    return to_masks((branch.paid, branch.banned, *(number for box in branch.boxes for number in box)))


def unpack_branch(masks: Masks) -> Branch:
    paid, banned, *rest = from_masks(masks)
    boxes = zip(rest[::3], rest[1::3], map(bool, rest[2::3]), strict=True)
    return Branch(tuple(Box(*box) for box in boxes), paid, banned)


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
