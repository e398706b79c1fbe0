"""From a case to a proven optimum through a file: compile, an outside solver on one thread, and decode."""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import click
from tabulate import tabulate

from benchmarks.cases import CASES, SCENARIOS, noisy_case
from benchmarks.measure import MGCOMPILE, fastest, machine, measure

MOST_FILES = 6
# Each takes a model file, a solution file and a time limit, and prints: proven, objective, bound.
SOLVERS = {
    "HiGHS": """
import os, sys, highspy
model, solution, seconds = sys.argv[1:]
highs = highspy.Highs()
highs.silent()
highs.setOptionValue("threads", 1)
highs.setOptionValue("time_limit", float(seconds))
highs.readModel(model)
if os.path.exists(model + ".start.sol"):
    highs.readSolution(model + ".start.sol", 0)
highs.run()
highs.writeSolution(solution, 0)
info = highs.getInfo()
print(int(highs.getModelStatus().name == "kOptimal"), info.objective_function_value, info.mip_dual_bound)
""",
    "SCIP": """
import os, sys, pyscipopt
model, solution, seconds = sys.argv[1:]
scip = pyscipopt.Model()
scip.hideOutput()
scip.readProblem(model)
scip.setParam("limits/time", float(seconds))
if os.path.exists(model + ".start.sol"):
    scip.addSol(scip.readSolFile(model + ".start.sol"))
scip.optimize()
if scip.getNSols():
    scip.writeBestSol(solution)
print(int(scip.getStatus() == "optimal"), scip.getObjVal() if scip.getNSols() else "inf", scip.getDualbound())
""",
}


def solve_file(solver: str, model: Path, limit: float) -> tuple[float, bool, float, float]:
    """CPU seconds, whether it is proven, the objective and the bound."""
    run = measure([sys.executable, "-c", SOLVERS[solver], model, model.with_suffix(".sol"), limit])
    proven, objective, bound = map(float, run.stdout.split()[-3:])
    return run.cpu_seconds, bool(proven), objective, bound


def through_files(case: Sequence[object], flags: Sequence[object], solver: str, limit: float) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "m.mps")
        compiled = measure([*MGCOMPILE, "compile", *case, *flags, "-o", model, "--json"])
        following = ["--next", model] if "--lean" in flags else []
        solving, whole, files, outcome = 0.0, compiled.cpu_seconds, 0, ""
        while not outcome and files < MOST_FILES:
            seconds, proven, objective, bound = solve_file(solver, model, max(limit - solving, 0))
            solving, whole, files = solving + seconds, whole + seconds, files + 1
            if objective == float("inf"):
                outcome = f"no plan, bound {bound:.2f}"
                break
            decode = ["decode", *case, model, model.with_suffix(".sol"), *following, "--no-verify", "--json"]
            decoded = measure([*MGCOMPILE, *decode], exit_codes=(0, 3))
            whole += decoded.cpu_seconds
            if not decoded.exit_code:
                count = len(json.loads(decoded.stdout)["microgrids"])
                outcome = f"{count}, proven" if proven else f"{count}, bound {bound:.2f}"
        nonzeros = json.loads(compiled.stdout)["nonzeros"]
    return [solver, nonzeros, compiled.cpu_seconds, files, solving, whole, outcome or "no plan that holds"]


def through_linopy(case: Path, limit: float) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "m.lp")
        written = measure([sys.executable, "-m", "benchmarks.peers.write", "linopy", "own", case, model])
        seconds, proven, objective, bound = solve_file("HiGHS", model, limit)
    outcome = "proven" if proven else f"objective {objective:.2f}, bound {bound:.2f}"
    return ["HiGHS", None, written.cpu_seconds, 1, seconds, written.cpu_seconds + seconds, outcome]


def cost_of_tightening(folder: Path) -> str:
    case, model = noisy_case(folder / "noisy", SCENARIOS), folder / "noisy.mps"
    command = [*MGCOMPILE, "compile", case, "--form", "primal", "-o", model]
    plain, tight = (fastest([*command, *flags], 3, output=model).seconds for flags in ([], ["--tighten"]))
    return f"On the comparisons' model, --tighten compiles in {tight / plain:.2f} times {plain:.2f} s."


@click.command(help=__doc__)
@click.argument("feeders", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--time-limit", default=300.0, show_default=True, help="For a solver, over all files of a case."
)
@click.option("--solver", "solvers", multiple=True, default=list(SOLVERS), type=click.Choice(list(SOLVERS)))
@click.option("--plain/--no-plain", default=True, help="Whether to run paper20's plain file, and linopy's.")
def main(feeders: tuple[Path, ...], time_limit: float, solvers: tuple[str, ...], plain: bool) -> None:
    paper, primal = CASES / "paper20", ["--form", "primal"]
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        print(cost_of_tightening(Path(folder)), end="\n\n", flush=True)
        measure([*MGCOMPILE, "solve", paper, "--no-verify", "--out", folder])
        runs: list[tuple[str, Sequence[object], Sequence[object]]] = [
            ("`paper20`, primal, `--tighten`", [paper], [*primal, "--tighten"]),
            (
                "`paper20`, dual, `--tighten --plan`",
                [paper],
                ["--tighten", "--plan", Path(folder, "plan.json")],
            ),
            ("`paper20`, `--lean`", [paper], ["--lean"]),
            ("`paper20` enumerated, `--lean`", [paper, "--set", "scenarios.method=enumerate"], ["--lean"]),
            *((f"`{case.name}`, `--lean`", [case], ["--lean"]) for case in (CASES / "ieee123", *feeders)),
        ]
        rows = [
            [label, *through_files(case, flags, solver, time_limit)]
            for label, case, flags in runs
            for solver in solvers
        ]
    if plain:
        rows.append(["`paper20`, primal, plain", *through_files([paper], primal, "HiGHS", time_limit)])
        rows.append(["`paper20` by linopy, plain", *through_linopy(paper, time_limit)])
    headers = ["File", "Solver", "Nonzeros", "Compile", "Files", "Solver's time", "Whole", "Microgrids"]
    print(tabulate(rows, headers, "github", floatfmt=".1f", intfmt=","))


if __name__ == "__main__":
    main()
