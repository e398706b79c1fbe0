"""Against shell scripts that stand in for Slurm's commands. No real one is on the path."""

import shutil
import subprocess

import pytest

from mgcompile.errors import BackendUnavailable, InputError
from mgcompile.study.sweeping import sweep
from support.studies import states, write_study

BASH = shutil.which("bash")
SBATCH = """
count=$(( $(<"$here/count") + 1 )); script=$(</dev/stdin)
{refusal}
echo $count >"$here/count"; echo "$script" >"$here/job$count"
echo Welcome; echo "$count{suffix}"
"""


class StandIn:
    def __init__(self, folder):
        self.folder = folder
        (folder / "count").write_text("0")
        self.accept()
        self.write("squeue", "")

    def write(self, command, body):
        (self.folder / command).write_text(f"#!{BASH}\nhere=${{0%/*}}\n{body}\n")
        (self.folder / command).chmod(0o755)

    def accept(self, suffix="", refusal=""):
        self.write("sbatch", SBATCH.format(suffix=suffix, refusal=refusal))

    def arrays(self):
        lines = [line for job in sorted(self.folder.glob("job*")) for line in job.read_text().splitlines()]
        return [line.partition("=")[2] for line in lines if line.startswith("#SBATCH --array")]


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    for name in ("SLURM_CLUSTERS", "SBATCH_CLUSTERS"):
        monkeypatch.delenv(name, raising=False)
    return StandIn(tmp_path / "bin")


def study(folder, tasks, more=""):
    return write_study(folder, f"[grid]\noptions.seed = {[*range(tasks)]}\n{more}")


@pytest.mark.parametrize("on", ["slurm", "local"])
def test_nothing_starts_while_the_queue_cannot_be_read(tmp_path, slurm, on):
    path = study(tmp_path, 2)
    sweep(path, on="slurm")
    slurm.write("squeue", "echo Socket timed out >&2; exit 1")
    with pytest.raises(BackendUnavailable, match=r"nothing was started.*Socket timed out"):
        sweep(path, on=on)
    assert slurm.arrays() == ["1-2"]
    assert "cannot be seen" in sweep(path, status=True).notes[0]


def test_only_a_job_that_has_ended_is_submitted_again(tmp_path, slurm):
    expected = {
        "PENDING Priority": "queued",
        "PENDING JobHeldAdmin": "queued",
        "REQUEUE_HOLD None": "queued",
        "SPECIAL_EXIT None": "queued",
        "RESV_DEL_HOLD None": "queued",
        "REQUEUED BeginTime": "queued",
        "REQUEUE_FED None": "queued",
        "SUSPENDED None": "running",
        "COMPLETING None": "running",
        "TIMEOUT TimeLimit": "missing",
        "CANCELLED JobHeldUser": "missing",
    }
    path = study(tmp_path, len(expected))
    sweep(path, on="slurm")
    slurm.write("squeue", "\n".join(f"echo 1_{k} {row}" for k, row in enumerate(expected, 1)))
    swept = sweep(path, status=True)
    assert states(swept) == list(expected.values())
    assert swept.notes[0].endswith(": 1_2, 1_3, 1_4, 1_5")
    assert sweep(path, on="slurm").started == [10, 11]


def test_a_job_is_looked_for_on_the_cluster_that_took_it(tmp_path, slurm):
    path = study(tmp_path, 2)
    slurm.accept(suffix=";north")
    slurm.write(
        "squeue",
        "if [[ $* == *--clusters=north* ]]; then echo CLUSTER: north; echo 1_1 PENDING None\n"
        "else echo 1_2 RUNNING None; fi",
    )
    swept = sweep(path, on="slurm")
    assert (swept.jobs, states(swept)) == (["1"], ["queued", "missing"])


@pytest.mark.parametrize(
    ("config", "arrays"),
    [
        ("MaxArraySize            = 3", ["1-2", "0-2"]),
        ("MaxArraySize = 100001\nSchedulerParameters = bf_continue,max_array_tasks=4", ["1-3", "0-1"]),
        ("MaxArraySize = 100001", ["1-5"]),
    ],
)
def test_arrays_follow_the_clusters_size(tmp_path, slurm, config, arrays):
    slurm.write("scontrol", f"echo '{config}'")
    path = study(tmp_path, 5)
    assert len(sweep(path, on="slurm", dry_run=True).scripts) == len(arrays)
    assert sweep(path, on="slurm").started == [1, 2, 3, 4, 5]
    assert slurm.arrays() == arrays


def test_without_arrays_each_task_is_a_job(tmp_path, slurm):
    slurm.write("scontrol", "echo MaxArraySize = 0")
    slurm.write("squeue", "echo 2 PENDING None")
    slurm.write("mkdir", "")
    with pytest.raises(InputError, match="max_running"):
        sweep(study(tmp_path, 2, "[slurm]\nmax_running = 1"), on="slurm")
    swept = sweep(study(tmp_path, 2, "[slurm]\nsetup = ['echo $task; exit']"), on="slurm")
    assert (swept.jobs, states(swept), slurm.arrays()) == (["1", "2"], ["missing", "queued"], [])
    subprocess.run([BASH, slurm.folder / "job2"], check=True)
    name = swept.tasks[1].name
    assert (tmp_path / "study-results/tasks" / name / "log.txt").read_text() == name + "\n"


def test_half_of_the_controllers_room_is_taken(tmp_path, slurm):
    slurm.write("scontrol", "echo MaxJobCount = 8")
    slurm.write("squeue", "echo 70 RUNNING None; echo 71_1 COMPLETED None")
    path = study(tmp_path, 5)
    swept = sweep(path, on="slurm")
    assert swept.started == [1, 2, 3]
    assert swept.notes[0].startswith("2 of 5 tasks were not submitted")
    slurm.write("scontrol", "echo MaxJobCount = 2")
    with pytest.raises(BackendUnavailable, match="MaxJobCount is 2"):
        sweep(path, on="slurm")


def test_an_array_is_halved_until_it_is_within_the_users_limit(tmp_path, slurm):
    slurm.accept(refusal="[[ $script != *[[]3]=* ]] || { echo QOSMaxSubmitJobPerUserLimit >&2; exit 1; }")
    swept = sweep(study(tmp_path, 9), on="slurm")
    assert (swept.started, slurm.arrays()) == ([1, 2], ["1-2"])
    assert "QOSMaxSubmitJobPerUserLimit" in swept.notes[0]


def test_options_that_would_block_or_silence_sbatch_are_passed_over(tmp_path, slurm):
    swept = sweep(study(tmp_path, 1, "[slurm]\nwait = true\nquiet = true\nwait_all_nodes = 1"), on="slurm")
    assert [note.split("field ")[1].split(":")[0] for note in swept.notes] == ["slurm.wait", "slurm.quiet"]
    script = (slurm.folder / "job1").read_text()
    assert [line for line in script.splitlines() if "wait" in line or "--quiet" in line.split(" ")[:2]] == [
        "#SBATCH --wait-all-nodes=1"
    ]


def test_a_job_that_cannot_be_recorded_is_named(tmp_path, slurm):
    path = study(tmp_path, 2)
    name = sweep(path, status=True).tasks[0].name
    (tmp_path / "study-results/tasks" / name / "job.json").mkdir(parents=True)
    swept = sweep(path, on="slurm")
    assert [task.job for task in swept.tasks] == [None, "1_2"]
    assert "let job 1_1 end" in swept.notes[0]
