import pytest

from mgcompile.errors import InputError
from mgcompile.study.sweeping import sweep
from support.command import run_json
from support.paths import ROOT
from support.studies import write_study


def faults(path):
    with pytest.raises(InputError) as caught:
        sweep(path, status=True)
    return caught.value.faults


@pytest.mark.parametrize(
    ("body", "key", "words"),
    [
        ("comand = 'solve'", "comand", "did you mean 'command'"),
        ("command = 'import'", "command", "must be one of"),
        ("command = ['solve']", "command", "must be one of"),
        ("command = 'verify'", "options.plan", "is missing"),
        ("grid = 3", "grid", "must be a table"),
        ("out = ''", "out", "path of a folder"),
        ("plot = 'budget'", "plot", "must be one of 'case'"),
        ("[grid]\nbudget = 5", "grid.budget", "must be a list"),
        ("[grid]\nbudget = []", "grid.budget", "must be a list"),
        ("[grid]\nbudget = [5, 5.0]", "grid.budget", "twice"),
        ("[grid]\nbudget = [5, -1]", "grid.budget", "-1"),
        ("[grid]\nbudget = [50.000]", "grid.budget", "ambiguous"),
        ("[grid]\nbudget = [nan]", "grid.budget", "nan"),
        ("[grid]\nbudgett = [1, 2]", "grid.budgett", "'budget'"),
        ("[grid]\nbackend = ['scip']", "grid.backend", "options.backend"),
        ("[grid]\noptions.backend = ['scip', 'cplex']", "grid.options.backend", "not 'cplex'"),
        ("[grid]\nbudget = [1]\n[set]\nbudget = 2", "grid.budget", "also set"),
        (f"[grid]\nbudget = {[*range(400)]}\nscenarios.seed = {[*range(400)]}", "grid", "160,000 tasks"),
        ("[set]\nscenarios.method = 'guess'", "set.scenarios.method", "must be one of"),
        ("[options]\ntime_limt = 5", "options.time_limt", "did you mean 'time_limit'"),
        ("[options]\ntime_limit = '5'", "options.time_limit", "must be a number"),
        ("[options]\ncertify = 1", "options.certify", "true or false"),
        ("[slurm]\ntime = 01:30:00", "slurm.time", "quote a time"),
        ("[slurm]\nout = 'x'", "slurm.out", "cannot be used"),
        ('[slurm]\ncomment = "a\\nb"', "slurm.comment", "one line"),
        ("[slurm]\n'a b' = 1", "slurm.a b", "long name"),
        ("[slurm]\nsetup = 'module load x'", "slurm.setup", "must be a list"),
        ("[slurm]\nmax_running = 0", "slurm.max_running", "1 or more"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_names_the_file_and_the_key(tmp_path, body, key, words):
    path = write_study(tmp_path, body)
    (fault,) = faults(path)
    assert (fault.file, fault.field) == (str(path), key)
    assert words in fault.message
    assert not (tmp_path / "study-results").exists()


def test_all_faults_come_at_once(tmp_path):
    (tmp_path / "study.toml").write_text("[options]\nseed = -1\n")
    problems = run_json("sweep", tmp_path / "study.toml", exit_code=2)["problems"]
    assert [problem["field"] for problem in problems] == ["format", "cases", "options.seed"]
    assert problems[-1]["row"] == 2


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text("format = 2\nnovelty = 1\n")
    (fault,) = faults(tmp_path / "study.toml")
    assert "newer" in fault.message


def test_a_fault_in_a_case_is_told_once(tmp_path):
    path = write_study(tmp_path, "[grid]\nbudget = [1, 2, 3]")
    (tmp_path / "feeder" / "units.csv").unlink()
    (fault,) = faults(path)
    assert "units" in str(fault)


def test_the_grid_is_a_product_however_its_keys_are_written(tmp_path):
    def points(body):
        return {task.name: task.values for task in sweep(write_study(tmp_path, body), status=True).tasks}

    dotted = points("[grid]\nbudget = [1, 2]\nvoltage.min = [0.9, 0.8]")
    assert [tuple(values.values()) for values in dotted.values()] == [(1, 0.9), (1, 0.8), (2, 0.9), (2, 0.8)]
    assert points("[grid]\n'voltage.min' = [0.8, 0.9]\nbudget = [2.0, 1]") == dotted
    assert points("[grid]\nbudget = [1, 2]\n[grid.voltage]\nmin = [0.9, 0.8]") == dotted


def test_a_study_saved_on_windows(tmp_path):
    path = write_study(tmp_path, "")
    path.write_bytes("format = 1\r\ncases = ['.\\feeder']\r\n".encode("utf-16"))
    assert len(sweep(path, status=True).tasks) == 1


def test_the_example_is_a_valid_study(tmp_path):
    tasks = sweep(ROOT / "studies" / "budget.toml", out=tmp_path / "out", status=True).tasks
    assert len({task.values["budget"] for task in tasks}) > 3
