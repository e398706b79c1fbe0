"""Wall time and peak memory of a command, for the benchmarks."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

MGCOMPILE = (sys.executable, "-m", "mgcompile")

# A child's peak memory starts from its parent's, so a bare interpreter stands between us and the command.
_WATCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as report:
    seconds, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    print(seconds, cpu, usage.ru_maxrss, os.waitstatus_to_exitcode(status), file=report)
"""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    cpu_seconds: float
    peak_mb: float
    exit_code: int
    stdout: str


def measure(command: Sequence[object], *, exit_codes: Sequence[int] = (0,)) -> Measurement:
    """Run `command` once, from the start of its process to the end. Any other exit code raises."""
    words = [str(word) for word in command]
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "usage")
        watcher = [sys.executable, "-I", "-S", "-c", _WATCHER, str(report)]
        # An installed package has its bytecode; let a checkout have it too.
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
        # So that a benchmark can run its own modules with `python -m benchmarks.NAME`.
        paths = [str(Path(__file__).resolve().parents[1]), os.environ.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        finished = subprocess.run(watcher + words, capture_output=True, text=True, env=environment)
        usage = report.read_text().split() if report.exists() else None
    if usage is None or int(usage[3]) not in exit_codes:
        raise RuntimeError(f"{' '.join(words)} failed:\n{finished.stdout[-2000:]}{finished.stderr[-2000:]}")
    peak_bytes = int(usage[2]) * (1 if sys.platform == "darwin" else 1024)
    return Measurement(float(usage[0]), float(usage[1]), peak_bytes / 1e6, int(usage[3]), finished.stdout)


def fastest(command: Sequence[object], repeats: int, *, output: Path | None = None) -> Measurement:
    """The quickest of several runs. `output` is removed before each: freeing an old file takes time too."""
    runs = []
    for _ in range(repeats):
        if output is not None:
            output.unlink(missing_ok=True)
        runs.append(measure(command))
    return min(runs, key=lambda run: run.seconds)


def machine() -> str:
    """One line on the hardware, to print above the figures."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = (line.split(":", 1)[1].strip() for line in lines if line.startswith("model name"))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return (
        f"{next(models, platform.machine())}, {os.cpu_count()} cores, {memory:.0f} GB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )
