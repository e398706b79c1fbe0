"""Feeding a script to OpenDSS one line at a time, so that it builds and solves its circuit and no more."""

from __future__ import annotations

import re
import shutil
from collections import defaultdict
from pathlib import Path
from typing import Any, TextIO

from mgcompile.case.text import UNREADABLE
from mgcompile.errors import Fault, InputError
from mgcompile.importers.opendss.power_flow import solve
from mgcompile.importers.text import read_program

# The commands that shape a circuit. The others report, plot, save or start programs.
DEFINING = {
    "new", "edit", "more", "m", "~", "select", "enable", "disable", "set", "open", "close", "clear",
    "clearall", "calcvoltagebases", "setkvbase", "setbusxy", "makebuslist", "reprocessbuses", "batchedit",
    "var", "allocateloads", "setloadandgenkv", "remove", "reconductor", "rephase", "reduce", "interpolate",
    "rotate", "reset",
}  # fmt: skip
VALUE = r""""[^"]*"|'[^']*'|\([^)]*\)|\[[^]]*\]|\{[^}]*\}|[^\s,"')\]}]+"""
CODE = re.compile(r"""(?:"[^"]*"|'[^']*'|[^!/]|/(?!/))*""")
COMMAND = re.compile(rf"([^\s,=]+)(?![^\s,=]|\s*=)[\s,]*(?:\w+\s*=\s*)?({VALUE})?")
DATA_FILE = re.compile(rf"(\b(?:file|(?:pqc|csv|sng|dbl)[a-z]*)\s*=\s*)({VALUE})", re.IGNORECASE)
MEMORY_MAPPING = re.compile(rf"\bmem[a-z]*\s*=\s*(?:{VALUE})", re.IGNORECASE)
SETTING = re.compile(rf"([\w%]+)\s*=\s*(?:{VALUE})?")
DATA_PATH = re.compile(rf"\bdatap\w*\s*=\s*({VALUE})", re.IGNORECASE)
LENGTH_UNIT = re.compile(r"\bun\w*\s*=\s*\W?(mi|kft|km|mm|cm|ft|in|m)", re.IGNORECASE)
FUSE_ACTION = re.compile(r"\bac\w*\s*=\s*\W?([oc])\w*[\"')\]]?", re.IGNORECASE)
SNAPSHOT = 0


def complaint(error: Exception) -> str:
    return "OpenDSS says: " + " ".join(str(error.args[-1]).split())


def _in_full(word: str, names: list[str]) -> str | None:
    """OpenDSS takes any abbreviation for the first command or option that starts with it."""
    if word in names:
        return word
    return next((name for name in names if name.startswith(word)), None)


