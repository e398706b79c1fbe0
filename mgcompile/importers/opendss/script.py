"""Feeding a script to OpenDSS one line at a time, so that it builds its circuit and does nothing else."""

from __future__ import annotations

import re
import shutil
from pathlib import Path
from typing import Any, TextIO

from mgcompile.case.text import UNREADABLE, read_text
from mgcompile.errors import Fault, InputError

# The commands that shape a circuit. The others solve, report, plot, save or start programs.
DEFINING = {
    "new", "edit", "more", "m", "~", "select", "enable", "disable", "set", "open", "close", "clear",
    "clearall", "calcvoltagebases", "setkvbase", "setbusxy", "makebuslist", "reprocessbuses", "batchedit",
    "var", "allocateloads", "setloadandgenkv", "remove", "reconductor", "rephase", "reduce", "interpolate",
    "rotate",
}  # fmt: skip
VALUE = r""""[^"]*"|'[^']*'|\([^)]*\)|\[[^]]*\]|\{[^}]*\}|[^\s,"')\]}]+"""
CODE = re.compile(r"""(?:"[^"]*"|'[^']*'|[^!/]|/(?!/))*""")
COMMAND = re.compile(rf"([^\s,=]+)(?![^\s,=]|\s*=)[\s,]*(?:\w+\s*=\s*)?({VALUE})?")
DATA_FILE = re.compile(rf"(\b(?:pq)?(?:csv|sng|dbl)?file\s*=\s*)({VALUE})", re.IGNORECASE)
DATA_PATH = re.compile(rf"\bdatap\w*\s*=\s*({VALUE})", re.IGNORECASE)


def complaint(error: Exception) -> str:
    return "OpenDSS says: " + " ".join(str(error.args[-1]).split())


class Script:
    """Each line's place goes to `trail` before it runs, so that a crash can be traced to it."""

    def __init__(self, engine: Any, failure: type[Exception], scratch: Path, trail: TextIO) -> None:
        self._engine, self._failure, self._scratch, self._trail = engine, failure, scratch, trail
        self._folder = Path()
        count = engine.Executive.NumCommands()
        self._commands = [engine.Executive.Command(number + 1).lower() for number in range(count)]
        self._open: list[Path] = []
        self._copies: dict[Path, str] = {}
        self.skipped: set[str] = set()

    def run(self, path: Path) -> None:
        self._open.append(path.resolve())
        self._folder = path.parent
        in_comment = False
        for row, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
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
        command, argument = (self._command(parts[1].lower()), parts[2] or "") if parts else (None, "")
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
            self._engine.Text.Command(DATA_PATH.sub("", code))
        elif command in ("buscoords", "latlongcoords"):
            self._engine.Text.Command("makebuslist")
            self._engine.Text.Command(f"{command} {self._copy(argument, text=True)}")
        elif command is None or command in DEFINING:
            self._engine.Text.Command(DATA_FILE.sub(self._with_copy, code))
        else:
            self.skipped.add(command)
            if command == "solve":
                self._engine.Text.Command("makebuslist")  # later commands count on this effect of solving

    def _command(self, word: str) -> str | None:
        """OpenDSS takes any abbreviation for the first command that starts with it."""
        if word in self._commands:
            return word
        return next((command for command in self._commands if command.startswith(word)), None)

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
                (self._scratch / name).write_text(read_text(path), encoding="utf-8")
            else:
                shutil.copyfile(path, self._scratch / name)
        return self._copies[path]
