"""A bus with a limit of 1 asks for nothing, so the buses with real limits come first everywhere."""

import csv
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from generate_feeder import generate
from mgcompile.cli.summary import describe_loep, describe_result
from mgcompile.reporting.page import write_diagram, write_tables
from mgcompile.reporting.verdict import banner
from mgcompile.reporting.view import view_of
from support.made_up_results import made_up_result, protecting
from support.pages import page_of

FEEDER = generate(450, 12)
LOADED = np.flatnonzero(FEEDER.buses.p_kw > 0)
CHOSEN = LOADED[[-40, -20, -1]].tolist()
NAMES = [FEEDER.buses.names[bus] for bus in CHOSEN]


def study(chosen):
    """The protected buses lose 0.1, 0.2, ... of their limits, and all others 0.99 of theirs."""
    case = protecting(FEEDER, chosen)
    result = made_up_result(case)
    ratios = {case.buses.names[bus]: 0.1 * (1 + rank) for rank, bus in enumerate(chosen)}
    checks = {}
    for name, check in result.verification.buses.items():
        loep = check.limit * ratios.get(name, 0.99)
        checks[name] = replace(check, loep=loep, low=loep, high=loep)
    loep = {name: check.loep for name, check in checks.items()}
    return case, replace(result, loep=loep, verification=replace(result.verification, buses=checks))


def test_the_headline_counts_and_ranks_only_protected_buses():
    first, worst, others = banner(view_of(*study(CHOSEN))).sentences
    assert first.endswith("is kept at 3 of 3 protected buses.")
    assert worst.startswith(f"The worst is bus {NAMES[2]},")
    assert f"the {len(LOADED) - 3} other buses" in others


@pytest.mark.parametrize("verified", [True, False])
def test_the_chart_and_the_table_lead_with_them(tmp_path, verified):
    case, result = study(CHOSEN)
    page = page_of(case, result if verified else replace(result, verification=None), tmp_path)
    chart = re.search(r'<svg id="loep".*?</svg>', page, re.S)[0]
    assert [int(bus) for bus in re.findall(r'data-row="buses:(\d+)"', chart)][:3] == CHOSEN[::-1]
    assert (chart.count('class="limit"'), chart.count('class="holds"')) == (3, 3 * verified)
    assert 'id="ratios"' not in page
    assert re.findall(r"<tr><td>(.*?)<", page.partition('<table id="buses"')[2])[:3] == NAMES


def test_an_island_s_tightest_bus_and_worst_ratio_are_protected_or_blank(tmp_path):
    case, result = study(CHOSEN)
    with open(write_tables(case, result, tmp_path)[0], encoding="utf-8-sig", newline="") as stream:
        rows = {row["island"]: row for row in csv.DictReader(stream)}
    for number, island in enumerate(result.microgrids, 1):
        own = [rank for rank, name in enumerate(NAMES) if name in island.buses]
        row = rows[f"M{number}"]
        if own:
            assert row["tightest_bus"] == NAMES[own[-1]]
            assert float(row["worst_loep_over_limit"]) == pytest.approx(0.1 * (1 + own[-1]))
        else:
            assert row["tightest_bus"] == row["worst_loep_over_limit"] == ""


def test_a_diagram_too_large_for_names_still_marks_and_names_them(tmp_path):
    write_diagram(*study(CHOSEN), tmp_path / "d.svg")
    pins = ElementTree.parse(tmp_path / "d.svg").find("{*}g[@id='pins']")
    assert [pin.find("{*}text").text for pin in pins if pin.get("class") == "bus-name"] == NAMES
    marked = [pin.get("data-row") for pin in pins if pin.get("class") == "protected"]
    assert marked == [f"buses:{bus}" for bus in CHOSEN]


def test_the_terminal_leads_with_them_and_keeps_their_islands():
    case, result = study(CHOSEN)
    buses, islands, *_ = describe_result(case, result).split("\n\n")
    caption, _, *rows = buses.splitlines()
    assert f"at 3 protected and {len(rows) - 3} of {len(LOADED) - 3} other buses" in caption
    assert [row.split()[0] for row in rows[:3]] == NAMES[::-1]
    assert [row.split()[-1] for row in rows[2:4]] == ["holds", "unprotected"]
    holders = {f"M{k}" for k, island in enumerate(result.microgrids, 1) if set(NAMES) & set(island.buses)}
    assert holders <= {row.split()[0] for row in islands.splitlines()}
    assert "the 2 tightest of 3 protected buses" in describe_loep(case, result.loep, None, 2)


def test_with_no_protected_bus_none_is_the_worst(tmp_path):
    case, result = study([])
    page = page_of(case, result, tmp_path)
    assert "No bus with load has a LOEP limit below 1" in page
    assert not any(
        words in page for words in ("The worst is", "Tightest bus<", "Worst LOEP", 'class="limit"')
    )
    assert "none protected" in describe_result(case, result)
