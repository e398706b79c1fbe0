"""OpenDSS in a process of its own: it crashes on some faulty scripts, and its settings are global."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mgcompile.errors import BackendUnavailable, Fault, InputError
from mgcompile.importers.opendss.elements import Element, read_elements, read_line_codes, read_places
from mgcompile.importers.opendss.script import Script, complaint
from mgcompile.runtime.files import writing

ANSWER, TRAIL = "answer.pickle", "trail.txt"
START = f"import sys; from {__name__} import answer; answer(*sys.argv[1:])"


@dataclass(frozen=True)
class Circuit:
    elements: list[Element]
    line_codes: dict[str, dict[str, Any]]
    places: dict[str, tuple[float, float]]
    load_multiplier: float
    skipped_commands: list[str]


def read_circuit(path: Path) -> Circuit:
    if find_spec("opendssdirect") is None:
        raise BackendUnavailable(
            'importing OpenDSS needs OpenDSSDirect.py: run `pip install ".[import]"` in a checkout'
        )
    with writing("a temporary file"), TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        process = subprocess.run(
            [sys.executable, "-P", "-c", START, os.fspath(path), scratch],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        if process.returncode:
            raise _crash(path, Path(scratch, TRAIL), process.stderr.decode(errors="replace"))
        found = pickle.loads(Path(scratch, ANSWER).read_bytes())
    if isinstance(found, Circuit):
        return found
    raise InputError(*found)


def _crash(path: Path, trail: Path, errors: str) -> Exception:
    last_words = "".join(f" ({line})" for line in errors.strip().splitlines()[-1:])
    if not trail.exists():
        return BackendUnavailable(f"OpenDSSDirect.py is installed but does not start{last_words}")
    row, _, file = (trail.read_text("utf-8", "replace").splitlines() or [""])[-1].partition(" ")
    if not file:
        return InputError(
            Fault(f"OpenDSS crashed on the circuit that this script builds{last_words}", str(path))
        )
    return InputError(Fault(f"OpenDSS crashed on this line{last_words}", file, int(row)))


def answer(script_path: str, scratch: str) -> None:
    """The child's work: leave the circuit, or the faults found, in `scratch`."""
    sys.modules["pandas"] = None  # type: ignore[assignment]  # optional to OpenDSSDirect, and slow to load
    from opendssdirect import DSSException, dss

    for allow in dss.Basic.AllowChangeDir, dss.Basic.AllowEditor, dss.Basic.AllowDOScmd:
        allow(False)
    dss.Basic.DataPath(scratch)
    found: Circuit | tuple[Fault, ...]
    with open(Path(scratch, TRAIL), "w", buffering=1, encoding="utf-8", errors="replace") as trail:
        script = Script(dss, DSSException, Path(scratch), trail)
        try:
            script.run(Path(script_path))
            print(file=trail)
            if not dss.Basic.NumCircuits():
                raise InputError(Fault("defines no circuit; import the feeder's master file", script_path))
            places, multiplier = read_places(dss), dss.Solution.LoadMult()
            found = Circuit(
                read_elements(dss), read_line_codes(dss), places, multiplier, sorted(script.skipped)
            )
        except DSSException as error:
            found = (Fault(complaint(error), script_path),)
        except InputError as error:
            found = error.faults
    Path(scratch, ANSWER).write_bytes(pickle.dumps(found))
