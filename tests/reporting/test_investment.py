"""What a plan buys, and the equipment of format 2, on the page, in the tables and on the terminal."""

import csv
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from mgcompile.case.reader import load_case
from mgcompile.cli.screen import height
from mgcompile.cli.summary import describe_result
from mgcompile.plan.results import Result
from mgcompile.reporting.page import write_diagram, write_tables
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import view_of
from support.made_up_results import made_up_result
from support.paths import ROOT

CASE = load_case(ROOT / "tests/cases2/build-site")
PLAN = {"closed_lines": ["L1", "L3", "L4"], "built_units": ["BAT", "small"]}
RESULT = made_up_result(CASE, plan=PLAN)


def tables(case, result, folder):
    return {
        file.stem.removeprefix("plan-"): list(csv.DictReader(file.read_text("utf-8-sig").splitlines()))
        for file in write_tables(case, result, folder)
    }


def symbols(case, result, folder):
    write_diagram(case, result, folder / "d.svg")
    drawing = ElementTree.parse(folder / "d.svg")
    pins = [(pin.get("data-row"), pin.get("class")) for pin in drawing.find("{*}g[@id='pins']")]
    return pins, {text.text for text in drawing.find("{*}g[@id='legend']").iterfind(".//{*}text")}


def test_the_bill_and_the_islands_both_sum_to_the_investment(tmp_path):
    found = tables(CASE, RESULT, tmp_path)
    assert [(row["kind"], row["name"], float(row["cost"])) for row in found["bill"]] == [
        ("unit", "BAT", 31000),
        ("unit", "small", 22000),
        ("breaker", "L2", 2000),
        ("controller", "M1", 5000),
        ("controller", "M2", 5000),
    ]
    figures = ("load_kw", "der_kw", "investment")
    assert [(row["units"], *(float(row[key]) for key in figures)) for row in found["islands"]] == [
        ("G1 | BAT", 320, 560, 37000),
        ("G0 | PV | small", 220, 910, 28000),
    ]
    assert [(row["state"], row["island"]) for row in found["units"][-2:]] == [
        ("built", "M2"),
        ("not built", ""),
    ]
    assert "Investment 65,000: units 53,000, breakers 2,000, controllers 10,000" in describe_result(
        CASE, RESULT
    )


def test_the_tightest_bus_is_the_nearest_to_its_limit_and_not_the_one_that_loses_most(tmp_path):
    unverified = replace(RESULT, verification=None, loep={"b0": 0.015, "b1": 0.2, "b2": 0.9, "b4": 0.0})
    assert [row["tightest_bus"] for row in tables(CASE, unverified, tmp_path)["islands"]] == ["b0", "b4"]
    unverified.loep["b1"] = 0.29
    assert tables(CASE, unverified, tmp_path)["islands"][0]["tightest_bus"] == "b1"


def test_only_what_exists_or_is_built_is_drawn_each_with_its_own_symbol(tmp_path):
    case = replace(
        CASE,
        units=replace(CASE.units, energy_kwh=np.r_[4000, CASE.units.energy_kwh[1:]]),
        lines=replace(CASE.lines, tap_range=np.array([0.1, 0, 0, 0, 0, 0.1])),
        buses=replace(CASE.buses, capacitor_kvar=np.array([0, 100.0, 0, 0, 0])),
    )
    pins, legend = symbols(case, RESULT, tmp_path)
    assert [kind for row, kind in pins if row.startswith("units")] == [
        "tank",
        "der",
        "solar",
        "battery",
        "der",
    ]
    assert [row for row, kind in pins if kind in ("regulator", "capacitor")] == ["lines:0", "buses:1"]
    assert {"Regulator", "Capacitor", "Unit built", "Grid-following", "Candidate not built"} <= legend
    found = tables(case, RESULT, tmp_path)
    assert (found["lines"][0]["tap_range"], float(found["buses"][1]["capacitor_kvar"])) == ("0.1", 100)
    pins, legend = symbols(case, Result(status="infeasible"), tmp_path)
    assert sum(row.startswith("units") for row, _ in pins) == 3
    assert "Unit built" not in legend


def test_neither_a_following_unit_nor_an_unbuilt_one_makes_a_microgrid():
    result = made_up_result(CASE, plan={"closed_lines": ["L1", "L2"]})
    assert view_of(CASE, result).island_names == ["M1", "Dead 1", "Dead 2"]


@pytest.mark.parametrize(
    ("fields", "options", "words"),
    [
        (
            {"status": "optimal", "objective": "investment", "bound": 65000},
            {"microgrids": 2},
            "Its investment, 65,000, is the least of any plan with at least 2 microgrids.",
        ),
        (
            {"objective": "investment", "bound": 12000},
            {},
            "Its investment is 65,000; no plan gets below 12,000.",
        ),
        (
            {"objective": "cost", "bound": 1e6},
            {},
            "plus operating cost is 1,299,567; no plan gets below 1,000,000",
        ),
        (
            {"status": "stopped", "objective": "investment", "bound": 7},
            {},
            "No plan has an investment below 7.",
        ),
        ({"status": "infeasible"}, {"microgrids": 3}, "No plan with at least 3 microgrids "),
        ({"status": "optimal"}, {"tie_break": "cost"}, "count and investment costs less to operate"),
        ({"bound": 2, "investment_bound": 65000}, {"tie_break": "cost"}, "an equal plan may cost less"),
        ({"bound": 2, "investment_bound": 60000}, {"tie_break": "cost"}, "an investment of at least 60,000"),
    ],
)
def test_page_and_terminal_say_what_is_proven_of_each_objective(fields, options, words):
    result = replace(RESULT, run={"options": options}, **fields)
    top, text = banner(view_of(CASE, result)), describe_result(CASE, result)
    assert words in " ".join([top.headline, *top.sentences])
    assert words in text
    assert height([text]) <= 24
