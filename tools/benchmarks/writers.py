"""Time the MPS and CBF writers alone, beside those of HiGHS, Gurobi and MOSEK, on one model in memory."""

from __future__ import annotations

import pickle
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
from tabulate import tabulate

from benchmarks.cases import SCENARIOS, noisy_case, primal_problem
from benchmarks.measure import machine, measure
from mgcompile.arrays import Floats
from mgformats import Problem, Sense, write_cbf, write_mps

Write = Callable[[str], object]
CHILD = (sys.executable, "-m", "benchmarks.writers")


def ours(problem: Problem, threads: int | None = None) -> Write:
    return lambda path: (write_cbf if ".cbf" in path else write_mps)(problem, path, threads=threads)


def disk(problem: Problem) -> Write:
    """The floor: our MPS file's bytes, ready made."""
    with tempfile.TemporaryDirectory() as folder:
        write_mps(problem, Path(folder, "model.mps"))
        content = Path(folder, "model.mps").read_bytes()
    return lambda path: Path(path).write_bytes(content)


def highs(problem: Problem) -> Write:
    import highspy

    model, matrix = highspy.Highs(), problem.matrix
    model.silent()
    sizes = problem.columns, problem.rows, problem.nonzeros
    kinds = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    vectors = problem.cost, problem.lower, problem.upper, *_row_bounds(problem)
    entries = matrix.indptr, matrix.indices, matrix.data
    model.passModel(*sizes, *kinds, *vectors, *entries, problem.integer.astype(np.int32))
    return model.writeModel


def gurobi(problem: Problem) -> Write:
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    kinds = np.where(problem.integer, "I", "C")
    x = model.addMVar(problem.columns, problem.lower, problem.upper, problem.cost, kinds)
    model.addMConstr(problem.matrix.tocsr(), x, np.array(["<", "=", ">"])[problem.sense + 1], problem.rhs)
    model.update()
    return model.write


def mosek(problem: Problem) -> Write:
    import mosek

    def keys(lower: Floats, upper: Floats) -> list[object]:
        kinds = [getattr(mosek.boundkey, name) for name in ("fr", "lo", "up", "ra", "fx")]
        return [kinds[k] for k in np.isfinite(lower) + 2 * np.isfinite(upper) + (lower == upper)]

    task, matrix, sides = mosek.Task(), problem.matrix, _row_bounds(problem)
    task.appendvars(problem.columns)
    task.appendcons(problem.rows)
    task.putcslice(0, problem.columns, problem.cost)
    task.putacolslice(0, problem.columns, matrix.indptr[:-1], matrix.indptr[1:], matrix.indices, matrix.data)
    bounds = problem.lower, problem.upper
    task.putvarboundslice(0, problem.columns, keys(*bounds), *bounds)
    task.putconboundslice(0, problem.rows, keys(*sides), *sides)
    integer = np.flatnonzero(problem.integer).tolist()
    task.putvartypelist(integer, [mosek.variabletype.type_int] * len(integer))
    return task.writedata


def _row_bounds(problem: Problem) -> tuple[Floats, Floats]:
    sense, rhs = problem.sense, problem.rhs
    return np.where(sense == Sense.LE, -np.inf, rhs), np.where(sense == Sense.GE, np.inf, rhs)


WRITERS: dict[str, Callable[[Problem], Write]] = {
    "mgformats": ours,
    "mgformats, one thread": partial(ours, threads=1),
    "HiGHS": highs,
    "Gurobi": gurobi,
    "MOSEK": mosek,
    "ready-made bytes": disk,
}
# The first of each list is the base of the ratios.
CONTESTS = {
    "mps": list(WRITERS),
    "cbf": ["mgformats", "mgformats, one thread", "MOSEK"],
    "mps.gz": ["mgformats", "MOSEK"],
}


def _time_writer(name: str, problem_file: Path, output: Path, repeats: int) -> float:
    write, times = WRITERS[name](pickle.loads(problem_file.read_bytes())), []
    for _ in range(repeats):
        output.unlink(missing_ok=True)
        started = time.perf_counter()
        write(str(output))
        times.append(time.perf_counter() - started)
    return min(times)


@click.command(help=__doc__)
@click.option("--scenarios", default=SCENARIOS, show_default=True, help="Each adds four states.")
@click.option("--repeats", default=3, show_default=True, help="The quickest run counts.")
@click.option("--child", type=(str, Path, Path), hidden=True)
def main(scenarios: int, repeats: int, child: tuple[str, Path, Path] | None) -> None:
    # Each writer has a process of its own, so that the peak memory is its own.
    if child:
        print(_time_writer(*child, repeats))
        return
    with tempfile.TemporaryDirectory() as folder:
        problem = primal_problem(noisy_case(Path(folder, "case"), scenarios))
        problem_file, table = Path(folder, "problem"), []
        problem_file.write_bytes(pickle.dumps(problem))
        for suffix, names in CONTESTS.items():
            output, times = Path(folder, f"model.{suffix}"), []
            for name in names:
                run = measure([*CHILD, "--repeats", repeats, "--child", name, problem_file, output])
                times.append(float(run.stdout.split()[-1]))
                size = round(output.stat().st_size / 1e6)
                table.append([suffix, name, times[-1], times[-1] / times[0], round(run.peak_mb), size])
    print(f"{machine()}\n{problem.rows:,} rows, {problem.columns:,} columns, {problem.nonzeros:,} nonzeros\n")
    headers = ["Format", "Writer", "Seconds", "Ratio", "Peak MB", "File MB"]
    print(tabulate(table, headers, "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
