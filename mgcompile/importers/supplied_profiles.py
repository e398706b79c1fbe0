"""The time series that the user adds to a feeder with `--profiles`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mgcompile.case.diagnostics import Findings
from mgcompile.case.model import Profiles
from mgcompile.case.profiles import read_profile_grid, read_profiles
from mgcompile.importers.feeder import Feeder, Shape


def add_profiles(feeder: Feeder, path: Path, step_hours: float | None, columns: Sequence[str]) -> None:
    """A column with the name of one of the feeder's own shapes takes its place."""
    step_hours = step_hours or 1.0
    findings = Findings()
    with findings.collecting():
        profiles = read_profiles(read_profile_grid(path, None), step_hours, Profiles.windows, findings)
    setting = "profiles.step_hours in case.toml"
    findings.errors = [
        replace(f, message=f.message.replace(setting, "--step-hours")) for f in findings.errors
    ]
    findings.raise_errors()
    feeder.omit("shapes replaced by the table's", *(name for name in profiles.names if name in feeder.shapes))
    for name, factors in zip(profiles.names, profiles.factors.T, strict=True):
        in_kw = name in feeder.shapes and feeder.shapes[name].in_kw
        feeder.shapes[name] = Shape(factors, step_hours, in_kw, supplied=True)
