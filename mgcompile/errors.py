"""The errors that users see, each with its exit code."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. `row` is the line or sheet row as an editor shows it."""

    message: str
    file: str | None = None
    row: int | None = None
    field: str | None = None

    def __str__(self) -> str:
        place = [self.file, self.row and f"row {self.row}", self.field and f"field {self.field}"]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.message}" if where else self.message


class MgcompileError(Exception):
    """Base of every error that mgcompile raises on purpose."""

    exit_code = 2


class InputError(MgcompileError):
    """Bad input. `faults` lists everything that was found."""

    def __init__(self, *faults: Fault | str) -> None:
        self.faults = tuple(Fault(fault) if isinstance(fault, str) else fault for fault in faults)
        super().__init__(*self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class OutputError(MgcompileError):
    """A file could not be written. Whatever stood in its place is untouched."""


class SolverError(MgcompileError):
    """A solver failed, or gave an answer that did not survive the recheck."""

    exit_code = 3


class Stopped(MgcompileError):
    """The time limit or a signal ended the work before it had an answer."""

    exit_code = 3


class BackendUnavailable(MgcompileError):
    """A solver or optional package is missing, unlicensed, or licensed only for smaller models."""

    exit_code = 4
