"""A search's plan, bound, cuts and open branches, kept in one JSON file."""

from __future__ import annotations

import hashlib
import json
import os
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from mgcompile.case.diagnostics import warn
from mgcompile.case.editions import READ_DIFFERENTLY, reading_with, same_problem
from mgcompile.case.model import Case
from mgcompile.case.settings import refuse_newer
from mgcompile.case.text import read_json
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits
from mgcompile.errors import Fault, InputError, OutputError
from mgcompile.plan import topology
from mgcompile.plan.reader import read_plan
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.propagation import Box
from mgcompile.runtime.files import PathLike, make_folder_for, write_json
from mgcompile.search.branch_and_bound import Branch
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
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
    def __init__(self, path: PathLike, case: Case, objective: str, certify: bool, **more: object) -> None:
        """`more` are further options that a resumed run must share."""
        self._path = os.fspath(path)
        self._problem = {"case_hash": case.fingerprint, "objective": objective, "certify": certify, **more}
        self._saved_at = time.monotonic()
        self.resumed = self._load(case) if os.path.exists(path) else None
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
        header = {"format": CHECKPOINT_FORMAT, "kind": "checkpoint", **self._problem}
        try:
            write_json(self._path, {**header, "checksum": _checksum(search), "search": search})
            self.failure = None
        except OutputError as error:
            self.failure = error
        self._saved_at = time.monotonic()

    def _load(self, case: Case) -> Saved:
        def refuse(message: str) -> InputError:
            return InputError(Fault(f"{message}; name another file, or delete this one", self._path))

        content = read_json(self._path)
        if not isinstance(content, dict) or content.get("kind") != "checkpoint":
            raise refuse("is not a checkpoint")
        refuse_newer(content.get("format"), CHECKPOINT_FORMAT, self._path)
        searched = reading_with(case, content.get("case_hash"))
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
        if read_differently or outdated:
            return Saved(
                closed_lines=_rechecked(case, saved.closed_lines, certify),
                most_islands_lines=_rechecked(case, saved.most_islands_lines, certify),
            )
        return saved


def _rechecked(case: Case, names: list[str] | None, certify: bool) -> list[str] | None:
    """The plan, if it passes the test that the search would put it to."""
    if names is None:
        return None
    closed = read_plan(case, names)
    if topology.broken_rules(case, closed):
        return None
    if certify:
        kept = verify_plan(case, closed).verdict == "holds"
    else:
        states = build_states(case)
        with open_backend("highs") as backend:
            parts = split(case, closed)
            kept = all(keeps_limits(part.case, restrict(states, part), backend) for part in parts)
    return topology.plan_names(case, closed)["closed_lines"] if kept else None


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
