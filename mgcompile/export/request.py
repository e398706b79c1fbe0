"""What `compile` was asked for: checked once, and kept in the manifest for `decode`."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any, get_args

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.errors import Fault, InputError
from mgcompile.model.forms import Form, Goal
from mgcompile.model.lean import Lean
from mgcompile.plan.reader import read_plan
from mgcompile.plan.results import Objective

SUFFIXES = {".mps": "mps", ".mps.gz": "mps", ".cbf": "cbf", ".cbf.gz": "cbf", ".npz": "npz"}


@dataclass(frozen=True, kw_only=True)
class Request:
    file_type: str
    form: Form
    objective: Objective
    plan: list[str] | None  # the closed lines
    big_m: float | None
    indicators: bool
    names: bool
    tighten: bool = False
    lean: bool = False  # implies `tighten`
    microgrids: int = 0
    built_units: list[str] = field(default_factory=list)  # of the plan

    def __post_init__(self) -> None:
        if faults := [message for broken, message in self._rules() if broken]:
            raise InputError(*faults)

    @property
    def goal(self) -> Goal:
        if self.objective != "spectral":
            return self.objective
        return "misdp" if self.file_type == "cbf" else "miqcp"

    @property
    def has_big_m(self) -> bool:
        return self.form == "dual" and not self.indicators and self.file_type != "npz"

    @property
    def fits_format_1(self) -> bool:
        return not (self.tighten or self.microgrids or self.built_units) and self.objective in (
            "count",
            "spectral",
        )

    def given_plan(self, case: Case) -> Bools | None:
        named = {"closed_lines": self.plan, "built_units": self.built_units}
        return None if self.plan is None else read_plan(case, named)

    def to_dict(self) -> dict[str, Any]:
        later = ("tighten", "lean", "microgrids", "built_units") * self.fits_format_1
        return {key: value for key, value in asdict(self).items() if key not in later}

    def stamp(self, case: Case, lean: Lean | None) -> int:
        """Six digits, which every solver prints in full, that tell this model from others."""
        spelling = {"file_type": self.goal, "names": None}  # these change the file, not the model
        identity = json.dumps(
            [case.fingerprint, self.to_dict() | spelling, *([asdict(lean)] if lean else [])]
        )
        return 100_000 + int(hashlib.sha256(identity.encode()).hexdigest(), 16) % 900_000

    def _rules(self) -> list[tuple[bool, str]]:
        form, kind = self.form, self.file_type
        forms, objectives = get_args(Form), get_args(Objective)
        return [
            (form not in forms, f"unknown form {form!r}; choose from {', '.join(forms)}"),
            (
                self.objective not in objectives,
                f"unknown objective {self.objective!r}; choose from {', '.join(objectives)}",
            ),
            (
                form in ("lower", "validation") and self.plan is None and kind != "npz",
                f"the {form} form is stated for one plan: give it with --plan",
            ),
            (
                self.objective == "spectral" and form not in ("dual", "primal"),
                "the spectral objective belongs to the dual and primal forms",
            ),
            (
                (self.objective in ("investment", "cost") or self.microgrids > 0)
                and (form in ("lower", "validation") or kind == "npz"),
                "--objective and --microgrids belong to the dual, primal and bilevel forms, in .mps or .cbf",
            ),
            (form == "bilevel" and kind != "mps", "the bilevel form is an .mps file with an .aux beside it"),
            (form == "bilevel" and self.plan is not None, "the bilevel form takes no --plan"),
            (
                form == "validation" and kind == "npz",
                "an .npz holds only the lower level's matrices; write the validation form to .mps or .cbf",
            ),
            (
                self.tighten and (form not in ("dual", "primal") or kind == "npz"),
                f"{'--lean' if self.lean else '--tighten'} takes the dual or primal form, in .mps or .cbf",
            ),
            (self.big_m is not None and form != "dual", "--big-m belongs to the dual form"),
            (self.indicators and form != "dual", "--indicators belongs to the dual form"),
            (self.indicators and self.big_m is not None, "--indicators leaves no M for --big-m to set"),
            (self.indicators and kind == "cbf", "CBF has no indicator constraints; write .mps"),
            (self.names and kind == "cbf", "CBF has no names; write .mps, or use the manifest's layout"),
        ]


def file_type(path: str) -> str:
    for suffix, kind in SUFFIXES.items():
        if path.lower().endswith(suffix):
            return kind
    raise InputError(Fault(f"the file's name must end in one of {', '.join(SUFFIXES)}", path))
