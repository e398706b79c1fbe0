"""The cases that the compiler's benchmarks share."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from mgcompile.case.model import Case, Scenarios
from mgcompile.case.reader import load_case
from mgcompile.case.writer import save_case
from mgcompile.model.forms import Recipe, draft_model, finish
from mgcompile.model.lower import compile_lower
from mgcompile.states.build import build_states
from mgformats import Problem

CASES = Path(__file__).resolve().parents[2] / "cases"
# With four periods each, these give the IEEE 123-bus feeder's primal form over 4 million nonzeros.
SCENARIOS = 160


def noisy_case(folder: Path, scenarios: int, case: Case | None = None) -> Path:
    """Save `case`, by default ieee123, with sampled states in which every bus has a load error of its own."""
    sampling = Scenarios("sample", samples=scenarios, keep=scenarios, load_sigma=0.1)
    save_case(replace(case or load_case(CASES / "ieee123"), scenarios=sampling), folder, overwrite=True)
    return folder


def storage_case(folder: Path) -> Path:
    """Save ieee123-solar with one window of 72 steps under each outage set."""
    save_case(load_case(CASES / "ieee123-solar", ["profiles.windows=1"]), folder, overwrite=True)
    return folder


def primal_problem(folder: Path) -> Problem:
    """What `compile --form primal` writes, less the one fixed column that identifies the file."""
    case = load_case(folder)
    return finish(draft_model(case, compile_lower(case, build_states(case)), Recipe("primal"))).problem
