"""What the commands return. Field names are the keys of their JSON output."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from mgcompile.arrays import Bools

PLAN_FORMAT = 2  # adds `built_units`, and is written for cases with candidate units

Verdict = Literal["holds", "fails", "undecided"]
SolveStatus = Literal["optimal", "feasible", "infeasible", "stopped"]
Objective = Literal["count", "spectral", "investment", "cost"]


@dataclass(frozen=True, kw_only=True)
class Record:
    def to_dict(self) -> dict[str, Any]:
        """The JSON object that the command prints."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class Evaluation(Record):
    """The lower level on the case's states. An infeasible plan shows the dispatch with the most margin."""

    feasible: bool
    operating_cost: float | None
    loep: dict[str, float]
    unserved_kwh: float | None
    broken_rules: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Cause(Record):
    """An outage set, and the part of a bus's LOEP that it accounts for."""

    out: list[str]
    loep: float


@dataclass(frozen=True, kw_only=True)
class BusCheck(Record):
    """A bus's LOEP under the full distribution, with its 95% interval."""

    limit: float
    loep: float
    low: float
    high: float
    verdict: Verdict
    causes: list[Cause] = field(default_factory=list)

    @property
    def protected(self) -> bool:
        """`Buses.protected`, for a result that comes without its case."""
        return self.limit < 1


@dataclass(frozen=True, kw_only=True)
class Verification(Record):
    verdict: Verdict
    buses: dict[str, BusCheck]
    seed: int = 0
    enumerated: int = 0  # states weighed exactly
    sampled: int = 0  # states drawn
    tail_probability: float = 0.0  # the largest share of any island's distribution left to sampling
    broken_rules: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    ac: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Island(Record):
    buses: list[str]
    units: list[str]


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    """A plan and what is known of it.

    `bound` is the most microgrids that any plan can have or, under another objective, the least that
    objective can be. `investment_bound` is the least that a plan with as many microgrids can invest.
    """

    format: int = 1
    status: SolveStatus
    objective: str = "count"
    closed_lines: list[str] = field(default_factory=list)
    microgrids: list[Island] = field(default_factory=list)
    grid_islands: list[Island] = field(default_factory=list)
    pccs: list[str] = field(default_factory=list)
    built: list[str] = field(default_factory=list)
    investment: float | None = None
    operating_cost: float | None = None
    unserved_kwh: float | None = None
    loep: dict[str, float] = field(default_factory=dict)
    spectral_objective: float | None = None
    bound: float | None = None
    investment_bound: float | None = None
    verification: Verification | None = None
    certificate: dict[str, Any] | None = None
    diagnosis: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    run: dict[str, Any] = field(default_factory=dict)
    built_units: list[str] = field(default_factory=list)

    @property
    def has_plan(self) -> bool:
        return self.status in ("optimal", "feasible")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solution method hands back, before the recheck. The bounds mean what they do in `Result`."""

    status: SolveStatus
    closed: Bools | None = None
    bound: float | None = None
    investment_bound: float | None = None
    notes: tuple[str, ...] = ()
