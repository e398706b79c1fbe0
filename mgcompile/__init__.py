"""Split a distribution network into autonomous microgrids.

The names in `__all__` are the public API, which later releases keep. Everything else may change.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from mgcompile._version import __version__

# Each is imported on first use, so that `mgcompile --help` loads no numpy and `compile` no solver.
_PUBLIC = {
    "commands.check": ("Summary", "check"),
    "case.examples": ("example",),
    "case.model": ("Case",),
    "case.reader": ("load_case",),
    "case.writer": ("save_case",),
    "errors": ("BackendUnavailable", "InputError", "MgcompileError", "OutputError", "SolverError", "Stopped"),
    "commands.evaluate": ("evaluate",),
    "commands.add_profile": ("AddedProfile", "add_profile"),
    "commands.front": ("Front", "FrontPoint", "front"),
    "commands.export_plan": ("ExportedPlan", "export_plan"),
    "commands.compile": ("compile",),
    "export.writing": ("Compiled",),
    "commands.decode": ("decode",),
    "importers.importing": ("Imported", "import_feeder"),
    "runtime.progress": ("Progress",),
    "commands.report": ("Report", "report"),
    "plan.results": ("Evaluation", "Result", "Verification"),
    "solvers.registry": ("BackendInfo", "backends"),
    "commands.solve": ("solve",),
    "study.sweeping": ("Sweep", "sweep"),
    "commands.validate": ("validate",),
    "commands.verify": ("verify",),
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = [
    "AddedProfile",
    "BackendInfo",
    "BackendUnavailable",
    "Case",
    "Compiled",
    "Evaluation",
    "ExportedPlan",
    "Front",
    "FrontPoint",
    "Imported",
    "InputError",
    "MgcompileError",
    "OutputError",
    "Progress",
    "Report",
    "Result",
    "SolverError",
    "Stopped",
    "Summary",
    "Sweep",
    "Verification",
    "__version__",
    "add_profile",
    "backends",
    "check",
    "compile",
    "decode",
    "evaluate",
    "example",
    "export_plan",
    "front",
    "import_feeder",
    "load_case",
    "report",
    "save_case",
    "solve",
    "sweep",
    "validate",
    "verify",
]

if TYPE_CHECKING:
    from mgcompile.case.examples import example
    from mgcompile.case.model import Case
    from mgcompile.case.reader import load_case
    from mgcompile.case.writer import save_case
    from mgcompile.commands.add_profile import AddedProfile, add_profile
    from mgcompile.commands.check import Summary, check
    from mgcompile.commands.compile import compile
    from mgcompile.commands.decode import decode
    from mgcompile.commands.evaluate import evaluate
    from mgcompile.commands.export_plan import ExportedPlan, export_plan
    from mgcompile.commands.front import Front, FrontPoint, front
    from mgcompile.commands.report import Report, report
    from mgcompile.commands.solve import solve
    from mgcompile.commands.validate import validate
    from mgcompile.commands.verify import verify
    from mgcompile.errors import (
        BackendUnavailable,
        InputError,
        MgcompileError,
        OutputError,
        SolverError,
        Stopped,
    )
    from mgcompile.export.writing import Compiled
    from mgcompile.importers.importing import Imported, import_feeder
    from mgcompile.plan.results import Evaluation, Result, Verification
    from mgcompile.runtime.progress import Progress
    from mgcompile.solvers.registry import BackendInfo, backends
    from mgcompile.study.sweeping import Sweep, sweep
else:

    def __getattr__(name: str) -> object:
        if name not in _HOME:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)
