"""`import --profiles`, with a table of factors and with the files that add-profile reads."""

import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from mgcompile.errors import InputError
from mgcompile.importers.feeder import Bus, Feeder, Shape
from mgcompile.importers.supplied_profiles import add_profiles, caution_of_unused
from support.feeders import FEEDERS, imported, row

HOURS = [datetime(2023, 1, 1) + timedelta(hours=k) for k in range(48)]
SUN = [max(0, 4 - abs(t.hour - 12)) / 4 for t in HOURS]
USE = [(2 + t.hour % 7) / 8 for t in HOURS]


def rows(row):
    return "".join(row(t, sun, use) + "\n" for t, sun, use in zip(HOURS, SUN, USE, strict=True))


SIMULATED = (
    "Hourly PV\nMonth,Day,Hour,Cell Temperature (C),DC Array Output (W),AC System Output (W)\n"
    + rows(lambda t, sun, use: f"{t:%m,%d,%H},{use},{use * sun},{3200 * sun}")
)
METERED = "Start,Import (kWh),Export (kWh)\n" + rows(lambda t, sun, use: f"{t},{use / 2},{sun / 2}")


@pytest.fixture
def supplied(tmp_path):
    def supplied(text, *columns, step_hours=None, feeder=None):
        feeder = feeder or Feeder()
        (tmp_path / "series.csv").write_text(text)
        add_profiles(feeder, tmp_path / "series.csv", step_hours, columns)
        return {name: shape.factors.tolist() for name, shape in feeder.shapes.items()}

    return supplied


def test_simulated_output_feeds_solar_units(tmp_path):
    (tmp_path / "pv.csv").write_text(SIMULATED)
    (tmp_path / "new.csv").write_text("unit,bus,kind,segments_kw\nroof,2,solar,50\n")
    summary, case = imported(
        FEEDERS / "valley.m", tmp_path, units=tmp_path / "new.csv", profiles=tmp_path / "pv.csv"
    )
    assert case.profiles.of(case.units.profile[-1:])[:, 0].tolist() == SUN
    assert (
        "The profile 'solar' is 'AC System Output (W)' of pv.csv, divided by its peak of 3,200: 48 steps of "
        "1 hour from 01-01 00:00 to 01-02 23:00, with a mean day that is highest from 12:00."
    ) in summary.assumptions


@pytest.mark.parametrize(
    ("text", "columns", "wanted"),
    [
        (
            "homes,big\n" + rows(lambda t, sun, use: f"{use},{9 * sun}"),
            [],
            {"homes": USE, "big": [9 * s for s in SUN]},
        ),
        (
            "time,a,b\n" + rows(lambda t, sun, use: f"{t},{3 * use},{sun}"),
            ["x=a", "solar=3"],
            {"x": [3 * u for u in USE], "solar": SUN},
        ),
        ("time,pv_kw\n" + rows(lambda t, sun, use: f"{t},{70 * sun}"), ["solar=pv_kw"], {"solar": SUN}),
        ("time,kWh\n" + rows(lambda t, sun, use: f"{t},{use / 4}"), [], {"load": USE}),
        (rows(lambda t, sun, use: f"{8 * use:.0f}"), [], {"load": USE}),
        (rows(lambda t, sun, use: f"{use / sum(USE)}"), [], {"load": USE}),
        (rows(lambda t, sun, use: f"{sun / 2}"), [], {"solar": [s / 2 for s in SUN]}),
        (json.dumps({"outputs": {"ac": [900 * s for s in SUN], "dc": USE}}), [], {"solar": SUN}),
        (
            "# Renewables.ninja Wind\ntime,electricity\n" + rows(lambda t, sun, use: f"{t},{use / 2}"),
            [],
            {"wind": [u / 2 for u in USE]},
        ),
        ("Plan,Solar Saver\nStart,Usage\n" + rows(lambda t, sun, use: f"{t},{use / 2}"), [], {"load": USE}),
        (
            "stamp,solar,wind\n" + rows(lambda t, sun, use: f"{t},{sun / 2},{use}"),
            [],
            {"solar": [s / 2 for s in SUN], "wind": USE},
        ),
        (METERED, ["homes=Import", "solar=Export"], {"homes": USE, "solar": SUN}),
        (SIMULATED, ["roof"], {"roof": SUN}),
    ],
    ids=range(13),
)
def test_names_and_scales(supplied, text, columns, wanted):
    assert supplied(text, *columns) == {name: pytest.approx(factors) for name, factors in wanted.items()}


