"""A result says only what was shown: after a stop, after a checkpoint, and beside a table of states."""

import hashlib
import json
import signal
from dataclasses import replace

import pytest

from mgcompile import check, evaluate, front, load_case, solve, validate
from mgcompile.commands import delivery, diagnosis
from mgcompile.errors import SolverError, Stopped
from mgcompile.runtime.stopping import Stop
from mgcompile.search.benders import Benders
from mgcompile.search.count import CountSearch
from mgcompile.search.decomposition import Decomposition, new_oracle
from mgcompile.solvers.registry import open_backend
from mgcompile.states.build import build_states
from support.command import run
from support.tiny_cases import tiny_case

QUICK = {"threads": 1, "backend": "highs"}
UNITS = "unit,bus,kind,segments_kw,prices,q_min_kvar,q_max_kvar,status,cost,site"


def written(folder, *, buses, units, lines="", settings="", states=None):
    """Each table is its rows, separated by spaces. Nothing has failure data."""
    tables = {
        "buses": f"bus,p_kw,q_kvar,loep_max {buses}",
        "lines": f"line,from,to,status,r_ohm,x_ohm,rating_kva {lines}",
        "units": f"{UNITS} {units}",
        "states": states and f"state,hours,load,out {states}",
    }
    for name, rows in tables.items():
        if rows:
            (folder / f"{name}.csv").write_text("\n".join(rows.split()))
    periods = "" if states else "[[periods]]\nhours = 8760\nload = 1\n"
    (folder / "case.toml").write_text(f"format = 2\nbase_kv = 11\nbudget = 900\n{settings}\n{periods}")
    return load_case(folder)


def two_sizes(folder, sigma):
    """The small unit meets the forecast exactly, and loses 0.4 sigma of the load to its errors."""
    units = "small,x,der,60,0.2,-9,9,candidate,300,roof big,x,der,120,0.2,-9,9,candidate,700,roof"
    return written(folder, buses="x,60,0,0.005", units=units, settings=f"[scenarios]\nload_sigma = {sigma}")


def one_site(folder):
    """Its two units exclude each other, so there is never a second microgrid."""
    units = "Gx,x,der,90,0.2,-9,9,candidate,300,roof Gy,y,der,90,0.2,-9,9,candidate,400,roof"
    return written(folder, buses="x,40,0,0.01 y,40,0,0.01", lines="L,x,y,closed,0.1,0.1,200", units=units)


def flooded(folder, hours):
    """Only the table knows that the line to the cheap unit floods."""
    return written(
        folder,
        buses="dam,0,0, town,50,0,0.02",
        lines="river,dam,town,closed,0.1,0.1,200",
        units="hydro,dam,der,90,0.2,-9,9,candidate,100, engine,town,der,90,0.2,-9,9,candidate,800,",
        states=f"dry,{8760 - hours},1, wet,{hours},1,river",
        settings='[scenarios]\nmethod = "table"',
    )


@pytest.mark.parametrize("objective", ["count", "spectral", "investment", "cost"])
def test_a_run_without_a_plan_claims_no_proof(tmp_path, objective):
    result = solve(two_sizes(tmp_path, 0), certify=True, objective=objective, time_limit=0, **QUICK)
    assert (result.status, result.certificate["proof"], result.certificate["holds"]) == (
        "stopped",
        "none",
        False,
    )
    assert not any("proof" in text or "exact" in text for text in result.certificate["summary"])


@pytest.mark.parametrize("objective", ["count", "investment", "cost"])
def test_a_resumed_run_keeps_its_kind_of_proof_and_is_verified(tmp_path, objective):
    case = two_sizes(tmp_path, 0.1)
    options = {"certify": True, "verify": False, "objective": objective, "checkpoint": tmp_path / "c.json"}
    for _ in "new", "resumed":
        result = solve(case, **options, **QUICK)
        assert (result.built_units, result.verification.verdict) == (["big"], "holds")
        assert result.certificate["proof"] == "statistical"


@pytest.mark.parametrize(("sigma", "investment", "proof"), [(0, 300, "exact"), (0.1, 700, "statistical")])
def test_a_resumed_front_keeps_each_proof_and_guesses_none(tmp_path, sigma, investment, proof):
    case, path = two_sizes(tmp_path, sigma), tmp_path / "c.json"
    first, resumed = (front(case, certify=True, checkpoint=path, **QUICK).points[0] for _ in range(2))
    assert (resumed.investment, resumed.certificate["proof"]) == (investment, proof)
    assert resumed.certificate == first.certificate

    stored = json.loads(path.read_text())
    for point in stored["search"]["carried"]["points"]:
        del point["rejected"], point["depth"]
    stored["checksum"] = hashlib.sha256(json.dumps(stored["search"], sort_keys=True).encode()).hexdigest()
    path.write_text(json.dumps(stored))
    older = front(case, certify=True, checkpoint=path, **QUICK).points[0]
    assert (older.status, older.investment, older.certificate["proof"]) == (
        "optimal",
        investment,
        "statistical",
    )
    assert "checkpoint does not say" in older.certificate["summary"][-1]


@pytest.mark.parametrize(("verdict", "status"), [("fails", "feasible"), ("undecided", "optimal")])
def test_a_restored_plan_is_not_said_to_hold_against_its_verification(tmp_path, monkeypatch, verdict, status):
    case, options = two_sizes(tmp_path, 0), {"certify": True, "checkpoint": tmp_path / "c.json", **QUICK}
    found = replace(front(case, **options).points[0].verification, verdict=verdict)
    monkeypatch.setattr(delivery, "verify_plan", lambda *_, **__: found)
    point = front(case, **options).points[0]
    assert (point.status, point.certificate["holds"]) == (status, verdict != "fails")
    assert point.certificate["summary"][0].startswith("The plan held")


