"""What Slurm allows and holds, through plain `scontrol` and `squeue`; and one call of `sbatch`."""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Container, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mgcompile.errors import BackendUnavailable, MgcompileError

DEFAULT_ARRAY_SIZE = 1000  # within Slurm's default MaxArraySize
LARGEST_ARRAY = 10_000  # a script names its tasks, and Slurm takes none over 4 MB
SECONDS_FOR_AN_ANSWER = 120
# Any other state, such as REQUEUE_HOLD or SPECIAL_EXIT, is that of a job that may yet run.
RUNNING = ("RUNNING", "COMPLETING", "RESIZING", "SIGNALING", "STAGE_OUT", "STOPPED", "SUSPENDED")
ENDED = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "LAUNCH_FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)
HELD = re.compile("held|_hold|special_exit", re.IGNORECASE)  # in a state, or the reason for it
# These would hide jobs from us, ask another cluster, override the script's array, send Slurm's messages
# elsewhere, or keep sbatch from returning until the job has ended.
IGNORED_VARIABLES = re.compile(r"SQUEUE_.*|SCONTROL_.*|SLURM_CLUSTERS|SBATCH_(ARRAY_INX|ERROR|WAIT)")

QueueState = Literal["queued", "held", "running"]


class NoSlurm(BackendUnavailable):
    """This machine lacks one of Slurm's commands."""


class Refused(BackendUnavailable):
    """A command ran, and failed."""


@dataclass(frozen=True)
class Job:
    """`id` is as `squeue` shows it. It is unique only within its `cluster`, None for this machine's."""

    id: str
    cluster: str | None = None


@dataclass(frozen=True)
class Limits:
    """`array_size` is 0 where arrays are disabled; `job_count` is MaxJobCount, if it is known."""

    array_size: int = DEFAULT_ARRAY_SIZE
    job_count: int | None = None


def read_limits() -> Limits:
    """The defaults, where a site keeps its configuration from users."""
    try:
        text = _run(["scontrol", *_cluster_option(_chosen_clusters()), "show", "config"])
    except BackendUnavailable:
        return Limits()
    found = {name: int(value) for name, value in re.findall(r"(\w+) *= *(\d+)", text)}
    size = min(found.get("MaxArraySize", DEFAULT_ARRAY_SIZE), found.get("max_array_tasks") or LARGEST_ARRAY)
    return Limits(min(size, LARGEST_ARRAY), found.get("MaxJobCount"))


def count_jobs() -> int:
    """Everyone's, with each array task and those that ended lately, as MaxJobCount counts them."""
    return len(_list_jobs(_chosen_clusters()))


def read_queue(jobs: set[Job]) -> dict[Job, QueueState]:
    """Those of `jobs` that are running, or may yet run."""
    queue: dict[Job, QueueState] = {}
    for cluster in {job.cluster for job in jobs}:
        # Format 1 kept no cluster, so such a job may be on the one that the environment chooses.
        for asked in {cluster, cluster or _chosen_clusters()}:
            for number, state, reason in _list_jobs(asked, "--me"):
                if state not in ENDED and (job := Job(number, cluster)) in jobs:
                    waiting: QueueState = "held" if HELD.search(state + reason) else "queued"
                    queue[job] = "running" if state in RUNNING else waiting
    return queue


def sbatch(script: str, folder: Path, settings: Mapping[str, object]) -> Job:
    """Slurm's own messages, such as why it ended a job, go to `folder`.

    An `SBATCH_*` variable overrides a script's directive, and the command line overrides both. So the study's
    `settings` are given again there, and a variable still supplies whatever the study leaves unset.
    """
    given = [
        f"--{name}" if value is True else f"--{name}={value}"
        for name, value in settings.items()
        if value is not False
    ]
    turned_off = [f"SBATCH_{name.upper().replace('-', '_')}" for name in settings if settings[name] is False]
    output = [f"--output={_log_pattern(str(folder))}", "--open-mode=append"]  # or a requeue would erase them
    command = ["sbatch", "--parsable", *_cluster_option(_chosen_clusters()), *given, *output]
    # No time limit: a job may be accepted at the very moment that we give up on it.
    answer = _run(command, script, folder, seconds=None, unset=turned_off)
    # Some sites print a greeting first.
    if not (jobs := re.findall(r"^(\d+)(?:;(\S+))?\s*$", answer, re.MULTILINE)):
        raise MgcompileError(
            f"sbatch gave no job number: {answer.strip()!r}; look at squeue before trying again"
        )
    number, cluster = jobs[-1]
    return Job(number, cluster or None)


def _list_jobs(cluster: str | None, *options: str) -> list[tuple[str, str, str]]:
    listing = ["--all", "--array", "--states=all", "--noheader", "--format=%i %T %r"]
    answer = _run(["squeue", *_cluster_option(cluster), *options, *listing])
    return re.findall(r"^\s*(\d+(?:_\d+)?) (\w+)(.*)", answer, re.MULTILINE)


def _chosen_clusters() -> str | None:
    return os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or None


def _cluster_option(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _run(
    command: list[str],
    script: str = "",
    folder: Path | None = None,
    seconds: float | None = SECONDS_FOR_AN_ANSWER,
    unset: Container[str] = (),
) -> str:
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in unset and not IGNORED_VARIABLES.fullmatch(name)
    }
    try:
        return subprocess.run(
            command,
            input=script,
            cwd=folder,
            env=environment,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
            timeout=seconds,
            check=True,
        ).stdout
    except subprocess.CalledProcessError as error:
        raise Refused(" ".join(error.stderr.split()) or f"{command[0]} failed") from error
    except subprocess.TimeoutExpired as error:
        raise Refused(f"{command[0]} gave no answer in {seconds} s") from error
    except OSError as error:
        raise NoSlurm(
            f"cannot run {command[0]} ({error.strerror}); use a login node of a Slurm cluster, or --on local"
        ) from error


def _log_pattern(folder: str) -> str:
    # Slurm fills in %A and its like anywhere in the path, unless the path holds a backslash.
    if "\\" in folder:
        return folder.replace("\\", "\\\\") + "/all.log"
    return folder.replace("%", "%%") + "/%A_%a.log"
