"""`decode` on the solution files that the round trips of test_decode.py leave out."""

import re

import pytest

from mgcompile.commands.compile import compile
from mgcompile.commands.decode import decode
from support import readers


@pytest.mark.parametrize(("option", "names"), [("-w", False), ("-o", False), ("-o", True)])
def test_the_round_trip_through_glpk(tmp_path, folder, known, option, names):
    model, solution = tmp_path / "m.mps", tmp_path / "m.sol"
    compile(folder, model, form="primal", names=names)
    readers.run_program("glpsol", "--freemps", model, option, solution)
    result = decode(folder, model, solution, verify=False)
    assert (len(result.microgrids), result.investment) == (known["microgrids"], known["investment"])


def test_a_cbf_solution_with_the_names_of_scip_sdp(tmp_path, folder, known):
    for name in ("m.mps", "m.cbf"):
        compile(folder, tmp_path / name, form="primal")
    scip = readers.open_scip(tmp_path / "m.mps")
    scip.optimize()
    solution = tmp_path / "m.sol"
    scip.writeBestSol(str(solution))
    solution.write_text(re.sub(r"(?m)^x([0-9]+)", lambda name: f"x_{int(name[1])}", solution.read_text()))
    result = decode(folder, tmp_path / "m.cbf", solution, verify=False)
    assert (len(result.microgrids), result.investment) == (known["microgrids"], known["investment"])