def test_a_signal_just_after_the_proof_leaves_a_tie_unbroken_and_says_so(tmp_path, monkeypatch):
    real = Decomposition.run

    def then_interrupted(search, start):
        outcome = real(search, start)
        signal.raise_signal(signal.SIGINT)
        return outcome

    monkeypatch.setattr(Decomposition, "run", then_interrupted)
    result = solve(two_sizes(tmp_path, 0), tie_break="cost", **QUICK)
    assert (result.status, result.built_units) == ("feasible", ["small"])
    assert result.notes[0] == "The least cost is not known: the run was interrupted."


def test_too_few_sites_are_infeasible_under_certify_too(tmp_path):
    result = solve(one_site(tmp_path), certify=True, microgrids=2, **QUICK)
    assert (result.status, result.diagnosis["causes"]) == ("infeasible", ["sites"])
    assert result.certificate["summary"][0].startswith("No plan with 2 or more microgrids holds")


def test_a_master_without_a_solution_refutes_even_with_no_budget(tmp_path):
    case = one_site(tmp_path)
    with open_backend("highs") as backend:
        oracle = new_oracle(case, build_states(case), backend, Stop(), None)
        benders = Benders(oracle, oracle.graph.ders, float("inf"))
        for _ in range(20):
            if benders.step(2, float("inf")) or benders.refuted:
                break
    assert benders.refuted


@pytest.mark.parametrize(("hours", "fails"), [(100, False), (400, True)])
def test_certify_says_once_that_it_sets_a_tables_outages_aside(tmp_path, hours, fails):
    case = flooded(tmp_path, hours)
    arguments = ["--certify", "--no-verify", "--objective", "investment", "--out", tmp_path / "out"]
    printed = " ".join(run("solve", tmp_path, *arguments).stdout.split())
    stored, page = ((tmp_path / "out" / name).read_text() for name in ("plan.json", "report.html"))
    for text in printed, stored, page:
        assert text.count("The outages in states.csv (river;") == 1
        assert ("breaks a limit on the states of states.csv" in text) == fails == (hours / 8760 > 0.02)
    assert evaluate(case, tmp_path / "out").feasible != fails


def test_the_table_is_named_without_a_plan_in_a_front_and_by_check(tmp_path):
    case = flooded(tmp_path, 100)
    results = [
        solve(case, certify=True, time_limit=0, **QUICK),
        solve(replace(case, budget=0.0), certify=True, **QUICK),
        front(case, certify=True, **QUICK).points[0],
    ]
    assert [result.status for result in results] == ["stopped", "infeasible", "optimal"]
    assert all("states.csv" in result.notes[0] for result in results)
    assert any("states.csv" in advice and "--certify" in advice for advice in check(case).advice)
    assert not any("states.csv" in note for note in solve(case, verify=False, **QUICK).notes)


def too_large(*_, **__):
    raise Stopped("too large an LP")


def broken(*_, **__):
    raise SolverError("the solver broke")


def out_of_time(*_, **__):
    Stop(0).check()


CAUSES = [(too_large, "too large an LP"), (broken, "the solver broke"), (out_of_time, "time ran out")]


def short_of_power(folder, **tables):
    tables = {"lines": "L,a,b,closed,0.1,0,900,0,0,0", **tables}
    return tiny_case(folder, buses="a,0,0, b,400,0,0.01", units="G,a,der,300,0.1,-300,300,0,0", **tables)


@pytest.mark.parametrize(("failure", "words"), CAUSES)
def test_a_diagnosis_that_ends_early_names_the_cause(tmp_path, monkeypatch, failure, words):
    monkeypatch.setattr(diagnosis, "most_margin", failure)
    result = solve(short_of_power(tmp_path), **QUICK)
    assert (result.status, result.diagnosis["complete"]) == ("infeasible", False)
    assert result.diagnosis["summary"] == [f"The diagnosis ended early: {words}."]


@pytest.mark.parametrize(("failure", "words"), CAUSES)
@pytest.mark.parametrize("least_count", [0, 1])
def test_a_search_of_the_diagnosis_names_its_cause_too(tmp_path, monkeypatch, failure, words, least_count):
    case = short_of_power(tmp_path, lines="L,a,b,candidate,0.1,0,900,50,0,0")
    monkeypatch.setattr(CountSearch, "run", failure)
    found = diagnosis.diagnose(case, build_states(case), Stop(), None, least_count)
    assert not found["complete"]
    assert found["summary"][-1].endswith(f": {words}.")


def test_an_interrupted_diagnosis_does_not_blame_the_clock(tmp_path):
    case, stop = short_of_power(tmp_path), Stop()
    stop.event.set()
    found = diagnosis.diagnose(case, build_states(case), stop, None)
    assert found["summary"] == ["The diagnosis ended early: the run was interrupted."]


@pytest.mark.parametrize(("failure", "words"), CAUSES)
def test_a_validation_that_ends_early_names_the_cause(tmp_path, monkeypatch, failure, words):
    case = two_sizes(tmp_path, 0)
    monkeypatch.setattr("mgcompile.commands.validate.least_cost", failure)
    spectral = solve(case, objective="spectral", verify=False, **QUICK)
    for result in spectral, validate(case, spectral, verify=False):
        assert len(result.notes) == 1
        assert words in result.notes[0]
