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
from mgcompile.importers.feeder import Shape, SourceFlow
from mgcompile.importers.opendss.elements import (
    Element,
    neutralise_taps,
    read_admittances,
    read_definitions,
    read_elements,
    read_places,
    read_spellings,
    read_tap_limits,
)
from mgcompile.importers.opendss.power_flow import power_flow, solve
from mgcompile.importers.opendss.script import Script, complaint
from mgcompile.importers.opendss.shapes import read_shapes
from mgcompile.runtime.files import writing
from mgcompile.runtime.processes import stop_with_parent

ANSWER, TRAIL = "answer.pickle", "trail.txt"
START = f"import sys; from {__name__} import answer; answer(*sys.argv[1:])"


@dataclass(frozen=True)
class Circuit:
    elements: list[Element]
    definitions: list[Element]
    places: dict[str, tuple[float, float]]
    positive_sequence: bool
    unapplied: list[str]  # settings that scale the loads
    skipped_commands: list[str]
    flow: SourceFlow
    shapes: dict[str, Shape]
    options: list[str]  # that the script sets
    words: dict[str, set[str]]  # before an = in the script, by class
    spellings: dict[str, dict[str, str]]


def read_circuit(path: Path) -> Circuit:
    if find_spec("opendssdirect") is None:
        raise BackendUnavailable(
            'importing OpenDSS needs OpenDSSDirect.py: run `pip install ".[import]"` in a checkout'
        )
    try:
        return _read_in_child(path, solving=True)
    except _Crash:
        pass
    return _read_in_child(path, solving=False)


class _Crash(Exception):
    """OpenDSS crashed, and may yet build the circuit if it does not have to solve it."""


def _read_in_child(path: Path, *, solving: bool) -> Circuit:
    with writing("a temporary file"), TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        with subprocess.Popen(
            [sys.executable, "-P", "-c", START, os.fspath(path), scratch, "solving" * solving],
            stdin=subprocess.PIPE,  # held open: the child ends when it closes
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        ) as process:
            errors = process.stderr.read() if process.stderr else b""
            process.wait()
        if process.returncode:
            raise (_Crash if solving else _crash(path, Path(scratch, TRAIL), errors.decode(errors="replace")))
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


def answer(script_path: str, scratch: str, solving: str) -> None:
    """The child's work: leave the circuit, or the faults found, in `scratch`."""
    stop_with_parent()
    sys.modules["pandas"] = None  # type: ignore[assignment]  # optional to OpenDSSDirect, and slow to load
    from opendssdirect import DSSException, dss

    for allow in dss.Basic.AllowChangeDir, dss.Basic.AllowEditor, dss.Basic.AllowDOScmd:
        allow(False)
    dss.Basic.DataPath(scratch)
    found: Circuit | tuple[Fault, ...]
    with open(Path(scratch, TRAIL), "w", buffering=1, encoding="utf-8", errors="replace") as trail:
        script = Script(dss, DSSException, Path(scratch), trail, solving=bool(solving))
        try:
            script.run(Path(script_path))
            print(file=trail)
            if not dss.Basic.NumCircuits():
                raise InputError(Fault("defines no circuit; import the feeder's master file", script_path))
            found = _circuit(dss, script, solving=bool(solving))
        except DSSException as error:
            found = (Fault(complaint(error), script_path),)
        except InputError as error:
            found = error.faults
    Path(scratch, ANSWER).write_bytes(pickle.dumps(found))
    os._exit(0)  # OpenDSS crashes on freeing some sound circuits


def _circuit(engine: Any, script: Script, *, solving: bool) -> Circuit:
    engine.Text.Command("makebuslist")
    if engine.Vsources.First() and engine.Solution.Frequency() != engine.Vsources.Frequency():
        engine.Solution.Frequency(engine.Vsources.Frequency())  # the script ended at a harmonic
    if solving and engine.SwtControls.Count():
        solve(engine)  # a SwtControl acts only in a solution, which the script may not have asked for
    places, elements = read_places(engine), read_elements(engine)
    for element in elements:
        if element.values.get("units") == "none" and element.values["switch"] == "no":
            element.values["units"] = script.length_units.get(element.label, "none")
    definitions = read_definitions(engine, elements)
    shapes, spellings = read_shapes(engine, definitions), read_spellings(engine, elements + definitions)
    positive_sequence = bool(engine.Settings.CktModel())
    scalings = []
    if (multiplier := engine.Solution.LoadMult()) != 1:
        scalings.append(f"load multiplier of {multiplier:g}")
    if year := engine.Solution.Year():
        scalings.append(f"load growth to year {year}")
    if solving:
        note = "".join(f", with the script's {text}" for text in scalings)
        flow = power_flow(engine, elements, shapes, note)
    else:
        flow = SourceFlow("OpenDSS", failures=["OpenDSS crashes on solving it, so nothing was compared."])
    neutralise_taps(engine, elements)
    read_admittances(engine, elements)
    read_tap_limits(engine, elements)
    unapplied = scalings + [f"solution mode ({mode})" for mode in sorted(script.modes)]
    return Circuit(
        elements,
        definitions,
        places,
        positive_sequence,
        unapplied,
        sorted(script.skipped),
        flow,
        shapes,
        sorted(script.options),
        dict(script.words),
        spellings,
    )
