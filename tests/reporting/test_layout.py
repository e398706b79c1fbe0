from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from generate_feeder import generate
from mgcompile.case.reader import load_case
from mgcompile.reporting.geometry import crossings, distance_to_segment
from mgcompile.reporting.layout import WIDTH, lay_out
from mgcompile.reporting.schematic import draw_tree
from support.made_up_results import placed_at
from support.paths import CASES


def gaps(points):
    return pdist(np.c_[points.real, points.imag])


def on_the_page(layout):
    points = np.r_[layout.buses, layout.via]
    return (
        (points.real > 0) & (points.real < WIDTH) & (points.imag > 0) & (points.imag < layout.height)
    ).all()


def test_crossings_are_counted():
    square = np.array([0, 1, 1 + 1j, 1j])
    assert crossings(square, np.roll(square, 1)) == 0
    assert crossings(square[:2], square[2:]) == 1


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_lines_that_meet_at_a_bus_do_not_cross(scale):
    corners = scale * np.exp(1j * np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 12)))
    hub = np.full(12, scale * (0.01 + 0.02j))
    assert crossings(np.r_[corners, hub], np.r_[np.roll(corners, 1), corners]) == 0


@given(st.integers(1, 150), st.floats(0.2, 5), st.integers(0, 2**16))
def test_no_tree_is_drawn_with_a_crossing_or_a_bus_on_a_foreign_line(size, bushiness, seed):
    parent = (np.arange(size) * np.random.default_rng(seed).random(size) ** bushiness).astype(int)
    places, bends = draw_tree(np.arange(size), parent)
    child = np.arange(1, size)
    via = np.where(np.isnan(bends[child]), places[child], bends[child])
    start, end = np.r_[places[parent[child]], via], np.r_[via, places[child]]
    assert crossings(start, end) == 0
    assert gaps(places).min(initial=1) >= 1
    bus, segment = np.nonzero(distance_to_segment(places[:, None], start, end) < 1e-9)
    fed = np.tile(child, 2)[segment]
    assert ((bus == fed) | (bus == parent[fed])).all()


def test_a_large_radial_feeder_gets_a_schematic():
    case = placed_at(generate(5000, 40, ties=0, candidates=0), np.nan, np.nan)
    layout = lay_out(case)
    along = layout.buses[case.lines.from_bus] - layout.buses[case.lines.to_bus]
    assert (np.minimum(abs(along.real), abs(along.imag)) < 1e-6).mean() > 0.99
    assert len(np.unique(layout.buses.round())) == 5000
    assert on_the_page(layout)


def test_a_large_meshed_network_keeps_its_lines_short():
    case = placed_at(generate(1500, 10, ties=60), np.nan, np.nan)
    layout = lay_out(case)
    assert abs(layout.buses[case.lines.from_bus] - layout.buses[case.lines.to_bus]).max() < 40
    assert np.ptp(layout.buses.imag) > 300


def test_the_meshed_20_buses_are_readable():
    case = load_case(CASES / "paper20")
    places = lay_out(case).buses
    start, end = places[case.lines.from_bus], places[case.lines.to_bus]
    to_lines = distance_to_segment(places[:, None], start, end)
    assert crossings(start, end) <= 4
    assert gaps(places).min() > 70
    assert (to_lines < 20).sum() == 2 * len(case.lines)
    assert (lay_out(case).buses == places).all()


@pytest.mark.parametrize("missing", [0, 0.4])
def test_coordinates_are_kept_to_scale_with_north_up(missing):
    case = load_case(CASES / "ieee123")
    known = np.random.default_rng(1).random(len(case.buses)) >= missing
    layout = lay_out(placed_at(case, np.where(known, case.buses.x, np.nan), case.buses.y))
    given, drawn = (case.buses.x - 1j * case.buses.y)[known], layout.buses[known]
    scale = np.ptp(drawn.real) / np.ptp(given.real)
    assert drawn - drawn[0] == pytest.approx(scale * (given - given[0]))
    assert np.sort(gaps(layout.buses))[5] > 8
    assert on_the_page(layout)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (0, 0),
        (np.arange(30), 5),
        (5, np.arange(30)),
        (np.arange(30) // 3, np.arange(30) // 3 % 2),
        (np.linspace(-1, 1, 30) * 1.7e308, 1e308),
        (-71 + np.arange(30) * 1e-6, 42),
        (np.r_[1, 2, [np.nan] * 28], 0),
    ],
)
def test_odd_coordinates_still_give_each_bus_its_own_spot(x, y):
    layout = lay_out(placed_at(generate(30, 3), x, y))
    assert gaps(layout.buses).min() > 2
    assert on_the_page(layout)


def test_parallel_lines_and_separate_networks_are_drawn_apart():
    case = placed_at(generate(6, 2, ties=0, candidates=0), np.nan, np.nan)
    lines = replace(case.lines, from_bus=np.array([0, 1, 0, 2, 3]), to_bus=np.array([1, 0, 1, 3, 4]))
    layout = lay_out(replace(case, lines=lines))
    assert gaps(layout.via).min() > 10
    assert gaps(layout.buses).min() > 50
