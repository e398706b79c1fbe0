"""Where a command's words go: the result to standard output, all else to standard error."""

from __future__ import annotations

import json
import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from typing import Any

import click

from mgcompile.errors import InputError, MgcompileError
from mgcompile.runtime.progress import Progress

SECONDS_BETWEEN_LINES = 10.0
CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], align: str = "") -> str:
    """A plain table of text cells. `align` has an l or an r for each column."""
    from tabulate import tabulate

    cells = list(rows)
    sides = [{"l": "left", "r": "right"}[side] for side in align.ljust(len(headers), "l")]
    return tabulate(cells, headers, disable_numparse=True, colalign=sides if cells else None)


def _echo(text: str, *, err: bool = False) -> None:
    # Names come from users' files: they must neither steer the terminal nor crash a narrow encoding.
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    text = CONTROL_CHARACTERS.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    click.echo(text, err=err)


class Console:
    def __init__(self, *, as_json: bool, quiet: bool, log_json: bool) -> None:
        self.as_json, self.quiet, self.log_json = as_json, quiet, log_json
        self._started = time.monotonic()
        self._bar: Any = None
        self._last: Progress | None = None
        self._last_line = 0.0

    def result(self, content: dict[str, Any], text: Callable[[], str]) -> None:
        self.close()
        _echo(json.dumps(content, allow_nan=False) if self.as_json else text())

    def warn(self, message: str) -> None:
        self.close()
        if self.log_json:
            self._log("warning", message=message)
        else:
            _echo(f"warning: {message}", err=True)

    def error(self, error: MgcompileError) -> None:
        self.close()
        faults = error.faults if isinstance(error, InputError) else ()
        content = {"error": str(error), "exit_code": error.exit_code, "problems": list(map(asdict, faults))}
        if self.log_json:
            self._log("error", **content)
        else:
            _echo("\n".join(f"error: {fault}" for fault in faults or [error]), err=True)
        if self.as_json:
            _echo(json.dumps(content))

    def progress(self, report: Progress) -> None:
        """A `Listener`: a live bar on a terminal, otherwise a line when there is news."""
        if self.quiet:
            return
        last, self._last = self._last, report
        if last is None or last.stage != report.stage:
            self.close()
        if sys.stderr.isatty() and not self.log_json:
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


def _figures(report: Progress) -> str:
    named = {"best": report.best, "bound": report.bound, "investment": report.investment}
    return "".join(f" {name} {value:,.7g}" for name, value in named.items() if value is not None)
