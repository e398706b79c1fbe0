"""Other solvers, each from a model file to its own solution file."""

from support import readers


def by_scip(model, solution):
    scip = readers.open_scip(model)
    scip.optimize()
    scip.writeBestSol(str(solution))


def by_highs(model, solution):
    highs = readers.open_highs(model)
    highs.run()
    highs.writeSolution(str(solution), 0)


def by_gurobi(model, solution):
    gurobi = readers.open_gurobi(model)
    gurobi.optimize()
    gurobi.write(str(solution))


def by_cbc(model, solution):
    readers.run_program("cbc", model, "solve", "solution", solution)
