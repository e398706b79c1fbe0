"""The same few days, as different meters and simulators write them."""

import json
from datetime import UTC, date, datetime, time, timedelta

import openpyxl
import pytest

from mgcompile.case.series import read_series
from mgcompile.case.series.steps import steps_of, time_range
from mgcompile.errors import InputError

START, HOUR = datetime(2023, 5, 12), timedelta(hours=1)
SPRING, AUTUMN = date(2023, 3, 26), date(2023, 10, 29)


def value(step):
    return 1.5 + 7 * step % 11 / 4


def values(count):
    return [value(step) for step in range(count)]


def rows(row, minutes=60, days=3):
    """`row` is a format with the step's start `t`, end `e`, value `v` and number within its day `n`."""
    step, lines = timedelta(minutes=minutes), []
    for k in range(days * 1440 // minutes):
        t = START + k * step
        facts = {
            "t": t,
            "e": t + step,
            "v": value(k),
            "n": k % (1440 // minutes) + 1,
            "k": k,
            "w": 9 - value(k),
        }
        facts |= {"unix": int(t.replace(tzinfo=UTC).timestamp()), "serial": 45058 + k * minutes / 1440}
        lines.append(row(**facts) if callable(row) else row.format(**facts))
    return "".join(f"{line}\n" for line in lines)


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, name="series.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_series(tmp_path / name, column)

    return read


def assert_three_days(series, minutes):
    assert series.values.tolist() == pytest.approx(values(3 * 1440 // minutes), rel=1e-12)
    steps = steps_of(series, None, 7)
    assert (steps.step_hours, steps.starts[0] % 86_400) == (minutes / 60, 0)
    assert series.clock.step_hours


@pytest.mark.parametrize(
    "stamp",
    [
        "{t:%F %R} to {e:%F %R}",
        "{t:%d.%m.%Y %R} bis {e:%R}",
        "von {t:%d.%m.%Y %R} Uhr bis {e:%d.%m.%Y %R} Uhr",
        "{t:%m/%d/%Y %I:%M %p} until {e:%I:%M %p}",
        "{t:%b %d, %Y %I:%M %p} - {e:%b %d, %Y %I:%M %p}",
        "{t:%FT%R}+02:00/{e:%FT%R}+02:00",
        "{t:%FT%T}Z/PT30M",
        "{t:%d/%m/%Y %R} / {e:%d/%m/%Y %R}",
        "{t:%F %R}-{e:%R}",
        "{t:%F %R}\u2014{e:%R}",
        "{t:%F %R} ~ {e:%F %R}",
        "{t:%F %R}_{e:%R}",
        "{t:%F %R} (30 min)",
        "{t:%d.%m.%Y %H.%M}-{e:%H.%M}",
        "[{t:%F %T}, {e:%F %T})",
        "{t:%d.%m.%Y %R} - {e:%d.%m.%Y %R} (CET/CEST)",
        "du {t:%d/%m/%Y %Hh%M} au {e:%d/%m/%Y %Hh%M}",
        "{t:%d.%m.%Y %H.%M}",
        "{t.day}. {t.month}. {t:%Y %R}",
        "Fr., {t:%d}. Mai {t:%Y, %R}",
        "{t:%A, %B %d}th, {t:%Y at %I:%M%p}",
        "{t:%a %b %d %T} PDT {t:%Y}",
        "{t:%d%b%Y:%T}",
        "{t:%Y-%b-%d %R}",
        "{t:%Y}年{t.month}月{t.day}日 {t:%R}",
        "{t:%R %d/%m/%Y}",
        "{t:%F - %R}",
        "{t:%F_%H-%M-%S}",
        "{t:%F %R} GMT+2",
        "{t:%FT%T}.000+02:00[Europe/Paris]",
        "{t:%F %T} Europe/Paris",
        "'{t:%F %R}",
        "{t:%Y%m%d%H%M}",
        "{t:%Y%m%d%H%M%S}",
        "{t:%F %H%M}",
        "{e:%F %R}",
        "{unix}000",
        "{serial:.6f}",
    ],
)
def test_spellings_of_a_stamp(read, stamp):
    assert_three_days(read("Time;kWh\n" + rows(stamp + ";{v}", 30)), 30)


TABLES = {
    "hour only": ("when,kW", "{t:%F %H},{v}", 60),
    "hour and half": ("when,kW", "{t:%m/%d/%Y %I %p},{v}", 60),
    "hours from and to": ("Date,Hours,MW", "{t:%d-%m-%Y},{t:%H} - {e:%H},{v}", 60),
    "hour endings": ("Date,Hour,MW", "{t:%F},HE{n:02},{v}", 60),
    "hour ending in a number": ("OPR_DT,OPR_HR,MW", "{t:%F},{n},{v}", 60),
    "compact date": ("Date,Hour,MW", "{t:%Y%m%d},{n},{v}", 60),
    "settlement periods": ("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND", "{t:%d-%b-%Y},{n},{v}", 30),
    "numbers under any heading": ("Datum,Lfd,kWh", "{t:%F},{n},{v}", 15),
    "intervals of an hour": (
        "Delivery Date,Delivery Hour,Delivery Interval,Load",
        lambda t, v, **_: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{v}",
        15,
    ),
    "military time": ("Date,Time,kWh", "{t:%F},{t:%H%M},{v}", 15),
    "share of a day": ("Date,Time,kWh", lambda t, n, v, **_: f"{t:%F},{(n - 1) / 48:.6f},{v}", 30),
    "date at midnight": ("Date,Start,kWh", "{t:%m/%d/%Y} 12:00:00 AM,{t:%I:%M %p},{v}", 30),
    "end first": ("End,Start,kWh", "{e:%F %R},{t:%F %R},{v}", 30),
    "exported at": ("Exported,Start,kWh", "2024-01-05 09:12,{t:%F %R},{v}", 30),
    "periods": ("Year,Month,Day,Period,Load", "{t:%Y,%m,%d},{n},{v}", 60),
    "month's name": ("Month,Day,Hour,Load", "{t:%B,%d,%H},{v}", 60),
    "day of the year": ("Day of year,Hour,Load", "{t:%j,%H},{v}", 60),
    "no dates": ("Hour,Minute,Load", "{t:%H,%M},{v}", 15),
    "seconds": ("Time (s),Load", lambda k, v, **_: f"{900 * k},{v}", 15),
    "intervals alone": ("Interval,Load", "{n},{v}", 30),
    "unix time with no header": ("", "{unix},{v}", 15),
    "green button": (
        "Name,A\nAccount Number,17\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda t, v, w, **_: f"Electric usage,{t:%F,%R},{t + timedelta(minutes=14):%R},{v},kWh,${w},",
        15,
    ),
    "pvgis": (
        "Slope: 30 deg.\n\ntime,P,G(i),H_sun,T2m,WS10m,Int",
        "{t:%Y%m%d:%H}10,{v},{w},{n},{w},{w},0.0",
        60,
    ),
    "sam": (
        "Time stamp,Ambient temperature | (C),Array DC | (kW),System power generated | (kW)",
        '"{t:%b %d, %I:%M %p}",{n},{w},{v}',
        60,
    ),
    "nsrdb": (
        "Source,Time Zone,Local Time Zone\nNSRDB,-7,-7\nYear,Month,Day,Hour,Minute,GHI,Temperature,Pressure",
        "{t:%Y,%m,%d,%H},30,{v},{w},{n}",
        60,
    ),
    "others beside it": (
        "Time,Voltage,Current (A),kVArh,PF,Price (ct/kWh),Value",
        "{t},{w},{n},{w},{w},{w},{v}",
        60,
    ),
    "a meter's number as heading": ("Time,10045872", "{t},{v}", 60),
    "units in cells": ("Start,Usage,Outside", "{t},{v} kWh,{w} °F", 60),
    "units that vary": ("Start,P", lambda t, v, **_: f"{t},{v}kW" if v > 2 else f"{t},{v * 1000:.0f} W", 60),
    "a dash for a unit": ("time,load\n,-", "{t},{v}", 60),
    "units in brackets": ("time,T,load\n[dd.mm.yyyy],[°C],[-]", "{t},{w},{v}", 60),
    "units without brackets": ("Time,Air,Load\nhh:mm,°C,p.u.", "{t},{w},{v}", 60),
    "a unit of one": ("Hour,Load\nh,1", "{k},{v}", 60),
    "units and statistics": ("TIMESTAMP,P\nTS,kW\n,Avg", "{t},{v}", 60),
    "a total beside the usage": (
        "Time,Reading (kWh),Usage (kWh)",
        lambda t, k, v, **_: f"{t},{90 + sum(values(k))},{v}",
        60,
    ),
    "reactive rows": ("Time,Unit,Value", "{t},kVArh,{w}\n{t},kWh,{v}", 30),
}


@pytest.mark.parametrize("table", TABLES)
def test_tables(read, table):
    header, row, minutes = TABLES[table]
    lines = rows(row, minutes).splitlines(keepends=True)
    assert_three_days(read(f"{header}\n{''.join(lines)}"), minutes)


@pytest.mark.parametrize("table", ["hour endings", "settlement periods", "end first", "periods", "pvgis"])
def test_rows_in_another_order(read, table):
    header, row, minutes = TABLES[table]
    lines, day = rows(row, minutes).splitlines(keepends=True), 1440 // minutes
    for order in (lines[::-1], lines[2 * day :] + lines[day : 2 * day] + lines[:day]):
        assert_three_days(read(f"{header}\n{''.join(order)}"), minutes)


def by_day(heading, minutes, first="Date", day="{:%m/%d/%Y}"):
    count, step = 1440 // minutes, timedelta(minutes=minutes)
    headings = [
        heading.format(t=START + k * step, e=START + (k + 1) * step, n=k + 1, k=k) for k in range(count)
    ]
    days = [
        [day.format(START + timedelta(days=d)), *values(3 * count)[d * count :][:count]] for d in range(3)
    ]
    return [[first, *headings], *days]


def text_of(table):
    return "".join(",".join(map(str, row)) + "\n" for row in table)


@pytest.mark.parametrize(
    ("heading", "minutes"),
    [
        ("HE{n}", 60),
        ("Hour {k:02} (MW)", 60),
        ("{n}", 60),
        ("{k}h", 60),
        ("{t:%I %p}", 60),
        ("{t:%H}-{e:%H}", 60),
        ("{t:%R}", 30),
        ("{e:%R}", 30),
        ("{t:%R} - {e:%R}", 30),
        ("{t:%I:%M %p} to {e:%I:%M %p}", 30),
        ("kWh_{n}", 30),
        ("{k}時", 60),
        ("kl. {t:%H}-{e:%H}", 60),
        ("X{e:%H.%M}", 30),
        ("{t:%H_%M}", 15),
        ("V{e:%H%M}", 15),
        ("{e:%I:%M %p} kWh", 15),
    ],
)
def test_a_row_for_each_day(read, heading, minutes):
    table = by_day(heading, minutes)
    assert_three_days(read(text_of(table)), minutes)
    header, *days = table
    dressed = [["Meter", *header, "Total"], *([17, *day, sum(day[1:])] for day in reversed(days))]
    assert_three_days(read("Interval data\n\n" + text_of(dressed)), minutes)


def test_other_tables_of_days(read, tmp_path):
    table = by_day("HE{n}", 60)
    assert_three_days(read(text_of(table[1:])), 60)
    assert_three_days(read(text_of(row[1:] for row in table)), 60)
    assert_three_days(read(text_of(by_day("{n}", 60, "Year,Month,Day", "{:%Y,%m,%d}"))), 60)
    assert_three_days(read(text_of(zip(*by_day("{t:%R}", 30, "Time"), strict=True))), 30)
    assert_three_days(read(text_of(zip(*by_day("{n}", 60, "Hour", "{:%F}"), strict=True))), 60)
    assert_three_days(read(text_of([table[0], ["", *["kW"] * 24], *table[1:]])), 60)
    assert_three_days(read(text_of(by_day("{t:%H.%M}", 30))), 30)
    numbered = [["Day", *range(1, 25)], *([day, *row[1:]] for day, row in enumerate(table[1:], 1))]
    assert_three_days(read(text_of(numbered)), 60)
    year = [["Hour", *(f"Day {day + 1}" for day in range(365))]]
    year += [[hour + 1, *values(8760)[hour::24]] for hour in range(24)]
    assert read(text_of(year)).values.tolist() == values(8760)
    by_name = sorted(range(25), key=table[0].__getitem__)
    assert_three_days(read(text_of([row[at] for at in by_name] for row in table)), 60)
    book = openpyxl.Workbook()
    book.active.append(["Date", *map(time, range(24))])
    for day, row in enumerate(table[1:]):
        book.active.append([START + timedelta(days=day), *row[1:]])
    book.save(tmp_path / "days.xlsx")
    assert_three_days(read_series(tmp_path / "days.xlsx"), 60)


def test_numbered_meters_are_not_hours(read):
    with pytest.raises(InputError, match="unclear which column"):
        read(text_of(by_day("Meter {n}", 60)))
    hourly = "time," + ",".join(map(str, range(1, 25))) + "\n" + rows("{t}" + ",{w}" * 23 + ",{v}")
    assert_three_days(read(hourly, "24"), 60)


@pytest.mark.parametrize(
    ("extra", "day", "cells", "kept"),
    [
        ("HE25", SPRING, [1, 2, "", *range(4, 25), ""], [1, 2, *range(4, 25)]),
        ("HE25", SPRING, [*range(1, 24), "", ""], range(1, 24)),
        ("HE25", SPRING, [1, 2, 0, *range(4, 25), 0], [1, 2, *range(4, 25)]),
        ("HE25", AUTUMN, range(1, 26), range(1, 26)),
        ("HE2*", AUTUMN, range(1, 26), [1, 2, 25, *range(3, 25)]),
    ],
)
def test_days_of_23_and_25_hours(read, extra, day, cells, kept):
    usual = [*range(1, 25), ""]
    table = [["Date", *(f"HE{n}" for n in range(1, 25)), extra]]
    table += [[day + timedelta(days=k), *(usual if k else cells)] for k in (-1, 0, 1)]
    series = read(text_of(table))
    assert (series.values.tolist(), series.clock.step_hours) == ([*usual[:24], *kept, *usual[:24]], 1)


def test_a_repeated_hour_that_is_sorted(read):
    quarters = [datetime(2023, 10, 29) + k * HOUR / 4 for k in range(24)]
    local = [(t - HOUR if t.hour >= 3 else t, k) for k, t in enumerate(quarters)]
    for newest_first in (False, True):
        lines = (f"{t},{value(k)}\n" for t, k in sorted(local, reverse=newest_first))
        assert read("time,kW\n" + "".join(lines)).values.tolist() == values(24)
    with pytest.raises(InputError, match="a repeat"):
        read("time,kW\n" + "".join(f"{t - 24 * HOUR},{value(k)}\n" for t, k in sorted(local)))


@pytest.mark.parametrize(
    ("text", "column", "field"),
    [
        (
            "Date,Interval,Channel,kWh\n" + rows("{t:%F},{n},Export,{w}\n{t:%F},{n},Import,{v}"),
            "import",
            "Channel",
        ),
        ("Date,Channel,kWh\n" + rows("{t:%F},B1,{w}\n{t:%F},E1,{v}"), "E1", "Channel"),
        ("Meter,Time,kWh\n" + rows("1,{t},{w}") + rows("2,{t},{v}"), "2", "Meter"),
        (
            "Site,Flow,Time,kWh\n" + rows("A,in,{t},{w}\nA,out,{t},{w}\nB,in,{t},{v}\nB,out,{t},{w}"),
            "B in",
            "Site",
        ),
        (
            "Site,Time,Solar,Load\n" + rows("North Yard,{t},{w},{v}\nSouth,{t},{v},{w}"),
            "North Yard Load",
            "Site",
        ),
        (
            "Time,Register,kWh\n" + rows(lambda t, v, w, **_: f"{t},In {t:%p},{v}\n{t},Out {t:%p},{w}"),
            "In",
            "Register",
        ),
        (
            text_of(by_day("{n}", 60, "Site,Kind,Date", "1,GC,{:%F}"))
            + text_of(
                [f"{key},{START + 24 * d * HOUR:%F}", *[2] * 24]
                for key in ("1,GG", "2,GC", "2,GG")
                for d in range(3)
            ),
            "1 GC",
            "Site",
        ),
        ("Time,Flow,kWh\n" + rows("{t},A-,{w}\n{t},A+,{v}"), "A+", "Flow"),
        ("Time,OBIS,kWh\n" + rows("{t},2.8.0,{w}\n{t},1.8.0,{v}"), "1.8.0", "OBIS"),
        ("Meter,Hour,kW\n" + rows("a,{k},{w}") + rows("b,{k},{v}"), "b", "Meter"),
        (
            text_of(by_day("HE{n}", 60, "Zone,Date", "West,{:%F}"))
            + text_of([f"East,{START + 24 * d * HOUR:%F}", *[2] * 24] for d in range(3)),
            "West",
            "Zone",
        ),
    ],
    ids=range(11),
)
def test_several_channels_in_rows(read, text, column, field):
    with pytest.raises(
        InputError, match=rf"row \d+, field {field}: has rows for . meters or channels; give --column"
    ):
        read(text)
    assert_three_days(read(text, column), 60)


def test_nem12(read):
    def channel(suffix, unit, days):
        lines = "".join(f"300,{text_of([day]).strip()},A,,,20230601120000,\n" for day in days)
        return f"200,6001234567,E1B1Q1,{suffix},{suffix},N1,123,{unit},30,\n{lines}"

    days = by_day("{n}", 30, day="{:%Y%m%d}")[1:]
    others = [[day[0], *reversed(day[1:])] for day in days]
    text = "100,NEM12,202306011200,A,B\n" + channel("Q1", "KVARH", others) + channel("E1", "KWH", days)
    assert_three_days(read(text + "900\n"), 30)
    assert_three_days(read(text + channel("B1", "KWH", others), "E1"), 30)
    with pytest.raises(InputError, match=r"row 9, field value 1: has no value"):
        read(",N,".join(text.rsplit(",A,", 1)))


def test_green_button_xml(read):
    def reading(unix, v, **_):
        period = f"<timePeriod><duration>3600</duration><start>{unix + 28_800}</start></timePeriod>"
        return f"<IntervalReading>{period}<value>{v}</value></IntervalReading>"

    zone = "<entry><LocalTimeParameters><tzOffset>-28800</tzOffset></LocalTimeParameters></entry>"
    text = f'<feed xmlns="urn:x">{zone}<entry><IntervalBlock>{rows(reading)}</IntervalBlock></entry></feed>'
    assert_three_days(read(text, name="usage.xml"), 60)
    assert read(text.replace(zone, "")).times.zone == "utc"


TIMES = [START + k * HOUR / 2 for k in range(144)]
PAIRS = [(t.isoformat(), value(k)) for k, t in enumerate(TIMES)]
EPOCHS = [(int(t.replace(tzinfo=UTC).timestamp()) * 1000, value(k)) for k, t in enumerate(TIMES)]
JSON = {
    "records": {
        "outputs": {
            "monthly": [{"month": 1, "E": 5}] * 12,
            "hourly": [{"time": t, "P": v, "T2m": 9 - v} for t, v in PAIRS],
        }
    },
    "numbers in quotes": [{"interval_start": t, "consumption": str(v)} for t, v in reversed(PAIRS)],
    "nested": {"data": [{"period": {"start": t}, "reading": {"value": v, "unit": "kWh"}} for t, v in PAIRS]},
    "pairs": {"series": [{"name": "a", "data": EPOCHS}]},
    "times as keys": dict(PAIRS),
    "records under times": {"data": {t: {"electricity": v} for t, v in EPOCHS}},
    "columns under times": {"kW": dict(EPOCHS), "temperature": {t: 9 - v for t, v in EPOCHS}},
    "side by side": {
        "hourly": {"time": list(dict(PAIRS)), "power": values(144), "wind_speed_10m": values(145)[1:]}
    },
    "split": {
        "columns": ["temp", "load"],
        "index": list(dict(EPOCHS)),
        "data": [[9 - v, v] for v in values(144)],
    },
    "days of values": [{"date": day, "values": rest} for day, *rest in by_day("{n}", 30)[1:]],
    "days under dates": {day: rest for day, *rest in by_day("{n}", 30, day="{:%F}")[1:]},
    "days of records": [
        {"date": day, "reads": [{"interval": n, "kwh": v} for n, v in enumerate(rest, 1)]}
        for day, *rest in by_day("{n}", 30)[1:]
    ],
}


@pytest.mark.parametrize("shape", JSON)
def test_json(read, shape):
    assert_three_days(read(json.dumps(JSON[shape]), name="series.json"), 30)


def test_json_lines_and_a_missing_field(read):
    records = [{"time": t, "kW": v} for t, v in PAIRS]
    assert_three_days(read("\n".join(map(json.dumps, records)), name="series.txt"), 30)
    del records[4]["kW"]
    with pytest.raises(InputError, match="row 5, field kW: has no value"):
        read(json.dumps(records))


@pytest.mark.parametrize("heading", ["Zählerstand", "kWh"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_running_total_gives_its_differences(read, heading, order):
    lines = [f"{START + k * HOUR},{20_000.1 + sum(values(k)):.2f},{k % 5}\n" for k in range(73)]
    series = read(f"Time,{heading},Temp\n" + "".join(lines[::order]))
    assert series.values.tolist() == values(72)
    assert_three_days(series, 60)


@pytest.mark.parametrize(
    ("text", "zone", "first"),
    [
        ("time,local_time,kW\n" + rows(lambda t, v, **_: f"{t + 8 * HOUR},{t},{v}"), "local", "00:00"),
        ("UTC,Date,Hour,kW\n" + rows(lambda t, v, **_: f"{t + 5 * HOUR},{t:%F,%H},{v}"), "local", "00:00"),
        ("a,b,kW\n" + rows(lambda t, v, **_: f"{t - 2 * HOUR:%FT%T}Z,{t:%FT%T}+0200,{v}"), "local", "00:00"),
        ("Time (GMT),kW\n" + rows("{t},{v}"), "utc", "00:00"),
        ("time,kW\n" + rows("{t} UTC,{v}"), "utc", "00:00"),
        ("# Units: time in UTC\ntime,kW\n" + rows("{t},{v}"), "utc", "00:00"),
        ("time,P\n" + rows("{t:%Y%m%d:%H}11,{v}"), "utc", "00:11"),
        (
            "Time Zone,Local Time Zone,Id\n0,-7,a\nYear,Month,Day,Hour,GHI\n" + rows("{t:%Y,%m,%d,%H},{v}"),
            "utc",
            "00:00",
        ),
        ("HourUTC,kW\n" + rows("{t},{v}"), "utc", "00:00"),
        ("Date (UTC),Time,kW\n" + rows("{t:%F,%R},{v}"), "utc", "00:00"),
        ("Time (UTC+10),kW\n" + rows("{t},{v}"), "", "00:00"),
    ],
    ids=range(11),
)
def test_utc_and_local_time(read, text, zone, first):
    series = read(text)
    assert (series.times.zone, time_range(series.clock)[0]) == (zone, f"2023-05-12 {first}")
    assert any("are in UTC" in note for note in steps_of(series, None, 1).notes) == (zone == "utc")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "Time,Temperature\n" + rows("{t},{v}"),
            "row 1, field Temperature: looks like a temperature.*--column",
        ),
        ("Time,Value,Other\n" + rows("{t},kWh {v},{w}"), "unclear .* 'Value', 'Other'"),
        ("10045872\n" + rows("{v}"), "row 1, field column 1: is far above all other values"),
        ("Date,Hour\n" + rows("{t:%F},{n}"), "row 1: its headings are all those of times"),
        ("Time,Amount\n" + rows("{t},${v}"), "field Amount: looks like money"),
        ("Time,L1\n,V\n" + rows("{t},{v}"), r"field L1 \(V\): looks like a voltage"),
        ("Time,Usage,Other\n" + rows("{t},{v} (est.),{w}"), "unclear .* 'Usage'"),
        ("Time,Usage,Temp\n" + rows("{t},{v} units,{w}"), "row 2, field Usage: '1.5 units' is not a number"),
        (
            "Time,Usage,Other\n" + rows(lambda t, v, w, k, **_: f"{t},{'pending' if k % 3 else v},{w}"),
            "unclear .* 'Usage'",
        ),
        (
            "Time,Reading,Other\n" + rows(lambda t, k, **_: f"{t},{sum(values(k))},{t.hour}.5"),
            "unclear .* 'Reading'",
        ),
        (
            "Time,Reading\n" + rows(lambda t, k, **_: f"{t},{(800 + sum(values(k))) % 1000}", days=6),
            "field Reading: is a running total that falls",
        ),
        ('{"step_minutes": 30, "kw": [1, 2, 1]}', "says 'step_minutes: 30'.*--step-hours"),
        ("Time,kWh,Other\n" + rows("{t},,{w}"), "field kWh|unclear"),
        ("Time,P\n" + rows("{t},{v} kWh").replace("kWh", "kW", 1), "row 2, field P: .* in another unit"),
        (
            "Time,P,Unit\n" + rows("{t},{v},kWh").replace("kWh", "Wh", 1),
            "row 3, field Unit: the unit changes",
        ),
        (
            "Time,kWh\n" + rows("{t:%j of %Y, %R},{v}".replace(",", "", 1)),
            "row 3, field Time: .* not understood.*--step-hours",
        ),
        ("x,kWh\n" + rows("Q{n:02}/{t:%j},{v}", 15), "field x: .* not understood"),
        ("time,kWh\n" + rows("{k}00,{v}"), "field time: .* not understood"),
        ("Date,Slot,kWh\n" + rows("{t:%F},S{n},{v}"), "field Slot: .* not understood"),
        ("Resolution: 900\nUsage\n" + rows("{v}"), "says 'Resolution: 900'.*--step-hours"),
        (
            "Date,Interval,kWh\n" + rows("{t:%F},{n},{v}", 30).replace("12,5,", "12,4,"),
            "row 6, field Interval: .* a repeat",
        ),
        (
            text_of(by_day("HE{n}", 60)).replace("2023,1.5,3.25", "2023,1.5,"),
            "row 2, field HE2: has no value",
        ),
        (text_of(row[:20] for row in by_day("HE{n}", 60)), "a row for each day, but .* 'HE1' to 'HE19'"),
        (text_of(by_day("HE{n}", 60, "Month", "{:%d}")), "a row for each month"),
        (
            "Time,Cumulative kWh\n" + rows("{t},{n}"),
            "row 26, field Cumulative kWh: is a running total that falls",
        ),
    ],
    ids=range(25),
)
def test_a_guess_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        steps_of(read(text), None, 1)


def test_the_options_settle_a_guess(read):
    series = read("Time,Temperature\n" + rows("Q{n}/{t:%j},{v}"), "Temperature")
    steps = steps_of(series, 0.25, 1)
    assert (steps.step_hours, steps.values.tolist()) == (0.25, values(72))
    assert all(
        words in " ".join(steps.notes) for words in ("looks like a temperature", "gaps in them go unseen")
    )


def test_a_column_of_tariffs_or_the_total_of_the_series_is_no_rival(read):
    assert_three_days(read("Time,Usage period,Value\n" + rows(lambda t, v, k, **_: f"{t},P{k % 3},{v}")), 60)
    totalled = rows(lambda t, v, k, **_: f"{t},{v},{sum(values(k))}")
    assert_three_days(read("Time,Value,Reading\n" + totalled), 60)


def test_a_total_that_starts_afresh_each_day_gets_a_note(read):
    for of, noted in ((lambda n: sum(values(n)), True), (lambda n: 100 + n**2, False), (float, False)):
        notes = read("Time,kWh\n" + rows(lambda t, n, of=of, **_: f"{t},{of(n)}")).notes
        assert any("running total" in note for note in notes) == noted


def test_a_step_that_a_title_states(read):
    assert steps_of(read("15-minute demand\nkW\n" + rows("{v}")), None, 1).step_hours == 0.25


def test_a_date_that_reads_both_ways_gets_a_note(read):
    for days, noted in ((1, True), (2, False)):
        notes = read("Time,kW\n" + rows("{t:%m/%d/%Y %R},{v}", days=days)).notes
        assert any("month first" in note for note in notes) == noted


def test_blank_rows_for_the_hour_that_is_skipped(read):
    text = "time,kW\n" + "".join(f"{SPRING} {hour}:00,{'' if hour == 2 else hour % 3}\n" for hour in range(6))
    assert read(text).values.tolist() == [0, 1, 0, 1, 2]
    with pytest.raises(InputError, match="row 4, field kW: has no value"):
        read(text.replace("03-26", "03-25"))


def test_a_25th_hour_with_no_heading(read):
    table = [by_day("HE{n}", 60)[0], [AUTUMN, *values(25)], [AUTUMN + 24 * HOUR, *values(24)]]
    assert read(text_of(table)).values.tolist() == values(25) + values(24)


def test_two_times_that_differ_get_a_note(read):
    series = read("a,b,kW\n" + rows(lambda t, v, **_: f"{t + 8 * HOUR},{t},{v}"))
    assert "'a' are taken as local, though those in 'b' differ" in series.notes[0]
