"""Where a command's words go: the result to standard output, all else to standard error."""

from __future__ import annotations

import json
import os
import re
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import IO, Any

import click

from mgcompile.errors import InputError, MgcompileError, OutputError
from mgcompile.runtime.progress import Progress

SECONDS_BETWEEN_LINES = 10.0
MOST_FAULTS_SHOWN = 100
CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], align: str = "") -> str:
    """A plain table of text cells. `align` has an l or an r for each column."""
    from tabulate import tabulate

    cells = list(rows)
    sides = [{"l": "left", "r": "right"}[side] for side in align.ljust(len(headers), "l")]
    return tabulate(cells, headers, disable_numparse=True, colalign=sides if cells else None)


def discard(stream: IO[str]) -> None:
    """Send the rest of a broken stream nowhere, so that later writes and the last flush succeed."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _echo(text: str, *, err: bool = False) -> None:
    """Losing the progress, or a reader who has seen enough, is no reason to lose the work."""
    stream = sys.stderr if err else sys.stdout
    # Names come from users' files: they must neither steer the terminal nor crash a narrow encoding.
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = CONTROL_CHARACTERS.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    try:
        click.echo(text, err=err)
    except OSError as error:
        discard(stream)
        if not err and not isinstance(error, BrokenPipeError):
            raise OutputError(f"cannot write to standard output: {error.strerror or error}") from error


class Console:
    def __init__(self, *, as_json: bool, quiet: bool, log_json: bool) -> None:
        self.as_json, self.quiet, self.log_json = as_json, quiet, log_json
        self._started = time.monotonic()
        self._bar: Any = None
        self._last: Progress | None = None
        self._last_line = 0.0
        self._warned: set[str] = set()

    def result(self, content: dict[str, Any], text: Callable[[], str]) -> None:
        self.close()
        try:
            _echo(json.dumps(content, allow_nan=False) if self.as_json else text())
        except OutputError as error:
            from mgcompile.runtime.files import Unsaved

            raise Unsaved(str(error), content) from error

    def warn(self, message: str) -> None:
        if message in self._warned:  # a study reads one case many times
            return
        self._warned.add(message)
        self.close()
        if self.log_json:
            self._log("warning", message=message)
        else:
            _echo(f"warning: {message}", err=True)

    def error(self, error: MgcompileError) -> None:
        self.close()
        faults = error.faults if isinstance(error, InputError) else ()
        content = {"error": str(error), "exit_code": error.exit_code, "problems": list(map(asdict, faults))}
        lines = [f"error: {fault}" for fault in faults[:MOST_FAULTS_SHOWN] or [error]]
        if len(faults) > MOST_FAULTS_SHOWN:
            lines.append(f"error: and {len(faults) - MOST_FAULTS_SHOWN:,} more, which --json lists")
        if plan := _unsaved_plan(error):
            content["unsaved_plan"] = plan
            lines.append(f"Save the next line as plan.json to keep the plan:\n{json.dumps(plan)}")
        if self.log_json:
            self._log("error", **content)
        else:
            _echo("\n".join(lines), err=True)
        if self.as_json:
            with suppress(OutputError):
                _echo(json.dumps(content))

    def progress(self, report: Progress) -> None:
        """A `Listener`: a live bar on a terminal, otherwise a line when there is news."""
        if self.quiet:
            return
        last, self._last = self._last, report
        if last is None or last.stage != report.stage:
            self.close()
        if sys.stderr and sys.stderr.isatty() and not self.log_json:
            self._draw(report)
            return
        elapsed = time.monotonic() - self._started
        news = last is None or (last.stage, _figures(last)) != (report.stage, _figures(report))
        if not news and elapsed - self._last_line < SECONDS_BETWEEN_LINES:
            return
        self._last_line = elapsed
        if self.log_json:
            self._log(
                "progress", **{key: value for key, value in asdict(report).items() if value is not None}
            )
        else:
            share = f"{(report.done or 0) / report.total:.0%}" if report.total else ""
            _echo(f"[{elapsed:6.1f} s] {report.stage} {share}{_figures(report)}".rstrip(), err=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw(self, report: Progress) -> None:
        if self._bar is None:
            from tqdm import tqdm

            tail = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}" if report.total else "{elapsed}{postfix}"
            self._bar = tqdm(
                desc=report.stage, total=report.total, bar_format="{desc} " + tail, leave=False, miniters=0
            )
        self._bar.total = report.total
        self._bar.set_postfix_str(_figures(report).strip(), refresh=False)
        self._bar.update((report.done or 0) - self._bar.n)

    def _log(self, event: str, **content: Any) -> None:
        seconds = round(time.monotonic() - self._started, 3)
        _echo(json.dumps({"event": event, "seconds": seconds, **content}), err=True)


def shell_quoted(path: str) -> str:
    """For a command that we suggest."""
    return f'"{path}"' if os.name == "nt" else shlex.quote(path)


def _unsaved_plan(error: MgcompileError) -> dict[str, Any] | None:
    content = getattr(error, "content", None)
    if not isinstance(content, dict) or not content.get("closed_lines"):
        return None
    return {
        key: content[key] for key in ("format", "status", "closed_lines", "built_units") if key in content
    }


def _figures(report: Progress) -> str:
    named = {"best": report.best, "bound": report.bound, "investment": report.investment}
    return "".join(f" {name} {value:,.7g}" for name, value in named.items() if value is not None)
