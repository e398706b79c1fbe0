import numpy as np
import pytest
from scipy.spatial.distance import pdist

from generate_feeder import generate
from mgcompile.reporting.colours import NO_MICROGRID, PALETTE
from mgcompile.reporting.diagram import draw
from mgcompile.reporting.view import view_of
from mgcompile.runtime.stopping import Stop
from support.made_up_results import made_up_result

# Machado, Oliveira and Fernandes (2009), at full severity, as colorspacious gives them; on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.28, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def least_difference(colours, vision):
    """The smallest CIELAB distance between two of the colours."""
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]) / 255
    linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    seen = (linear @ np.transpose(VISION[vision])).clip(0, 1)
    x, y, z = np.cbrt(seen @ TO_XYZ.T / TO_XYZ.sum(axis=1)).T
    return pdist(np.c_[116 * y, 500 * (x - y), 200 * (y - z)]).min()


@pytest.mark.parametrize("vision", VISION)
def test_any_two_colours_can_be_told_apart(vision):
    assert least_difference([*PALETTE, NO_MICROGRID, "#ffffff"], vision) > 15


def test_the_simulation_confuses_red_and_green():
    pair = ["#d62728", "#2ca02c"]
    assert least_difference(pair, "deuteranopia") < 15 < least_difference(pair, "normal")


def test_40_microgrids_differ_from_their_neighbours_and_carry_their_names():
    case = generate(1200, 40)
    view = view_of(case, made_up_result(case))
    diagram = draw(view, Stop())
    colours = np.array(diagram.colours)
    first, second = view.island[case.lines.from_bus], view.island[case.lines.to_bus]
    assert ((colours[first] == colours[second]) == (first == second)).all()
    assert all(f">M{number}</text>" in diagram.svg for number in range(1, 41))