def test_a_workbook_of_factors_is_taken_whole(tmp_path):
    book, feeder = openpyxl.Workbook(), Feeder()
    for cells in [("time", "homes", "solar"), *zip(HOURS, USE, SUN, strict=True)]:
        book.active.append(cells)
    book.save(tmp_path / "shapes.xlsx")
    add_profiles(feeder, tmp_path / "shapes.xlsx", None, ())
    assert {name: shape.factors.tolist() for name, shape in feeder.shapes.items()} == {
        "homes": USE,
        "solar": SUN,
    }


def test_the_times_set_the_step_and_a_shape_in_kw_stays_so(supplied):
    feeder = Feeder(shapes={"mill": Shape(np.ones(3), 1, in_kw=True)})
    supplied("time,homes\n00:00,1\n00:30,0.5\n01:00,1\n", feeder=feeder)
    factors = supplied("Start,Energy (Wh)\n00:00,500\n00:15,250\n00:30,750\n", "mill", feeder=feeder)
    assert factors["mill"] == pytest.approx([2, 1, 3])
    assert [shape.step_hours for shape in feeder.shapes.values()] == [0.25, 0.5]


def test_a_profile_that_nothing_follows_is_named(supplied):
    feeder = Feeder(buses={"a": Bus(11, shapes_kw={"homes": 5})})
    supplied("homes,tide\n1,1\n0.5,1\n", feeder=feeder)
    caution_of_unused(feeder)
    assert [sentence.partition(". ")[0] for sentence in feeder.cautions] == [
        "No load or unit follows these profiles of --profiles: tide"
    ]


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        (METERED, [], "give --profile-column NAME=HEADING with one of 'Import"),
        (METERED, ["a=gas"], "has no column 'gas'"),
        (METERED, ["a=Import", "a=Export"], "'a' is given twice"),
        (METERED, ["=Import"], "cannot name a profile"),
        ("solar,flow\n1,0.5\n0,\n1,\n0,\n", [], "row 3, field flow: ends after 1 steps"),
        ("a,b\n1,0.5\n0,x\n1,0.7\n0,0.2\n", [], "row 3, field b: 'x' is not a number"),
        ("time,a\n00:00,1\n00:30,0.5\n", [], "30 minutes.* --step-hours is 1"),
    ],
    ids=range(7),
)
def test_refusals(supplied, text, columns, words):
    with pytest.raises(InputError, match=words):
        supplied(text, *columns, step_hours=1)


@pytest.mark.parametrize("heading", ["solar", "Output (kW)"])
def test_times_in_utc_are_said_to_be(supplied, heading):
    feeder = Feeder()
    supplied(f"time,{heading}\n" + rows(lambda t, sun, use: f"{t}Z,{sun}"), feeder=feeder)
    assert any("are in UTC" in sentence for sentence in feeder.cautions)


def test_a_row_for_each_day_under_dates_that_are_numbers(supplied):
    lines = ["Date," + ",".join(f"HE{hour + 1}" for hour in range(24))]
    lines += [f"2023010{day + 1}," + ",".join(map(str, USE[:24])) for day in range(2)]
    assert supplied("\n".join(lines)) == {"load": USE}


def test_a_table_takes_its_step_from_columns_of_numbers(supplied):
    feeder = Feeder()
    lines = [f"1,1,{k // 4},{k % 4 * 15},{sun}\n" for k, sun in enumerate(SUN)]
    assert supplied("Month,Day,Hour,Minute,solar\n" + "".join(lines), feeder=feeder)["solar"] == SUN
    assert feeder.shapes["solar"].step_hours == 0.25


def test_typical_days_are_read_row_by_row(supplied):
    feeder, text = Feeder(), rows(lambda t, sun, use: f"{6 * t.day},15,{t.hour},{sun},{use}")
    found = supplied("month,day,hour,solar,homes\n" + text, feeder=feeder)
    assert (found["solar"], found["homes"]) == (SUN, USE)
    assert "are not used" in feeder.cautions[0]


def test_a_meter_with_no_unit_is_not_taken_for_factors(supplied):
    assert supplied("time,Usage\n" + rows(lambda t, sun, use: f"{t},{40 * use}"), "homes=Usage") == {
        "homes": USE
    }
    readings = "".join(f"{t},{500 + 8 * sum(USE[:k])}\n" for k, t in enumerate(HOURS))
    assert supplied("time,Reading\n" + readings) == {"load": USE[:-1]}


def test_a_dash_for_a_price_or_a_size_is_a_blank(tmp_path):
    (tmp_path / "new.csv").write_text("unit,bus,kind,segments_kw,prices,energy_kwh\nb,2,battery,50,-,NA\n")
    _, case = imported(FEEDERS / "valley.m", tmp_path, units=tmp_path / "new.csv")
    assert (row(case.units, "b")["prices"][0], row(case.units, "b")["energy_kwh"]) == (0, 100)