class Script:
    """Each line's place goes to `trail` before it runs, so that a crash can be traced to it.

    Each `solve` is one snapshot, whatever the mode; without `solving`, it is left out.
    """

    def __init__(
        self, engine: Any, failure: type[Exception], scratch: Path, trail: TextIO, *, solving: bool
    ) -> None:
        self._engine, self._failure, self._scratch, self._trail = engine, failure, scratch, trail
        self._folder = Path()
        count = engine.Executive.NumCommands()
        self._commands = [engine.Executive.Command(number + 1).lower() for number in range(count)]
        count = engine.Executive.NumOptions()
        self._options = [engine.Executive.Option(number + 1).lower() for number in range(count)]
        self._open: list[Path] = []
        self._copies: dict[Path, str] = {}
        self._solving = solving
        self.skipped: set[str] = set()
        self.modes: set[str] = set()  # other than the snapshot
        self.length_units: dict[str, str] = {}  # by line; OpenDSS forgets them on reading an impedance
        self.options: set[str] = set()  # of `Set` and `Solve`
        self.words: dict[str, set[str]] = defaultdict(set)  # before an =, by the class that was edited

    def run(self, path: Path) -> None:
        self._open.append(path.resolve())
        self._folder = path.parent
        in_comment = False
        for row, line in enumerate(map(str.strip, read_program(path).split("\n")), 1):
            if in_comment or line.startswith("/*"):
                in_comment = "*/" not in line
            elif code := CODE.findall(line)[0].strip():
                self._trail.write(f"{row} {path}\n")
                try:
                    self._line(code)
                except self._failure as error:
                    raise InputError(Fault(complaint(error), str(path), row)) from error
                except (OSError, ValueError) as error:
                    raise InputError(Fault(str(error), str(path), row)) from error
        self._open.pop()

    def _line(self, code: str) -> None:
        parts = COMMAND.match(code)
        command, argument = (
            (_in_full(parts[1].lower(), self._commands), parts[2] or "") if parts else (None, "")
        )
        if UNREADABLE in code and (command is None or command in DEFINING):
            raise ValueError("holds text in an unknown code page; save the file as UTF-8")
        if command in ("redirect", "compile"):
            path, folder = self._find(argument), self._folder
            if path.resolve() in self._open:
                raise ValueError(f"{path.name} includes itself")
            self.run(path)
            self._folder = folder if command == "redirect" else self._folder
        elif command == "cd":
            self._folder = self._find(argument)
        elif command == "set" and (data_path := DATA_PATH.search(code)):
            self._folder = self._find(data_path[1])
            self._set(DATA_PATH.sub("", code))
        elif parts and command in ("solve", "solveall"):
            self._line(f"set {code[parts.end(1) :]}")  # it takes the same options
            if self._solving:
                solve(self._engine)
            else:
                self._engine.Text.Command("makebuslist")
        elif command == "set":
            self._set(DATA_FILE.sub(self._with_copy, code))
        elif command == "estimate":  # which allocates the loads, and then writes a report
            self._engine.Text.Command("allocateloads")
        elif command in ("buscoords", "latlongcoords"):
            self._engine.Text.Command("makebuslist")
            self._engine.Text.Command(f"{command} {self._copy(argument, text=True)}")
        elif command is None or command in DEFINING:
            if FUSE_ACTION.search(code) and self._edits_fuse(code):  # `action` corrupts OpenDSS's memory
                code = FUSE_ACTION.sub(r"state=[\1 \1 \1]", code)
            # The engine solves with a mapped shape, but cannot hand its values over.
            code = MEMORY_MAPPING.sub("memorymapping=no", code)
            self._engine.Text.Command(DATA_FILE.sub(self._with_copy, code))
            self._note_properties(code)
        else:
            self.skipped.add(command)

    def _set(self, code: str) -> None:
        self._engine.Text.Command(code)
        self.options |= {_in_full(word, self._options) or word for word in SETTING.findall(code.lower())}
        if self._engine.Basic.NumCircuits() and self._engine.Solution.Mode() != SNAPSHOT:
            self.modes.add(self._engine.Solution.ModeID().lower())
            controls = self._engine.Solution.ControlMode()
            self._engine.Text.Command("set mode=snapshot" + " controlmode=off" * (controls < 0))

    def _edits_fuse(self, code: str) -> bool:
        continued = re.match(r"~|m(ore)?\s", code, re.IGNORECASE)
        edited = self._engine.Element.Name() if continued else code
        return bool(re.match(r"(\w+\s+(\w+\s*=\s*)?\W?)?fuse\.", edited, re.IGNORECASE))

    def _note_properties(self, code: str) -> None:
        if (words := SETTING.findall(code.lower())) and self._engine.Basic.NumCircuits():
            label = self._engine.Element.Name().lower()
            self.words[label.partition(".")[0]].update(words)
            if units := LENGTH_UNIT.findall(code):
                self.length_units[label] = units[-1].lower()

    def _find(self, argument: str) -> Path:
        """A path as Windows would read it, where most scripts were written: any case, either slash."""
        if argument.startswith("@"):
            self._engine.Text.Command(f"var {argument}")
            argument = self._engine.Text.Result()
        name = argument[1:-1].strip() if argument.startswith(tuple("\"'([{")) else argument
        if not name:
            raise ValueError("a file name is missing")
        path = self._folder
        for part in Path(name.replace("\\", "/")).parts:
            if (path / part).exists():
                path /= part
                continue
            spellings = part.casefold(), f"{part.casefold()}.dss"
            matches = [entry for entry in sorted(path.iterdir()) if entry.name.casefold() in spellings]
            if not matches:
                raise ValueError(f"cannot find {name} from the folder {self._folder}")
            path = matches[0]
        return path

    def _with_copy(self, reference: re.Match[str]) -> str:
        binary = any(mark in reference[1].lower() for mark in ("sng", "dbl"))
        return reference[1] + self._copy(reference[2], text=not binary)

    def _copy(self, argument: str, *, text: bool) -> str:
        """OpenDSS writes where it reads, so it is given only copies."""
        path = self._find(argument)
        if path not in self._copies:
            name = self._copies[path] = f"data{len(self._copies)}"
            if text:
                (self._scratch / name).write_text(read_program(path), encoding="utf-8")
            else:
                shutil.copyfile(path, self._scratch / name)
        return self._copies[path]
